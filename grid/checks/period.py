"""The independent check of a period: each of its snapshots, and the limits that link them.

Like a snapshot's check, it reads only raw columns, and shares no code with the solver's model of outages,
ramps, storage or schedules. Solutions are in the case's row order.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.grid.case import Case
from tieline.grid.checks.equations import Equations
from tieline.grid.checks.snapshot import NO_POINT, Verification
from tieline.grid.elements import Branches, Buses
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import Outage, OutageLabels
from tieline.grid.solution import Solution
from tieline.grid.table import Floats, Integers

# The name of a limit, the ids of the rows that it applies to, and by how many MW or MWh each exceeds it.
_Excess = tuple[str, Integers, Floats]


def verify_period(
    case: Case,
    operation: Operation,
    period: int,
    intact: Solution,
    before: Solution | None,
    export_mw: Mapping[int, float],
    equations: Equations,
) -> Verification:
    """Check a period, given its case, the intact solution of the period before, and any schedule to keep."""
    with np.errstate(all="ignore"):  # a diverged result should fail the check without warnings
        links = [
            *_ramp_excesses(case, operation, intact, before),
            *_storage_excesses(case, operation, period, intact, before),
            *schedule_excesses(equations, case, intact, export_mw),
        ]
        checks = [_verify_point(equations, case, intact, links)]
        for number, outage in operation.outages.items():
            if number in intact.unsecured:
                continue
            if number in intact.after_outages:
                check = _verify_outage(
                    equations, case, outage, operation.shares, intact, intact.after_outages[number]
                )
            else:
                check = replace(checks[0], violation_pu=math.inf, violation_at=NO_POINT)
            checks.append(located(check, f"after the outage of {OutageLabels(case)(outage)}"))
    return worst_of(checks)


def worst_of(checks: Iterable[Verification]) -> Verification:
    """Take the worst of each measure, so that the outcome passes only if every check does."""
    listed = list(checks)
    mismatch = max(listed, key=lambda each: each.mismatch_pu)
    violation = max(listed, key=lambda each: each.violation_pu)
    net = max(listed, key=lambda each: abs(each.net_mismatch_pu) / (each.load_pu or 1.0))
    return Verification(
        *(mismatch.mismatch_pu, mismatch.mismatch_at, net.net_mismatch_pu, net.load_pu),
        *(violation.violation_pu, violation.violation_at),
    )


def located(check: Verification, snapshot: str) -> Verification:
    """Add words that name the snapshot to the places of the mismatch and the violation."""
    return replace(
        check,
        mismatch_at=f"{check.mismatch_at} {snapshot}" if check.mismatch_pu else check.mismatch_at,
        violation_at=f"{check.violation_at} {snapshot}" if check.violation_pu else check.violation_at,
    )


def _verify_point(
    equations: Equations, case: Case, point: Solution, links: Iterable[_Excess]
) -> Verification:
    check = equations.check(case, point)
    for what, ids, excess in links:
        sizes = np.where(np.isnan(excess), np.inf, excess / case.base_mva)
        if sizes.max(initial=0) > check.violation_pu:
            check = replace(
                check, violation_pu=float(sizes.max()), violation_at=f"{what} {ids[sizes.argmax()]}"
            )
    return check


def _verify_outage(
    equations: Equations, case: Case, outage: Outage, share: float | Floats, intact: Solution, after: Solution
) -> Verification:
    generators = case.generators
    runs = ~np.isin(generators.index, outage.generators)
    default_mw = np.where(share == 0, 0.0, share * np.abs(generators.pmax_mw))  # 0 × ∞ is NaN
    allowed_mw = np.where(generators.ramp_10 == 0, default_mw, generators.ramp_10)
    moved_mw = np.abs(after.generators.pg_mw - intact.generators.pg_mw)
    storage_moved_mw = np.abs(after.storage.net_discharge_mw - intact.storage.net_discharge_mw)
    links = [
        ("redispatch limit of generator", generators.index[runs], (moved_mw - allowed_mw)[runs]),
        ("zero output of generator", generators.index[~runs], np.abs(after.generators.output_mva)[~runs]),
        ("unchanged P of storage unit", case.storage.index, storage_moved_mw),
    ]
    left = replace(
        case.with_generators(runs),
        buses=_buses_after(case.buses),
        branches=_branches_after(case.branches, outage),
    )
    buses, branches, is_dead = left.buses, left.branches, after.buses.vm == 0
    ends = is_dead[buses.rows_of(np.array([branches.from_bus, branches.to_bus]))]
    if is_dead.any():
        units = left.generators.bus, left.storage.bus, left.fixed_generation.bus
        fed = np.concatenate([*units, left.dc_lines.from_bus, left.dc_lines.to_bus])
        is_used = np.isin(buses.number, fed) | (buses.load_mva() != 0)
        links.append(("supply of bus", buses.number, np.where(is_dead & is_used, np.inf, 0)))
        links.append(("supply at one end of branch", branches.index, np.where(ends[0] != ends[1], np.inf, 0)))
        vmin_pu, gs_mw = np.where(is_dead, 0.0, [buses.vmin_pu, buses.gs_mw])
        left = replace(
            left, buses=replace(buses, vmin_pu=vmin_pu, gs_mw=gs_mw), branches=branches.take(~ends[0])
        )
    return _verify_point(equations, left, replace(after, generators=after.generators.take(runs)), links)


def _buses_after(buses: Buses) -> Buses:
    limits: dict[str, Any] = {
        name: np.where(np.isnan(buses[f"emergency_{name}"]), buses[name], buses[f"emergency_{name}"])
        for name in ("vmin_pu", "vmax_pu")
    }
    return replace(buses, **limits)


def _branches_after(branches: Branches, outage: Outage) -> Branches:
    """The circuits that are left, with their emergency ratings."""
    lost = (branches.index[:, None] == np.array(outage.branches)).sum(axis=1)
    branches, share = (
        branches.take(lost < branches.circuits),
        (1 - lost / branches.circuits)[lost < branches.circuits],
    )
    columns: dict[str, Any] = {
        name: np.where(branches.rate_c_mva, branches[name.replace("_a_", "_c_")], branches[name])
        for name in ("rate_a_mva", "share_a_s", "share_a_p", "share_a_if", "share_a_it")
    }
    columns["rate_a_mva"] *= share
    columns |= {name: branches[name] / share for name in ("r_pu", "x_pu")}
    columns |= {
        name: branches[name] * share for name in ("b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")
    }
    return replace(branches, **columns)


def _ramp_excesses(
    case: Case, operation: Operation, now: Solution, before: Solution | None
) -> Iterator[_Excess]:
    if before is not None or case.step_hours:
        generators, hours = case.generators, operation.hours_of(case)
        moved_mw = np.abs(now.generators.pg_mw - (before or case).generators.pg_mw)
        excess_mw = np.where(generators.ramp_30 == 0, 0, moved_mw - 2 * hours * generators.ramp_30)
        yield "ramp limit of generator", generators.index, excess_mw


def _storage_excesses(
    case: Case, operation: Operation, period: int, now: Solution, before: Solution | None
) -> Iterator[_Excess]:
    units, energy = case.storage, now.storage.energy_mwh
    charge, discharge = now.storage.charge_mw, now.storage.discharge_mw
    if not (hours := operation.hours_of(case)):
        yield "zero P, without a series, of storage unit", units.index, np.abs(discharge - charge)
        return
    start = units.energy_mwh if before is None else before.storage.energy_mwh
    stored = hours * (units.charge_efficiency * charge - discharge / units.discharge_efficiency)
    yield "energy balance of storage unit", units.index, np.abs(energy - start - stored)
    yield "single direction of storage unit", units.index, np.minimum(charge, discharge)
    for what, values, rating in (
        ("charge", charge, units.charge_rating_mw),
        ("discharge", discharge, units.discharge_rating_mw),
        ("energy", energy, units.energy_rating_mwh),
    ):
        yield f"{what} limit of storage unit", units.index, np.maximum(-values, values - rating)
    if operation.series and period == len(operation.series) - 1:
        yield "final energy limit of storage unit", units.index, units.energy_mwh - energy


def schedule_excesses(
    equations: Equations, case: Case, point: Solution, export_mw: Mapping[int, float]
) -> Iterator[_Excess]:
    starts = np.append(case.branches.from_bus, case.dc_lines.from_bus)
    ends = np.append(case.branches.to_bus, case.dc_lines.to_bus)
    at_from, at_to = np.hstack([equations.flows_mva(case, point), point.dc_lines.flows_mva]).real
    points = case.buses.number[case.buses.is_tie_point]
    middle_mw = np.select(
        [np.isin(starts, points), np.isin(ends, points)], [at_from, -at_to], (at_from - at_to) / 2
    )
    for area, scheduled_mw in export_mw.items():
        own = case.buses.number[case.buses.area == area]
        sent_mw = middle_mw[np.isin(starts, own)].sum() - middle_mw[np.isin(ends, own)].sum()
        yield "schedule of area", np.array([area]), np.array([abs(sent_mw - scheduled_mw)])
