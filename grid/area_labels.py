"""An area as the user gives it: a whole number, or a name such as North."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from tieline.files.text import label_key
from tieline.grid.table import Integers

Label = int | str

MAX_NAME_LENGTH = 100
# Text that is not a name: a fractional number, a spreadsheet's error code, or a marker for a missing value.
_NOT_A_NAME = re.compile(
    r"[-+\d.,\s]*(\d[eE][-+]?\d+)?|#[A-Z/0]+[!?]?|nan|NaN|-?[Ii]nf|None|NULL|null|<NA>|n/a|N/A"
)


def whole_number(cell: str) -> int | None:
    if "_" in cell:  # Python would read the name 1_1 as 11
        return None
    try:
        number = float(re.sub(r",0{1,2}$", "", cell))  # spreadsheets write 4.0 or 4,0
    except ValueError:
        return None
    return int(number) if number.is_integer() and abs(number) <= 2**53 else None


def area_label(value: Any) -> Label | None:
    """The number or name that this value gives an area, or None if it is neither."""
    if isinstance(value, Real | np.bool_):
        number: Any = value.item() if isinstance(value, np.generic) else value
        return int(number) if abs(number) < 2**53 and int(number) == number else None
    if not isinstance(value, str) or len(value) > MAX_NAME_LENGTH:
        return None
    if (whole := whole_number(value)) is not None:
        return whole
    name = " ".join(value.split())
    return name if name.isprintable() and not _NOT_A_NAME.fullmatch(name) else None


def odd_ones(labels: Mapping[int, Label]) -> list[int]:
    """If names and numbers are mixed, return the keys of the rarer kind, which are probably mistakes."""
    named = [key for key, label in labels.items() if isinstance(label, str)]
    return min(named, [key for key, label in labels.items() if isinstance(label, int)], key=len)


def area_key(label: Label) -> Label:
    return label_key(label) if isinstance(label, str) else label


def numbered(labels: Mapping[int, Label], buses: Integers) -> tuple[Integers, dict[int, str]]:
    """Return each bus's area number, and the name of each number.

    Names are numbered as they first appear, and keep their first spelling.
    """
    spellings = dict.fromkeys(label for label in labels.values() if isinstance(label, str))
    names: dict[str, tuple[int, str]] = {}
    numbers: dict[Label, int] = {
        name: names.setdefault(label_key(name), (len(names) + 1, name))[0] for name in spellings
    }
    area = [numbers.get(labels[bus], labels[bus]) for bus in buses.tolist()]
    return np.array(area, dtype=np.int64), dict(names.values())
