"""An area's power flow as the tables of a result, and the words for one that diverges."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tieline.agents.flow.equations import Equations, Snapshot
from tieline.agents.flow.points import Points
from tieline.grid import limits
from tieline.grid.elements import Branches, DcLines, complexes
from tieline.grid.join import limits_from_rows
from tieline.grid.names import without_long_id
from tieline.grid.ratings import limits_mva
from tieline.grid.solution import BranchResults, BusResults, GeneratorResults, Solution, StorageResults
from tieline.grid.table import Complexes, Floats

_NAMED = 3
_LOW_PU = 0.85


def solution_of(equations: Equations, point: Points, area_names: Mapping[int, str]) -> Solution:
    case, own = equations.case, equations.is_own
    buses, generators, branches, lines, storage = (
        case.buses,
        case.generators,
        case.branches,
        case.dc_lines,
        case.storage,
    )
    vm, outputs, first = point.vm[:, 0], point.outputs[:, 0] * case.base_mva, len(generators)
    at_from, at_to = (each[:, 0] for each in point.flows_mva)
    va = np.angle(np.exp(1j * point.va[:, 0])) if equations.is_ac else point.va[:, 0]
    fixed_mw = np.full(len(buses), math.nan)
    units = case.fixed_generation.take(~case.fixed_generation.is_equivalent)
    fixed_mw[buses.rows_of(units.bus)] = case.at_buses(units.bus, units.pg_mw.astype(complex)).real[
        buses.rows_of(units.bus)
    ]
    at_ends = vm[equations.places[:2].ravel()]
    dc_q = -outputs[first:].imag.reshape(2, -1) + 0.0
    drawn = complexes(storage.ps_mw, storage.qs_mvar * equations.is_ac)
    kinds = (limits.REACTIVE_POWER, limits.DC_REACTIVE_FROM, limits.DC_REACTIVE_TO)
    named = [(kind, *each) for kind in kinds for each in zip(*kind.places(case), strict=True)]
    held = point.batch.controls.runs[:, 0] & equations.units.regulates
    at_limits = (
        (named[unit][0].names[side], *named[unit][1:], math.nan, False, False)
        for side, rows in enumerate(equations.intact.at_limits)
        for unit in np.flatnonzero(held & np.isin(equations.units.bus, rows))
    )
    return Solution(
        math.nan,
        BusResults(buses.number, buses.area, vm, np.rad2deg(va), name=buses.name, fixed_mw=fixed_mw).take(
            own
        ),
        GeneratorResults(
            generators.index, generators.bus, outputs[:first].real, outputs[:first].imag, generators.name
        ),
        replace(_flows(branches, at_from, at_to), limit_mva=limits_mva(branches, (at_from, at_to), at_ends)),
        _flows(lines, complexes(lines.pf_mw, dc_q[0]), complexes(-lines.delivered_mw(lines.pf_mw), dc_q[1])),
        limits_from_rows(at_limits),
        area_names,
        StorageResults(
            *(storage.index, storage.bus, drawn.real.clip(0), (-drawn.real).clip(0), 0 - drawn.imag),
            *(storage.energy_mwh, storage.name),
        ),
    )


def _flows(lines: Branches | DcLines, at_from: Complexes, at_to: Complexes) -> BranchResults:
    powers = at_from.real, at_from.imag, at_to.real, at_to.imag
    return BranchResults(lines.index, lines.from_bus, lines.to_bus, *powers, lines.name)


def lost_mw(equations: Equations, intact: Points, snapshot: Snapshot) -> tuple[float, float]:
    """The load and the generation that an outage cuts off, as they were in the intact grid."""
    case, dead = equations.case, snapshot.dead
    if not (len(dead) or len(snapshot.units)):
        return 0.0, 0.0
    fixed, count = case.fixed_generation, len(case.generators)
    is_out = np.isin(equations.units.bus[:count], dead) | np.isin(np.arange(count), snapshot.units)
    fixed = fixed.take(np.isin(fixed.bus, case.buses.number[dead]))
    load = (
        case.buses.take(dead).load_mva(intact.vm[dead, 0]).real.sum() - fixed.pg_mw[fixed.is_equivalent].sum()
    )
    generation = (
        intact.outputs[:count][is_out].real.sum() * case.base_mva + fixed.pg_mw[~fixed.is_equivalent].sum()
    )
    return float(load), float(generation)


def diagnosis(equations: Equations, residuals: Floats, state: Floats) -> str:
    """Name the buses with the largest mismatches, and those with the lowest voltages if they are low."""
    case, count = equations.case, equations.buses
    sizes = (
        np.nan_to_num(np.hypot(residuals[:count], residuals[count : 2 * count]), nan=np.inf) * case.base_mva
    )
    vm = np.where(equations.is_own, state[count : 2 * count], np.inf)

    def named(row: int, figure: str) -> str:
        name = without_long_id(case.buses.name[row])
        return f"bus {case.buses.number[row]} ({f'{name}, ' if name else ''}{figure})"

    largest = [named(row, f"{sizes[row]:.4g} MVA") for row in np.argsort(-sizes)[:_NAMED] if sizes[row] > 0]
    lowest = [named(row, f"{vm[row]:.2f} p.u.") for row in np.argsort(vm)[:_NAMED] if vm[row] < _LOW_PU]
    sentences = [f"The mismatch is largest at {', '.join(largest)}."] if largest else []
    return " ".join(sentences + [f"The voltage is lowest at {', '.join(lowest)}."] * bool(lowest))
