"""`tieline host`, `join` and `trust`, which prepare a study in which each company has its own model."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import parameters
from tieline.cli.terminal import say, shell_quoted, warn
from tieline.files.errors import InputError
from tieline.runs.options import Options, keys_of

_OF_HOST = ["boundary", "reference", *keys_of("study").values(), "objective", "horizon", "step", "savings"]
_OF_JOIN = [
    *("boundary", "costs", "objective", "dc_lines", "series", "contingencies", "redispatch", "schedule"),
    *("measurements", "method", "formulation", "bound"),
]
_RenewOption = Annotated[
    bool, typer.Option("--fresh", help="Replace the folder's inputs and results. Its keys stay.")
]


@parameters.with_options(_OF_HOST)
def host(
    out: Annotated[Path, parameters.path_option("DIR", "The broker's folder, to be written.")],
    options: Options,
    areas: Annotated[
        list[str] | None,
        typer.Option("--area", metavar="NAME", help="Each area, if the models name their nodes themselves."),
    ] = None,
    broker: parameters.BrokerOption = None,
    no_keys: parameters.NoKeysOption = False,
    fresh: _RenewOption = False,
) -> None:
    """Write the broker's folder from the boundary list alone.

    \b
    Examples:
      tieline host --boundary boundary.csv --broker broker.example.org:5555 --out broker
      tieline host --area BE --area NL --broker broker.example.org:5555 --out broker

    Each company then writes its own folder with `tieline join`.
    """
    from tieline.formats.boundary import read_boundary
    from tieline.results.file_names import BROKER_FILE, PUBLIC_KEY_FILE
    from tieline.runs.folders.broker_folder import DEFAULT_ADDRESS, broker_text
    from tieline.runs.folders.party_folder import write_party
    from tieline.runs.own_models import hosted_study

    options = options.for_folders()
    # The areas bring the series that the horizon is for.
    has_periods = options.horizon or options.step
    _require_distributed(replace(options, series="series") if has_periods else options)
    if (options.boundary is None) == (not areas):
        raise InputError("give either --boundary, or --area for each model that names its nodes itself.")
    boundary = None if options.boundary is None else read_boundary(options.boundary)
    if boundary:
        boundary.require_whole()
    study = hosted_study(boundary.areas if boundary else areas or [], boundary, options)
    address = broker or DEFAULT_ADDRESS
    has_new_keys = write_party(out, {BROKER_FILE: broker_text(study, address)}, fresh, with_keys=not no_keys)
    say(f"The broker of {', '.join(study.area_names)} will be at {address}.")
    if has_new_keys:
        say(f"Send each area {out / PUBLIC_KEY_FILE}, and take in theirs:")
        say(f"  tieline trust {shell_quoted(out)} KEY_FILE...")
    say(f"Then run:\n  tieline broker {shell_quoted(out)}")


@parameters.with_options(_OF_JOIN)
def join(
    model: Annotated[str, parameters.case_argument("MODEL")],
    out: Annotated[Path, parameters.path_option("DIR", "The area's folder, to be written.")],
    options: Options,
    analysis: parameters.AnalysisOption = None,
    area: Annotated[
        str | None, typer.Option(metavar="NAME", help="The area's name. By default the model file's stem.")
    ] = None,
    broker: parameters.BrokerOption = None,
    no_keys: parameters.NoKeysOption = False,
    fresh: _RenewOption = False,
) -> None:
    """Write one area's folder from that company's own model.

    \b
    Examples:
      tieline join West.raw --boundary boundary.csv --broker broker.example.org:5555 --out west
      tieline join tomorrow.raw --area West --boundary boundary.csv --series day.csv --out west --fresh

    --method and --bound allow what the broker asks for. Without --formulation, the broker chooses.
    """
    from tieline.cli.inspection import Inspection
    from tieline.formats.boundary import read_boundary
    from tieline.results.file_names import PUBLIC_KEY_FILE
    from tieline.runs.folders.area_folder import area_texts
    from tieline.runs.folders.broker_folder import DEFAULT_ADDRESS
    from tieline.runs.folders.party_folder import earlier_area, write_party
    from tieline.runs.own_models import joined_model, read_model

    options = options.for_folders(analysis).for_one_model()
    # --redispatch holds after the neighbours' outages too.
    _require_distributed(options if options.redispatch is None else replace(options, contingencies="ties"))
    boundary = None if options.boundary is None else read_boundary(options.boundary)
    as_read, earlier = read_model(model, options), earlier_area(out)
    name = area or as_read.name
    if boundary:
        name = boundary.area_named(name, "Give its name with --area.")
    joined = joined_model(
        name, as_read, boundary, options, broker or (earlier.broker if earlier else DEFAULT_ADDRESS)
    )
    inputs = replace(joined.inputs, policy=earlier.policy) if earlier else joined.inputs
    warn(joined.warnings)
    has_new_keys = write_party(out, area_texts(inputs), fresh, with_keys=not no_keys)
    say("\n\n".join(filter(None, Inspection().of_joined(joined))) + "\n")
    if has_new_keys:
        say(f"Send the broker's operator {out / PUBLIC_KEY_FILE}, and take in the broker's:")
        say(f"  tieline trust {shell_quoted(out)} KEY_FILE")
    say(f"Then run:\n  tieline agent {shell_quoted(out)}")


def trust(
    folder: Annotated[Path, parameters.folder_argument("DIR", "Your own party's folder.")],
    keys: Annotated[list[Path], typer.Argument(metavar="KEY_FILE...", help="The public.key of each peer.")],
    fresh: Annotated[bool, typer.Option("--fresh", help="Replace a peer's earlier key.")] = False,
) -> None:
    """Take in the public keys of the parties that this one talks to.

    \b
    Examples:
      tieline trust broker west.key east.key
      tieline trust west broker.key

    Each file says whose key it is. Compare the key that is shown with its owner, by another channel.
    """
    from tieline.runs.folders.party_folder import trust_keys

    trusted, missing = trust_keys(folder, keys, fresh)
    say("\n".join(f"{party} has the key {key}" for party, key in trusted.items()))
    if missing:
        say(f"There is no key yet for {', '.join(missing)}.")


def _require_distributed(options: Options) -> None:
    if options.checked().is_central:
        raise InputError("a central solve has no parties to write folders for. Choose another --method.")
