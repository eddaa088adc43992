"""A power system as tables of arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tieline.grid.costs import Costs
from tieline.grid.elements import (
    ISOLATED_BUS,
    Branches,
    Buses,
    DcLines,
    FixedGeneration,
    Generators,
    Storage,
    complexes,
)
from tieline.grid.table import (
    Complexes,
    Integers,
    Mask,
)


class BusSection(NamedTuple):
    """One of several buses of the user's file that closed switches join into one bus of the case."""

    bus: int
    name: str
    has_injection: bool  # whether a load, a unit or a DC line stands at this section


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    costs: Costs  # of each generator's active power
    reactive_costs: Costs  # of each generator's reactive power
    dc_lines: DcLines
    dc_costs: Costs  # of each DC line's Pf
    has_costs: bool = True  # if not, all curves are zero, and the case can be inspected but not solved
    dc_lines_count: bool = False  # whether the DC lines are modelled. As in MATPOWER, by default they are not
    # A sweep hashes the warnings to detect changed inputs. Rewording one stops stored sweeps from resuming.
    warnings: tuple[str, ...] = ()
    area_names: Mapping[int, str] = field(default_factory=dict, compare=False)  # of those areas that have one
    as_read: "Case | None" = None  # the original case, if this case is the energised part of one
    storage: Storage = field(default_factory=Storage.empty)
    # Only within a federate: the length of the step that the case stands for. Generators then ramp from
    # their Pg, and storage is dispatched from its energy, all of which it may use.
    step_hours: float = 0.0
    fixed_generation: FixedGeneration = field(default_factory=FixedGeneration.empty)
    # By its number in the user's file. Only the tables that come with that file need these.
    bus_sections: Mapping[int, BusSection] = field(default_factory=dict, compare=False)
    # By name, the buses at which the file itself says that a neighbour's model connects.
    boundary_nodes: Mapping[str, int] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(table)} {name}" for name, table in self._tables().items() if len(table))
        return f"<Case {self.name}: {counts}>"

    def _tables(self) -> dict[str, Any]:
        names = ("buses", "generators", "branches", "dc_lines", "storage", "fixed_generation")
        return {name: getattr(self, name) for name in names}

    def copy(self) -> "Case":
        """Return a copy in which no array is shared, either with this case or between two columns."""
        return replace(
            self,
            **{name: table.copy() for name, table in self._tables().items()},
            costs=self.costs.copy(),
            reactive_costs=self.reactive_costs.copy(),
            dc_costs=self.dc_costs.copy(),
            area_names=dict(self.area_names),
            as_read=self.as_read and self.as_read.copy(),
        )

    def area_title(self, area: int) -> str:
        """The area's number, which names its folder, followed by its name if it has one."""
        return f"{area} ({self.area_names[area]})" if area in self.area_names else str(area)

    def at_buses(self, numbers: Integers, values: Complexes) -> Complexes:
        """Sum these values by the bus that each belongs to."""
        rows, count = self.buses.rows_of(numbers), len(self.buses)
        return complexes(np.bincount(rows, values.real, count), np.bincount(rows, values.imag, count))

    @property
    def fixed_mva(self) -> Complexes:
        """The fixed generation at each bus of an in-service case."""
        units = self.fixed_generation
        return self.at_buses(units.bus, complexes(units.pg_mw, units.qg_mvar))

    @property
    def net_load_mva(self) -> Complexes:
        """Each bus's load at 1 p.u., less its fixed generation."""
        return self.buses.load_mva() - self.fixed_mva

    def with_generators(self, rows: Integers | Mask) -> "Case":
        return replace(
            self,
            generators=self.generators.take(rows),
            costs=self.costs.take(rows),
            reactive_costs=self.reactive_costs.take(rows),
        )

    def with_dc_lines(self, rows: Integers | Mask) -> "Case":
        return replace(self, dc_lines=self.dc_lines.take(rows), dc_costs=self.dc_costs.take(rows))

    def in_service(self) -> "Case":
        """Return the case without out-of-service rows, isolated buses and whatever is connected to those.

        If there are none, the case is not copied.
        """
        is_live = self.buses.kind != ISOLATED_BUS
        generators, branches, lines, storage = self.generators, self.branches, self.dc_lines, self.storage
        live_buses = self.buses.number[is_live]

        def is_connected(*ends: Integers) -> Mask:
            return np.asarray(np.isin(ends, live_buses).all(axis=0)) if len(ends[0]) else np.empty(0, bool)

        # As in MATPOWER, a negative status leaves a branch in service, but not a DC line or a generator.
        closed = (branches.status != 0) & is_connected(branches.from_bus, branches.to_bus)
        flowing = (lines.status > 0) & is_connected(lines.from_bus, lines.to_bus) & self.dc_lines_count
        running, storing, feeding = (
            (units.status > 0) & is_connected(units.bus)
            for units in (generators, storage, self.fixed_generation)
        )
        if all(kept.all() for kept in (is_live, running, storing, feeding, closed, flowing)):
            return self
        return replace(
            self.with_generators(running).with_dc_lines(flowing),
            buses=self.buses.take(is_live),
            branches=branches.take(closed),
            storage=storage.take(storing),
            fixed_generation=self.fixed_generation.take(feeding),
        )
