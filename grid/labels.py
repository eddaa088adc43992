"""How error messages refer to the rows of the user's file."""

from collections.abc import Sequence

import numpy as np

from tieline.grid.case import Branches, Buses, DcLines, Generators, Storage

RowNumber = int | np.integer


def first_few(names: Sequence[object], most: int) -> str:
    """List at most `most` names and count the others, as in "4, 7, 9 and 12 more"."""
    shown = ", ".join(map(str, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def bus_label(buses: Buses, row: RowNumber) -> str:
    return f"bus row {row + 1} (bus {buses.number[row]})"


def generator_label(generators: Generators, row: RowNumber) -> str:
    return f"gen row {row + 1} (at bus {generators.bus[row]})"


def storage_label(storage: Storage, row: RowNumber) -> str:
    return f"storage row {row + 1} (at bus {storage.bus[row]})"


def branch_label(branches: Branches | DcLines, row: RowNumber) -> str:
    table = "dcline" if isinstance(branches, DcLines) else "branch"
    return f"{table} row {row + 1} ({branches.from_bus[row]} → {branches.to_bus[row]})"
