"""The `tieline` command and its subcommands."""

from typing import Annotated

import typer

from tieline.cli import parties, scenario, study
from tieline.cli.audit import audit
from tieline.cli.estimate import estimate
from tieline.cli.federate import federate
from tieline.cli.inspect import inspect
from tieline.cli.launch import launch
from tieline.cli.report import report
from tieline.cli.solve import solve
from tieline.cli.terminal import prepare_streams, say
from tieline.version import __version__

# Without markup, brackets in a user's text stay brackets.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_STUDY_COMMANDS = study.split, parties.broker, parties.agent, parties.node, launch, study.keygen, study.merge
for command in (solve, estimate, inspect, *_STUDY_COMMANDS, audit, report, federate):
    app.command()(command)
app.add_typer(scenario.app, name="scenario")


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"tieline {__version__}")
        raise typer.Exit


@app.callback()
def _tieline(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Distributed AC optimal power flow: one process for each area, and a broker that sees only the ties.

    \b
    Examples:
      tieline solve ieee14
      tieline solve my_case.m --areas 4 --out results
      tieline scenario run paper-quadratic
    """


def run_command() -> None:
    prepare_streams()
    app(prog_name="tieline")
