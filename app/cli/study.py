"""`tieline split` and `keygen`, which prepare a run on separate machines."""

import os
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import parameters
from tieline.cli.terminal import say, shell_quoted, warn
from tieline.files.errors import InputError
from tieline.protocol.analyses import ANALYSES
from tieline.runs.options import OF_MODELS, Options, keys_of

_OF_ANALYSES = [name for analysis in ANALYSES.values() for name in analysis.options]
_OPTIONS = dict.fromkeys([*keys_of("case", "study").values(), *_OF_ANALYSES])


@parameters.with_options([name for name in _OPTIONS if name not in OF_MODELS])
def split(
    case: parameters.CaseArgument,
    out: Annotated[Path, parameters.path_option("STUDY", "The folder to write.")],
    options: Options,
    analysis: parameters.AnalysisOption = None,
    broker: parameters.BrokerOption = None,
    no_keys: parameters.NoKeysOption = False,
    fresh: parameters.FreshOption = False,
) -> None:
    """Write one folder for the broker and one for each area.

    \b
    Example:
      tieline split my_case.m --areas 3 --broker broker.example.org:5555 --out study
    """
    from tieline.results.file_names import BROKER_FOLDER, party_folder
    from tieline.runs.folders.broker_folder import DEFAULT_ADDRESS
    from tieline.runs.folders.out_folder import claimed, clear_earlier_run
    from tieline.runs.folders.study_folder import write_study
    from tieline.runs.prepare import case_in_areas, prepare

    options = options.for_folders(analysis)
    if options.checked().is_central:
        raise InputError("a central solve has no parties to write folders for. Choose another --method.")
    divided, address = case_in_areas(case, options), broker or DEFAULT_ADDRESS
    prepared = prepare(divided, options, address)
    study = prepared.study
    warn(divided.warnings)
    with claimed(out):
        clear_earlier_run(out, fresh)
        write_study(out, study, prepared.areas, with_keys=not no_keys)
    agents = [("agent", party_folder(out, area)) for area in study.areas]
    commands = [
        f"  tieline {role} {shell_quoted(path)}" for role, path in [("broker", out / BROKER_FOLDER), *agents]
    ]
    for area in filter(divided.area_names.__contains__, study.areas):
        say(f"{party_folder(out, area).name} is {divided.area_names[area]}.")
    say(f"Give each party its folder, and no other. The broker will be at {address}. In any order, run:")
    say("\n".join([*commands, f"Then join their results: tieline merge {shell_quoted(out)}"]))


def keygen(
    folder: Annotated[Path, parameters.folder_argument("DIR", "A party's folder.")],
    fresh: Annotated[bool, typer.Option("--fresh", help="Replace the keys that are there.")] = False,
) -> None:
    """Make a party's own keys, so that no one else has seen its secret.

    \b
    Example:
      tieline keygen study/area-2 --fresh
    """
    from tieline.results.file_names import KEY_FILES, PUBLIC_KEY_FILE, SECRET_KEY_FILE
    from tieline.results.ownership import require_replaceable
    from tieline.runs.folders.key_files import make_keys
    from tieline.runs.folders.party_folder import party_in

    if not fresh and any(os.path.lexists(folder / name) for name in KEY_FILES):
        raise InputError(f"{folder} has keys already. Add --fresh to replace them.")
    require_replaceable(folder, KEY_FILES)
    make_keys(folder, party_in(folder))
    say(
        f"Keep {folder / SECRET_KEY_FILE} private, and share {folder / PUBLIC_KEY_FILE}.\n"
        "Its peers take it in with `tieline trust`. The broker stores an area's as peers/area-N.key, and an "
        "area stores the broker's as peers/broker.key."
    )
