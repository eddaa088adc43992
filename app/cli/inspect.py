"""`tieline inspect`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, cast

import typer

from tieline.cli import parameters
from tieline.cli.terminal import say
from tieline.files.errors import InputError
from tieline.protocol.analyses import ESTIMATION, OPF
from tieline.runs.options import OF_OPERATION, Options

if TYPE_CHECKING:
    from tieline.runs.several_models import AgreedModels


@parameters.with_options(
    [
        "areas",
        "boundary",
        "reference",
        "objective",
        "method",
        "formulation",
        "bound",
        "seed",
        "dc_lines",
        "costs",
        *OF_OPERATION,
    ]
)
def inspect(
    cases: parameters.CasesArgument,
    options: Options,
    analysis: parameters.AnalysisOption = None,
    in_full: Annotated[bool, typer.Option("--all", help="Do not cut long lists.")] = False,
) -> None:
    """Show a case's areas and ties, and what each would disclose.

    \b
    Examples:
      tieline inspect ieee14
      tieline inspect my_case.m --areas areas.csv --method newton
      tieline inspect my_case.m --series day.csv --contingencies all
      tieline inspect West.raw East.m --boundary boundary.csv
      tieline inspect study

    Given a study's folder, or one party's, it shows what each party there holds.
    """
    from tieline.cli.inspection import Inspection, party_folders
    from tieline.formats.sources import case_path, load_case
    from tieline.runs.prepare import grid_of

    inspection = Inspection(most=None) if in_full else Inspection()
    if analysis == ESTIMATION:
        raise InputError(
            "to inspect a state estimation, write its study with `split` or `join`, and give that."
        )
    options = replace(options, analysis=analysis or OPF)
    if len(cases) > 1:
        options.require_solvable()
        paragraphs = inspection.of_models(cast("AgreedModels", grid_of(cases, options)), options)
    elif (folder := case_path(cases[0])).is_dir() and any(party_folders(folder)):
        if options != Options():
            raise InputError(f"{folder} is a study, whose options are in its files. Give it no options.")
        paragraphs = inspection.of_study(folder)
    else:
        paragraphs = inspection.of_case(
            load_case(cases[0], **options.for_whole_case().for_reading()), options
        )
    say("\n\n".join(filter(None, paragraphs)))
