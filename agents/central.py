"""The whole grid as one area, for comparison."""

from collections.abc import Callable

import numpy as np

from tieline.agents.coupling import Boundary, Coupling
from tieline.agents.local_solver import InteriorPointSolver
from tieline.agents.model import Model
from tieline.agents.outcome import locate_infeasibility, solution_at, unsolved
from tieline.agents.slsqp import SlsqpSolver
from tieline.grid.case import Case
from tieline.grid.solution import Solution
from tieline.protocol.messages import LocalSolver, Status


def solve_whole(
    case: Case,
    cost_unit: float,
    tolerance: float,
    local_solver: LocalSolver,
    on_iteration: Callable[[int, float, float], None],
) -> tuple[Status, str, Solution]:
    model = Model(case, np.ones(len(case.buses), dtype=bool), cost_unit)
    solver = (
        SlsqpSolver(model, Boundary.none())
        if local_solver == "slsqp"
        else InteriorPointSolver(model, Boundary.none(), on_iteration)
    )
    found = solver.solve(Coupling.none(), 1e-4 * tolerance)
    if found.optimal:
        return "converged", "", solution_at(model, found.x, found.prices)
    place = locate_infeasibility(model, Coupling.none(), tolerance)
    found = unsolved(model)
    return (
        "infeasible" if place else "not_converged",
        place or "the solver stalled.",
        solution_at(model, found.x, found.prices),
    )
