"""Run a case from the command line, and print what is being solved, the progress and the outcome."""

from importlib import import_module
from pathlib import Path

from tieline.cli.progress import progress_shown
from tieline.cli.terminal import note, say, warn
from tieline.grid.case import Case
from tieline.protocol.analyses import ANALYSES
from tieline.protocol.errors import PeerError
from tieline.reports.text import counted
from tieline.results.result import Result
from tieline.runs.local_run import LocalRun
from tieline.runs.options import Options
from tieline.runs.prepare import Grid


def run_and_report(
    run: LocalRun, grid: Grid, options: Options, out: Path | None, *, fresh: bool, as_json: bool
) -> Result:
    warn(grid.warnings)
    case = grid if isinstance(grid, Case) else grid.whole.case
    for line in () if isinstance(grid, Case) else grid.left_out:
        note(line)
    task = ANALYSES[options.analysis].task
    note(f"{task} {case.name} ({counted(len(case.buses), 'bus', 'buses')}) {_method_text(case, options)}")
    if not as_json:
        # The parties are still starting, so the summary's imports cost less time now than at the end.
        import_module("tieline.cli.summary")
        import_module(f"tieline.reports.analyses.{options.analysis}")
    try:
        with progress_shown("iteration" if options.is_central else "round") as on_progress:
            result = run.solve(grid, options, out, on_progress, fresh=fresh)
    except PeerError as error:
        hint = " The same command resumes the run." if out else ""
        raise PeerError(f"{str(error).rstrip('.')}.{hint}") from None
    print_result(result, out, as_json=as_json)
    return result


def print_result(result: Result, out: Path | None, *, as_json: bool) -> None:
    warn(result.warnings)
    if not as_json:
        from tieline.cli.summary import summary

        say(summary(result, out))
        return
    if not result.converged:
        note(result.reason)
    for line in result.json_lines():
        say(line)


def _method_text(case: Case, options: Options) -> str:
    areas = len(set(case.buses.area.tolist()))
    if options.is_central:
        return "centrally"
    method = options.rule or options.chosen_method
    if options.transport == "sim":
        return f"by {method}, with {counted(areas, 'area')} on a simulated network"
    return f"by {method}, with a broker and {counted(areas, 'area process', 'area processes')}"
