"""The boundary list: a table of `node,area,bus,owner`, with a row for each area that has a node."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

from tieline.files.csv_table import CellError, read_table
from tieline.files.errors import InputError, raise_if_any
from tieline.files.paths import existing_path
from tieline.files.text import label_key
from tieline.formats.elements import Elements
from tieline.grid.case import Case
from tieline.grid.labels import first_few
from tieline.grid.own_model import BoundaryNode, Owner

MAX_NAME_LENGTH = 100
_SUSPECT = "status|active|enabled?|inservice|(from|to)(area|bus|node)"  # they may change what a row means


class BoundaryRow(NamedTuple):
    line: int
    node: str
    area: str
    bus: str  # as written. Only that area needs it
    owner: str  # empty for a point on a tie

    @property
    def kind(self) -> Owner:
        if not self.owner:
            return "point"
        return "self" if label_key(self.owner) == label_key(self.area) else "neighbour"


@dataclass(frozen=True)
class Boundary:
    source: str
    rows: Sequence[BoundaryRow]

    @property
    def areas(self) -> list[str]:
        """In the order in which they are first listed, and as they are spelt there."""
        spellings: dict[str, str] = {}
        for row in self.rows:
            spellings.setdefault(label_key(row.area), row.area)
        return list(spellings.values())

    def area_named(self, name: str, advice: str) -> str:
        for area in self.areas:
            if label_key(area) == label_key(name):
                return area
        close = get_close_matches(name, self.areas, n=1)
        known = f"Did you mean {close[0]}?" if close else f"Its areas are {first_few(self.areas, 20)}."
        raise InputError(f"{self.source}: no row is for the area {name!r}. {known} {advice}")

    def require_whole(self) -> None:
        """A company may keep only its own rows, but the broker needs them all."""
        raise_if_any(self._gaps(), self.source)

    def _gaps(self) -> Iterator[str]:
        by_node = defaultdict[str, list[BoundaryRow]](list)
        for row in self.rows:
            by_node[label_key(row.node)].append(row)
        for first, *others in by_node.values():
            place = f"line {first.line}: node {first.node}"
            if first.owner and not any(row.kind == "self" for row in (first, *others)):
                yield f"{place} has no row for its owner, {first.owner}. Add one, or correct the owner."
            elif not others:
                yield f"{place} is only in {first.area}. Add a row for the other area that has it."

    def nodes_in(self, model: Case, area: str) -> list[BoundaryNode]:
        """The area's nodes, at the buses of its model. A node that the model names itself needs no `bus`."""
        buses, problems, found = Elements(model, "buses"), [], dict[int, BoundaryRow]()
        for row in (row for row in self.rows if label_key(row.area) == label_key(area)):
            try:
                bus = _bus(row, model, buses)
                if (other := found.setdefault(bus, row)) is not row:
                    raise CellError(
                        f"in {area}, node {row.node} is the same bus as node {other.node}, on line "
                        f"{other.line}. Give each bus one node, and use it for all its ties."
                    )
            except CellError as error:
                problems.append(f"line {row.line}: {error}")
        raise_if_any(problems, self.source)
        buses.report_doubts(self.source)
        return [BoundaryNode(row.node, bus, row.kind, _base_kv(model, bus)) for bus, row in found.items()]


def read_boundary(given: str | os.PathLike[str]) -> Boundary:
    path = existing_path(given, None, "A boundary list is a table of node,area,bus,owner.")
    table = read_table(
        path, ("node", "area"), optional=("bus", "owner"), suspect=_SUSPECT, may_have_units=False
    )
    rows, problems = [], []
    for row in table.rows:
        try:
            cells = [
                table.label(row, name) if name in table.columns else "" for name in BoundaryRow._fields[1:]
            ]
            rows.append(BoundaryRow(row.line, *cells))
        except CellError as error:
            problems.append(str(error))
    if not table.rows:
        problems.append("there are no rows. Give one for each area that has a node.")
    raise_if_any([*problems, *_problems(rows)], str(path))
    return Boundary(str(path), rows)


def named_nodes(model: Case) -> list[BoundaryNode]:
    """Those that a CGMES, XIIDM or UCTE model names itself."""
    named = model.boundary_nodes.items()
    return [BoundaryNode(name, bus, "open point", _base_kv(model, bus)) for name, bus in named]


def name_fault(name: str) -> str:
    if not label_key(name):
        return "is empty"
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        return f"is not one line of at most {MAX_NAME_LENGTH} characters"
    return ""


def _problems(rows: Sequence[BoundaryRow]) -> Iterator[str]:
    first_of: dict[object, BoundaryRow] = {}
    for row in rows:
        place, node = f"line {row.line}", label_key(row.node)
        faults = [
            f"{place}: {name} {fault}."
            for name in ("node", "area")
            if (fault := name_fault(getattr(row, name)))
        ]
        if faults:
            yield from faults
        elif (other := first_of.setdefault((node, label_key(row.area)), row)) is not row:
            yield (
                f"{place}: node {row.node} is already listed for {row.area}, on line {other.line}. Keep one."
            )
        elif label_key((other := first_of.setdefault(node, row)).owner) != label_key(row.owner):
            yield (
                f"{place}: the owner of node {row.node} is {row.owner or 'empty'}, and on line {other.line} "
                f"it is {other.owner or 'empty'}. Give the same in all its rows."
            )


def _bus(row: BoundaryRow, model: Case, buses: Elements) -> int:
    named = {label_key(name): bus for name, bus in model.boundary_nodes.items()}
    if (key := label_key(row.bus or row.node)) in named and not key.isdecimal():
        return named[key]
    if not row.bus:
        raise CellError(f"bus is empty. Give the number or the id of node {row.node} in {model.name}.")
    [bus] = buses.find(row.bus)
    bus = model.bus_sections[bus].bus if bus in model.bus_sections else bus
    if bus not in model.buses.number:
        raise CellError(f"{model.name} has no bus {bus}. Give the number of node {row.node} in that model.")
    return bus


def _base_kv(model: Case, bus: int) -> float:
    base_kv = float(model.buses.base_kv[model.buses.number == bus][0])
    return base_kv if 0 < base_kv < float("inf") else 0.0
