"""From the areas' solutions to one for the whole grid, and the independent check of that."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from tieline.grid.case import Case, Complexes, Integers, Table, phasors
from tieline.grid.solution import Solution
from tieline.grid.verify import Verification, branch_flows_mva, verify
from tieline.scenarios.result import AreaBalance, Result, TieFlow

_Rows = TypeVar("_Rows", bound=Table)


def merged(case: Case, parts: Mapping[int, Solution]) -> Solution:
    """In the case's row order, with each voltage from the area that owns it, and the flows that follow."""
    solutions = [parts[area] for area in sorted(parts)]
    whole = Solution(
        objective=sum(part.objective for part in solutions),
        buses=_joined([part.buses for part in solutions], "bus", case.buses.number),
        generators=_joined([part.generators for part in solutions], "index", case.generators.index),
        branches=_joined([part.branches for part in solutions], "index", case.branches.index),
    )
    with np.errstate(all="ignore"):  # a diverged run is reported by the check
        at_from, at_to = branch_flows_mva(case, _voltage(whole))
    flows = replace(
        whole.branches, pf_mw=at_from.real, qf_mvar=at_from.imag, pt_mw=at_to.real, qt_mvar=at_to.imag
    )
    return replace(whole, branches=flows)


def checked(result: Result, case: Case, solution: Solution) -> Result:
    """The result with this solution, whose rows are the case's. It stays converged only if that holds up."""
    generators = solution.generators
    check = verify(case, _voltage(solution), generators.pg_mw + 1j * generators.qg_mvar)
    if result.converged and not check.passes(result.settings.tolerance):
        result = replace(result, status="not_converged", reason=_objection(check, result.settings.tolerance))
    ties = _tie_flows(case, solution)
    return replace(result, solution=solution, check=check, ties=ties, areas=_balances(case, solution, ties))


def _joined(tables: Sequence[_Rows], key: str, wanted: Integers) -> _Rows:
    """One row from the tables for each wanted value of the column `key`."""
    names = [column.name for column in fields(tables[0])]
    columns = {name: np.concatenate([getattr(table, name) for table in tables]) for name in names}
    order = np.argsort(columns[key], kind="stable")
    return replace(tables[0], **columns).take(order[np.searchsorted(columns[key], wanted, sorter=order)])


def _voltage(solution: Solution) -> Complexes:
    return phasors(solution.buses.vm, np.deg2rad(solution.buses.va_deg))


def _objection(check: Verification, tolerance: float) -> str:
    if check.mismatch_pu > tolerance:
        fault = f"{check.mismatch_at} is out of balance by {check.mismatch_pu:.2g} p.u."
    elif check.violation_pu > tolerance:
        fault = f"the {check.violation_at} is exceeded by {check.violation_pu:.2g} p.u."
    else:
        fault = f"the grid as a whole is out of balance by {abs(check.net_mismatch_pu):.2g} p.u."
    return f"The method stopped, but its result fails the independent check: {fault} Try a smaller --tol."


def _tie_flows(case: Case, solution: Solution) -> tuple[TieFlow, ...]:
    buses, branches = case.buses, solution.branches
    from_area, to_area = (buses.area[buses.rows_of(end)] for end in (branches.from_bus, branches.to_bus))
    columns = vars(branches) | {"from_area": from_area, "to_area": to_area}
    return tuple(
        TieFlow(**{name: values[row].item() for name, values in columns.items()})
        for row in np.flatnonzero(from_area != to_area)
    )


def _balances(case: Case, solution: Solution, ties: Sequence[TieFlow]) -> tuple[AreaBalance, ...]:
    buses = case.buses
    generator_area = buses.area[buses.rows_of(solution.generators.bus)]
    export_mw = dict.fromkeys(np.unique(buses.area).tolist(), 0.0)
    for tie in ties:
        export_mw[tie.from_area] += tie.pf_mw
        export_mw[tie.to_area] += tie.pt_mw
    return tuple(
        AreaBalance(
            area=area,
            buses=int(np.count_nonzero(buses.area == area)),
            generation_mw=float(solution.generators.pg_mw[generator_area == area].sum()),
            load_mw=float(buses.pd_mw[buses.area == area].sum()),
            net_export_mw=net_export_mw,
        )
        for area, net_export_mw in export_mw.items()
    )
