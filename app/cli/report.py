"""`tieline report`"""

from pathlib import Path

import click

from tieline.cli import parameters
from tieline.cli.exits import failures_reported
from tieline.cli.terminal import say


@click.command()
@parameters.path_argument("folder", "DIR", "The folder of a run, a sweep, a study or one party.")
@click.option(
    "--figures",
    metavar="svg|pdf|png",
    multiple=True,
    help="Also save each figure in DIR/figures. May be repeated.",
)
@failures_reported()
def report(folder: Path, figures: tuple[str, ...]) -> None:
    """Write DIR/report.html, one page that opens offline.

    \b
    Example:
      tieline solve ieee14 --compare --out run && tieline report run --figures pdf
    """
    from tieline.reports.writing import write_report

    say(f"The report is in {write_report(folder, [each.lower() for each in figures])}")
    if figures:
        say(f"The figures are in {folder / 'figures'}")
