"""The tables of a case, in MATPOWER's units and column order.

Further columns, and the table of fixed generation, keep the elements that other formats tell apart.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline.grid.costs import Lines
from tieline.grid.table import (
    Complexes,
    Floats,
    Integers,
    Mask,
    Table,
    Texts,
    extension_column,
    optional_column,
)

# MATPOWER's bus types.
PQ_BUS = 1
PV_BUS = 2
REFERENCE_BUS = 3
ISOLATED_BUS = 4
# What a generator holds: the voltage of its own bus, its Q, in the file the voltage of another bus, or
# as a further slack its bus's angle too.
OWN_BUS, FIXED_Q, OTHER_BUS, OWN_ANGLE = range(4)

UNLIMITED_MVA = 1e10  # MATPOWER ignores a rating of this or more

# The constant-power, constant-current and constant-admittance parts of a load's P, and of its Q.
LOAD_PARTS = {"pd_mw": ("pd_mw", "ip_mw", "yp_mw"), "qd_mvar": ("qd_mvar", "iq_mvar", "yq_mvar")}


def complexes(real: NDArray[Any], imaginary: NDArray[Any]) -> Complexes:
    return np.asarray(real + 1j * imaginary, dtype=np.complex128)


def phasors(magnitude: Floats, angle_rad: Floats) -> Complexes:
    return np.asarray(magnitude * np.exp(1j * angle_rad), dtype=np.complex128)


@dataclass(eq=False, repr=False)
class Buses(Table):
    IDS = ("number",)

    number: Integers
    kind: Integers
    pd_mw: Floats
    qd_mvar: Floats
    gs_mw: Floats
    bs_mvar: Floats
    area: Integers
    vm_pu: Floats
    va_deg: Floats
    base_kv: Floats
    zone: Integers
    vmax_pu: Floats
    vmin_pu: Floats
    name: Texts  # "" where the case gives none
    # What the load draws at 1 p.u. beside Pd and Qd: in proportion to V, and in proportion to V².
    ip_mw: Floats = extension_column(0.0)
    iq_mvar: Floats = extension_column(0.0)
    yp_mw: Floats = extension_column(0.0)
    yq_mvar: Floats = extension_column(0.0)
    is_star_point: Mask = extension_column(False)  # its branches are the windings of one transformer
    is_tie_point: Mask = extension_column(False)  # two areas' halves of a tie meet here, and are metered here
    # The voltage limits after an outage. NaN stands for the normal limit.
    emergency_vmin_pu: Floats = extension_column(math.nan)
    emergency_vmax_pu: Floats = extension_column(math.nan)
    # An OPF reads neither of these.
    has_no_injection: Mask = extension_column(False)  # in an estimate, P and Q are 0 unless one is measured
    start_deg: Floats = extension_column(0.0)  # the angle to start from, as behind a 150° transformer

    def load_mva(self, vm: Floats | float = 1.0) -> Complexes:
        """What all parts of each load draw at this voltage."""
        return complexes(
            self.pd_mw + (self.ip_mw + self.yp_mw * vm) * vm,
            self.qd_mvar + (self.iq_mvar + self.yq_mvar * vm) * vm,
        )

    def with_load(self, load_mva: Complexes) -> "Buses":
        """Set what each load draws at 1 p.u. Its parts keep their shares, where it has any."""
        columns: dict[str, Any] = {}
        old_mva = self.load_mva()
        for (power, current, admittance), old, new in zip(
            LOAD_PARTS.values(), (old_mva.real, old_mva.imag), (load_mva.real, load_mva.imag), strict=True
        ):
            factor = np.divide(
                new, old, out=np.ones(len(self)), where=self.is_extended(current, admittance) & (old != 0)
            )
            columns |= {current: self[current] * factor, admittance: self[admittance] * factor}
            columns[power] = np.where(new == old, self[power], new - columns[current] - columns[admittance])
        return replace(self, **columns)

    def with_emergency_limits(self) -> "Buses":
        given = np.array([self.emergency_vmin_pu, self.emergency_vmax_pu])
        vmin_pu, vmax_pu = np.where(np.isnan(given), [self.vmin_pu, self.vmax_pu], given)
        return replace(self, vmin_pu=vmin_pu, vmax_pu=vmax_pu)

    def rows_of(self, numbers: Integers) -> Integers:
        """Return the row of each of these bus numbers. All must be in the table."""
        if not np.size(numbers):
            return np.zeros(np.shape(numbers), np.int64)
        first = self.number[0]
        if (self.number == np.arange(first, first + len(self.number))).all():
            return np.asarray(numbers - first)
        least, most = self.number.min(initial=0), self.number.max(initial=0)
        if least >= 0 and most < 16 * (len(self) + len(numbers)):  # a look-up table then beats a search
            rows = np.zeros(most + 1, dtype=np.int64)
            rows[self.number] = np.arange(len(self))
            return rows[numbers]
        order = np.argsort(self.number)
        return order[np.searchsorted(self.number, numbers, sorter=order)]


@dataclass(eq=False, repr=False)
class Generators(Table):
    index: Integers  # the 1-based row in the user's file, also after the case is split into areas
    bus: Integers
    pg_mw: Floats
    qg_mvar: Floats
    qmax_mvar: Floats
    qmin_mvar: Floats
    vg_pu: Floats
    base_mva: Floats
    status: Integers
    pmax_mw: Floats
    pmin_mw: Floats
    pc1_mw: Floats
    pc2_mw: Floats
    qc1min_mvar: Floats
    qc1max_mvar: Floats
    qc2min_mvar: Floats
    qc2max_mvar: Floats
    ramp_agc: Floats
    ramp_10: Floats  # the most that it can move after an outage, in MW. 0 if not given
    ramp_30: Floats  # the most that it can move in 30 minutes. 0 means no limit
    ramp_q: Floats
    participation: Floats
    name: Texts = optional_column("")  # the user's name or id, if the file has any
    # A constant ratio Q/P, 0 if Q is free, or NaN as in MATPOWER.
    q_per_p: Floats = extension_column(math.nan)
    # It stands for a storage unit in a single snapshot. Over time it gives only Q, and the storage table P.
    is_storage: Mask = extension_column(False)
    # Generators with the same number, other than 0, form a plant. Each carries the limits on its total P.
    plant: Integers = extension_column(0)
    plant_pmin_mw: Floats = extension_column(-math.inf)
    plant_pmax_mw: Floats = extension_column(math.inf)
    curve: Texts = extension_column("")  # a capability curve of any number of points: see `curves`
    q_exponent: Integers = extension_column(0)  # Qmin and Qmax are times V to this power: 0, 1 or 2
    control: Integers = extension_column(OWN_BUS)  # what it holds in a power flow, if its bus is no PQ bus

    @property
    def q_limits_vary(self) -> Mask:
        """Which lower limits of Q vary with the voltage, in a row, and which upper ones in another."""
        limits = np.array([self.qmin_mvar, self.qmax_mvar])
        return np.asarray((self.q_exponent != 0) & (limits != 0) & np.isfinite(limits))

    @property
    def mvar_per_mw(self) -> Floats:
        """The constant ratio Q/P of each dispatchable load, and 0 for all other generators.

        MATPOWER takes a load's power factor from its one nonzero Q limit. If both limits are nonzero, the
        ratio is not fixed, and the row is an ordinary generator with negative output.
        """
        is_load = (self.pmin_mw < 0) & (self.pmax_mw == 0) & ((self.qmin_mvar == 0) != (self.qmax_mvar == 0))
        ratio = np.zeros(len(self))
        ratio[is_load] = (self.qmin_mvar[is_load] + self.qmax_mvar[is_load]) / self.pmin_mw[is_load]
        return np.where(np.isnan(self.q_per_p), ratio, self.q_per_p)

    def with_p_limits(self, pmin_mw: Floats, pmax_mw: Floats) -> "Generators":
        """A dispatchable load keeps its power factor under these limits, and no other unit becomes one."""
        ratio = self.mvar_per_mw
        moves = (ratio != 0) & ((pmin_mw != self.pmin_mw) | (pmax_mw != self.pmax_mw))
        qmin, qmax = self.qmin_mvar.copy(), self.qmax_mvar.copy()
        qmin[moves], qmax[moves] = np.sort(
            [pmin_mw[moves] * ratio[moves], pmax_mw[moves] * ratio[moves]], axis=0
        )
        return replace(self, pmin_mw=pmin_mw, pmax_mw=pmax_mw, qmin_mvar=qmin, qmax_mvar=qmax, q_per_p=ratio)

    def capability_sides(self) -> tuple[Lines, Lines]:
        """The upper and lower side of each capability curve, giving Q in MVAr as a function of P in MW."""
        rows = np.flatnonzero(self.pc1_mw != self.pc2_mw)
        pc1, pc2 = self.pc1_mw[rows], self.pc2_mw[rows]
        return (
            Lines.through(rows, pc1, self.qc1max_mvar[rows], pc2, self.qc2max_mvar[rows]),
            Lines.through(rows, pc1, self.qc1min_mvar[rows], pc2, self.qc2min_mvar[rows]),
        )


@dataclass(eq=False, repr=False)
class FixedGeneration(Table):
    """Constant power that is neither dispatched nor a load, such as that of a solar park."""

    index: Integers
    bus: Integers
    pg_mw: Floats
    qg_mvar: Floats
    status: Integers
    is_equivalent: Mask  # it stands for another grid, as a Ward equivalent does. It may draw power
    name: Texts = optional_column("")
    # How long it keeps its P, as a battery does until it is empty.
    lasts_hours: Floats = extension_column(math.inf)


@dataclass(eq=False, repr=False)
class Branches(Table):
    index: Integers
    from_bus: Integers
    to_bus: Integers
    r_pu: Floats
    x_pu: Floats
    b_pu: Floats
    rate_a_mva: Floats
    rate_b_mva: Floats
    rate_c_mva: Floats
    tap: Floats
    shift_deg: Floats
    status: Integers
    angmin_deg: Floats
    angmax_deg: Floats
    name: Texts = optional_column("")
    # The admittance to ground at each end, beside the charging. Like that, it lies inside the ratio.
    g_from_pu: Floats = extension_column(0.0)
    b_from_pu: Floats = extension_column(0.0)
    g_to_pu: Floats = extension_column(0.0)
    b_to_pu: Floats = extension_column(0.0)
    circuits: Integers = extension_column(1)  # the equal circuits that the row stands for, all together
    # What rateA limits, and at what multiple of it: |S|, |P|, and the current at each end.
    # A current is given as the MVA that it carries at 1 p.u. Infinity means no such limit.
    share_a_s: Floats = extension_column(1.0)
    share_a_p: Floats = extension_column(math.inf)
    share_a_if: Floats = extension_column(math.inf)
    share_a_it: Floats = extension_column(math.inf)
    # The same for rateC.
    share_c_s: Floats = extension_column(1.0)
    share_c_p: Floats = extension_column(math.inf)
    share_c_if: Floats = extension_column(math.inf)
    share_c_it: Floats = extension_column(math.inf)

    @property
    def end_shunts_pu(self) -> tuple[Complexes, Complexes]:
        """The admittance of the shunts at the from end and at the to end, as each end's bus sees it."""
        at_from = complexes(self.g_from_pu, self.b_from_pu) / np.where(self.tap == 0, 1.0, self.tap) ** 2
        return at_from, complexes(self.g_to_pu, self.b_to_pu)

    @property
    def series_admittance_pu(self) -> Complexes:
        return np.reciprocal(complexes(self.r_pu, self.x_pu))

    @property
    def turns_ratio(self) -> Complexes:
        """The complex ratio of the ideal transformer at the from end. A tap of 0 means a ratio of 1."""
        return phasors(np.where(self.tap == 0, 1.0, self.tap), np.deg2rad(self.shift_deg))

    @property
    def flow_limit_mva(self) -> Floats:
        """Each branch's rateA, or infinity if it is unlimited. A rating of 0 means unlimited."""
        return np.where((self.rate_a_mva == 0) | (self.rate_a_mva >= UNLIMITED_MVA), np.inf, self.rate_a_mva)

    @property
    def angle_limits_rad(self) -> tuple[Floats, Floats]:
        """Bounds on θ_from − θ_to. ±360°, or 0 for both bounds, means no limit. A single 0 is a limit."""
        unset = (self.angmin_deg == 0) & (self.angmax_deg == 0)
        # A branch from a bus to itself always has a difference of 0, so its limits are left out.
        unset |= self.from_bus == self.to_bus
        lower = np.where(unset | (self.angmin_deg <= -360), -np.inf, np.deg2rad(self.angmin_deg))
        upper = np.where(unset | (self.angmax_deg >= 360), np.inf, np.deg2rad(self.angmax_deg))
        return lower, upper


@dataclass(eq=False, repr=False)
class DcLines(Table):
    """A line takes in Pf, and delivers Pt = Pf − (loss0 + loss1 · Pf). Each end also injects Q."""

    index: Integers
    from_bus: Integers
    to_bus: Integers
    status: Integers
    pf_mw: Floats
    pt_mw: Floats
    qf_mvar: Floats
    qt_mvar: Floats
    vf_pu: Floats
    vt_pu: Floats
    pmin_mw: Floats
    pmax_mw: Floats
    qminf_mvar: Floats
    qmaxf_mvar: Floats
    qmint_mvar: Floats
    qmaxt_mvar: Floats
    loss0_mw: Floats
    loss1: Floats
    name: Texts = optional_column("")
    # Each converter's capability curve, in the P and Q that it injects.
    from_curve: Texts = extension_column("")
    to_curve: Texts = extension_column("")
    # Two opposite lines with the same number, other than 0, are one link. A curve is then in their total P.
    link: Integers = extension_column(0)

    @property
    def opposite_rows(self) -> Integers:
        """The two rows of each link that has both directions, in a column."""
        linked = np.flatnonzero(self.link)
        ends = self.link[linked].tolist(), self.from_bus[linked].tolist(), self.to_bus[linked].tolist()
        rows = dict(zip(zip(*ends, strict=True), linked.tolist(), strict=True))
        pairs = [(row, rows.get((link, end, start), -1)) for (link, start, end), row in rows.items()]
        return np.array([pair for pair in pairs if pair[0] < pair[1]], np.int64).reshape(-1, 2).T

    def delivered_mw(self, pf_mw: Floats) -> Floats:
        return pf_mw * (1 - self.loss1) - self.loss0_mw

    @property
    def flow_limits_mw(self) -> tuple[Floats, Floats]:
        """Bounds on Pf. MATPOWER treats a negative Pmin or Pmax as a bound on Pt, so that is converted."""
        lower, upper = (
            np.where(limit < 0, (limit + self.loss0_mw) / (1 - self.loss1), limit)
            for limit in (self.pmin_mw, self.pmax_mw)
        )
        return lower, upper


@dataclass(eq=False, repr=False)
class Storage(Table):
    """Storage units, with the columns of PowerModels' `mpc.storage`. Each injects discharge − charge."""

    index: Integers
    bus: Integers
    # The power that it drew from the grid in an earlier solution. The OPF ignores both.
    ps_mw: Floats
    qs_mvar: Floats
    energy_mwh: Floats  # stored at the start. Each horizon must end with at least this much
    energy_rating_mwh: Floats
    charge_rating_mw: Floats
    discharge_rating_mw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    thermal_rating_mva: Floats
    qmin_mvar: Floats  # of the Q that it injects
    qmax_mvar: Floats
    # The converter loses (r + j x) |I|² + p_loss + j q_loss, where I is the current at the bus.
    r_pu: Floats
    x_pu: Floats
    p_loss_mw: Floats
    q_loss_mvar: Floats
    status: Integers
    name: Texts = optional_column("")

    @property
    def has_converter_losses(self) -> Mask:
        return np.asarray(np.any([self.r_pu, self.x_pu, self.p_loss_mw, self.q_loss_mvar], axis=0))

    def with_q_limits_reversed(self) -> "Storage":
        """Turn limits on the Q drawn, as PowerModels has them, into limits on the Q injected, or back."""
        is_symmetric = self.qmin_mvar == -self.qmax_mvar  # negating these would turn 0 into -0
        qmin, qmax = np.where(
            is_symmetric, [self.qmin_mvar, self.qmax_mvar], [-self.qmax_mvar, -self.qmin_mvar]
        )
        return replace(self, qmin_mvar=qmin, qmax_mvar=qmax)
