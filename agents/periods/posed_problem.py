"""One posed problem: an area's subproblem for some snapshots, and what is read from its solution."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from tieline.agents.networks.interface import Network
from tieline.agents.opf.border import Border
from tieline.agents.opf.model import SHORTFALL_PRICE, Model
from tieline.agents.opf.parts import PARTS
from tieline.agents.opf.solution import storage_directions
from tieline.agents.opf.subproblem import OpfSubproblem
from tieline.agents.periods.horizon import Horizon
from tieline.agents.subproblem import owned_buses
from tieline.grid.case import Case
from tieline.grid.checks.equations import modelled_case
from tieline.grid.elements import ISOLATED_BUS
from tieline.grid.join import stacked, summed_limits
from tieline.grid.limits import (
    ACTIVE_POWER,
    CAPABILITY,
    EMERGENCY,
    FLOW,
    REACTIVE_POWER,
    REDISPATCH,
    VOLTAGE,
    is_of,
)
from tieline.grid.operation.outages import Outage
from tieline.grid.renumbering import BUS_COLUMNS
from tieline.grid.solution import BindingLimits, BranchResults, Solution, total_cost
from tieline.grid.table import Table
from tieline.protocol.literals import Goal
from tieline.protocol.messages import Welcome
from tieline.protocol.snapshots import Snapshot

# An outage binds if power has at least this price after it, in cost units. Otherwise the price there is 0.
BINDING_PRICE = 5e-3

_Rows = TypeVar("_Rows", bound=Table)


class PosedProblem:
    def __init__(
        self, network: type[Network], horizon: Horizon, goal: Goal, area: int | None, welcome: Welcome
    ) -> None:
        """With None for `area`, the problem is the whole grid's."""
        self.horizon, self.goal, self._formulation = horizon, goal, network.FORMULATION.name
        case, is_elastic = stacked_case(horizon.cases), goal != "cost"
        # With no other cost, a shortfall can be priced at one cost unit, and so be like any other price.
        unit = welcome.cost_unit / (SHORTFALL_PRICE if is_elastic else 1)
        owned = owned_buses(case, area)
        model = Model(PARTS, network, case, owned, unit, horizon.stack, is_elastic=is_elastic)
        border = Border.of(model, horizon.case, area, welcome)
        self.subproblem = OpfSubproblem(model, horizon.cases, border, welcome.tolerance)

    def directions(self) -> dict[tuple[int, int], int]:
        """The net direction of each storage unit that charges and discharges at once, as in a `Horizon`."""
        horizon, units = self.horizon, len(self.horizon.case.storage)
        by_row = storage_directions(self.subproblem.model, self.subproblem.last.x, self.subproblem.tolerance)
        rows = np.flatnonzero(by_row[: units * horizon.period_count]).tolist()
        return {(horizon.snapshots[row // units].period, row % units): by_row.item(row) for row in rows}

    def solutions(self) -> tuple[dict[Snapshot, Solution], set[Snapshot]]:
        """Return each snapshot's solution, and the outages that bind."""
        horizon, whole = self.horizon, self.subproblem.solution()
        cases = dict(zip(horizon.snapshots, horizon.cases, strict=True))
        found = {
            snapshot: snapshot_solution(whole, position, modelled_case(self._formulation, case))
            for position, (snapshot, case) in enumerate(cases.items())
        }
        outages = [snapshot for snapshot in found if snapshot.outage]
        solutions = {snapshot: _operating_point(found[snapshot], cases[snapshot]) for snapshot in outages}
        for intact in found.keys() - outages:
            after = [
                (horizon.outage(each.outage), found[each]) for each in outages if each.period == intact.period
            ]
            solutions[intact] = with_secure_prices(
                cases[intact], horizon.operation.redispatch, found[intact], after
            )
        least = BINDING_PRICE * self.subproblem.cost_unit / horizon.case.base_mva
        binding = {each for each in outages if abs(found[each].buses.lmp_p).max() > least}
        return solutions, binding


def _operating_point(solution: Solution, case: Case) -> Solution:
    buses, zeros = solution.buses, np.zeros(len(solution.buses))
    is_dead = case.buses.kind[case.buses.rows_of(buses.bus)] == ISOLATED_BUS
    vm, va_deg = np.where(is_dead, 0.0, [buses.vm, buses.va_deg])
    return replace(
        solution,
        buses=replace(buses, vm=vm, va_deg=va_deg, lmp_p=zeros, lmp_q=zeros),
        branches=BranchResults.empty(),
        binding_limits=BindingLimits.empty(),
    )


def stacked_case(cases: Sequence[Case]) -> Case:
    """Join snapshots as islands of one case, so that one model covers all. A bus's number is its new row."""
    buses, tables = cases[0].buses, dict[str, Any]()
    for name in (each.name for each in fields(Case) if isinstance(getattr(cases[0], each.name), Table)):
        parts = [getattr(case, name) for case in cases]
        table = stacked(parts)
        first_rows = np.repeat(len(buses) * np.arange(len(cases)), list(map(len, parts)))
        numbers = {column: first_rows + buses.rows_of(table[column]) for column in _bus_columns(table)}
        tables[name] = replace(table, **numbers)
    return replace(cases[0], **tables)


def snapshot_solution(solution: Solution, position: int, case: Case) -> Solution:
    """Take one snapshot, whose own case is `case`, from the solution of a stacked case."""
    numbers = case.buses.number

    def own_rows(table: _Rows) -> _Rows:
        columns = _bus_columns(table)
        table = table.take(table[columns[0]] // len(numbers) == position)
        return replace(table, **{column: numbers[table[column] % len(numbers)] for column in columns})

    tables = {name: own_rows(table) for name, table in vars(solution).items() if isinstance(table, Table)}
    part = replace(solution, **dict[str, Any](tables))
    limits = part.binding_limits
    limits.index[:] = np.where(is_of(limits, VOLTAGE), limits.bus, limits.index)
    paid = replace(case, dc_costs=case.dc_costs.only_where(np.isin(case.dc_lines.from_bus, part.buses.bus)))
    return replace(part, objective=total_cost(paid, part.generators.output_mva, part.dc_lines.pf_mw))


def _bus_columns(table: Table) -> list[str]:
    return [column for column in BUS_COLUMNS if column in vars(table)]


def with_secure_prices(
    case: Case, redispatch: float, intact: Solution, after: Sequence[tuple[Outage, Solution]]
) -> Solution:
    """Add the multipliers of the snapshots `after` outages to those of the `intact` one.

    A load or a limit of the case appears in all of them, so its price is the sum of its multipliers.
    """
    if not after:
        return intact
    buses = replace(
        intact.buses,
        lmp_p=intact.buses.lmp_p + sum(solution.buses.lmp_p for _, solution in after),
        lmp_q=intact.buses.lmp_q + sum(solution.buses.lmp_q for _, solution in after),
    )
    parts = [_as_limits_of(case, outage, solution.binding_limits) for outage, solution in after]
    limits = summed_limits(stacked([intact.binding_limits, *parts]))
    return replace(intact, buses=buses, binding_limits=_with_share_of_pmax(case, redispatch, limits))


def _as_limits_of(case: Case, outage: Outage, limits: BindingLimits) -> BindingLimits:
    """Name the limits of a snapshot after this outage by the figures of the case that set them."""
    names = limits.limit.copy()
    has_rate_c = np.isin(limits.index, case.branches.index[case.branches.rate_c_mva != 0])
    for usual, emergency in zip(FLOW.names, EMERGENCY.names, strict=True):
        names[(names == usual) & has_rate_c] = emergency
    is_on_output = is_of(limits, ACTIVE_POWER, REACTIVE_POWER, CAPABILITY)
    is_stopped = is_on_output & np.isin(limits.index, outage.generators)
    prices, branches = limits.shadow_price.copy(), case.branches
    for row in set(outage.branches):  # the circuits that are left have only their share of the row's rating
        share = outage.circuits_left(branches) / branches.circuits
        prices[is_of(limits, FLOW) & (limits.index == row)] *= share[branches.index == row]
    renamed = replace(limits, limit=names, shadow_price=prices, after_outage=np.ones(len(limits), bool))
    return renamed.take(~is_stopped)


def _with_share_of_pmax(case: Case, redispatch: float, limits: BindingLimits) -> BindingLimits:
    """Without RAMP_10, a larger Pmax also lets a generator move further after an outage."""
    generators, prices = case.generators, limits.shadow_price.copy()
    shares = redispatch * np.sign(generators.pmax_mw) * (generators.ramp_10 == 0)
    is_move, (_, pmax) = is_of(limits, REDISPATCH), ACTIVE_POWER.names
    for row in np.flatnonzero(limits.limit == pmax):
        moves = is_move & (limits.index == limits.index[row])
        prices[row] += shares[generators.index == limits.index[row]].item() * prices[moves].sum()
    return replace(limits, shadow_price=prices)
