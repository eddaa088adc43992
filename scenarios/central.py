"""The whole grid solved in this process, for comparison with a distributed run."""

import time
from pathlib import Path

from tieline.agents.central import solve_whole
from tieline.broker.settings import Settings
from tieline.grid.adequacy import shortage
from tieline.grid.case import Case
from tieline.grid.prices import price_scale
from tieline.scenarios.folders import prepare_out_folder
from tieline.scenarios.merge import checked
from tieline.scenarios.progress import OnProgress, Progress
from tieline.scenarios.result import Result


def solve_centrally(
    case: Case,
    settings: Settings,
    out: Path | None = None,
    on_progress: OnProgress | None = None,
    *,
    fresh: bool = False,
) -> Result:
    """`case` comes from `assign_areas`. Of the settings, only the tolerance and the local solver count."""
    if out is not None:
        prepare_out_folder(out, fresh)
    result = _solve(case, settings, on_progress)
    if out is not None:
        result.write(out)
    return result


def _solve(case: Case, settings: Settings, on_progress: OnProgress | None) -> Result:
    began = time.monotonic()
    if reason := shortage(case):
        return Result(case.name, "infeasible", reason, "central", settings, time.monotonic() - began)
    history: list[Progress] = []

    def on_iteration(mismatch_pu: float, dual: float) -> None:
        history.append(Progress(len(history) + 1, time.monotonic() - began, None, mismatch_pu, dual))
        if on_progress:
            on_progress(history[-1])

    status, reason, solution = solve_whole(
        case, price_scale(case), settings.tolerance, settings.local_solver, on_iteration
    )
    seconds = time.monotonic() - began
    result = Result(case.name, status, reason, "central", settings, seconds, history=tuple(history))
    return checked(result, case, solution)
