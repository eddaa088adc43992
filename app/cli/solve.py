"""`tieline solve`, and the command of any other analysis."""

from collections.abc import Callable
from dataclasses import replace

from tieline.cli import parameters
from tieline.cli.exits import finish
from tieline.protocol.analyses import OPF
from tieline.runs.options import Options, options_of

_HELP = """Solve a case's AC OPF, with one process for each area.

\b
Examples:
  tieline solve ieee14
  tieline solve ieee14 --method plain-admm --rho 1e5
  tieline solve my_case.m --areas 8 --method newton --out results
  tieline solve West.raw East.m --boundary boundary.csv --costs West=costs.csv
  tieline solve ieee14 --faults lossy.toml --transport sim

With --out, an unfinished run is resumed. Exits with 0 if it converged, 1 if it found no solution, 2 on
bad input, and 3 if a process was lost.
"""


def analysis_command(analysis: str, help_text: str, required: str = "") -> Callable[..., None]:
    """The command that runs an analysis on this machine. `required` is an option that must be given."""

    def command(
        cases: parameters.CasesArgument,
        options: Options,
        out: parameters.OutOption = None,
        fresh: parameters.FreshOption = False,
        as_json: parameters.JsonOption = False,
    ) -> None:
        from tieline.runs.local_run import LocalRun

        with LocalRun(expects_processes=options.starts_processes) as run:
            from tieline.cli.running import run_and_report
            from tieline.runs.prepare import grid_of

            options = replace(options, analysis=analysis).checked()
            result = run_and_report(run, grid_of(cases, options), options, out, fresh=fresh, as_json=as_json)
        finish(result.converged)

    command.__doc__ = help_text
    return parameters.with_options(options_of(analysis), required, analysis)(command)


solve = analysis_command(OPF, _HELP)
