"""The `tieline` command and its subcommands."""

import sys

import click

from tieline.cli import parties, study
from tieline.cli.audit import audit
from tieline.cli.estimate import estimate
from tieline.cli.exits import Exit
from tieline.cli.federate import federate
from tieline.cli.inspect import inspect
from tieline.cli.launch import launch
from tieline.cli.parameters import OrderedGroup
from tieline.cli.report import report
from tieline.cli.scenario import scenarios
from tieline.cli.solve import solve
from tieline.cli.terminal import prepare_streams, say
from tieline.version import __version__

_STUDY_COMMANDS = study.split, parties.broker, parties.agent, parties.node, launch, study.keygen, study.merge
_COMMANDS = solve, estimate, inspect, *_STUDY_COMMANDS, audit, report, federate, scenarios


def _show_version(context: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        say(f"tieline {__version__}")
        context.exit()


@click.group(cls=OrderedGroup, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version.",
)
def _tieline() -> None:
    """Distributed AC optimal power flow: one process for each area, and a broker that sees only the ties.

    \b
    Examples:
      tieline solve ieee14
      tieline solve my_case.m --areas 4 --out results
      tieline scenario run paper-quadratic
    """


def run_command() -> None:
    prepare_streams()
    try:
        # Left to itself, click would exit with 1 on Ctrl-C, and 1 means that there is no solution.
        _tieline(prog_name="tieline", standalone_mode=False)
    except click.Abort:
        sys.exit(Exit.INTERRUPTED)
    except click.ClickException as error:
        error.show()
        sys.exit(Exit.BAD_INPUT)
