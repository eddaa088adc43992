"""Changing bus numbers. Each area has its own, the wire has the study's, and a merge needs unique ones."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tieline.files.errors import InputError
from tieline.grid.estimation.measurements import BUS_KINDS
from tieline.grid.limits import VOLTAGE
from tieline.grid.operation.series import SET_IN, Series
from tieline.grid.table import Integers, Table
from tieline.grid.trace import Trace

# A qualified bus number is the area's own number plus STRIDE times one more than the area.
STRIDE = 10**12
BUS_COLUMNS = ("number", "bus", "from_bus", "to_bus")

_Holder = TypeVar("_Holder")
_BUSES_IN_TEXT = re.compile(r"(?<=[Bb]us )-?\d+|(?<=[Bb]uses )-?\d+(?:, -?\d+)*")
_BUSES_IN_LABEL = re.compile(r"(?<=bus )-?\d+|(?<=at )\d+|(?<=DC )\d+|(?<=>)\d+")


class StudyNode(NamedTuple):
    number: int  # on the wire
    area: int


StudyNodes = Mapping[int, StudyNode]  # by an area's own bus number


@dataclass(frozen=True)
class Renumbering:
    """Gives the listed buses their new numbers, and adds the offset to the others."""

    listed: Mapping[int, int] = field(default_factory=dict)
    offset: int = 0

    @staticmethod
    def for_the_wire(nodes: StudyNodes) -> "Renumbering":
        if all(bus == node.number for bus, node in nodes.items()):
            return Renumbering()
        return Renumbering({bus: node.number for bus, node in nodes.items()}, STRIDE)

    def inverse(self) -> "Renumbering":
        return Renumbering({new: old for old, new in self.listed.items()}, -self.offset)

    def bus(self, number: int) -> int:
        return self.listed.get(number, number + self.offset)

    def buses(self, numbers: Integers) -> Integers:
        changed, rows = numbers + self.offset, np.flatnonzero(np.isin(numbers, list(self.listed)))
        changed[rows] = [self.listed[each] for each in numbers[rows].tolist()]
        return changed

    def __call__(self, holder: _Holder) -> _Holder:
        """Renumber a table, or a dataclass that holds tables: inputs, a solution or a period."""
        changed: _Holder = self._applied(holder) if self.offset else holder
        return changed

    def _applied(self, value: Any) -> Any:
        if isinstance(value, Table):
            return self._table(value)
        if isinstance(value, Series):
            return replace(value, columns={self._heading(key): each for key, each in value.columns.items()})
        if isinstance(value, Trace):
            return replace(value, series={kind: self._labels(each) for kind, each in value.series.items()})
        if not is_dataclass(value) or isinstance(value, type):
            return value
        names = (name for name in vars(value) if name in value.__dataclass_fields__)
        return replace(value, **{name: self._field(name, getattr(value, name)) for name in names})

    def _field(self, name: str, value: Any) -> Any:
        match name:
            case "after_outages":
                return {number: self._applied(each) for number, each in value.items()}
            case "far_prices":
                return {self.bus(bus): price for bus, price in value.items()}
            case "unobservable":
                return tuple(sorted(map(self.bus, value)))
            case "diagnosis":
                return self._text(_BUSES_IN_TEXT, value)
        return self._applied(value)

    def _table(self, table: Table) -> Table:
        own = vars(table)
        columns = {name: self.buses(own[name]) for name in BUS_COLUMNS if name in own}
        if (is_bus := index_is_bus(own)).any():
            columns["index"] = np.where(is_bus, self.buses(own["index"]), own["index"])
        return replace(table, **columns)

    def _heading(self, heading: str) -> str:
        kind, _, number = heading.partition(":")
        return f"{kind}:{self.bus(int(number))}" if SET_IN.get(kind) == "buses" else heading

    def _labels(self, series: Mapping[str, list[float]]) -> dict[str, list[float]]:
        return {self._text(_BUSES_IN_LABEL, label): values for label, values in series.items()}

    def _text(self, places: re.Pattern[str], text: str) -> str:
        return places.sub(lambda found: ", ".join(str(self.bus(int(n))) for n in found[0].split(", ")), text)


def index_is_bus(columns: Mapping[str, Any]) -> Any:
    """The rows whose `index` is a bus's number, as for a voltage limit or a reading at a bus."""
    if "index" in columns and "limit" in columns:
        return np.isin(columns["limit"], VOLTAGE.names)
    if "index" in columns and "kind" in columns:
        return np.isin(columns["kind"], BUS_KINDS)
    return np.False_


def qualified(area: Any, bus: Any) -> Any:
    return (area + 1) * STRIDE + bus


def unqualified(number: Any) -> tuple[Any, Any]:
    """The area and its own number, which may be negative."""
    above, rest = divmod(number + STRIDE // 2, STRIDE)
    return above - 1, rest - STRIDE // 2


def must_qualify(nodes: Mapping[int, StudyNodes], own_buses: Collection[Integers]) -> bool:
    """Whether the areas' own numbers fail to identify the buses of the whole grid."""
    every = np.concatenate([np.empty(0, np.int64), *own_buses])
    is_distinct = len(np.unique(every)) == len(every)
    if is_distinct and not any(Renumbering.for_the_wire(each).offset for each in nodes.values()):
        return False
    require_short_numbers(every, "the areas' own numbers")
    return True


def require_short_numbers(numbers: Iterable[int] | Integers, source: str) -> None:
    if (largest := np.abs(np.asarray(numbers)).max(initial=0)) >= STRIDE // 10:
        raise InputError(f"{source}: the bus number {largest} has over 11 digits. Give it a smaller one.")


def qualifying(nodes: Mapping[int, StudyNodes]) -> dict[int, Renumbering]:
    """For each area, the change to qualified numbers. A tie's far end gets its owner's number."""
    owners_number = {
        node: bus for area, own in nodes.items() for bus, node in own.items() if node.area == area
    }
    return {
        area: Renumbering(
            {bus: qualified(node.area, owners_number.get(node, bus)) for bus, node in own.items()},
            qualified(area, 0),
        )
        for area, own in nodes.items()
    }


def shortening(numbers: Integers) -> Renumbering:
    """For a file, from qualified numbers to readable ones: with up to 999 buses, bus 7 of area 2 is 2007."""
    areas, own = unqualified(numbers)
    if len(np.unique(own)) < len(own):
        own = own + areas * 10 ** len(str(np.ptp(np.append(own, 0))))
    return Renumbering(dict(zip(numbers.tolist(), own.tolist(), strict=True)), -STRIDE)
