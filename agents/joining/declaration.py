"""What an area declares of its border. It names no inner bus, and no bus of an own model by its number."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tieline.grid.elements import REFERENCE_BUS, Branches, Buses
from tieline.grid.inputs import Inputs
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.islanding import bridges
from tieline.grid.operation.outages import Outage, occupied_buses
from tieline.grid.own_model import BoundaryNode
from tieline.grid.ratings import NORMAL_SHARES, with_emergency_ratings
from tieline.grid.split import dc_ties
from tieline.grid.table import Floats, Integers, Mask
from tieline.grid.topology import components
from tieline.protocol.border import (
    NO_LIMIT,
    NO_PART,
    NO_SERIES,
    POINTS,
    BorderOutage,
    DcLine,
    Line,
    Node,
    Part,
    Periods,
)
from tieline.protocol.messages import Border

LINE_COLUMNS = Line._fields[2:12]  # those that a branch has under the same names


class Declaration:
    """The border of an area whose own buses have this number in their area column."""

    def __init__(self, inputs: Inputs, area: int, *, is_flow: bool = False) -> None:
        self.inputs, self.area, self.is_flow = inputs, area, is_flow
        case, model = inputs.case, inputs.own_model
        buses, branches, dc_lines = case.buses, case.branches, case.dc_lines
        self.is_own = buses.area == area
        is_inside = self.is_own & ~np.isin(buses.number, model.buses(*POINTS) if model else [])
        self._tails, self._heads = buses.rows_of(branches.from_bus), buses.rows_of(branches.to_bus)
        self._is_inner = is_inside[self._tails] & is_inside[self._heads]
        self.rows, self.dc_rows = np.flatnonzero(~self._is_inner), np.sort(dc_ties(case))
        ends = [branches.from_bus[self.rows], branches.to_bus[self.rows]]
        ends += [dc_lines.from_bus[self.dc_rows], dc_lines.to_bus[self.dc_rows]]
        listed = list(model.nodes) if model else []
        unlisted = np.isin(buses.number, np.setdiff1d(np.concatenate(ends), [node.bus for node in listed]))
        # Folders that share the study's bus numbers are matched in p.u., so they declare no base.
        self.nodes = listed + [
            BoundaryNode("", bus, "self" if is_own else "neighbour", base_kv if model else 0.0)
            for bus, is_own, base_kv in zip(
                *(each[unlisted].tolist() for each in (buses.number, self.is_own, buses.base_kv)), strict=True
            )
        ]
        self.numbers = {node.bus: place + 1 if model else node.bus for place, node in enumerate(self.nodes)}
        live = dict(zip(buses.number.tolist(), range(len(buses)), strict=True))
        self.bus_rows = [live.get(node.bus) for node in self.nodes]  # None where it is out of service
        self.parts, self._part_count = self._parts_with(self._is_inner)

    @cached_property
    def border(self) -> Border:
        case, operation, model = self.inputs.case, self.inputs.operation or Operation(), self.inputs.own_model
        has_reference, is_occupied = map(
            self._any_in, (case.buses.kind == REFERENCE_BUS, occupied_buses(case))
        )
        has_plan = self.inputs.operation is not None
        if model:  # it may only say how far its units move after a neighbour's outage
            given = operation.series, operation.outage_count, operation.islanding, operation.export_mw
            has_plan = any(given) or case.step_hours > 0 or self.is_flow
        return Border(
            nodes=tuple(self._nodes()),
            parts=tuple(Part(*each) for each in zip(has_reference, is_occupied, strict=True)),
            lines=tuple(self._lines(case.branches.take(self.rows))),
            dc_lines=tuple(self._dc_lines()),
            objective=model.objective if model else "",
            has_plan=has_plan,
            periods=self._periods(operation),
            outages=operation.outage_count,
            border_outages=tuple(self._outages(operation)),
            must_secure=bool(model and model.must_secure),
            has_schedule=self.area in operation.export_mw,
            export_mw=operation.export_mw.get(self.area, 0.0),
        )

    def _parts_with(self, is_closed: Mask) -> tuple[Integers, int]:
        """Each bus's part, numbered in the order of the nodes, and the number of parts."""
        piece = components(len(self.is_own), self._tails[is_closed], self._heads[is_closed])
        with_node = dict.fromkeys(piece[row] for row in self.bus_rows if row is not None and self.is_own[row])
        part = np.full(len(piece), NO_PART)
        part[list(with_node)] = np.arange(len(with_node))
        return part[piece], len(with_node)

    def _any_in(self, is_set: Mask) -> list[bool]:
        return list(np.isin(np.arange(self._part_count), self.parts[is_set]).tolist())

    def _of_nodes(self, parts: Integers) -> tuple[int, ...]:
        return tuple(NO_PART if row is None else parts.item(row) for row in self.bus_rows)

    def _nodes(self) -> Iterator[Node]:
        buses = self.inputs.case.buses
        limits = voltage_limits(buses)
        for node, row, part in zip(self.nodes, self.bus_rows, self._of_nodes(self.parts), strict=True):
            own = tuple(limits[row].tolist()) if part != NO_PART else (0.0, NO_LIMIT) * 2
            start_deg = 0.0 if row is None else buses.start_deg.item(row)
            yield Node(self.numbers[node.bus], node.name, node.owner, node.base_kv, own, part, start_deg)

    def _lines(self, lines: Branches) -> Iterator[Line]:
        has_limit = np.isfinite(lines.angle_limits_rad)
        angles = np.where(has_limit, [lines.angmin_deg, lines.angmax_deg], [[-360.0], [360.0]])
        columns = [lines.from_bus, lines.to_bus, *(lines[name] for name in LINE_COLUMNS), *angles]
        columns += [_ratings(lines), _ratings(with_emergency_ratings(lines))]
        for start, end, *data, normal, emergency in zip(*(each.tolist() for each in columns), strict=True):
            yield Line._make([self.numbers[start], self.numbers[end], *data, tuple(normal), tuple(emergency)])

    def _dc_lines(self) -> Iterator[DcLine]:
        lines = self.inputs.case.dc_lines.take(self.dc_rows)
        limits = np.clip([lines.pmin_mw, lines.pmax_mw], -NO_LIMIT, NO_LIMIT)
        columns: tuple[Any, ...] = (
            lines.from_bus,
            lines.to_bus,
            lines.loss0_mw,
            lines.loss1,
            *limits,
            lines.link,
        )
        columns += (lines.pf_mw if self.is_flow else np.zeros(len(lines)),)
        for start, end, *data in zip(*(each.tolist() for each in columns), strict=True):
            yield DcLine(self.numbers[start], self.numbers[end], *data)

    def _periods(self, operation: Operation) -> Periods:
        if not (series := operation.series):
            return NO_SERIES
        are_linked = (
            bool(self.inputs.own_model) and not self.is_flow and series.links_periods(self.inputs.case)
        )
        return Periods(series.times[0], series.times[-1], len(series), series.hours, are_linked)

    def _outages(self, operation: Operation) -> Iterator[BorderOutage]:
        case = self.inputs.case
        places = {row: place for place, row in enumerate(case.branches.index[self.rows].tolist())}
        dc_rows = case.dc_lines.index[self.dc_rows].tolist()
        dc_places = {row: place for place, row in enumerate(dc_rows, len(places))}
        for number, outage in operation.outages.items():
            lines = tuple(places[row] for row in outage.branches if row in places)
            lines += tuple(dc_places[row] for row in outage.dc_lines if row in dc_places)
            parts, occupied = self._parts_after(outage) if self.inputs.own_model or self.is_flow else ((), ())
            if lines or parts:
                yield BorderOutage(number, lines, len(lines) < sum(map(len, outage.rows)), parts, occupied)

    def _parts_after(self, outage: Outage) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Each node's part, and the parts that are occupied. Both are empty if the outage changes neither."""
        case = self.inputs.case
        if not outage.branches or (
            len(outage.branches) == 1 and not outage.generators and self._is_meshed(outage)
        ):
            return (), ()
        parts, _ = self._parts_with(self._is_inner & (outage.circuits_left(case.branches) > 0))
        before, after = (
            (self._of_nodes(each), tuple(np.setdiff1d(each[self._anchors(stopped)], NO_PART).tolist()))
            for each, stopped in ((self.parts, ()), (parts, outage.generators))
        )
        return ((), ()) if after == before else after

    def _anchors(self, stopped: Sequence[int]) -> Mask:
        return self.is_slack if self.is_flow else occupied_buses(self.inputs.case, stopped)

    @cached_property
    def is_slack(self) -> Mask:
        """The buses that hold their parts' references, if asked: the slack, or else the largest capacity."""
        buses, units = self.inputs.case.buses, self.inputs.case.generators
        is_slack: Mask = buses.kind == REFERENCE_BUS
        capacity_mw = np.bincount(buses.rows_of(units.bus), units.pmax_mw, len(buses))
        for part in set(range(self._part_count)) - set(self.parts[is_slack].tolist()):
            is_slack[np.where(self.parts == part, capacity_mw, -np.inf).argmax()] = True
        return is_slack

    def _is_meshed(self, outage: Outage) -> bool:
        return outage.branches[0] not in self._bridges

    @cached_property
    def _bridges(self) -> set[int]:
        inner = np.flatnonzero(self._is_inner)
        found = bridges(self._tails[inner].tolist(), self._heads[inner].tolist(), [0] * len(self.is_own))
        return set(self.inputs.case.branches.index[inner[list(found)]].tolist())


def voltage_limits(buses: Buses) -> Floats:
    """A row for each bus, as the wire has it."""
    after = buses.with_emergency_limits()
    limits = np.column_stack([buses.vmin_pu, buses.vmax_pu, after.vmin_pu, after.vmax_pu])
    return np.asarray(limits.clip(-NO_LIMIT, NO_LIMIT))


def _ratings(lines: Branches) -> Floats:
    shares = np.column_stack([lines[name] for name in NORMAL_SHARES])
    # Only a run with outages checks rateC, so another may have any value there.
    limit_mva = np.where(lines.flow_limit_mva > 0, lines.flow_limit_mva, np.inf)
    return np.asarray(np.minimum(limit_mva[:, None] * shares, NO_LIMIT))
