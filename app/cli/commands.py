"""The `tieline` command and its subcommands."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from tieline.cli.exits import failures_reported
from tieline.cli.terminal import prepare_streams, say
from tieline.protocol.analyses import ANALYSES
from tieline.version import __version__

# Each subcommand's module in this package, in the order of the help page.
_MODULES = {
    **{analysis.command: analysis.command for analysis in ANALYSES.values()},
    "inspect": "inspect",
    "host": "joining",
    "join": "joining",
    "trust": "joining",
    "split": "study",
    "broker": "parties",
    "agent": "parties",
    "node": "parties",
    "launch": "launch",
    "keygen": "study",
    "merge": "results",
    "audit": "results",
    "report": "results",
    "federate": "federate",
    "scenario": "scenario",
}


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"tieline {__version__}")
        raise typer.Exit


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
    app = typer.Typer(
        callback=_tieline,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,  # so that brackets in a user's text stay brackets
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    # typer is slow to build a subcommand, so it is given them all only if none is named.
    for name in _MODULES.keys() & sys.argv[1:2] or _MODULES:
        module = import_module(f"tieline.cli.{_MODULES[name]}")
        if hasattr(module, "group"):  # it has subcommands of its own
            app.add_typer(module.group, name=name)
        else:
            app.command(name)(failures_reported()(getattr(module, name)))
    app(prog_name="tieline")
