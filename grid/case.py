"""A power system as tables of arrays, in MATPOWER's units and column order."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

REFERENCE_BUS = 3
ISOLATED_BUS = 4
PIECEWISE_LINEAR = 1
POLYNOMIAL = 2


def complexes(real: Floats, imaginary: Floats) -> Complexes:
    return np.asarray(real + 1j * imaginary, dtype=np.complex128)


def phasors(magnitude: Floats, angle_rad: Floats) -> Complexes:
    return np.asarray(magnitude * np.exp(1j * angle_rad), dtype=np.complex128)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: Integers | Mask) -> Self:
        return replace(self, **{column.name: getattr(self, column.name)[rows] for column in fields(self)})


@dataclass(frozen=True, eq=False)
class Buses(Table):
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

    def rows_of(self, numbers: Integers) -> Integers:
        """Where each of these bus numbers stands in the table. All must be in it."""
        order = np.argsort(self.number)
        return order[np.searchsorted(self.number, numbers, sorter=order)]


@dataclass(frozen=True, eq=False)
class Generators(Table):
    index: Integers  # the 1-based row in the user's file, which survives splitting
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

    @property
    def mvar_per_mw(self) -> Floats:
        """The Q/P that each dispatchable load holds, and 0 for all others.

        MATPOWER takes a load's power factor from the one Q limit that is not zero. With two such limits there
        is none to hold, and the row is an ordinary negative generator.
        """
        holds = (self.pmin_mw < 0) & (self.pmax_mw == 0) & ((self.qmin_mvar == 0) != (self.qmax_mvar == 0))
        ratio = np.zeros(len(self))
        ratio[holds] = (self.qmin_mvar[holds] + self.qmax_mvar[holds]) / self.pmin_mw[holds]
        return ratio


@dataclass(frozen=True, eq=False)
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

    @property
    def series_admittance_pu(self) -> Complexes:
        return np.reciprocal(complexes(self.r_pu, self.x_pu))

    @property
    def turns_ratio(self) -> Complexes:
        """The ideal transformer at the from end. A tap of 0 marks a plain line."""
        return phasors(np.where(self.tap == 0, 1.0, self.tap), np.deg2rad(self.shift_deg))

    @property
    def flow_limit_mva(self) -> Floats:
        """A rating of 0 means no limit."""
        return np.where(self.rate_a_mva == 0, np.inf, self.rate_a_mva)

    @property
    def angle_limits_rad(self) -> tuple[Floats, Floats]:
        """Bounds on θ_from − θ_to. Two zeros mean no limit, and so does a full turn; one zero is a limit."""
        unset = (self.angmin_deg == 0) & (self.angmax_deg == 0)
        lower = np.where(unset | (self.angmin_deg <= -360), -np.inf, np.deg2rad(self.angmin_deg))
        upper = np.where(unset | (self.angmax_deg >= 360), np.inf, np.deg2rad(self.angmax_deg))
        return lower, upper


@dataclass(frozen=True, eq=False)
class Costs(Table):
    """One cost curve a row, in $/h of MW."""

    model: Integers
    startup: Floats
    shutdown: Floats
    count: Integers
    parameters: Floats  # rows padded with zeros: `count` coefficients, highest power first

    @property
    def polynomials(self) -> Floats:
        """Coefficients by rising power, one column a curve. A curve that is no polynomial gets zeros."""
        count = np.where(self.model == POLYNOMIAL, self.count, 0)
        coefficients = np.zeros((count.max(initial=1), len(self)))
        for power, row in enumerate(coefficients):
            curves = np.flatnonzero(count > power)
            row[curves] = self.parameters[curves, count[curves] - 1 - power]
        return coefficients


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    costs: Costs  # of each generator's active power

    def in_service(self) -> "Case":
        """Without what is switched off, and without isolated buses and all that hangs on them."""
        buses = self.buses.take(self.buses.kind != ISOLATED_BUS)
        running = (self.generators.status > 0) & np.isin(self.generators.bus, buses.number)
        closed = (
            (self.branches.status > 0)
            & np.isin(self.branches.from_bus, buses.number)
            & np.isin(self.branches.to_bus, buses.number)
        )
        return replace(
            self,
            buses=buses,
            generators=self.generators.take(running),
            branches=self.branches.take(closed),
            costs=self.costs.take(running),
        )
