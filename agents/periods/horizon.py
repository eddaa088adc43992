"""Builds the snapshots of one problem, and the limits between them, from an area's own inputs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline.agents.opf.snapshot_stack import NONE, Export, Moves, SnapshotStack, StorageUse
from tieline.grid.case import Case
from tieline.grid.costs import Costs
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import Outage
from tieline.grid.solution import Solution
from tieline.grid.split import ties
from tieline.grid.table import Floats, Integers
from tieline.protocol.snapshots import Snapshot

RAMP_HOURS = 0.5  # RAMP_30 is the move in this time
LEAST_MOVE_PU = 1e-7  # a limit of 0 would leave an interior-point method no interior
# Where only the power imbalance costs, discharging costs this share of it. A unit then charges and discharges
# at once only where nothing else takes up a surplus.
DISCHARGE_COST = 1e-4


class State(NamedTuple):
    """What the last period that was kept passes on to the next."""

    pg_mw: Floats
    energy_mwh: Floats


@dataclass(frozen=True, eq=False)
class Horizon:
    """Consecutive periods of the intact grid, then snapshots after outages. Or one outage, to be screened."""

    case: Case
    operation: Operation
    snapshots: Sequence[Snapshot]
    state: State | None = None  # None in the first period
    screened: Solution | None = None  # the intact grid's solution, if an outage is screened against it
    has_costs: bool = True
    restores_energy: bool = True  # whether storage must end with the case's energy
    scheduled: Collection[int] = ()  # the areas whose exports must meet the schedule
    slack_areas: Collection[int] = ()  # those of them whose exports follow from the others'
    # By period and position in the table: the storage units that may only charge, or only discharge.
    directions: Mapping[tuple[int, int], int] = field(default_factory=dict)

    @cached_property
    def cases(self) -> list[Case]:
        periods = {period: self.operation.case_at(self.case, period) for period, _ in self.snapshots}
        cases = []
        for period, outage in self.snapshots:
            case = self.outage(outage).applied_to(periods[period]) if outage else periods[period]
            cases.append(case if self.has_costs and not outage else _without_costs(case))
        return cases

    @cached_property
    def stack(self) -> SnapshotStack:
        buses, lines = self.case.buses, ties(self.case)
        ends = buses.rows_of(np.append(lines.from_bus, lines.to_bus))
        return SnapshotStack(
            self._storage(),
            buses.number,
            list(map(self._label, self.snapshots)),
            self._hours or self.operation.hours,
            self._ramps(),
            self._redispatch(),
            [
                Export(
                    position * len(buses) + np.flatnonzero(buses.area == area),
                    self.operation.export_mw.get(area, 0.0),
                    area not in self.slack_areas,
                )
                for position in range(self.period_count)
                for area in self.scheduled
            ],
            np.add.outer(len(buses) * np.arange(len(self.snapshots)), ends).ravel(),
            [snapshot.period - self.snapshots[0].period for snapshot in self.snapshots],
            self.has_costs,
        )

    def ramp_conflict(self) -> str:
        """Name a generator that cannot ramp fast enough to stay within its changing limits, or return ""."""
        generators, margin_mw = self.case.generators, LEAST_MOVE_PU * self.case.base_mva
        low, high = (self.state.pg_mw,) * 2 if self.state else np.outer([-np.inf, np.inf], generators.index)
        for snapshot, case in zip(self.snapshots, self.cases[: self.period_count], strict=False):
            with np.errstate(invalid="ignore"):
                low = np.fmax(low - self._ramp_mw, case.generators.pmin_mw)
                high = np.fmin(high + self._ramp_mw, case.generators.pmax_mw)
            for row in np.flatnonzero(low > high + margin_mw):
                return (
                    f"Generator {generators.index[row]} (bus {generators.bus[row]}) moves by at most "
                    f"{self._ramp_mw[row]:g} MW in a period, so it cannot reach its limits"
                    f"{self._label(snapshot)}."
                )
        return ""

    @cached_property
    def period_count(self) -> int:
        return sum(not snapshot.outage for snapshot in self.snapshots)

    @property
    def _hours(self) -> float:
        return self.operation.hours_of(self.case)

    @cached_property
    def _ramp_mw(self) -> Floats:
        ramps = self.case.generators.ramp_30
        is_limited = (ramps > 0) & (self._hours > 0)
        return np.where(is_limited, ramps * self._hours / RAMP_HOURS, np.inf)

    def outage(self, number: int) -> Outage:
        """Another area's outage takes nothing out here, but the emergency ratings still apply."""
        return self.operation.outages.get(number, Outage())

    def _label(self, snapshot: Snapshot) -> str:
        period = f" in period {snapshot.period + 1}" if self.operation.series else ""
        return period + (f" after outage {snapshot.outage}" if snapshot.outage else "")

    def _intact_rows(self, per_snapshot: int) -> Integers:
        """For each row of a stacked table, the same unit's row in the intact grid of its period."""
        positions = [period - self.snapshots[0].period for period, _ in self.snapshots]
        return np.ravel(per_snapshot * np.array(positions)[:, None] + np.arange(per_snapshot))

    def _ramps(self) -> Moves:
        count = len(self.case.generators)
        rows = np.arange(0 if self.state else count, count * self.period_count)
        is_first, generator = rows < count, rows % max(count, 1)
        origin_mw = np.where(is_first, self.state.pg_mw[generator] if self.state else 0.0, 0.0)
        return Moves(rows, np.where(is_first, NONE, rows - count), origin_mw, self._ramp_mw[generator])

    def _redispatch(self) -> Moves:
        generators, count = self.case.generators, len(self.case.generators)
        limits = [np.empty(0)]
        for (_, outage), case in list(zip(self.snapshots, self.cases, strict=True))[self.period_count :]:
            with np.errstate(invalid="ignore"):
                by_share = np.fmax(self.operation.redispatch * abs(case.generators.pmax_mw), 0)
            limit = np.where(generators.ramp_10 > 0, generators.ramp_10, by_share)
            limits.append(np.where(np.isin(generators.index, self.outage(outage).generators), np.inf, limit))
        rows = np.arange(count * self.period_count, count * len(self.snapshots))
        limit_mw = np.maximum(np.concatenate(limits), LEAST_MOVE_PU * self.case.base_mva)
        if self.screened:
            return Moves(rows, np.full(count, NONE), self.screened.generators.pg_mw, limit_mw)
        return Moves(rows, self._intact_rows(count)[rows], np.zeros(len(rows)), limit_mw)

    def _storage(self) -> StorageUse:
        units, count, snapshots = self.case.storage, len(self.case.storage), len(self.snapshots)
        rows, periods = np.arange(count * snapshots), self.period_count
        is_dispatched = (rows < count * periods) & (self._hours > 0)
        restores_energy = self.restores_energy and not self.case.step_hours
        is_last = is_dispatched & (rows >= count * (periods - 1)) & restores_energy
        directions = [
            self.directions.get((each.period, k), 0) for each in self.snapshots for k in range(count)
        ]
        return StorageUse(
            is_dispatched,
            self._intact_rows(count),
            self.screened.storage.net_discharge_mw if self.screened else np.zeros(len(rows)),
            np.where(rows < count, NONE, rows - count),
            np.tile(self.state.energy_mwh if self.state else units.energy_mwh, snapshots),
            np.where(is_last, np.tile(units.energy_mwh, snapshots), 0.0),
            np.array(directions, dtype=np.int64),
            0.0 if self.has_costs else DISCHARGE_COST,
        )


def _without_costs(case: Case) -> Case:
    free = Costs.free(len(case.generators))
    return replace(case, costs=free, reactive_costs=free, dc_costs=Costs.free(len(case.dc_lines)))
