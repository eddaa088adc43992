"""A run as its user sees it: what is being solved, how far it has come, and how it ended."""

from pathlib import Path

from tieline.broker.settings import Settings
from tieline.cli.layout import counted
from tieline.cli.progress import progress_shown
from tieline.cli.summary import summary
from tieline.cli.terminal import note, say
from tieline.grid.case import Case
from tieline.scenarios.local_run import LocalRun
from tieline.scenarios.result import Result


def run_and_report(
    run: LocalRun | None, case: Case, settings: Settings, out: Path | None, *, fresh: bool, as_json: bool
) -> Result:
    """Without `run`, the case is solved centrally."""
    grid = f"{case.name} ({counted(len(case.buses), 'bus', 'buses')})"
    if run is None:
        from tieline.scenarios.central import solve_centrally  # brings scipy, which only the agents need

        note(f"Solving {grid} centrally")
        with progress_shown("iteration") as on_progress:
            result = solve_centrally(case, settings, out, on_progress, fresh=fresh)
    else:
        agents = counted(len(set(case.buses.area.tolist())), "area process", "area processes")
        note(f"Solving {grid} by {settings.method}, with a broker and {agents}")
        with progress_shown("round") as on_progress:
            result = run.solve(case, settings, out, on_progress, fresh=fresh)
    if as_json and not result.converged:
        note(result.reason)
    say(result.to_json() if as_json else summary(result, out))
    return result
