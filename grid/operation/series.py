"""Loads, fixed generation, and generators' outputs and limits, period by period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tieline.grid.case import Case
from tieline.grid.elements import LOAD_PARTS, Generators, complexes
from tieline.grid.table import Floats, Integers

FACTORS = ("load", "fixed_generation")  # each is a heading, and with ":area:N" one for a single area
# A heading "KIND:N" sets a value in the row of this table that has the bus number or the index N.
SET_IN = {
    "pd_mw": "buses",
    "qd_mvar": "buses",
    "pg_mw": "generators",
    "pmax_mw": "generators",
    "pmin_mw": "generators",
    "fixed_mw": "fixed_generation",
    "fixed_mvar": "fixed_generation",
}


@dataclass(frozen=True, eq=False)
class Series:
    times: tuple[str, ...]  # each period's start in ISO 8601, or its number
    hours: float  # the length of a period
    columns: Mapping[str, Floats]  # by heading

    def __len__(self) -> int:
        return len(self.times)

    def case_at(self, case: Case, period: int) -> Case:
        """Return the case in this period, counted from 0. Factors also multiply what a column sets."""
        case = with_limited_energy(case, period * self.hours, self.hours)
        buses, generators, fixed = case.buses, case.generators, case.fixed_generation
        load = buses.load_mva()
        values = {
            "pd_mw": load.real,
            "qd_mvar": load.imag,
            "pg_mw": generators.pg_mw.copy(),
            "pmax_mw": generators.pmax_mw.copy(),
            "pmin_mw": generators.pmin_mw.copy(),
            "fixed_mw": fixed.pg_mw.copy(),
            "fixed_mvar": fixed.qg_mvar.copy(),
        }
        factors = {name: np.ones(len(buses)) for name in FACTORS}
        for heading, column in self.columns.items():
            kind, _, number = heading.rpartition(":")
            if heading in FACTORS:
                factors[heading] *= column[period]
            elif kind in SET_IN:
                values[kind][_numbers(case, kind) == int(number)] = column[period]
            else:
                factors[kind.removesuffix(":area")][buses.area == int(number)] *= column[period]
        if any(heading.startswith(tuple(LOAD_PARTS)) for heading in self.columns):
            buses = buses.with_load(complexes(values["pd_mw"], values["qd_mvar"]))
        scaled = {part: buses[part] * factors["load"] for parts in LOAD_PARTS.values() for part in parts}
        on_fixed = np.where(fixed.is_equivalent, 1.0, factors["fixed_generation"][buses.rows_of(fixed.bus)])
        return replace(
            case,
            buses=replace(buses, **scaled),
            generators=replace(generators, pg_mw=values["pg_mw"]).with_p_limits(
                values["pmin_mw"], values["pmax_mw"]
            ),
            fixed_generation=replace(
                fixed, pg_mw=values["fixed_mw"] * on_fixed, qg_mvar=values["fixed_mvar"] * on_fixed
            ),
        )

    @property
    def loaded_buses(self) -> list[int]:
        """Those to which a column gives a load."""
        listed = ((heading.rpartition(":"), column) for heading, column in self.columns.items())
        return [int(bus) for (kind, _, bus), column in listed if kind in LOAD_PARTS and column.any()]

    def limits_mw(self, generators: Generators, row: int) -> tuple[Floats, Floats]:
        """Pmin and Pmax in each period, for the generator at this position in the table."""
        lower, upper = (
            self.columns.get(
                f"{name}:{generators.index[row]}", np.broadcast_to(getattr(generators, name)[row], len(self))
            )
            for name in ("pmin_mw", "pmax_mw")
        )
        return lower, upper

    def links_periods(self, case: Case) -> bool:
        """Whether storage, or a ramp limit that can bind, makes one period depend on another."""
        ramp_mw = case.generators.ramp_30 * 2 * self.hours
        for row in np.flatnonzero(ramp_mw > 0).tolist():
            lower, upper = self.limits_mw(case.generators, row)
            if ramp_mw[row] < upper.max() - lower.min():
                return True
        return len(case.storage) > 0


def with_limited_energy(case: Case, start_hours: float, hours: float) -> Case:
    """Return the case for a span of time, in which no unit can give more energy than it holds."""
    generators, fixed = case.generators, case.fixed_generation
    if not (len(fixed) or generators.is_storage.any()):
        return case
    pmin_mw, pmax_mw = np.where(generators.is_storage, 0.0, [generators.pmin_mw, generators.pmax_mw])
    pg_mw = np.where(generators.is_storage, 0.0, generators.pg_mw)
    running_share = np.clip((fixed.lasts_hours - start_hours) / hours, 0, 1)
    return replace(
        case,
        generators=replace(generators, pg_mw=pg_mw, pmin_mw=pmin_mw, pmax_mw=pmax_mw),
        fixed_generation=replace(fixed, pg_mw=fixed.pg_mw * running_share),
    )


def headings_of(case: Case, area: int | None = None) -> set[str]:
    """The headings that a series can have for this case, or for one area of it."""
    buses = case.buses if area is None else case.buses.take(case.buses.area == area)
    headings = {*FACTORS, *(f"{name}:area:{each}" for name in FACTORS for each in set(buses.area.tolist()))}
    for kind, name in SET_IN.items():
        at = case.buses.number if name == "buses" else getattr(case, name).bus
        headings.update(f"{kind}:{each}" for each in _numbers(case, kind)[np.isin(at, buses.number)].tolist())
    return headings


def _numbers(case: Case, kind: str) -> Integers:
    table = getattr(case, SET_IN[kind])
    return np.asarray(getattr(table, table.IDS[0]))
