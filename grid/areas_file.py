"""Areas from a table of `bus,area` rows, with or without a header. An area is a number or a name."""

import re
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path
from statistics import mode

from tieline.files.csv_table import heading_of, is_row_count
from tieline.files.errors import InputError, raise_if_any
from tieline.files.sheet import Cells, CsvSheet, Sheet, warn_of_ignored
from tieline.files.table_file import only_sheet, read_sheets
from tieline.files.text import label_key
from tieline.grid.area_labels import Label, area_key, area_label, odd_ones, whole_number
from tieline.grid.case import BusSection
from tieline.grid.elements import ISOLATED_BUS, Buses
from tieline.grid.labels import first_few

_MISSING_BUSES_SHOWN = 10
_MAX_TITLE_LINES = 5
_JOINED = "Closed switches join it with other buses, so give them all one area."


def read_areas(path: Path, buses: Buses, sections: Mapping[int, BusSection]) -> dict[int, Label]:
    """Return the area of each bus, in the file's order. Isolated buses may be listed, and are ignored.

    Buses that closed switches join are one bus, and any of their `sections` gives its area.
    """
    known, needed = set(buses.number.tolist()), buses.number[buses.kind != ISOLATED_BUS].tolist()

    def bus_in(cells: list[str]) -> int | None:
        number = whole_number(cells[0]) if cells else None
        return sections[number].bus if number is not None and number in sections else number

    titles, doubtful, rows = _rows(path)
    listed = {bus_in(cells) for _, cells in rows}
    # If a bus is missing, the lines that were taken for titles may be faulty data rows.
    if not listed.issuperset(needed):
        rows = doubtful + rows
    labels = {line: area_label(cells[1]) if len(cells) == 2 else None for line, cells in rows}
    valid = {line: label for line, label in labels.items() if label is not None}
    odd = set(odd_ones(valid))
    has_names = any(isinstance(label, str) for line, label in valid.items() if line not in odd)
    expected = "a bus number and an area's name, as the other rows are" if has_names else "two whole numbers"
    area_of: dict[int, Label] = {}
    problems = []
    for line, cells in rows:
        bus, area = bus_in(cells), labels[line]
        listed.add(bus)
        if bus is None or area is None or line in odd:
            problems.append(f"line {line}: {','.join(cells)[:40]!r} is not {expected}. Write bus,area.")
        elif bus not in known:
            problems.append(f"line {line}: bus {bus} is not in the case. Correct or delete the row.")
        elif (first := area_of.setdefault(bus, area)) != area and area_key(first) != area_key(area):
            advice = "List it once." if whole_number(cells[0]) not in sections else _JOINED
            problems.append(f"line {line}: bus {bus} is already in area {first}. {advice}")
        elif isinstance(area, int) and area < 0:
            problems.append(f"line {line}: area {area} is negative. Number the areas from 0 or 1.")
    if missing := [bus for bus in needed if bus not in listed]:
        named = f"{'bus' if len(missing) == 1 else 'buses'} {first_few(missing, _MISSING_BUSES_SHOWN)}"
        problems.append(f"no area is given for {named}. Add a bus,area row for each.")
    raise_if_any(problems, str(path))
    warn_of_ignored(path, "above the table", [row.title for row in titles if row.line not in labels])
    in_service = set(needed)
    return {bus: area for bus, area in area_of.items() if bus in in_service}


def _rows(path: Path) -> tuple[list[Cells], list[Cells], list[Cells]]:
    """Return the titles, the doubtful rows and the data rows. The last two are given as (bus, area).

    The doubtful rows are those titles just above the data that could also be faulty data.
    """
    rows = _filled_rows(path)
    if (start := _first_data_row(rows)) is None:
        raise InputError(f"{path}: no row holds a bus and an area. Write a bus,area row for each bus.")
    above, data = rows[:start], rows[start:]
    header = next((row for row in reversed(above) if _named_columns(row.cells)), None)
    columns = _columns(path, header, data)
    areas = {cells[columns[-1]] for _, cells in data if columns[-1] < len(cells)} - {""}

    def is_like_data(row: Cells) -> bool:
        return any(cell[:1].isdigit() or cell in areas for cell in row.cells) and not _named_columns(
            row.cells
        )

    doubtful = list(takewhile(is_like_data, reversed(above)))[::-1]
    picked = [Cells(line, [cells[k] for k in columns if k < len(cells)]) for line, cells in doubtful + data]
    titles = [row for row in above if row is not header and not row.cells[0].startswith("sep=")]
    return titles, picked[: len(doubtful)], picked[len(doubtful) :]


def _columns(path: Path, header: Cells | None, data: list[Cells]) -> list[int]:
    """Return the positions of the bus and the area, and name any other columns."""
    filled = sorted({k for _, cells in data for k, cell in enumerate(cells) if cell})
    if header is None:
        if len(filled) > 2:
            raise InputError(
                f"{path}: there are {len(filled)} columns, and no header names one `bus` and one `area`."
            )
        return filled
    columns, names = _named_columns(header.cells) or [], header.cells
    width = max(k for k, name in enumerate(names) if name) + 1
    for line, _ in (row for row in data if any(row.cells[width:])):
        raise InputError(
            f"{path}, line {line}: the row has more cells than the header has names. Name each column, and "
            "put a name in quotes if it has a comma or a space."
        )
    is_indexed = not names[0] and is_row_count([cells[0] for _, cells in data])
    others = [k for k in filled if k not in columns and not (k == 0 and is_indexed)]
    warn_of_ignored(
        path, "these columns", [repr(names[k][:30]) if names[k] else f"column {k + 1}" for k in others]
    )
    return columns


def _filled_rows(path: Path) -> list[Cells]:
    sheet = _sheet(path)
    rows = list(sheet.rows(1, _delimiter(sheet.lines) if isinstance(sheet, CsvSheet) else ""))
    # numpy writes its header as a comment.
    comments = {row.line: row.title for row in rows if row.is_comment and not _is_plain_header(row.cells)}
    warn_of_ignored(path, "as comments", list(comments.values()))
    return [row for row in rows if row.line not in comments]


def _sheet(path: Path) -> Sheet:
    """Of a workbook's sheets, take the one with a header for buses and areas, or else with rows of data."""
    sheets = read_sheets(path)
    if not (shown := [each for each in sheets if not each.is_hidden]):
        raise InputError(f"{path}: the workbook shows no cells. Write a bus,area row for each bus.")
    if len(shown) > 1:
        tops = [(each, [row for _, row in each.top()]) for each in shown]
        headed = [each for each, top in tops if any(_named_columns(row.cells) for row in top)]
        shown = headed or [each for each, top in tops if _first_data_row(top) is not None] or shown
    return only_sheet(path, shown, sheets)


def _delimiter(lines: list[str]) -> str:
    """Spreadsheets in many countries write semicolons, and then 4,0 for 4.0."""
    sample = [line for line in lines[-200:] if any(map(str.isdigit, line))]
    return max("\t;,| ", key=lambda mark: sum(mark in line.strip(" ") for line in sample))


def _is_plain_header(cells: list[str]) -> bool:
    return {"bus", "area"} == {heading_of(cell) for cell in cells} and cells[0] != "#"


def _first_data_row(rows: list[Cells]) -> int | None:
    """Find where the data begins.

    A data row holds two whole numbers, or only one (the bus) if the areas have names. The file is taken to be
    of whichever kind has more rows.
    """
    numbers = [[k for k, cell in enumerate(cells) if whole_number(cell) is not None] for _, cells in rows]
    paired = [k for k, columns in enumerate(numbers) if len(columns) >= 2]
    single = [k for k, columns in enumerate(numbers) if len(columns) == 1 and sum(map(bool, rows[k][1])) >= 2]
    if len(paired) >= len(single):
        return paired[0] if paired else None
    bus_column = mode(numbers[k][0] for k in single)
    first = next(
        k for k, columns in enumerate(numbers) if bus_column in columns and sum(map(bool, rows[k][1])) >= 2
    )
    # A title may have a number in the bus's column, but then a header usually follows it.
    headers = (k for k in range(first, min(first + _MAX_TITLE_LINES, len(rows) - 1)) if not numbers[k])
    return next((k + 1 for k in headers if _named_columns(rows[k][1])), first)


def _named_columns(header: list[str]) -> list[int] | None:
    """Find the bus and area columns, preferring exact names to partial ones. None if either is ambiguous."""
    names = [re.sub(r"[^a-z]", "", label_key(cell)) for cell in header]
    found: list[int] = []
    for plain, loose in (("bus|node", "bus|node"), ("(bus)?area", "area|zone|region|partition")):
        exact = [
            k for k, name in enumerate(names) if re.fullmatch(f"({plain})(number|num|no|nr|id|i)?", name)
        ]
        named = exact or [k for k, name in enumerate(names) if re.search(loose, name) and k not in found]
        if len(named) != 1:
            return None
        found += named
    return found
