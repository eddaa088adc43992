"""All that a run of several snapshots needs besides its case."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from tieline.files.errors import raise_if_any
from tieline.grid.case import Case
from tieline.grid.operation.outages import Outage
from tieline.grid.operation.series import Series
from tieline.grid.table import Floats
from tieline.grid.validation import stated

REDISPATCH = 0.1


@dataclass(frozen=True, eq=False)
class Operation:
    """The inputs of the whole grid, or the part of them that one area knows."""

    series: Series | None = None
    # The study numbers its outages from 1. An area has only those that take out something in its case.
    outages: Mapping[int, Outage] = field(default_factory=dict)
    outage_count: int = 0  # in the whole study
    redispatch: float = REDISPATCH  # as a share of |Pmax|, for a generator without RAMP_10
    export_mw: Mapping[int, float] = field(default_factory=dict)  # the schedule, by area
    islanding: tuple[Outage, ...] = ()  # those left out of the study because they split the grid
    # The numbers of `islanding`, from above `outage_count`. `tieline merge` matches the areas' parts by them.
    islanding_numbers: tuple[int, ...] = ()
    # Only if areas that chose different values of `redispatch` were joined: that of each generator.
    redispatches: Floats | None = None
    # Only in an area's power flow: by number, the ties that an outage cuts off from the reference.
    dead_ties: Mapping[int, Outage] = field(default_factory=dict)

    @property
    def shares(self) -> float | Floats:
        return self.redispatch if self.redispatches is None else self.redispatches

    @property
    def times(self) -> tuple[str, ...]:
        return self.series.times if self.series else ()

    @property
    def hours(self) -> float:
        return self.series.hours if self.series else 1.0

    @property
    def numbered_islanding(self) -> dict[int, Outage]:
        return dict(zip(self.islanding_numbers or count(self.outage_count + 1), self.islanding, strict=False))

    def hours_of(self, case: Case) -> float:
        """The time for which generators ramp and storage runs, or 0 in a snapshot that has no length."""
        return self.series.hours if self.series else case.step_hours

    def case_at(self, case: Case, period: int) -> Case:
        return self.series.case_at(case, period) if self.series else case


def require_limits_of(operation: Operation, case: Case, source: str) -> None:
    """Check the columns of an in-service case that only a series or an outage reads. Other runs take any."""
    has_ramps = len(operation.series or ()) > 1
    raise_if_any(limit_problems(case, has_ramps=has_ramps, has_outages=operation.outage_count > 0), source)
    if operation.series:
        raise_if_any(storage_problems(case, operation), source)


def storage_problems(case: Case, operation: Operation | None = None) -> Iterator[str]:
    """Find what a generator that stands for storage has, and the storage table cannot take over."""
    units, operation = case.generators, operation or Operation()
    headings = operation.series.columns if operation.series else {}
    for row in np.flatnonzero(units.is_storage):
        unit, cost = f"gen row {units.index[row]} ({units.name[row]})", case.costs.take(np.array([row]))
        if cost.polynomials[2:].any() or len(set(cost.segments.slopes.tolist())) > 1:
            yield f"{unit}: over time, a cost of storage that is not linear is not modelled. Make it linear."
        if units.bus[row] in case.storage.bus and not units.pmin_mw[row] <= 0 <= units.pmax_mw[row]:
            yield f"{unit}: over time, storage must be able to stand idle. Give it P limits that include 0."
        if any(f"{limit}:{units.index[row]}" in headings for limit in ("pmin_mw", "pmax_mw")):
            yield f"{unit}: a series cannot set the P limits of storage. Delete the column."
        if any(units.index[row] in outage.generators for outage in operation.outages.values()):
            yield f"{unit}: in a series, the outage of storage is not modelled. Delete that outage."


def limit_problems(case: Case, *, has_ramps: bool, has_outages: bool) -> Iterator[str]:
    branches = case.branches
    if has_ramps:
        yield from _ramp_problems(case, "ramp_30", "for no limit")
    if has_outages:
        yield from _ramp_problems(case, "ramp_10", "to use --redispatch")
        for row in np.flatnonzero(~(branches.rate_c_mva >= 0)):
            yield (
                f"branch row {branches.index[row]} ({branches.from_bus[row]} → {branches.to_bus[row]}): "
                f"{stated('rateC', branches.rate_c_mva[row])}. Give a positive rating, or 0 to use rateA."
            )


def _ramp_problems(case: Case, column: str, meaning_of_zero: str) -> Iterator[str]:
    generators = case.generators
    for row in np.flatnonzero(~(generators[column] >= 0)):
        yield (
            f"gen row {generators.index[row]} (at bus {generators.bus[row]}): "
            f"{stated(column, generators[column][row])}. Give a positive limit, or 0 {meaning_of_zero}."
        )
