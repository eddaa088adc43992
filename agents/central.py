"""The centralised OPF, which solves the whole grid as one area for comparison."""

from dataclasses import replace

import numpy as np

from tieline.agents.formulations.opf.model import SHORTFALL_PRICE, Model
from tieline.agents.formulations.opf.network import Network
from tieline.agents.formulations.opf.solution import (
    describe_shortfall,
    flat_solution,
    is_cost_negligible,
    solution_at,
)
from tieline.agents.operation.problem import PosedProblem
from tieline.grid.case import Case
from tieline.grid.solution import Solution
from tieline.protocol import literals
from tieline.solver.coupling import Boundary, Coupling
from tieline.solver.local_solver import InteriorPointSolver, LocalSolution, LocalSolver, OnIteration
from tieline.solver.safeguards import LEAST_BARRIER
from tieline.solver.slsqp import SlsqpSolver

# Barrier parameters, as multiples of the tolerance. Each is tried until the duality gap is negligible.
BARRIERS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)


def solve_whole_grid(
    network: type[Network],
    case: Case,
    cost_unit: float,
    tolerance: float,
    local_solver: literals.LocalSolver,
    on_iteration: OnIteration,
) -> tuple[literals.Status, str, Solution]:
    """Solve the OPF. If that fails, relax the power balance to find a solution or locate infeasibility."""
    owned, nothing = np.ones(len(case.buses), dtype=bool), Boundary.none()
    for is_elastic in (False, True):
        model = Model(network, case, owned, cost_unit, is_elastic=is_elastic)
        solver: LocalSolver = InteriorPointSolver(model, nothing, on_iteration)
        if local_solver == "slsqp" and not is_elastic:
            solver = SlsqpSolver(model, nothing)
        with np.errstate(all="ignore"):  # the solver tests its results for overflow
            found = _solve(model, solver, tolerance)
        if not found.optimal:
            continue
        solution = solution_at(model, found)
        if remark := describe_shortfall(model, found.x, tolerance):
            return "infeasible", f"{remark} Check the loads and the limits there.", solution
        if local_solver != "slsqp" or not is_elastic:
            return "converged", "", solution
    advice = "Check the case, or try --method newton."
    if local_solver == "slsqp":
        advice = "Leave out --local-solver."
    return "not_converged", f"The solver stalled. {advice}", solution_at(model, flat_solution(model))


def solve_posed(
    problem: PosedProblem, tolerance: float, on_iteration: OnIteration
) -> tuple[literals.Status, str]:
    """Solve one problem of a plan for the whole grid. Its solution stays in the subproblem."""
    if problem.goal == "feasibility":  # it was tested as it was posed
        return "converged", ""
    subproblem = problem.subproblem
    solver = InteriorPointSolver(
        subproblem.problem, subproblem.boundary, on_iteration, subproblem.warm_iterate
    )
    with np.errstate(all="ignore"):
        if problem.goal == "cost":
            found = _solve(subproblem.problem, solver, tolerance)
        else:
            found = solver.solve(Coupling.none(), BARRIERS[0] * tolerance)
        if found.optimal:
            subproblem.move_to(found)
            subproblem.check(np.empty(0))
    return ("converged", "") if subproblem.is_verified else ("not_converged", "The solver stalled.")


def _solve(model: Model, solver: LocalSolver, tolerance: float) -> LocalSolution:
    unit = SHORTFALL_PRICE if model.is_elastic else 1.0
    for barrier in BARRIERS:
        found = solver.solve(Coupling.none(), max(LEAST_BARRIER, barrier * tolerance))
        gap, cost = unit * found.gap, unit * model.dispatch.cost(found.x)
        if not found.optimal or is_cost_negligible(gap, cost, tolerance):
            return found
    return replace(found, optimal=False)
