"""One area's side of every method: it answers the broker's requests from its own data alone."""

import numpy as np

from tieline.agents.coupling import Boundary, Coupling
from tieline.agents.local_solver import InteriorPointSolver, LocalSolution, LocalSolver
from tieline.agents.model import Model
from tieline.agents.outcome import check_point, locate_infeasibility, solution_at, unsolved
from tieline.agents.slsqp import SlsqpSolver
from tieline.grid.case import Case, Integers
from tieline.grid.solution import Solution
from tieline.grid.split import ties
from tieline.protocol.messages import Check, Checked, Reply, Request, Solve, Solved, Weigh, Weighed, Welcome

# A grid without costs is at its optimum anywhere, so its cost error is compared with this many cost units.
NOMINAL_COST = 1e-2


def boundary_quantities(case: Case, number: int) -> tuple[str, ...]:
    return tuple(f"{kind}:{bus}" for kind in ("vm", "va") for bus in _boundary_buses(case))


def _boundary_buses(case: Case) -> Integers:
    branches = ties(case.in_service())
    return np.union1d(branches.from_bus, branches.to_bus)


class Area:
    def __init__(self, case: Case, number: int, welcome: Welcome) -> None:
        case = case.in_service()
        self._model = Model(case, case.buses.area == number, welcome.cost_unit)
        self._tolerance = welcome.tolerance
        rows = case.buses.rows_of(_boundary_buses(case))
        pairs = np.array(welcome.pairs, dtype=np.int64).reshape(-1, 2)
        self._boundary = Boundary(np.concatenate([len(case.buses) + rows, rows]), pairs)
        solver = SlsqpSolver if welcome.local_solver == "slsqp" else InteriorPointSolver
        self._solver: LocalSolver = solver(self._model, self._boundary)
        self._last: LocalSolution = unsolved(self._model)
        self._agreed = self._last.x  # the last point, with the far ends as their owners have them if known
        self.remark = ""

    def answer(self, request: Request) -> Reply:
        with np.errstate(all="ignore"):  # a diverging step is caught by what it yields
            match request:
                case Solve():
                    return self._solve(request)
                case Check():
                    return self._check(request)
                case Weigh():
                    return self._weigh(request)

    def solution(self) -> Solution:
        return solution_at(self._model, self._agreed, self._last.prices)

    def _solve(self, request: Solve) -> Solved:
        weights = np.concatenate([request.weights, request.pair_weights])
        coupling = Coupling(self._boundary, request.targets, request.prices, weights)
        solution = self._solver.solve(coupling, request.barrier)
        if np.isfinite(solution.x).all() and np.isfinite(solution.prices).all():
            self._last, self._agreed = solution, solution.x
        values = self._last.x[self._boundary.variables]
        if solution.optimal:
            return Solved(values, "optimal")
        self.remark = locate_infeasibility(self._model, coupling, self._tolerance)
        return Solved(values, "infeasible" if self.remark else "inaccurate")

    def _check(self, request: Check) -> Checked:
        model, shared = self._model, self._boundary.variables
        is_far = ~model.owned[shared % model.bus_count]
        self._agreed = self._last.x.copy()
        self._agreed[shared[is_far]] = request.values[is_far]
        verification = check_point(model, self._agreed)
        return Checked(
            mismatch=verification.mismatch_pu,
            net_mismatch=verification.net_mismatch_pu,
            violation=verification.violation_pu,
            gap=self._last.gap,
            distortion=float(abs(request.heard - self._last.x[shared]).max(initial=0)),
        )

    def _weigh(self, request: Weigh) -> Weighed:
        model = self._model
        load = abs(model.case.buses.pd_mw[model.owned]).sum() / model.case.base_mva
        cost = abs(model.dispatch.cost(self._last.x)) or NOMINAL_COST
        return Weighed(
            mismatch_negligible=bool(request.net_mismatch <= self._tolerance * max(load, 1e-4)),
            cost_negligible=bool(request.cost_error <= self._tolerance * cost),
        )
