"""A result's tables, and their stored form: a list for each column, or a dict for each row."""

import math
import pickle
import threading
import weakref
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np

from tieline.files.errors import InputError
from tieline.files.json_file import finite
from tieline.files.schema import Schema
from tieline.grid import solution
from tieline.grid.solution import Solution
from tieline.results import rows, version1

Columns = dict[str, list[Any]]
Rows = list[dict[str, Any]]

_IN_MEMORY_BYTES = 2**20  # a short series needs no file, so a script can hold thousands of results


class Stored(NamedTuple):
    """How one table is stored."""

    kind: Any  # a subclass of `Table` or of `Records`
    schema: Schema

    def columns(self, table: Any) -> Columns:
        """Null stands for NaN. An optional column is left out if none of its cells has a value."""
        arrays, columns = table._columns(), {}
        for key, attribute in self.schema.attributes.items():
            values = arrays[attribute]
            if values.dtype.kind == "f":
                has_value = np.isfinite(values)
            else:
                has_value = values != solution.NO_AREA if values.dtype.kind == "i" else values.astype(bool)
            if key in self.schema.required or has_value.any():
                is_plain = values.dtype.kind != "f" or has_value.all()
                columns[key] = values.tolist() if is_plain else finite(values.tolist())
        return columns

    def table(self, columns: Mapping[str, Sequence[Any]]) -> Any:
        return self.kind.from_columns(self.schema.load(columns)) if columns else self.kind.empty()


def as_rows(columns: Columns) -> Rows:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def as_columns(listed: Rows) -> Columns:
    return {key: [row[key] for row in listed] for key in listed[0]} if listed else {}


SOLUTION_TABLES = {
    "buses": Stored(solution.BusResults, version1.BUS_RESULTS),
    "generators": Stored(solution.GeneratorResults, version1.GENERATOR_RESULTS),
    "branches": Stored(solution.BranchResults, version1.BRANCH_RESULTS),
    "dc_lines": Stored(solution.BranchResults, version1.DC_LINE_RESULTS),
    "binding_limits": Stored(solution.BindingLimits, version1.BINDING_LIMITS),
    "storage": Stored(solution.StorageResults, version1.STORAGE_RESULTS),
}
FLOW_TABLES = {
    "violations": Stored(solution.Violations, version1.VIOLATIONS),
    "scanned": Stored(solution.ScannedOutages, version1.SCANNED_OUTAGES),
}
_OF_A_SOLUTION = SOLUTION_TABLES | FLOW_TABLES
# A series has these two for all its periods together, and each period's independent check.
SERIES_TABLES = {
    "periods": Stored(rows.Periods, version1.PERIOD),
    "area_totals": Stored(rows.AreaTotals, version1.AREA_TOTAL),
}
CHECKS = Stored(rows.Checks, version1.CHECK)


def solution_as_columns(found: Solution) -> dict[str, Any]:
    tables = {
        name: stored.columns(table)
        for name, stored in _OF_A_SOLUTION.items()
        if (table := getattr(found, name)) is not None
    }
    return {"objective": found.objective, **tables, "area_names": dict(found.area_names)}


def solution_from_columns(content: Mapping[str, Any]) -> Solution:
    return Solution(
        math.nan if content["objective"] is None else content["objective"],
        **{name: stored.table(content[name]) for name, stored in _OF_A_SOLUTION.items() if name in content},
        area_names={int(area): name for area, name in content.get("area_names", {}).items()},
    )


class Spool:
    """The tables of a series, by name and by time.

    They are kept in a temporary file, so that memory does not grow with the series. The file has no name, so
    nothing is left behind.
    """

    def __init__(self) -> None:
        self._places: defaultdict[str, dict[str, tuple[int, int]]] = defaultdict(dict)  # offset and length
        self.keys: defaultdict[str, set[str]] = defaultdict(set)  # the columns that any period has
        self.not_ascii: set[str] = set()  # the tables that hold other characters
        self._open()

    def add(self, table: str, time: str, columns: Columns) -> None:
        if any(columns.values()):
            self._places[table][time] = self._append(zlib.compress(pickle.dumps(columns), 1))
            self.keys[table].update(columns)
            if not all("".join(cells).isascii() for cells in columns.values() if isinstance(cells[0], str)):
                self.not_ascii.add(table)

    def columns(self, table: str, time: str) -> Columns:
        if time not in self._places[table]:
            return {}
        columns: Columns = pickle.loads(zlib.decompress(self._read(*self._places[table][time])))
        return columns

    def by_time(self, table: str) -> Iterator[tuple[str, Columns]]:
        """Yield the periods in which the table has rows."""
        return ((time, self.columns(table, time)) for time in self._places[table])

    def __getstate__(self) -> tuple[Any, ...]:
        return self._places, self.keys, self.not_ascii, self._read(0, -1)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._places, self.keys, self.not_ascii, content = state
        self._open()
        self._append(content)

    def _open(self) -> None:
        self._file, self._lock = SpooledTemporaryFile(_IN_MEMORY_BYTES), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def _append(self, content: bytes) -> tuple[int, int]:
        try:
            offset = self._file.seek(0, 2)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"the result's tables cannot be kept in a temporary file ({error.strerror}). "
                "Free some space, or set TMPDIR to another folder."
            ) from None
        return offset, len(content)

    def _read(self, offset: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(length)
