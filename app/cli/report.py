"""`tieline report`"""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import parameters
from tieline.cli.exits import failures_reported
from tieline.cli.terminal import say


@failures_reported()
def report(
    folder: Annotated[
        Path, parameters.folder_argument("DIR", "The folder of a run, a sweep, a study or one party.")
    ],
    figures: Annotated[
        list[str] | None,
        typer.Option(metavar="svg|pdf|png", help="Also save each figure in DIR/figures. May be repeated."),
    ] = None,
) -> None:
    """Write DIR/report.html, one page that opens offline.

    \b
    Example:
      tieline solve ieee14 --compare --out run && tieline report run --figures pdf
    """
    from tieline.reports.writing import write_report

    say(f"The report is in {write_report(folder, [each.lower() for each in figures or ()])}")
    if figures:
        say(f"The figures are in {folder / 'figures'}")
