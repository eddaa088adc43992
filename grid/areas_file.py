"""Areas from a CSV file of `bus,area` rows, with or without a header."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tieline.grid.case import ISOLATED_BUS, Buses, Integers
from tieline.grid.errors import InputError, refuse_if_any
from tieline.grid.text import read_text

_MISSING_BUSES_SHOWN = 10


def read_areas(path: Path, buses: Buses) -> Integers:
    """The area of each bus that is not isolated. The file may list the isolated ones too."""
    known = set(buses.number.tolist())
    area_of: dict[int, int] = {}
    problems = []
    for line, cells in _rows(path):
        numbers = [number for number in map(_whole_number, cells) if number is not None]
        if len(cells) != 2 or len(numbers) != 2:
            problems.append(
                f"line {line}: {','.join(cells)[:40]!r} is not two whole numbers. Write bus,area."
            )
            continue
        bus, area = numbers
        if bus not in known:
            problems.append(f"line {line}: bus {bus} is not in the case. Correct or delete the row.")
        elif area_of.setdefault(bus, area) != area:
            problems.append(f"line {line}: bus {bus} is already in area {area_of[bus]}. List it once.")
        elif area < 0:
            problems.append(f"line {line}: area {area} is negative. Number the areas from 0 or 1.")
    needed = buses.number[buses.kind != ISOLATED_BUS].tolist()
    if missing := [bus for bus in needed if bus not in area_of]:
        problems.append(f"no area is given for {_some_buses(missing)}. Add a bus,area row for each.")
    refuse_if_any(problems, str(path))
    return np.array([area_of[bus] for bus in needed], dtype=np.int64)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells, as (bus, area), of each row but the header and blank ones."""
    text = read_text(path)
    delimiter = max(",;\t", key=text.count)  # spreadsheets in many countries write semicolons
    reader = csv.reader(text.split("\n"), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not CSV ({error}). Write bus,area rows.") from None
    if not rows:
        raise InputError(f"{path}: the file is empty. Write a bus,area row for each bus.")
    first = [cell.lower() for cell in rows[0][1]]
    has_header = all(any(map(str.isalpha, cell)) and _whole_number(cell) is None for cell in first)
    is_swapped = has_header and "bus" not in first[0] and ("area" in first[0] or "bus" in first[-1])
    for line, cells in rows[has_header:]:
        yield line, cells[::-1] if is_swapped else cells


def _whole_number(cell: str) -> int | None:
    try:
        number = float(cell)  # spreadsheets write 4.0
    except ValueError:
        return None
    return int(number) if number.is_integer() and abs(number) <= 2**53 else None


def _some_buses(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:_MISSING_BUSES_SHOWN]))
    hidden = len(numbers) - _MISSING_BUSES_SHOWN
    return f"{'bus' if len(numbers) == 1 else 'buses'} {shown}{f' and {hidden} more' if hidden > 0 else ''}"
