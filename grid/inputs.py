"""All that a run is told of a whole grid, or of one area. Areas' inputs are split from a whole, or joined."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tieline.grid.case import Case
from tieline.grid.elements import Branches
from tieline.grid.estimation.measurements import BUS_KINDS, Measurements
from tieline.grid.join import joined_case, repeats, stacked
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.labels import Element, LabelledOutage, Labels
from tieline.grid.operation.outages import TABLES, Outage, OutageLabels
from tieline.grid.operation.split import area_operation, joined_operation, renumbered
from tieline.grid.own_model import OwnModel
from tieline.grid.renumbering import StudyNode, StudyNodes, must_qualify, qualifying, unqualified
from tieline.grid.split import area_case
from tieline.grid.table import Integers

# By the words for its rows in messages: a table that each area may number from 1, and its column of buses.
_NUMBERED = {
    "generator": ("generators", "bus"),
    "branch": ("branches", "from_bus"),
    "DC line": ("dc_lines", "from_bus"),
    "storage unit": ("storage", "bus"),
    "fixed generation": ("fixed_generation", "bus"),
}


@dataclass(frozen=True, eq=False)
class Inputs:
    case: Case
    operation: Operation | None = None  # None for a single snapshot
    measurements: Measurements | None = None
    # Where areas have the same row numbers, the joined table is numbered afresh, from 1. This has each of its
    # rows' numbers in their own areas, by the table's name.
    own_rows: Mapping[str, Integers] = field(default_factory=dict)
    is_qualified: bool = False  # whether the areas' bus numbers were qualified, to join them
    own_model: OwnModel | None = None  # of an area that joins from one, until the parties agree
    nodes: StudyNodes = field(default_factory=dict)  # of an area, once they agree

    def of_area(self, area: int) -> "Inputs":
        """The part of a whole grid's inputs that one area may know."""
        case, readings = area_case(self.case, area), self.measurements
        if readings is not None:
            readings = readings.take(self.case.buses.area[self.case.buses.rows_of(readings.bus)] == area)
        return Inputs(case, self.operation and area_operation(self.operation, case, area), readings)

    def element(self, kind: str, index: int) -> Element:
        """Identify a row of the case by its area and its row there. A tie is its from end's."""
        table = getattr(self.case, _NUMBERED[kind][0])
        return self._elements(kind, np.flatnonzero(table.index == index))[0]

    def _elements(self, kind: str, places: Integers | slice = slice(None)) -> list[Element]:
        name, column = _NUMBERED[kind]
        table, buses = getattr(self.case, name), self.case.buses
        rows, areas = (
            self.own_rows.get(name, table.index)[places],
            buses.area[buses.rows_of(table[column][places])],
        )
        return [Element(kind, *each) for each in zip(rows.tolist(), areas.tolist(), strict=True)]

    def in_own_rows(self, text: str) -> str:
        """Replace "generator 4" by "generator 1 of area 2", if the generators were numbered afresh.

        A qualified bus number becomes the area's own in the same way.
        """

        if not (self.own_rows or self.is_qualified):
            return text

        def title(area: int) -> str:
            return self.case.area_names.get(area, f"area {area}")

        def own_bus(found: re.Match[str]) -> str:
            area, bus = unqualified(int(found[2]))
            return f"{found[1]}{bus} of {title(area)}" if found[1] else str(bus)

        def qualified(found: re.Match[str]) -> str:
            kind = found[1].replace("G", "g")
            if _NUMBERED[kind][0] not in self.own_rows:
                return found[0]
            _, index, area = self.element(kind, int(found[2]))
            return f"{found[1]} {index} of {title(area)}"

        text = re.sub(rf"\b({'|'.join(_NUMBERED)}|Generator) (\d+)\b", qualified, text)
        return re.sub(r"([Bb]us (?!\d+\)))?\b(\d{12,})\b", own_bus, text) if self.is_qualified else text

    def labels(self) -> Labels:
        operation = self.operation or Operation()
        if not (operation.outages or operation.islanding):
            return Labels(operation.times, operation.hours, {}, {}, operation.export_mw, self.nodes)
        words, elements = OutageLabels(self.case), {kind: self._elements(kind) for kind in TABLES}

        def labelled(outage: Outage) -> LabelledOutage:
            listed = tuple(elements[kind][place] for kind, place in words.elements(outage))
            return LabelledOutage(listed, self.in_own_rows(words(outage)))

        return Labels(
            operation.times,
            operation.hours,
            {number: labelled(outage) for number, outage in operation.outages.items()},
            {number: labelled(outage) for number, outage in operation.numbered_islanding.items()},
            operation.export_mw,
            self.nodes,
        )


def joined_inputs(parts: Mapping[int, Inputs]) -> Inputs:
    """Join the inputs of all the areas, however each of them numbers its buses and rows."""
    nodes = {area: part.nodes or far_ends(part.case, area) for area, part in parts.items()}
    own_buses = [part.case.buses.number[part.case.buses.area == area] for area, part in parts.items()]
    if is_qualified := must_qualify(nodes, own_buses):
        parts = {area: renumber(parts[area]) for area, renumber in qualifying(nodes).items()}
    given = joined_case({area: part.case for area, part in parts.items()})
    tables = {name: getattr(given, name) for name, _ in _NUMBERED.values()}
    own_rows = {name: table.index for name, table in tables.items() if repeats(table.index)}
    afresh = {name: replace(tables[name], index=np.arange(len(rows)) + 1) for name, rows in own_rows.items()}
    case = replace(given, **afresh)
    operations, measured = {}, []
    for area, part in parts.items():
        rows = {"branches": (branches := _branch_rows(part.case, area, given.branches, case.branches.index))}
        for name, column in (("generators", "bus"), ("fixed_generation", "bus"), ("dc_lines", "from_bus")):
            own = np.isin(tables[name][column], part.case.buses.number[part.case.buses.area == area])
            rows[name] = _mapping(tables[name].index[own], getattr(case, name).index[own])
        if part.operation:
            operations[area] = renumbered(part.operation, rows)
        if (readings := part.measurements) is not None:
            index, of_branches = readings.index.copy(), ~readings.are(*BUS_KINDS)
            index[of_branches] = [branches[row] for row in index[of_branches].tolist()]
            measured.append(replace(readings, index=index))
    readings = stacked(measured) if measured else None
    return Inputs(
        case,
        joined_operation(operations, case) if operations else None,
        None if readings is None else readings.take(np.argsort(readings.line, kind="stable")),
        own_rows,
        is_qualified,
    )


def far_ends(case: Case, area: int) -> dict[int, StudyNode]:
    """Those of an area's ties, if its case has the study's numbers for them."""
    far = case.buses.take(case.buses.area != area)
    return {
        bus: StudyNode(bus, owner) for bus, owner in zip(far.number.tolist(), far.area.tolist(), strict=True)
    }


def _branch_rows(part: Case, area: int, whole: Branches, whole_rows: Integers) -> dict[int, int]:
    """Map an area's rows to the whole grid's. A tie is found by its data, since its rows may differ."""

    def by_data(lines: Branches) -> Integers:
        data = (
            lines.rate_c_mva,
            lines.rate_a_mva,
            lines.shift_deg,
            lines.tap,
            lines.b_pu,
            lines.x_pu,
            lines.r_pu,
        )
        return np.lexsort((lines.index, *data, lines.to_bus, lines.from_bus))

    own = part.buses.number[part.buses.area == area]
    touches = np.isin(whole.from_bus, own) | np.isin(whole.to_bus, own)
    return _mapping(
        part.branches.index[by_data(part.branches)], whole_rows[touches][by_data(whole.take(touches))]
    )


def _mapping(keys: Integers, values: Integers) -> dict[int, int]:
    return dict(zip(keys.tolist(), values.tolist(), strict=True))
