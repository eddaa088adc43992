"""How the snapshots of one problem relate: by ramps, redispatch and stored energy. Also the schedules.

Ramps, redispatch and energy stay within an area. Rows are those of the stacked case, in which each snapshot
is an island.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.grid.case import Case
from tieline.grid.table import Floats, Integers, Mask

NONE = -1  # in place of a row
CHARGING, DISCHARGING = 1, -1


class Moves(NamedTuple):
    """Limits on how far generators move: |Pg[rows] − Pg[origins] − origin_mw| ≤ limit_mw."""

    rows: Integers
    origins: Integers  # NONE where the output that it moves from is already decided, and given by `origin_mw`
    origin_mw: Floats
    limit_mw: Floats


class StorageUse(NamedTuple):
    """Each array has an entry for each row of the storage table."""

    is_dispatched: Mask  # whether the row has its own charge, discharge and energy balance
    sources: Integers  # the row whose charge and discharge it injects: after an outage, the intact grid's
    held_mw: Floats  # the output of a source that is not dispatched
    previous: Integers  # its row in the previous period, or NONE
    energy_mwh: Floats  # at the start, where there is no previous row
    least_mwh: Floats  # at the end of the period
    directions: Integers  # CHARGING or DISCHARGING if it may do only that, or else 0
    discharge_cost: float = 0.0  # per p.u., in the model's cost unit

    @staticmethod
    def idle(case: Case) -> "StorageUse":
        units = len(case.storage)
        zeros, energy = np.zeros(units), case.storage.energy_mwh
        rows = np.arange(units)
        return StorageUse(zeros > 0, rows, zeros, np.full(units, NONE), energy, zeros, np.zeros_like(rows))


class Export(NamedTuple):
    """One area's schedule in one snapshot."""

    buses: Integers  # the rows of the area's buses
    mw: float
    is_held: bool  # False for one area of each interconnection, whose export follows from the others'


@dataclass(frozen=True, eq=False)
class SnapshotStack:
    storage: StorageUse
    bus_numbers: Integers  # the user's, for the buses of one snapshot
    labels: Sequence[str] = ("",)  # how a message places each snapshot, such as " in period 3"
    hours: float = 1.0
    ramps: Moves | None = None
    redispatch: Moves | None = None
    exports: Sequence[Export] = ()
    shared_buses: Integers | tuple[()] = ()  # the rows of the ends of AC ties, even of a tie that is out
    periods: Sequence[int] = (0,)  # of each snapshot, counted from the first
    has_costs: bool = True  # if not, only the power imbalance is minimised

    @staticmethod
    def single(case: Case) -> "SnapshotStack":
        return SnapshotStack(StorageUse.idle(case), case.buses.number)

    def bus_label(self, row: int) -> str:
        snapshot, bus = divmod(row, len(self.bus_numbers))
        return f"bus {self.bus_numbers[bus]}{self.labels[snapshot]}"
