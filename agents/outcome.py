"""What a solver's vector means: a solution in the user's units, its check, or the place where it fails."""

import numpy as np

from tieline.agents.coupling import Coupling
from tieline.agents.local_solver import InteriorPointSolver, LocalSolution
from tieline.agents.model import Model
from tieline.grid.case import Complexes, Floats, complexes, phasors
from tieline.grid.solution import BranchResults, BusResults, GeneratorResults, Solution
from tieline.grid.verify import Verification, branch_flows_mva, verify

SHORTFALL_PRICE = 1e3  # in cost units, so far above any real price


def unsolved(model: Model) -> LocalSolution:
    """What stands for a solution before there is one: flat voltages, and the least output allowed."""
    x = np.zeros(model.size)
    model.vm(x)[:] = 1
    return LocalSolution(np.clip(x, model.lower, model.upper), np.zeros(model.balance.count), 0.0, False)


def solution_at(model: Model, x: Floats, prices: Floats) -> Solution:
    case, own = model.case, model.own_rows
    buses, generators, branches = case.buses, case.generators, case.branches
    lmp_p, lmp_q = prices.reshape(2, -1) * model.cost_unit / case.base_mva
    generation = _generation_mva(model, x)
    at_from, at_to = branch_flows_mva(case, _voltage(model, x))
    return Solution(
        objective=model.dispatch.cost(x) * model.cost_unit,
        buses=BusResults(
            buses.number[own], buses.area[own], model.vm(x)[own], np.rad2deg(model.va(x)[own]), lmp_p, lmp_q
        ),
        generators=GeneratorResults(generators.index, generators.bus, generation.real, generation.imag),
        branches=BranchResults(
            branches.index,
            branches.from_bus,
            branches.to_bus,
            at_from.real,
            at_from.imag,
            at_to.real,
            at_to.imag,
        ),
    )


def check_point(model: Model, x: Floats) -> Verification:
    return verify(model.case, _voltage(model, x), _generation_mva(model, x), model.owned)


def locate_infeasibility(model: Model, coupling: Coupling, tolerance: float) -> str:
    """Where power is lacking or in excess when every limit is kept, or "" if it is nowhere.

    The problem is solved again with every bus free to buy or shed power at a prohibitive price.
    """
    elastic = Model(model.case, model.owned, model.cost_unit * SHORTFALL_PRICE, shortfall_price=1.0)
    indifferent = Coupling(
        coupling.boundary,
        coupling.targets,
        np.zeros(len(coupling.boundary)),
        np.full_like(coupling.weights, 1e-4),
    )
    solution = InteriorPointSolver(elastic, coupling.boundary).solve(indifferent, 1e-3 * tolerance)
    lacking = solution.x[elastic.dispatch.shortfall] - solution.x[elastic.dispatch.surplus]
    if not solution.optimal or abs(lacking).max() <= tolerance:
        return ""
    is_reactive, position = divmod(int(abs(lacking).argmax()), len(model.own_rows))
    amount = lacking.reshape(2, -1)[is_reactive, position] * model.case.base_mva
    bus = model.case.buses.number[model.own_rows[position]]
    others = np.count_nonzero((abs(lacking) > tolerance).reshape(2, -1).any(axis=0)) - 1
    return (
        f"Within the limits, bus {bus} {'lacks' if amount > 0 else 'cannot get rid of'} "
        f"{abs(amount):.4g} {'MVAr' if is_reactive else 'MW'}"
        + (f", and {others} more {'bus does' if others == 1 else 'buses do'} not balance." if others else ".")
    )


def _voltage(model: Model, x: Floats) -> Complexes:
    return phasors(model.vm(x), model.va(x))


def _generation_mva(model: Model, x: Floats) -> Complexes:
    pg, qg = x[model.dispatch.pg], x[model.dispatch.qg]
    return complexes(pg, qg + model.case.generators.mvar_per_mw * pg) * model.case.base_mva
