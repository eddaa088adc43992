"""Finds a row of a case by what the user's file calls it.

A name is a text, `NAME [ID]` or `ID (NAME)`, and either part alone also finds the row. The star point of a
transformer with three windings is named `TRANSFORMER star point`.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from tieline.files.text import label_key
from tieline.grid.case import Case

STAR_POINT = " star point"
OPEN_END = " open end"  # after a branch's name: the bus that stands for its end at an open switch
_TWO_PARTS = re.compile(r"(.+) \[(.+)\]|(.+?) \((.+)\)")


def parts_of(name: str) -> list[str]:
    """The name and the id in a name that has both."""
    found = _TWO_PARTS.fullmatch(name)
    return [part for part in found.groups() if part] if found else []


def without_long_id(name: str) -> str:
    """Leave out an id in brackets that is too long to read, such as a UUID."""
    return re.sub(r" \[[^][]{30,}\]", "", name)


class Names:
    """The elements of one table. An element is the numbers of its rows, of which most have one."""

    def __init__(self, named: Iterable[tuple[str, tuple[int, ...]]]) -> None:
        self._whole, self._parts = (defaultdict[str, list[tuple[int, ...]]](list) for _ in range(2))
        for name, rows in named:
            self._whole[label_key(name)].append(rows)
            for part in set(map(label_key, parts_of(name))):
                self._parts[part].append(rows)

    @staticmethod
    def of(case: Case, table: str) -> "Names":
        """`table` is an attribute of the case. Buses go by their numbers, and other rows by their `index`."""
        return Names(named_elements(case, table))

    def find(self, label: str) -> list[tuple[int, ...]]:
        """The elements that go by this label. A whole name counts before a part of one."""
        key = label_key(label)
        return self._whole.get(key) or self._parts.get(key, [])

    def find_all(self, label: str) -> list[tuple[int, ...]]:
        key = label_key(label)
        return [*self._whole.get(key, []), *self._parts.get(key, [])]


def named_elements(case: Case, table: str) -> list[tuple[str, tuple[int, ...]]]:
    rows = getattr(case, table)
    named = ((name, (row,)) for name, row in zip(rows.name, rows[rows.IDS[0]].tolist(), strict=True) if name)
    return [*named, *(_transformers(case) if table == "branches" else ())]


def _transformers(case: Case) -> Iterator[tuple[str, tuple[int, ...]]]:
    stars = case.buses.take(case.buses.is_star_point)
    for number, name in zip(stars.number.tolist(), stars.name, strict=True):
        yield name.removesuffix(STAR_POINT), windings_at(case, number)


def windings_at(case: Case, star_point: int) -> tuple[int, ...]:
    branches = case.branches
    return tuple(
        np.sort(branches.index[(branches.from_bus == star_point) | (branches.to_bus == star_point)]).tolist()
    )
