"""The independent check of one snapshot, given the network's state by its formulation's equations.

It reads only the case's raw columns, so that a mistake in the solver's taps, admittances or limits is not
repeated here. Every function takes an in-service case, and values in the order of its rows.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from tieline.grid.case import Case
from tieline.grid.checks.curves import converter_excesses_mvar, generator_excesses_mvar
from tieline.grid.elements import complexes
from tieline.grid.solution import Solution
from tieline.grid.table import Complexes, Floats, Mask

# The name of a mismatch or limit, its size in each row of a table, and a function that names a row.
Measure = tuple[str, Floats, Callable[[int], str]]

_NONE = np.empty(0, dtype=np.complex128)

NO_POINT = "no operating point"  # in place of the worst violation, where there is nothing to check


class Outputs(NamedTuple):
    """What an operating point has beside the network's state."""

    generation_mva: Complexes
    storage_mva: Complexes = _NONE  # what each unit injects
    dc_mva: tuple[Complexes, Complexes] = _NONE, _NONE  # into each DC line at its from end, and at its to end
    converter_losses_mva: Complexes | float = 0.0  # of each storage unit

    @staticmethod
    def of(found: Solution) -> "Outputs":
        return Outputs(
            found.generators.output_mva,
            found.storage.output_mva,
            found.dc_lines.flows_mva,
            found.storage.losses_mva,
        )


class NetworkState(NamedTuple):
    vm: Floats  # by bus
    across: Complexes  # by branch: V_from conj(V_to)
    flows_mva: tuple[Complexes, Complexes]  # into each branch at its from end, and at its to end
    relaxed_vm: Floats | None = None  # only in a relaxation: the voltage that constant-current loads see


@dataclass(frozen=True)
class Verification:
    mismatch_pu: float  # the worst imbalance of P or Q at any bus
    mismatch_at: str
    net_mismatch_pu: float  # generation less load and losses, summed over the buses
    load_pu: float
    violation_pu: float  # the most by which any limit is exceeded; in radians for an angle
    violation_at: str

    def passes(self, tolerance: float) -> bool:
        """Whether every bus balances, the grid balances relative to its load, and every limit holds."""
        return (
            self.mismatch_pu <= tolerance
            and abs(self.net_mismatch_pu) <= tolerance * (self.load_pu or 1.0)
            and self.violation_pu <= tolerance
        )


def verify_state(
    case: Case, state: NetworkState, outputs: Outputs, owned: Mask | None, more_limits: Iterable[Measure] = ()
) -> Verification:
    """Measure the power mismatch and limit violations, at the `owned` buses only if those are given."""
    if owned is None:
        owned = np.ones(len(case.buses), dtype=bool)
    with np.errstate(all="ignore"):
        surplus_pu = np.where(owned, _surplus_mva(case, state, outputs) / case.base_mva, 0)
        mismatch_pu, mismatch_at = _worst(_mismatches(case, surplus_pu))
        excesses = chain(
            _excesses(case, state, outputs.generation_mva, owned),
            _dc_excesses(case, state, outputs.dc_mva, owned) if len(case.dc_lines) else (),
            _storage_excesses(case, state, outputs) if len(case.storage) else (),
            more_limits,
        )
        violation_pu, violation_at = _worst(excesses)
        return Verification(
            mismatch_pu=mismatch_pu,
            mismatch_at=mismatch_at,
            net_mismatch_pu=float(surplus_pu.real.sum()),
            load_pu=float(
                np.abs(case.buses.pd_mw + case.buses.ip_mw + case.buses.yp_mw)[owned].sum() / case.base_mva
            ),
            violation_pu=violation_pu,
            violation_at=violation_at,
        )


def branch_name(case: Case, row: int) -> str:
    branches = case.branches
    return f"branch {branches.index[row]} ({branches.from_bus[row]} → {branches.to_bus[row]})"


def _surplus_mva(case: Case, state: NetworkState, outputs: Outputs) -> Complexes:
    buses, fixed = case.buses, case.fixed_generation
    shunt_mva = complexes(buses.gs_mw + buses.yp_mw, buses.yq_mvar - buses.bs_mvar) * state.vm**2
    current_mva = complexes(buses.ip_mw, buses.iq_mvar) * (
        state.vm if state.relaxed_vm is None else state.relaxed_vm
    )
    surplus: Complexes = -complexes(buses.pd_mw, buses.qd_mvar) - current_mva - shunt_mva
    np.add.at(surplus, buses.rows_of(fixed.bus), complexes(fixed.pg_mw, fixed.qg_mvar))
    np.add.at(surplus, buses.rows_of(case.generators.bus), outputs.generation_mva)
    for lines, (at_from, at_to) in ((case.branches, state.flows_mva), (case.dc_lines, outputs.dc_mva)):
        np.subtract.at(surplus, buses.rows_of(lines.from_bus), at_from)
        np.subtract.at(surplus, buses.rows_of(lines.to_bus), at_to)
    np.add.at(surplus, buses.rows_of(case.storage.bus), outputs.storage_mva)
    return surplus


def _mismatches(case: Case, surplus_pu: Complexes) -> Iterator[Measure]:
    for quantity, surplus in (("P", surplus_pu.real), ("Q", surplus_pu.imag)):
        yield f"{quantity} at", np.abs(surplus), lambda row: f"bus {case.buses.number[row]}"


def _excesses(case: Case, state: NetworkState, generation_mva: Complexes, owned: Mask) -> Iterator[Measure]:
    buses, generators, branches = case.buses, case.generators, case.branches

    def bus(row: int) -> str:
        return f"bus {buses.number[row]}"

    def generator(row: int) -> str:
        return f"generator {generators.index[row]} (bus {generators.bus[row]})"

    branch = partial(branch_name, case)
    vm_excess = _outside(state.vm, buses.vmin_pu, buses.vmax_pu)
    yield "voltage limit of", np.where(owned, vm_excess, 0), bus
    p_excess_mw = _outside(generation_mva.real, generators.pmin_mw, generators.pmax_mw)
    yield "P limit of", p_excess_mw / case.base_mva, generator
    yield "plant limit of", _plant_excesses_mw(case, generation_mva.real) / case.base_mva, generator
    scale = state.vm[buses.rows_of(generators.bus)] ** generators.q_exponent
    q_excess_mvar = _outside(generation_mva.imag, generators.qmin_mvar * scale, generators.qmax_mvar * scale)
    yield "Q limit of", q_excess_mvar / case.base_mva, generator
    pg, qg = generation_mva.real, generation_mva.imag
    qmin, qmax = generators.qmin_mvar, generators.qmax_mvar
    is_load = (generators.pmin_mw < 0) & (generators.pmax_mw == 0) & ((qmin == 0) ^ (qmax == 0))
    ratio = np.where(is_load, np.where(qmin == 0, qmax, qmin) / generators.pmin_mw, 0)
    ratio = np.where(np.isnan(generators.q_per_p), ratio, generators.q_per_p)
    yield "power factor of", np.where(ratio != 0, np.abs(qg - pg * ratio), 0) / case.base_mva, generator
    along = (pg - generators.pc1_mw) / (generators.pc2_mw - generators.pc1_mw)
    lower_mvar = generators.qc1min_mvar + along * (generators.qc2min_mvar - generators.qc1min_mvar)
    upper_mvar = generators.qc1max_mvar + along * (generators.qc2max_mvar - generators.qc1max_mvar)
    beyond_mvar = np.where(generators.pc1_mw == generators.pc2_mw, 0, _outside(qg, lower_mvar, upper_mvar))
    yield "capability curve of", beyond_mvar / case.base_mva, generator
    beyond_mvar = generator_excesses_mvar(generators, generation_mva, state.relaxed_vm is not None)
    yield "capability curve of", beyond_mvar / case.base_mva, generator
    apparent, active = np.abs(state.flows_mva), np.abs(np.real(state.flows_mva))
    rating = np.where(branches.rate_a_mva == 0, np.inf, branches.rate_a_mva)
    vm_from, vm_to = (state.vm[buses.rows_of(end)] for end in (branches.from_bus, branches.to_bus))
    for what, flow, share in (
        ("flow", apparent.max(axis=0), branches.share_a_s),
        ("active power", active.max(axis=0), branches.share_a_p),
        ("current", apparent[0] / vm_from, branches.share_a_if),
        ("current", apparent[1] / vm_to, branches.share_a_it),
    ):
        overload_mva = np.where(np.isinf(rating * share), 0, flow - rating * share)
        yield f"{what} limit of", overload_mva / case.base_mva, branch
    angmin, angmax = branches.angmin_deg, branches.angmax_deg
    angle_excess = _outside(np.angle(state.across), np.deg2rad(angmin), np.deg2rad(angmax))
    yield "angle limit of", np.where((angmin == 0) & (angmax == 0), 0, angle_excess), branch


def _plant_excesses_mw(case: Case, pg_mw: Floats) -> Floats:
    units, excess_mw = case.generators, np.zeros(len(pg_mw))
    area = case.buses.area[case.buses.rows_of(units.bus)]  # areas may number their own plants
    for row in np.flatnonzero(units.plant):
        is_member = (units.plant == units.plant[row]) & (area == area[row])
        total_mw, least_mw = pg_mw[is_member].sum(), units.plant_pmin_mw[row]
        excess_mw[row] = total_mw - units.plant_pmax_mw[row]
        if units.pmax_mw[is_member].sum() >= least_mw:
            excess_mw[row] = max(excess_mw[row], least_mw - total_mw)
    return excess_mw


def _dc_excesses(
    case: Case, state: NetworkState, dc_mva: tuple[Complexes, Complexes], owned: Mask
) -> Iterator[Measure]:
    lines, (at_from, at_to) = case.dc_lines, dc_mva
    sends, receives = (owned[case.buses.rows_of(end)] for end in (lines.from_bus, lines.to_bus))
    delivered_mw = at_from.real - lines.loss0_mw - lines.loss1 * at_from.real
    # A negative limit applies at the to end, where a reversed flow enters.
    at_min, at_max = (
        np.where(limit < 0, delivered_mw, at_from.real) for limit in (lines.pmin_mw, lines.pmax_mw)
    )
    qf_excess = _outside(-at_from.imag, lines.qminf_mvar, lines.qmaxf_mvar)
    qt_excess = _outside(-at_to.imag, lines.qmint_mvar, lines.qmaxt_mvar)
    beyond_from, beyond_to = converter_excesses_mvar(lines, dc_mva, state.relaxed_vm is not None)
    is_back = (lines.link[:, None] == lines.link) & (lines.link != 0)
    is_back &= (lines.from_bus[:, None] == lines.to_bus) & (lines.to_bus[:, None] == lines.from_bus)
    both_ways_mw = np.minimum(at_from.real, is_back @ at_from.real) if state.relaxed_vm is None else 0.0
    excesses = {
        "single direction": both_ways_mw * (lines.loss1 + is_back @ lines.loss1),  # the power that it burns
        "P limit": np.maximum(lines.pmin_mw - at_min, at_max - lines.pmax_mw),
        "loss equation": np.abs(at_to.real + delivered_mw),
        "Q limit at the from end": np.where(sends, qf_excess, 0),
        "Q limit at the to end": np.where(receives, qt_excess, 0),
        "capability curve at the from end": np.where(sends, beyond_from, 0),
        "capability curve at the to end": np.where(receives, beyond_to, 0),
    }
    for what, excess in excesses.items():
        yield f"{what} of", excess / case.base_mva, lambda row: f"DC line {lines.index[row]}"


def _storage_excesses(case: Case, state: NetworkState, outputs: Outputs) -> Iterator[Measure]:
    units, storage_mva = case.storage, outputs.storage_mva
    inner_mva, impedance = storage_mva + outputs.converter_losses_mva, complexes(units.r_pu, units.x_pu)
    squared_current = np.abs(storage_mva / state.vm[case.buses.rows_of(units.bus)]) ** 2 / case.base_mva
    error = (
        outputs.converter_losses_mva
        - complexes(units.p_loss_mw, units.q_loss_mvar)
        - impedance * squared_current
    )
    if state.relaxed_vm is not None:  # it may take a larger current
        error -= impedance * np.nan_to_num((error / impedance).real, posinf=0).clip(0)
    excesses = {
        "P limit": _outside(inner_mva.real, -units.charge_rating_mw, units.discharge_rating_mw),
        "Q limit": _outside(np.imag([storage_mva, inner_mva]), units.qmin_mvar, units.qmax_mvar).max(axis=0),
        "converter loss": np.abs(error),
        "thermal rating": np.abs(storage_mva) - units.thermal_rating_mva,
    }
    for what, excess in excesses.items():
        yield f"{what} of", excess / case.base_mva, lambda row: f"storage unit {units.index[row]}"


def _outside(values: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - values, values - upper)


def _worst(measures: Iterable[Measure]) -> tuple[float, str]:
    """Return the largest positive mismatch or violation, and where it is. NaN counts as infinite."""
    worst, place = 0.0, "none"
    for what, sizes, name_of in measures:
        if worst < np.inf and not sizes.max(initial=0) <= worst:
            sizes = np.where(np.isnan(sizes), np.inf, sizes)
            row = int(sizes.argmax())
            worst, place = float(sizes[row]), f"{what} {name_of(row)}"
    return worst, place
