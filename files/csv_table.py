"""Reading tables that have a header, as people type them and as spreadsheets save them."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tieline.files.errors import InputError, InputWarning, raise_if_any
from tieline.files.sheet import Cells, CsvSheet, Number, Sheet, require_cells, warn_of_ignored
from tieline.files.table_file import MAX_FILE_MB, MAX_ROWS, only_sheet, read_sheets
from tieline.files.units import units_in

_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)$|\[([^][]*)\]$")
_NUMBER = re.compile(r"(?<![\w^)])\d")  # but not the exponent in $/MW2h
_SCALED_UNIT = re.compile(r"(?:^|\bin |[(\[/])([kg](?:wh?|var))\b|^(w|%)$", re.IGNORECASE)
_SCALE_HEADINGS = ("scale", "scaling", "factor", "multiplier")
_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
# The pattern of a number for each decimal mark, point or comma. The other mark may separate thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by heading


class _Header(NamedTuple):
    line: int
    delimiter: str
    known: int  # how many of its headings are
    unknown: int
    width: int

    @property
    def fit(self) -> tuple[int, int]:
        return self.known, -self.unknown


class CellError(ValueError):
    """A cell is unusable. The message starts with its line, so that `raise_if_any` can list several."""


@dataclass(frozen=True)
class CsvTable:
    columns: dict[str, Sequence[str]]  # by heading, which is in lower case and has no unit in brackets
    lines: list[int]  # of each row
    delimiter: str  # empty in a workbook
    units: dict[str, str]  # by heading: the heading as written, then its cell in any row of units
    unnamed: dict[int, Sequence[str]]  # the columns that have cells and no heading, by position from 1
    row_of_units: dict[str, str] = field(default_factory=dict)  # by heading
    has_per_cent_format: bool = False  # whether it is from a workbook that may show a cell of 0.5 as 50 %

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @cached_property
    def rows(self) -> list[Row]:
        cells = zip(self.lines, *self.columns.values(), strict=True)
        return [Row(line, dict(zip(self.columns, row, strict=True))) for line, *row in cells]

    def unit(self, heading: str) -> str:
        """What the heading has in brackets, and its cell in any row of units."""
        below = self.row_of_units.get(heading, "")
        return f"{split_heading(self.units[heading].removesuffix(below))[1]} {below}".strip()

    def label(self, row: Row, heading: str) -> str:
        """A cell that holds a name or a whole number. A number such as 1,234 or 7.0 comes as digits."""
        cell = row.cells.get(heading, "")
        if cell.isdecimal() or not _readings(cell):
            return cell
        return str(int(number)) if (number := self.number(row, heading)).is_integer() else cell

    def number(self, row: Row, heading: str) -> float:
        """Read a finite number. The file's other numbers decide whether 1,234 means 1234 or 1.234."""
        return self._number(row.line, heading, row.cells[heading])

    def numbers(self, heading: str) -> NDArray[np.float64]:
        """Read a whole column as `number` would, but quickly."""
        cells = self.columns[heading]
        text = "\n".join(cells)
        are_stored = not self.delimiter and all(isinstance(cell, Number) for cell in cells)
        if are_stored or all(mark == self._decimal_mark for mark in ".,_" if mark in text):
            with suppress(ValueError):  # "_" is kept out above, because numpy would read 1_0 as 10
                values = np.array([cell.replace(",", ".") for cell in cells] if "," in text else cells, float)
                if np.isfinite(values).all():
                    return values
        placed = zip(self.lines, cells, strict=True)
        return np.array([self._number(line, heading, cell) for line, cell in placed])

    def _number(self, line: int, heading: str, cell: str) -> float:
        readings = _readings(cell)
        if isinstance(cell, Number) and readings:
            return readings["."]
        if len(set(readings.values())) > 1:
            if self._decimal_mark is None:
                raise CellError(
                    f"line {line}: {heading} is {cell!r}, which may mean {readings['.']:g} or "
                    f"{readings[',']:g}. Write it without a thousands separator, or with four decimals."
                )
            return readings[self._decimal_mark]
        if not readings:
            found = repr(cell[:30]) if cell else "empty"
            raise CellError(f"line {line}: {heading} is {found}. Give a number.")
        return next(iter(readings.values()))

    def whole_number(self, row: Row, heading: str) -> int:
        if not (number := self.number(row, heading)).is_integer():
            raise CellError(f"line {row.line}: {heading} is {number:g}. Give a whole number.")
        return int(number)

    @cached_property
    def _decimal_mark(self) -> str | None:
        marks = [mark for mark, other in (".,", ",.") if self._shows(mark, other)]
        if not marks and self.delimiter == ",":
            return "."
        return marks[0] if len(marks) == 1 else None

    def _shows(self, mark: str, other: str) -> bool:
        """Whether some cell is a number only if this is the decimal mark."""
        for cells in self.columns.values():
            text = "\n".join(cells)
            may_show = mark in text or re.search(rf"[{other}]\d{{3}}[{other}]", text)
            typed = (cell for cell in cells if not isinstance(cell, Number))
            if may_show and any(list(_readings(cell)) == [mark] for cell in typed):
                return True
        return False


def split_heading(cell: str) -> tuple[str, str]:
    """Return a heading without the brackets at its end, and what they hold."""
    text = tidy_heading(cell)
    if not (text.endswith((")", "]")) and (found := _BRACKETS.search(text, max(len(text) - 200, 0)))):
        return text, ""
    return text[: found.start()].strip(), (found[1] or found[2] or "").strip()


def tidy_heading(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).strip().lstrip("#\ufeff").split()).strip("'")


def heading_of(cell: str) -> str:
    return split_heading(cell)[0].strip("'").lower()


def heading_key(heading: str) -> str:
    """The same for export_mw and Export MW."""
    return re.sub(r"[\s_-]", "", heading.lower())


def read_table(
    path: Path,
    required: Sequence[str],
    limit_mb: int = MAX_FILE_MB,
    *,
    optional: Sequence[str] = (),
    suspect: str = "",
    may_have_units: bool = True,
) -> CsvTable:
    """Read a table that has the `required` headings, which are in lower case.

    A column that is neither required nor `optional` goes to `ignore_other_columns`, with `suspect`.
    """
    example, known = ",".join(required), {heading_key(name): name for name in (*required, *optional)}

    def as_heading(cell: str) -> str:
        heading = heading_of(cell)
        return known.get(heading_key(heading), heading)

    table = read_open_table(
        path,
        set(known.values()).__contains__,
        example,
        may_have_units=may_have_units,
        limit_mb=limit_mb,
        as_heading=as_heading,
        enough=len(required),
    )
    if missing := [name for name in required if name not in table.headings]:
        raise InputError(f"{path}: the header lacks {', '.join(missing)}. Start the table with {example}.")
    ignore_other_columns(path, table, known.values(), suspect)
    if table.has_per_cent_format:
        message = f"{path}: a cell that is shown in per cent is read as the number it holds, so 1 % is 0.01."
        warnings.warn(message, InputWarning, stacklevel=1)
    return table


def ignore_other_columns(path: Path, table: CsvTable, known: Collection[str], suspect: str = "") -> None:
    """Name the other columns in a warning, or refuse them if they may change what the known ones mean.

    They may if they give a scale or a unit, or if their `heading_key` matches the pattern `suspect`.
    """
    others = {name: cells for name, cells in table.columns.items() if name not in known}
    problems = (
        f"the column {name[:30]} is not understood, and may change what the others mean. Delete or rename it."
        for name, cells in others.items()
        if any(cells)
        and (
            name.lower() in _SCALE_HEADINGS
            or (suspect and re.fullmatch(suspect, heading_key(name)))
            or ("unit" in name.lower() and any(map(_SCALED_UNIT.search, cells)))
        )
    )
    raise_if_any(problems, str(path))
    unnamed = [f"column {k}" for k, cells in table.unnamed.items() if not is_row_count(cells)]
    warn_of_ignored(path, "these columns", [*(repr(name[:30]) for name in others), *unnamed])


def is_row_count(cells: Sequence[str]) -> bool:
    """Whether a column only counts the rows from 0, as the index that pandas writes does."""
    return all(cell == str(k) for k, cell in enumerate(cells))


def read_open_table(
    path: Path,
    is_known: Callable[[str], bool],
    example: str,
    *,
    may_have_units: bool,
    limit_mb: int = MAX_FILE_MB,
    max_rows: int = MAX_ROWS,
    as_heading: Callable[[str], str] = heading_of,
    enough: int = 2,
    labels: Collection[str] = (),
) -> CsvTable:
    """Read a table that needs no one column. Its header is the row with the most known headings.

    Of a workbook's sheets, only one may have `enough` of those. In a column of `labels`, #1 is not a comment.
    """
    sheets = read_sheets(path, limit_mb, max_rows)
    headers = [(each, _header(each, is_known, as_heading)) for each in sheets if not each.is_hidden]
    if not (most := max((header.known for _, header in headers), default=0)):
        raise InputError(f"{path}: there is no header. Start the table with a row such as {example}.")
    fitting = [(each, header) for each, header in headers if header.known >= min(most, enough)]
    sheet, header = only_sheet(path, [each for each, _ in fitting], sheets), fitting[0][1]
    require_cells(path, (sheet.height - header.line) * header.width)
    _ignore_titles(path, sheet, header, may_have_units=may_have_units)
    table = _table(path, sheet.rows(header.line, header.delimiter), header.delimiter, as_heading, labels)
    table = replace(table, has_per_cent_format=sheet.has_per_cent_format)
    return _with_row_of_units(path, table, is_known) if may_have_units else table


def _header(sheet: Sheet, is_known: Callable[[str], bool], as_heading: Callable[[str], str]) -> _Header:
    candidates = [_Header(0, "", 0, 0, 0)]
    for delimiter, (line, cells) in sheet.top():
        headings = [as_heading(cell) for cell in cells if not cell[:1].isdigit()]
        if known := sum(map(is_known, headings)):
            candidates.append(_Header(line, delimiter, known, sum(map(bool, cells)) - known, len(cells)))
    return max(candidates, key=lambda header: header.fit)


def _ignore_titles(path: Path, sheet: Sheet, header: _Header, *, may_have_units: bool) -> None:
    if isinstance(sheet, CsvSheet):  # a title need not be valid CSV
        above = enumerate(sheet.lines[: header.line - 1], 1)
        rows = [
            Cells(line, [cell.strip('" ') for cell in text.split(header.delimiter)]) for line, text in above
        ]
    else:
        rows = list(takewhile(lambda row: row.line < header.line, sheet.rows(1, "")))
    titles = [row for row in rows if any(row.cells) and not row.cells[0].startswith("sep=")]
    for title in titles if may_have_units else ():
        for unit in filter(None, map(_SCALED_UNIT.search, [" ".join(title.cells), *title.cells])):
            raise InputError(
                f"{path}, line {title.line}: the title gives the unit {unit[1] or unit[2]}. Delete it, "
                "and put the unit in brackets after each heading that has it."
            )
    warn_of_ignored(path, "above the header", [row.title for row in titles])


def _table(
    path: Path,
    rows: Iterator[Cells],
    delimiter: str,
    as_heading: Callable[[str], str],
    labels: Collection[str],
) -> CsvTable:
    header_line, written = next(rows)
    header = list(map(as_heading, written))
    columns = {heading: k for k, heading in enumerate(header) if heading}
    if repeated := [heading for k, heading in enumerate(header) if columns.get(heading, k) != k]:
        raise InputError(f"{path}, line {header_line}: two columns are named {repeated[0][:30]!r}. Keep one.")
    kept, lines, comments, width = [], [], [], max(columns.values()) + 1
    for row in rows:
        line, cells = row
        if cells[0].startswith("#") and row.is_comment and not (header[0] in labels and _is_numbered(cells)):
            comments.append(row.title)
            continue
        if len(cells) > width and any(cells[width:]):
            advice = f"If a cell holds {delimiter!r}, put it in quotes." if delimiter else "Name each column."
            raise InputError(
                f"{path}, line {line}: the row has more cells than the header has names. {advice}"
            )
        kept.append(cells if len(cells) == width else cells[:width] + [""] * (width - len(cells)))
        lines.append(line)
    warn_of_ignored(path, "as comments", comments)
    by_position = list(zip(*kept, strict=True)) or [()] * width
    unnamed: dict[int, Sequence[str]] = {
        k + 1: cells for k, cells in enumerate(by_position) if not header[k] and any(cells)
    }
    units = dict(zip(header, written, strict=True))
    return CsvTable({name: by_position[k] for name, k in columns.items()}, lines, delimiter, units, unnamed)


def _is_numbered(cells: Sequence[str]) -> bool:
    """Whether a row starts with a label such as #1, and has more."""
    return cells[0][1:2].isdigit() and any(cells[1:])


def _with_row_of_units(path: Path, table: CsvTable, is_known: Callable[[str], bool]) -> CsvTable:
    """The first row is one of units if it holds no number."""
    if not table.lines:
        return table
    first = {name: cells[0] for name, cells in table.columns.items()}
    cells = [*first.values(), *(cells[0] for cells in table.unnamed.values())]
    if any(_NUMBER.search(cell) for cell in cells):
        return table
    if not any(units_in(cell) for name, cell in first.items() if is_known(name) and cell.lower() != "n/a"):
        warn_of_ignored(path, "a row that has no number", [Cells(table.lines[0], cells).title])
    return replace(
        table,
        columns={name: cells[1:] for name, cells in table.columns.items()},
        lines=table.lines[1:],
        units={name: f"{table.units[name]} {cell}".strip() for name, cell in first.items()},
        unnamed={k: cells[1:] for k, cells in table.unnamed.items() if any(cells[1:])},
        row_of_units=first,
    )


def _readings(cell: str) -> dict[str, float]:
    """Read the cell with a decimal point and with a decimal comma. Return the finite results, by mark."""
    text = _GROUPING.sub("", cell.replace("−", "-").strip("$ "))
    readings = {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }
    return {mark: number for mark, number in readings.items() if math.isfinite(number)}
