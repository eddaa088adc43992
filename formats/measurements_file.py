"""Measurements as a table of `kind,index,value,sigma`, or as a DataFrame with those columns."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tieline.files.csv_table import CellError, CsvTable, Row, heading_of, ignore_other_columns, read_table
from tieline.files.errors import InputError, InputWarning, raise_if_any
from tieline.files.table_file import MAX_ROWS
from tieline.files.text import label_key
from tieline.formats.elements import Elements
from tieline.formats.measurement_units import UNIT, Units
from tieline.grid.case import Case
from tieline.grid.estimation.measurements import BUS_KINDS, CURRENT_KINDS, KINDS, TO_KINDS, Measurements
from tieline.grid.estimation.sections import at_merged_buses
from tieline.grid.labels import first_few

HEADINGS = ("kind", "index", "value", "sigma")
SOURCE_LINE = "source_line"  # in an area's file: the line in the file that was split
_OPTIONAL = (UNIT, SOURCE_LINE)
# Further columns that may change what a reading means, or whether it counts.
_SUSPECT = "side|end|terminal|direction|sign|phase|elementtype|status|inservice|valid|enabled|weight|.*units?"
# In the reading's own unit. Beyond these, the weights and their sums would lose all precision.
LEAST_SIGMA, LARGEST_NUMBER = 1e-9, 1e9
VM_RANGE = (0.0, 3.0)
NOISE_SIGMAS = 5  # noise may take a reading of no current this far below 0

_Reading = tuple[int, str, int, int, float, float]


def read_measurements(path: Path, case: Case, area: int | None = None) -> Measurements:
    """Read those of an in-service case, or of one `area`. `case.as_read` has the rows out of service."""
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        raise InputError(f"{path}: no such file. Measurements are a table of {','.join(HEADINGS)}.")
    table = read_table(path, HEADINGS, optional=_OPTIONAL, suspect=_SUSPECT)
    if table.has_per_cent_format:
        raise InputError(
            f"{path}: the workbook formats cells in %, and a sigma in % may be a share of the reading or of "
            "the meter's range. Give each in the unit of its value, and remove that format."
        )
    return _measurements(table, str(path), case, area)


def measurements_of_frame(frame: Any, case: Case) -> Measurements:
    """Rows are numbered as the lines of the frame's CSV file would be, from 2."""
    if len(frame) > MAX_ROWS:
        raise InputError(f"measurements: {len(frame):,} rows are more than the limit of {MAX_ROWS:,}.")
    if set(frame.index.names) & set(HEADINGS) - set(frame.columns):
        frame = frame.reset_index()
    written = [str(name) for name in frame.columns]
    headings = list(map(heading_of, written))
    for heading in (*HEADINGS, *headings):
        if headings.count(heading) != 1:
            raise InputError(
                f"measurements: give exactly one column named {heading}. It needs {', '.join(HEADINGS)}."
            )
    columns: dict[str, Sequence[str]] = {
        heading: [str(cell).strip() for cell in frame.iloc[:, k].tolist()]
        for k, heading in enumerate(headings)
    }
    if UNIT in columns:
        is_missing = frame.iloc[:, headings.index(UNIT)].isna()
        columns[UNIT] = np.where(is_missing, "", columns[UNIT]).tolist()
    table = CsvTable(
        columns, list(range(2, len(frame) + 2)), ",", dict(zip(headings, written, strict=True)), {}
    )
    ignore_other_columns(Path("measurements"), table, (*HEADINGS, *_OPTIONAL), _SUSPECT)
    return _measurements(table, "measurements", case, None)


def measurements_text(readings: Measurements) -> str:
    rows = zip(*(readings[name].tolist() for name in (*HEADINGS, "line")), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [(*HEADINGS, SOURCE_LINE), *rows])


def _measurements(table: CsvTable, source: str, case: Case, area: int | None) -> Measurements:
    reader, readings, unused = _RowReader(table, case, area), list[_Reading](), list[int]()
    seen, repeats = set[object](), list[int]()

    def problems() -> Iterator[str]:
        for row in table.rows:
            try:
                reading = reader.reading(row)
            except CellError as error:
                yield str(error)
                continue
            if reading is None:
                unused.append(row.line)
                continue
            # A reading whose line is not the row's own came from a split, which has already warned of it.
            if reading[1:] in seen and reading[0] == row.line:
                repeats.append(row.line)
            seen.add(reading[1:])
            readings.append(reading)

    raise_if_any(problems(), source)
    if area is None or SOURCE_LINE not in table.columns:  # a split writes only numbers
        for elements in reader.elements.values():
            elements.report_doubts(source)
    _warn_of(
        unused, source, "the bus or branch is out of service or has no supply, so the reading is left out"
    )
    _warn_of(
        repeats, source, "an earlier row is the same. Each counts as a meter of its own, so delete any copy"
    )
    columns = list(zip(*readings, strict=True)) or [()] * 6
    found = Measurements(*map(np.array, columns, (np.int64, object, np.int64, np.int64, float, float)))
    found, incomplete, unread = at_merged_buses(case, found)
    _warn_of(
        incomplete,
        source,
        "only the sum of the injections at buses that closed switches join can be used, and there is no such "
        f"reading at bus {first_few(unread, 10)}. So this one is left out",
    )
    if not len(found) and area is None:  # an area may rely on its neighbours' readings
        raise InputError(f"{source}: there is no measurement of anything in service. Add a row for each.")
    return found


def _warn_of(lines: list[int], source: str, what: str) -> None:
    if lines:
        place = f"{'lines' if len(lines) > 1 else 'line'} {first_few(lines, 10)}"
        warnings.warn(f"{source}, {place}: {what}.", InputWarning, stacklevel=1)


class _RowReader:
    def __init__(self, table: CsvTable, case: Case, area: int | None) -> None:
        self._table, self._area, self._units = table, area, Units(table)
        whole, buses, branches = case.as_read or case, case.buses, case.branches
        self.elements = {name: Elements(case, name) for name in ("buses", "branches")}
        self._known = {
            "buses": {*whole.buses.number.tolist(), *case.bus_sections},
            "branches": set(whole.branches.index.tolist()),
        }
        self._found: dict[tuple[str, str], int] = {}
        self._merged = {number: section.bus for number, section in case.bus_sections.items()}
        self._areas = dict(zip(buses.number.tolist(), buses.area.tolist(), strict=True))
        self._base_kv = dict(zip(buses.number.tolist(), buses.base_kv.tolist(), strict=True))
        ends = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
        self._ends = dict(zip(branches.index.tolist(), ends, strict=True))

    def reading(self, row: Row) -> _Reading | None:
        """Return None if the bus or branch is out of service."""
        place = f"line {row.line}"
        if (kind := label_key(row.cells["kind"])) not in KINDS:
            found = repr(row.cells["kind"][:30]) if kind else "empty"
            raise CellError(f"{place}: kind is {found}. Give one of {', '.join(KINDS)}.")
        if kind in BUS_KINDS:
            index = self._index(row, "buses")
            if (bus := self._merged.get(index, index)) not in self._areas:
                return None
        else:
            if (index := self._index(row, "branches")) not in self._ends:
                return None
            bus = self._ends[index][kind in TO_KINDS]
        if self._area not in (None, self._areas[bus]):
            raise CellError(
                f"{place}: it is taken at bus {bus}, so it belongs to area {self._areas[bus]}. Delete it."
            )
        value, sigma = self._units.value_and_sigma(row, kind, self._base_kv[bus])
        if not LEAST_SIGMA <= sigma <= LARGEST_NUMBER:
            raise CellError(
                f"{place}: sigma is {sigma:g}. Give the standard deviation in the unit of the value: a "
                f"positive number from {LEAST_SIGMA:g} to {LARGEST_NUMBER:g}."
            )
        if abs(value) > LARGEST_NUMBER:
            raise CellError(
                f"{place}: value is {value:g}, and the limit is ±{LARGEST_NUMBER:g}. Delete the row."
            )
        if kind == "vm" and not VM_RANGE[0] <= value <= VM_RANGE[1]:
            raise CellError(f"{place}: vm is {value:g}. Give it in p.u., such as 1.02.")
        if kind in CURRENT_KINDS:
            if not self._base_kv[bus] > 0:
                raise CellError(f"{place}: a current needs the base kV of bus {bus}. Give that in the case.")
            if value < -NOISE_SIGMAS * sigma:
                raise CellError(
                    f"{place}: {kind} is {value:g}. Give the current's magnitude, without a sign."
                )
            value = max(value, 0.0)
        return self._line(row), kind, index, bus, value, sigma

    def _index(self, row: Row, table: str) -> int:
        """The number of the bus, or the row of the branch, that the cell `index` stands for."""
        if (key := (table, row.cells["index"])) in self._found:
            return self._found[key]
        place, label = f"line {row.line}", self._table.label(row, "index")
        if not label:
            raise CellError(f"{place}: index is empty. Give a bus's number, a branch's row, or a name.")
        try:
            index, *others = self.elements[table].find(label)
        except CellError as error:
            raise CellError(f"{place}: {error}") from None
        if others:
            rows = first_few([index, *others], 5)
            raise CellError(f"{place}: {label[:40]!r} has several windings. Give one of the rows {rows}.")
        if index not in self._known[table]:
            noun, meaning = (
                ("bus", "a bus's number") if table == "buses" else ("branch row", "a row, from 1,")
            )
            raise CellError(
                f"{place}: the case has no {noun} {index}. For this kind, index is {meaning} or a name."
            )
        self._found[key] = index
        return index

    def _line(self, row: Row) -> int:
        if self._area is None or not row.cells.get(SOURCE_LINE):
            return row.line
        if not 0 < (line := self._table.whole_number(row, SOURCE_LINE)) <= LARGEST_NUMBER:
            raise CellError(
                f"line {row.line}: {SOURCE_LINE} is {line:g}. Give a line's number, or leave it empty."
            )
        return line
