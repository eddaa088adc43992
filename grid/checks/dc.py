"""What the DC model keeps of a case, and the independent check of a DC solution, from the raw columns."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from tieline.files.errors import InputError
from tieline.grid.case import Case
from tieline.grid.checks.snapshot import (
    Measure,
    NetworkState,
    Outputs,
    Verification,
    branch_name,
    verify_state,
)
from tieline.grid.costs import Costs
from tieline.grid.elements import Branches, Buses
from tieline.grid.ratings import EMERGENCY_SHARES, NORMAL_SHARES
from tieline.grid.solution import Solution
from tieline.grid.table import Complexes, Floats, Mask, Table

_Rows = TypeVar("_Rows", bound=Table)


def modelled(case: Case) -> Case:
    """Hold every V at 1 and every Q at 0, with no capability curves or reactive costs.

    Loads and branches' conductances to ground then draw constant power, and all ratings limit P.
    """
    branches = case.branches
    if len(rows := np.flatnonzero(branches.x_pu == 0)):
        others = f", as {'does' if len(rows) == 2 else 'do'} {len(rows) - 1} more" if len(rows) > 1 else ""
        raise InputError(
            f"{case.name}: branch row {branches.index[rows[0]]} ({branches.from_bus[rows[0]]} → "
            f"{branches.to_bus[rows[0]]}) has zero reactance{others}, and the DC model divides by it. "
            "Give it a reactance, or use --formulation ac."
        )
    buses = case.buses
    if branches.is_extended().any():
        buses, branches = _with_conductances(case), _with_ratings_of_p(branches)
    held = _same(0.0, "qd_mvar", "bs_mvar", "ip_mw", "iq_mvar", "yp_mw", "yq_mvar") | _same(
        1.0, "vmin_pu", "vmax_pu"
    )
    no_q, no_dc_q = (
        _same(0.0, "qmin_mvar", "qmax_mvar"),
        _same(0.0, "qminf_mvar", "qmaxf_mvar", "qmint_mvar", "qmaxt_mvar"),
    )
    return replace(
        case,
        buses=_filled(buses, held | {"pd_mw": buses.load_mva().real}),
        branches=branches,
        generators=_filled(case.generators, no_q | _same(0.0, "pc1_mw", "pc2_mw", "q_per_p") | {"curve": ""}),
        fixed_generation=_filled(case.fixed_generation, {"qg_mvar": 0.0}),
        reactive_costs=Costs.free(len(case.generators)),
        dc_lines=_filled(case.dc_lines, no_dc_q | _same("", "from_curve", "to_curve")),
        storage=_filled(case.storage, no_q | _same(0.0, "r_pu", "x_pu", "q_loss_mvar")),
    )


def _with_conductances(case: Case) -> Buses:
    """The buses, with the branches' conductances to ground in their shunts."""
    ends = np.append(case.branches.from_bus, case.branches.to_bus)
    leak_mw = case.at_buses(ends, np.concatenate(case.branches.end_shunts_pu)).real * case.base_mva
    return replace(case.buses, gs_mw=case.buses.gs_mw + leak_mw)


def _with_ratings_of_p(branches: Branches) -> Branches:
    """Each branch with only its lowest limit, and no shunts."""
    values = _same(0.0, "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")
    for apparent, *others in (NORMAL_SHARES, EMERGENCY_SHARES):
        values |= _same(np.inf, *others) | {
            apparent: np.min([branches[each] for each in (apparent, *others)], axis=0)
        }
    return _filled(branches, values)


def check(case: Case, solution: Solution) -> Verification:
    return verify(case, np.deg2rad(solution.buses.va_deg), Outputs.of(solution))


def flows_mva(case: Case, solution: Solution) -> tuple[Complexes, Complexes]:
    return branch_flows_mva(case, np.deg2rad(solution.buses.va_deg))


def branch_flows_mva(case: Case, va_rad: Floats) -> tuple[Complexes, Complexes]:
    branches = case.branches
    reactance = branches.x_pu * np.where(branches.tap == 0, 1.0, branches.tap)
    flow_mw = case.base_mva * (_across(case, va_rad) - np.deg2rad(branches.shift_deg)) / reactance
    return flow_mw.astype(complex), (-flow_mw).astype(complex)


def verify(case: Case, va_rad: Floats, outputs: Outputs, owned: Mask | None = None) -> Verification:
    """As the AC check, at V = 1 and with no Q."""
    with np.errstate(all="ignore"):  # a diverged result should fail the check without warnings
        # A phasor wraps at ±180° and the DC model does not, so angle limits are checked here instead.
        no_angles = np.ones(len(case.branches), dtype=complex)
        state = NetworkState(np.ones(len(case.buses)), no_angles, branch_flows_mva(case, va_rad))
        unlimited = replace(case, branches=_filled(case.branches, _same(0.0, "angmin_deg", "angmax_deg")))
        angles = [_angle_excess(case, va_rad)]
    return verify_state(modelled(unlimited), state, outputs, owned, angles)


def _angle_excess(case: Case, va_rad: Floats) -> Measure:
    branches, across_deg = case.branches, np.rad2deg(_across(case, va_rad))
    angmin, angmax = branches.angmin_deg, branches.angmax_deg
    below = np.where(angmin > -360, angmin - across_deg, 0)
    above = np.where(angmax < 360, across_deg - angmax, 0)
    excess_deg = np.where((angmin == 0) & (angmax == 0), 0, np.maximum(below, above))
    return "angle limit of", np.deg2rad(excess_deg), partial(branch_name, case)


def _across(case: Case, va_rad: Floats) -> Floats:
    rows_of, branches = case.buses.rows_of, case.branches
    return va_rad[..., rows_of(branches.from_bus)] - va_rad[..., rows_of(branches.to_bus)]


def _same(value: float | str, *columns: str) -> dict[str, Any]:
    return dict.fromkeys(columns, value)


def _filled(table: _Rows, values: dict[str, Any]) -> _Rows:
    if not (rows := len(table)):
        return table
    return replace(table, **{name: np.full(rows, value, table[name].dtype) for name, value in values.items()})
