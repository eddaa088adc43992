"""The independent check of a result, from the circuit laws. It shares no code with the solver.

Every function takes an in-service case, voltages in p.u. by bus row, and generation by generator row.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tieline.grid.case import Case, Complexes, Floats, Mask

# What is measured, its size in each row of a table, and the name of a row.
_Measure = tuple[str, Floats, Callable[[int], str]]


_NO_FLOWS = np.empty(0, dtype=np.complex128), np.empty(0, dtype=np.complex128)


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


def branch_flows_mva(case: Case, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end, and at its to end."""
    branches = case.branches
    # The ideal transformer loses nothing, so the from end's power can be taken behind it.
    near = voltage[case.buses.rows_of(branches.from_bus)] / branches.turns_ratio
    far = voltage[case.buses.rows_of(branches.to_bus)]
    series_current = (near - far) * branches.series_admittance_pu
    charging = 0.5j * branches.b_pu
    return (
        case.base_mva * near * np.conj(charging * near + series_current),
        case.base_mva * far * np.conj(charging * far - series_current),
    )


def total_cost(case: Case, generation_mva: Complexes, dc_flow_mw: Floats) -> float:
    """In $/h."""
    parts = (
        case.costs.at(generation_mva.real),
        case.reactive_costs.at(generation_mva.imag),
        case.dc_costs.at(dc_flow_mw),
    )
    return sum(float(part.sum()) for part in parts)


def verify(
    case: Case,
    voltage: Complexes,
    generation_mva: Complexes,
    dc_mva: tuple[Complexes, Complexes] = _NO_FLOWS,
    owned: Mask | None = None,
) -> Verification:
    """`dc_mva` enters each DC line at its two ends. With `owned`, only what is at those buses counts."""
    if owned is None:
        owned = np.ones(len(case.buses), dtype=bool)
    with np.errstate(all="ignore"):  # a diverged result is to fail the check, not to raise warnings
        flows_mva = branch_flows_mva(case, voltage)
        surplus_pu = np.where(
            owned, _surplus_mva(case, voltage, generation_mva, flows_mva, dc_mva) / case.base_mva, 0
        )
        mismatch_pu, mismatch_at = _worst(_mismatches(case, surplus_pu))
        violation_pu, violation_at = _worst(
            chain(
                _excesses(case, voltage, generation_mva, flows_mva, owned), _dc_excesses(case, dc_mva, owned)
            )
        )
        return Verification(
            mismatch_pu=mismatch_pu,
            mismatch_at=mismatch_at,
            net_mismatch_pu=float(surplus_pu.real.sum()),
            load_pu=float(np.abs(case.buses.pd_mw[owned]).sum() / case.base_mva),
            violation_pu=violation_pu,
            violation_at=violation_at,
        )


def _surplus_mva(
    case: Case,
    voltage: Complexes,
    generation_mva: Complexes,
    flows_mva: tuple[Complexes, Complexes],
    dc_mva: tuple[Complexes, Complexes],
) -> Complexes:
    buses = case.buses
    shunt_mva = (buses.gs_mw - 1j * buses.bs_mvar) * np.abs(voltage) ** 2
    surplus: Complexes = -(buses.pd_mw + 1j * buses.qd_mvar) - shunt_mva
    np.add.at(surplus, buses.rows_of(case.generators.bus), generation_mva)
    for lines, (at_from, at_to) in ((case.branches, flows_mva), (case.dc_lines, dc_mva)):
        np.subtract.at(surplus, buses.rows_of(lines.from_bus), at_from)
        np.subtract.at(surplus, buses.rows_of(lines.to_bus), at_to)
    return surplus


def _mismatches(case: Case, surplus_pu: Complexes) -> Iterator[_Measure]:
    for quantity, surplus in (("P", surplus_pu.real), ("Q", surplus_pu.imag)):
        yield f"{quantity} at", np.abs(surplus), lambda row: f"bus {case.buses.number[row]}"


def _excesses(
    case: Case,
    voltage: Complexes,
    generation_mva: Complexes,
    flows_mva: tuple[Complexes, Complexes],
    owned: Mask,
) -> Iterator[_Measure]:
    buses, generators, branches = case.buses, case.generators, case.branches

    def bus(row: int) -> str:
        return f"bus {buses.number[row]}"

    def generator(row: int) -> str:
        return f"generator {generators.index[row]} (bus {generators.bus[row]})"

    def branch(row: int) -> str:
        return f"branch {branches.index[row]} ({branches.from_bus[row]} → {branches.to_bus[row]})"

    vm_excess = _outside(np.abs(voltage), buses.vmin_pu, buses.vmax_pu)
    yield "voltage limit of", np.where(owned, vm_excess, 0), bus
    p_excess_mw = _outside(generation_mva.real, generators.pmin_mw, generators.pmax_mw)
    yield "P limit of", p_excess_mw / case.base_mva, generator
    q_excess_mvar = _outside(generation_mva.imag, generators.qmin_mvar, generators.qmax_mvar)
    yield "Q limit of", q_excess_mvar / case.base_mva, generator
    ratio = generators.mvar_per_mw
    off_ratio_mvar = np.where(ratio, np.abs(generation_mva.imag - ratio * generation_mva.real), 0)
    yield "power factor of", off_ratio_mvar / case.base_mva, generator
    for sign, side in zip((1, -1), generators.capability_sides(), strict=True):
        beyond_mvar = np.zeros(len(generators))
        beyond_mvar[side.rows] = sign * (generation_mva.imag[side.rows] - side.at(generation_mva.real))
        yield "capability curve of", beyond_mvar / case.base_mva, generator
    flow_excess_mva = np.abs(flows_mva).max(axis=0) - branches.flow_limit_mva
    yield "flow limit of", flow_excess_mva / case.base_mva, branch
    across = voltage[buses.rows_of(branches.from_bus)] * np.conj(voltage[buses.rows_of(branches.to_bus)])
    yield "angle limit of", _outside(np.angle(across), *branches.angle_limits_rad), branch


def _dc_excesses(case: Case, dc_mva: tuple[Complexes, Complexes], owned: Mask) -> Iterator[_Measure]:
    lines, (at_from, at_to) = case.dc_lines, dc_mva
    sends, receives = (owned[case.buses.rows_of(end)] for end in (lines.from_bus, lines.to_bus))
    excesses = {
        "P limit": _outside(at_from.real, *lines.flow_limits_mw),
        "loss equation": np.abs(at_to.real + lines.delivered_mw(at_from.real)),
        "Q limit at the from end": np.where(
            sends, _outside(-at_from.imag, lines.qminf_mvar, lines.qmaxf_mvar), 0
        ),
        "Q limit at the to end": np.where(
            receives, _outside(-at_to.imag, lines.qmint_mvar, lines.qmaxt_mvar), 0
        ),
    }
    for what, excess in excesses.items():
        yield f"{what} of", excess / case.base_mva, lambda row: f"DC line {lines.index[row]}"


def _outside(values: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - values, values - upper)


def _worst(measures: Iterable[_Measure]) -> tuple[float, str]:
    """The largest size above zero and where it is. NaN counts as infinite."""
    worst, place = 0.0, "none"
    for what, sizes, name_of in measures:
        sizes = np.where(np.isnan(sizes), np.inf, sizes)
        if sizes.max(initial=0) > worst:
            row = int(sizes.argmax())
            worst, place = float(sizes[row]), f"{what} {name_of(row)}"
    return worst, place
