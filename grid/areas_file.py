"""Areas from a CSV file of `bus,area` rows, with or without a header. An area is a number or a name."""

import csv
import re
from itertools import takewhile
from pathlib import Path
from statistics import mode

from tieline.files.errors import InputError, raise_if_any
from tieline.files.text import read_text
from tieline.grid.area_labels import Label, area_label, odd_ones, whole_number
from tieline.grid.case import ISOLATED_BUS, Buses
from tieline.grid.labels import first_few

_MISSING_BUSES_SHOWN = 10
_MAX_FILE_MB = 16
_MAX_TITLE_LINES = 5

_Row = tuple[int, list[str]]  # a line's number, and its cells


def read_areas(path: Path, buses: Buses) -> dict[int, Label]:
    """Return the area of each bus, in the file's order. Isolated buses may be listed, and are ignored."""
    known, needed = set(buses.number.tolist()), buses.number[buses.kind != ISOLATED_BUS].tolist()
    doubtful, rows = _rows(path)
    listed = {whole_number(cells[0]) for _, cells in rows if cells}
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
        bus, area = whole_number(cells[0]) if cells else None, labels[line]
        listed.add(bus)
        if bus is None or area is None or line in odd:
            problems.append(f"line {line}: {','.join(cells)[:40]!r} is not {expected}. Write bus,area.")
        elif bus not in known:
            problems.append(f"line {line}: bus {bus} is not in the case. Correct or delete the row.")
        elif area_of.setdefault(bus, area) != area:
            problems.append(f"line {line}: bus {bus} is already in area {area_of[bus]}. List it once.")
        elif isinstance(area, int) and area < 0:
            problems.append(f"line {line}: area {area} is negative. Number the areas from 0 or 1.")
    if missing := [bus for bus in needed if bus not in listed]:
        named = f"{'bus' if len(missing) == 1 else 'buses'} {first_few(missing, _MISSING_BUSES_SHOWN)}"
        problems.append(f"no area is given for {named}. Add a bus,area row for each.")
    raise_if_any(problems, str(path))
    in_service = set(needed)
    return {bus: area for bus, area in area_of.items() if bus in in_service}


def _rows(path: Path) -> tuple[list[_Row], list[_Row]]:
    """Return the doubtful rows and the data rows, both as (bus, area).

    The doubtful rows are those just above the data that could be either titles or faulty data.
    """
    rows = _filled_rows(path)
    if (start := _first_data_row(rows)) is None:
        raise InputError(f"{path}: no row holds a bus and an area. Write a bus,area row for each bus.")
    above, data = rows[:start], rows[start:]
    columns = next(filter(None, (_named_columns(cells) for _, cells in reversed(above))), None)
    if columns is None:
        width = max(len(cells) for _, cells in data)
        columns = [k for k in range(width) if any(k < len(cells) and cells[k] for _, cells in data)]
        if len(columns) > 2:
            raise InputError(
                f"{path}: there are {len(columns)} columns, and no header names one `bus` and one `area`."
            )
    areas = {cells[columns[-1]] for _, cells in data if columns[-1] < len(cells)} - {""}

    def is_like_data(row: _Row) -> bool:
        return any(cell[:1].isdigit() or cell in areas for cell in row[1]) and not _named_columns(row[1])

    doubtful = list(takewhile(is_like_data, reversed(above)))[::-1]
    picked = [(line, [cells[k] for k in columns if k < len(cells)]) for line, cells in doubtful + data]
    return picked[: len(doubtful)], picked[len(doubtful) :]


def _filled_rows(path: Path) -> list[_Row]:
    lines = read_text(path, _MAX_FILE_MB).split("\n")
    # Spreadsheets in many countries write semicolons, and then 4,0 for 4.0.
    sample = [line for line in lines[-200:] if any(map(str.isdigit, line))]
    delimiter = max("\t;,| ", key=lambda mark: sum(mark in line.strip(" ") for line in sample))
    reader = csv.reader((line.strip(" ") for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not CSV ({error}). Write bus,area rows.") from None
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]


def _first_data_row(rows: list[_Row]) -> int | None:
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
    names = [re.sub(r"[^a-z]", "", cell.lower()) for cell in header]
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
