"""Finds the mistakes in a case's data, and what deserves a warning, before it reaches a solver.

Only the numbers that matter are checked: those in rows that are in service, and columns that an OPF reads.
"""

import math
from collections.abc import Iterator

import numpy as np

from tieline.files.errors import InputError, raise_if_any
from tieline.grid.case import Case
from tieline.grid.columns import BRANCH, BUS, DCLINE, FIXED_GEN, GEN, STORAGE, Layout
from tieline.grid.costs import PIECEWISE_LINEAR, POLYNOMIAL, Costs
from tieline.grid.curves import curve_fault
from tieline.grid.elements import ISOLATED_BUS, PQ_BUS, REFERENCE_BUS, Branches
from tieline.grid.labels import first_few, row_label
from tieline.grid.ratings import EMERGENCY_SHARES, NORMAL_SHARES
from tieline.grid.table import Mask, Table
from tieline.grid.topology import has_several_references, is_supplied, islands

NET_WITHOUT_COSTS = (
    "The net has no costs. As in runopp, all generation is priced at 1 $/MWh, "
    "so the cost is the load plus the losses, in MW."
)

# A row of some table, and what is wrong with it.
Faults = Iterator[tuple[np.integer, str]]


def check_case(case: Case, source: str, *, is_whole: bool = True) -> None:
    """Raise one InputError that lists what is wrong with a case. `source` names its file."""
    with np.errstate(all="ignore"):
        raise_if_any(problems_of(case, is_whole=is_whole), source)


def problems_of(case: Case, *, is_whole: bool) -> Iterator[str]:
    """Yield a message for each mistake.

    Load without a supply is a mistake only if `is_whole`, since a single area may import its power.
    """
    live = case.in_service()
    yield from _case_problems(case)
    yield from (f"{row_label(case.buses, row)}: {fault}" for row, fault in _bus_faults(case))
    for name, faults_in in (
        ("generators", _gen_faults),
        ("branches", _branch_faults),
        ("dc_lines", _dc_faults),
        ("storage", _storage_faults),
        ("fixed_generation", _fixed_faults),
    ):
        table = getattr(case, name)
        for row, fault in faults_in(case, np.isin(table.index, getattr(live, name).index)):
            yield f"{row_label(table, row)}: {fault}"
    # A branch to an unknown bus can disconnect other buses. Do not report that as a second mistake.
    is_known = np.isin([case.branches.from_bus, case.branches.to_bus], case.buses.number).all()
    if is_whole and is_known and len(live.buses):
        yield from _unsupplied_islands(case, live)


def require_supply(case: Case, source: str) -> None:
    with np.errstate(all="ignore"):
        raise_if_any(_unsupplied_islands(case, case.in_service()), source)


def require_costs(case: Case) -> None:
    if not case.has_costs:
        raise InputError(
            f"{case.name} has no costs, and an OPF needs something to minimise. "
            "Give --costs, a CSV file with the header bus,id,c2,c1,c0 and a row for each generator "
            "(`4,1,0.01,40,0` means 0.01 P² + 40 P $/h). Or add mpc.gencost to a MATPOWER file, "
            "or minimise losses with --objective losses."
        )


def case_warnings(case: Case, *, is_whole: bool) -> Iterator[str]:
    """Data that is treated as in MATPOWER, but perhaps not as the case's author expects."""
    if not case.dc_lines_count and (count := np.count_nonzero(case.dc_lines.status > 0)):
        yield (
            f"mpc.dcline is dormant, since the file does not call toggle_dcline: as in MATPOWER, its {count} "
            f"DC {'line is' if count == 1 else 'lines are'} left out. --dc-lines switches the table on."
        )
    yield from island_warnings(case, is_whole=is_whole)


def island_warnings(case: Case, *, is_whole: bool) -> Iterator[str]:
    live = case.in_service()
    if is_whole and len(dead := live.buses.number[~is_supplied(live, islands(live, through_dc_lines=True))]):
        yield f"Bus {first_few(dead.tolist(), 1)} can be reached by no supply, and will be left out."
    if has_several_references(live):
        yield (
            "One island has several reference buses. "
            "As in MATPOWER, each is held at its angle, which constrains the flows."
        )


def negative_status_warning(branches: Branches) -> Iterator[str]:
    if len(negative := branches.index[branches.status < 0]):
        yield (
            f"The status of branch {first_few(negative.tolist(), 1)} is negative, which as in MATPOWER "
            "means in service. Only 0 takes a branch out."
        )


def _case_problems(case: Case) -> Iterator[str]:
    if not 0 < case.base_mva < math.inf:
        yield f"baseMVA is {case.base_mva:g}. Make it a positive number, usually 100."
    if np.all(case.buses.kind == ISOLATED_BUS):
        yield "no bus is in service. Give the bus table at least one bus of type 1, 2 or 3."


def _bus_faults(case: Case) -> Faults:
    buses = case.buses
    _, first_rows, which = np.unique(buses.number, return_index=True, return_inverse=True)
    first_row = first_rows[which]
    for row in np.flatnonzero(first_row != np.arange(len(buses))):
        yield row, f"duplicate of row {first_row[row] + 1}. Give each bus a number of its own."
    for row in np.flatnonzero((buses.kind < PQ_BUS) | (buses.kind > ISOLATED_BUS)):
        yield row, f"there is no type {buses.kind[row]}. Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)."
    live = buses.kind != ISOLATED_BUS
    yield from _not_finite(buses, BUS, live, "pd_mw", "qd_mvar", "gs_mw", "bs_mvar")
    yield from _not_finite(buses, BUS, live, "ip_mw", "iq_mvar", "yp_mw", "yq_mvar", "start_deg")
    # Only a reference bus's angle is used. No run starts from the case's other angles.
    yield from _not_finite(buses, BUS, buses.kind == REFERENCE_BUS, "va_deg")
    yield from _bad_range(buses, BUS, live, "vmin_pu", "vmax_pu")
    for row in np.flatnonzero(live & (buses.vmax_pu <= 0)):
        yield row, f"Vmax is {buses.vmax_pu[row]:g}. Give a positive limit in p.u., such as 1.1."
    after, has_own = (
        buses.with_emergency_limits(),
        buses.is_extended("emergency_vmin_pu", "emergency_vmax_pu"),
    )
    is_valid = (after.vmin_pu <= after.vmax_pu) & (after.vmin_pu < math.inf) & (after.vmax_pu > 0)
    for row in np.flatnonzero(live & has_own & ~is_valid):
        limits = f"from {after.vmin_pu[row]:g} to {after.vmax_pu[row]:g} p.u."
        yield row, f"after an outage, no voltage is {limits} Correct its emergency limits."


def _gen_faults(case: Case, running: Mask) -> Faults:
    generators = case.generators
    yield from _unknown_buses(case, generators, "bus")
    yield from _bad_range(generators, GEN, running, "pmin_mw", "pmax_mw")
    yield from _bad_range(generators, GEN, running, "qmin_mvar", "qmax_mvar")
    in_plant = running & (generators.plant != 0)
    yield from _bad_range(generators, GEN, in_plant, "plant_pmin_mw", "plant_pmax_mw")
    curve = ("pc1_mw", "pc2_mw", "qc1min_mvar", "qc1max_mvar", "qc2min_mvar", "qc2max_mvar")
    yield from _not_finite(generators, GEN, running & (generators.pc1_mw != generators.pc2_mw), *curve)
    for row in np.flatnonzero(running & (generators.pc1_mw > generators.pc2_mw)):
        yield row, "Pc1 is above Pc2. Swap the capability curve's two points, or set both to 0."
    yield from _curve_faults(generators, running, "curve", "its capability curve")
    exponent, has_curve = generators.q_exponent, generators.is_extended("curve")
    for row in np.flatnonzero(
        running & has_curve & ((generators.pc1_mw != generators.pc2_mw) | (exponent != 0))
    ):
        yield (
            row,
            "it has a curve, so it can have no other form of Q limits. Set Pc1, Pc2 and q_exponent to 0.",
        )
    for row in np.flatnonzero(running & ((exponent < 0) | (exponent > 2))):
        yield row, f"q_exponent is {exponent[row]}. Give 0, 1 for a limit on current, or 2 for a susceptance."
    for row in np.flatnonzero(
        running & (exponent == 1) & ((generators.qmin_mvar > 0) | (generators.qmax_mvar < 0))
    ):
        yield row, "q_exponent is 1, so its Q limits are limits on current. Give a range that includes 0."
    for row in np.flatnonzero(running & ~np.isfinite(generators.mvar_per_mw)):
        yield row, "this dispatchable load has no power factor. Give it finite Q limits."
    yield from _cost_faults(case.costs, running, "gencost", 1)
    yield from _cost_faults(case.reactive_costs, running, "gencost", 1 + len(generators))


def _curve_faults(table: Table, checked: Mask, field: str, title: str) -> Faults:
    for row in np.flatnonzero(checked & table.is_extended(field)):
        if fault := curve_fault(table[field][row]):
            yield row, f"{title} {fault}"


def _fixed_faults(case: Case, feeding: Mask) -> Faults:
    yield from _unknown_buses(case, case.fixed_generation, "bus")
    yield from _not_finite(case.fixed_generation, FIXED_GEN, feeding, "pg_mw", "qg_mvar")
    hours = case.fixed_generation.lasts_hours
    for row in np.flatnonzero(feeding & ~(hours >= 0)):
        yield row, f"{stated('lasts_hours', hours[row])}. Give 0 or more, or Inf for no limit."


def _cost_faults(costs: Costs, checked: Mask, table: str, first_row: int) -> Faults:
    # A reader has checked the model and the count, but a user may have changed them since.
    used, width = np.where(costs.model == PIECEWISE_LINEAR, 2, 1) * costs.count, costs.parameters.shape[1]
    fits = np.isin(costs.model, (PIECEWISE_LINEAR, POLYNOMIAL)) & (used >= 0) & (used <= width)
    for row in np.flatnonzero(checked & ~fits):
        yield row, f"its cost needs model 1 or 2, and a count that fits its {width} parameters."
    checked = checked & fits
    is_finite = np.isfinite(costs.parameters).all(axis=1)
    for row in np.flatnonzero(checked & ~is_finite):
        yield row, f"its cost holds NaN or Inf. Give finite numbers in {table} row {first_row + row}."
    for row in np.flatnonzero(checked & is_finite & (costs.model == PIECEWISE_LINEAR)):
        points = np.unique(costs.parameters[row, : 2 * costs.count[row]].reshape(-1, 2), axis=0)
        if not 2 <= len(set(points[:, 0])) == len(points):
            advice = f"Give {table} row {first_row + row} two or more points, at different outputs."
            yield row, f"its piecewise-linear cost has no slope. {advice}"


def _dc_faults(case: Case, flowing: Mask) -> Faults:
    lines = case.dc_lines
    if case.dc_lines_count:
        yield from _unknown_buses(case, lines, "from_bus", "to_bus")
    yield from _not_finite(lines, DCLINE, flowing, "loss0_mw", "loss1")
    for lower, upper in (("pmin_mw", "pmax_mw"), ("qminf_mvar", "qmaxf_mvar"), ("qmint_mvar", "qmaxt_mvar")):
        yield from _bad_range(lines, DCLINE, flowing, lower, upper)
    for row in np.flatnonzero(flowing & (lines.loss1 >= 1)):
        yield row, f"loss1 is {lines.loss1[row]:g}, so all power is lost. Give it as a share, such as 0.02."
    for end in ("from", "to"):
        yield from _curve_faults(lines, flowing, f"{end}_curve", f"the capability curve at its {end} end")
    yield from _cost_faults(case.dc_costs, flowing, "dclinecost", 1)


def _storage_faults(case: Case, storing: Mask) -> Faults:
    units, headings = case.storage, STORAGE.headings
    yield from _unknown_buses(case, units, "bus")
    for field in ("energy_rating_mwh", "charge_rating_mw", "discharge_rating_mw", "thermal_rating_mva"):
        for row in np.flatnonzero(storing & ~(units[field] >= 0)):
            yield row, f"{stated(headings[field], units[field][row])}. Give 0 or more, or Inf for no limit."
    for field in ("charge_efficiency", "discharge_efficiency"):
        for row in np.flatnonzero(storing & ~((units[field] > 0) & (units[field] <= 1))):
            advice = "Give a share above 0 and at most 1, such as 0.95."
            yield row, f"{stated(field, units[field][row])}. {advice}"
    energy, capacity = units.energy_mwh, units.energy_rating_mwh
    for row in np.flatnonzero(storing & ~(np.isfinite(energy) & (energy >= 0))):
        yield row, f"{stated('energy', energy[row])}. Give the MWh stored at the start, 0 or more."
    for row in np.flatnonzero(storing & np.isfinite(energy) & (energy > capacity) & (capacity >= 0)):
        yield row, f"energy {energy[row]:g} is above energy_rating {capacity[row]:g}. Give both in MWh."
    yield from _bad_range(units, STORAGE, storing, "qmin_mvar", "qmax_mvar")
    qmin, qmax, thermal = units.qmin_mvar, units.qmax_mvar, units.thermal_rating_mva
    for row in np.flatnonzero(
        storing & (qmin <= qmax) & (thermal >= 0) & (np.maximum(qmin, -qmax) > thermal)
    ):
        limits = f"from qmin {qmin[row]:g} to qmax {qmax[row]:g}"
        yield row, f"no Q {limits} is within thermal_rating {thermal[row]:g}. Correct a limit or the rating."
    yield from _not_finite(units, STORAGE, storing, "r_pu", "x_pu", "p_loss_mw", "q_loss_mvar")
    for field in ("r_pu", "p_loss_mw"):
        for row in np.flatnonzero(storing & (units[field] < 0)):
            yield (
                row,
                f"{stated(headings[field], units[field][row])}, which is a gain. Give 0 or more.",
            )


def stated(heading: str, value: float) -> str:
    return f"{heading} is {'NaN' if math.isnan(value) else format(value, 'g')}"


def _unsupplied_islands(case: Case, live: Case) -> Iterator[str]:
    island, buses = islands(live, through_dc_lines=True), live.buses
    net_mva = live.net_load_mva
    stranded = ~is_supplied(live, island) & (net_mva != 0)
    for first in np.flatnonzero(stranded)[np.unique(island[stranded], return_index=True)[1]]:
        row = int(np.flatnonzero(case.buses.number == buses.number[first])[0])
        load_mw, size = net_mva.real[island == island[first]].sum(), np.count_nonzero(island == island[first])
        has_disabled_dc_lines = len(case.dc_lines) > 0 and not case.dc_lines_count
        hint = " Its DC lines count only with --dc-lines." if has_disabled_dc_lines else ""
        if island[first] in island[buses.rows_of(live.storage.bus)]:
            hint += " Storage alone does not supply an island."
        yield (
            f"{row_label(case.buses, row)}: its island of {size} {'bus' if size == 1 else 'buses'} has "
            f"{load_mw:g} MW of load and no supply. "
            f"Put a branch or a generator in service, or give its buses type 4.{hint}"
        )


def _branch_faults(case: Case, closed: Mask) -> Faults:
    branches = case.branches
    yield from _unknown_buses(case, branches, "from_bus", "to_bus")
    yield from _not_finite(branches, BRANCH, closed, "r_pu", "x_pu", "b_pu", "tap", "shift_deg")
    yield from _not_finite(branches, BRANCH, closed, "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")
    for field in ("circuits", *NORMAL_SHARES, *EMERGENCY_SHARES):
        for row in np.flatnonzero(closed & ~(branches[field] > 0)):
            yield row, f"{stated(field, branches[field][row])}. Give a positive number."
    yield from _bad_range(branches, BRANCH, closed, "angmin_deg", "angmax_deg")
    is_loop = branches.from_bus == branches.to_bus
    for row in np.flatnonzero(closed & is_loop & ((branches.angmin_deg > 0) | (branches.angmax_deg < 0))):
        yield row, "both ends are the same bus, and its angle limits exclude 0. Correct an end or a limit."
    for row in np.flatnonzero(closed & (branches.r_pu == 0) & (branches.x_pu == 0)):
        remedy = "Set its status to 0" if is_loop[row] else "Merge the two buses"
        yield row, f"zero impedance. {remedy}, or give x a small value such as 1e-4."
    for row in np.flatnonzero(closed & ~(branches.rate_a_mva >= 0)):
        yield row, f"rateA is {branches.rate_a_mva[row]:g}. Give a positive rating, or 0 for no limit."


def _unknown_buses(case: Case, table: Table, *fields: str) -> Faults:
    for field in fields:
        numbers = getattr(table, field)
        for row in np.flatnonzero(~np.isin(numbers, case.buses.number)):
            yield row, f"bus {numbers[row]} is not in the bus table. Correct the number or add the bus."


def _not_finite(table: Table, layout: Layout, checked: Mask, *fields: str) -> Faults:
    for field in fields:
        values = getattr(table, field)
        for row in np.flatnonzero(checked & ~np.isfinite(values)):
            found = "NaN" if np.isnan(values[row]) else "infinite"
            yield row, f"{layout.headings.get(field, field)} is {found}. Give a finite number."


def _bad_range(table: Table, layout: Layout, checked: Mask, lower_field: str, upper_field: str) -> Faults:
    lower, upper = getattr(table, lower_field), getattr(table, upper_field)
    lower_name, upper_name = (layout.headings.get(field, field) for field in (lower_field, upper_field))
    for name, values, unlimited in ((lower_name, lower, "-Inf"), (upper_name, upper, "Inf")):
        for row in np.flatnonzero(checked & (np.isnan(values) | (values == -float(unlimited)))):
            found = "NaN" if np.isnan(values[row]) else "infinite on the wrong side"
            yield row, f"{name} is {found}. Give a number, or {unlimited} for no limit."
    for row in np.flatnonzero(checked & (lower > upper)):
        yield row, f"{lower_name} {lower[row]:g} is above {upper_name} {upper[row]:g}. Swap or correct them."
