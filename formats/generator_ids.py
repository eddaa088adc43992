"""A generator as a file of costs gives it: by its bus, and its name, its id or its position at that bus."""

import re
from collections import defaultdict
from collections.abc import Sequence

from tieline.files.csv_table import CellError
from tieline.files.text import label_key
from tieline.grid.case import Case
from tieline.grid.labels import first_few
from tieline.grid.names import parts_of

_IDS_SHOWN = 10
_MACHINE = re.compile(r"(\d+)-(.+)")  # PSS/E's bus and machine id


class GeneratorIds:
    """A generator is its position in the table. A bus may also be one that switches join to a case's bus."""

    def __init__(self, case: Case) -> None:
        self._names, self._buses = case.generators.name, case.generators.bus.tolist()
        self._joined = {number: section.bus for number, section in case.bus_sections.items()}
        self._at_bus = defaultdict[int, list[int]](list)
        # By plain label and bus: each generator, with the label as the case spells it.
        self._named = defaultdict[str, dict[int, list[tuple[int, str]]]](lambda: defaultdict(list))
        for generator, (bus, name) in enumerate(zip(self._buses, self._names, strict=True)):
            self._at_bus[bus].append(generator)
            for label in filter(None, (name, *parts_of(name))):
                self._named[_plain(label)][bus].append((generator, label))
                if (machine := _MACHINE.fullmatch(label)) and self._in_case(int(machine[1])) == bus:
                    self._named[_plain(machine[2])][int(machine[1])].append((generator, machine[2]))

    def title(self, generator: int) -> str:
        return str(self._names[generator] or self._at_bus[self._buses[generator]].index(generator) + 1)

    def bus_of(self, label: str) -> int | None:
        """The bus of the one generator that goes by this label."""
        buses = set(self._named.get(_plain(label), ()))
        if not buses and _plain(label).isdecimal():
            buses = {bus for bus in self._at_bus if self._by_position(bus, label)}
        return buses.pop() if len(buses) == 1 else None

    def are_positions(self, bus: int, labels: Sequence[str]) -> bool:
        """Whether a bus's labels can all be positions, and cannot all be names."""
        are_names = all(len(self._by_name(bus, label)) == 1 for label in labels)
        return not are_names and all(self._by_position(bus, label) for label in labels)

    def name_others(self, bus: int, positions: Sequence[str]) -> bool:
        """Whether any of these positions is also the name of another generator."""
        return any(set(self._by_name(bus, each)) - set(self._by_position(bus, each)) for each in positions)

    def find(self, bus: int, label: str, place: str, *, by_position: bool) -> int:
        found = ([] if by_position else self._by_name(bus, label)) or self._by_position(bus, label)
        if len(found) == 1:
            return found[0]
        if not (at_bus := self._at_bus.get(self._in_case(bus))):
            raise CellError(f"{place} has no generator in the case. Correct or delete the row.")
        known = first_few([repr(self.title(each)) for each in found or at_bus], _IDS_SHOWN)
        if found:
            raise CellError(
                f"{place} has several generators {label[:30]!r}: {known}. Give an id or a position."
            )
        raise CellError(f"{place} has no generator {label[:30]!r}. It has {known}.")

    def _in_case(self, bus: int) -> int:
        return self._joined.get(bus, bus)

    def _by_name(self, bus: int, label: str) -> list[int]:
        named = self._named.get(_plain(label), {})
        alike = named.get(bus) or named.get(self._in_case(bus), [])
        same = [(each, known) for each, known in alike if known == label]
        return sorted({each for each, _ in same or alike})

    def _by_position(self, bus: int, label: str) -> list[int]:
        """Positions count at a bus of the case, and not at one of its sections."""
        counted = enumerate(self._at_bus.get(bus, []), 1)
        return [each for position, each in counted if str(position) == _plain(label)]


def _plain(label: str) -> str:
    """Also drop quotes, and read 01 and 1.00 (from spreadsheets) as 1."""
    key = label_key(label).strip("'\"")
    return found[1].lstrip("0") or "0" if (found := re.fullmatch(r"(\d+)([.,]0*)?", key)) else key
