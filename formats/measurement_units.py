"""The units of a measurement's value and sigma: in its cell, in a column `unit`, or in the heading."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

from tieline.files.csv_table import CellError, CsvTable, Row
from tieline.files.text import label_key

UNIT = "unit"

_APPARENT = {"mva": 1.0, "kva": 1e-3}
_ACTIVE = {"mw": 1.0, "kw": 1e-3, "w": 1e-6, "gw": 1e3} | _APPARENT
_REACTIVE = {"mvar": 1.0, "kvar": 1e-3, "var": 1e-6} | _APPARENT
_PER_UNIT, _VOLTS = {"pu": 1.0, "p.u.": 1.0, "p.u": 1.0}, {"kv": 1.0, "v": 1e-3}
_ANGLE = {"deg": 1.0, "°": 1.0, "degrees": 1.0, "rad": 180 / math.pi, "radians": 180 / math.pi}
# By the end of a kind's name: its units for messages, and each unit in the kind's own, or in kV.
_UNITS: Mapping[str, tuple[str, Mapping[str, float]]] = {
    "mw": ("MW, kW or W", _ACTIVE),
    "mvar": ("MVAr, kVAr or VAr", _REACTIVE),
    "vm": ("p.u., kV or V", _PER_UNIT | _VOLTS),
    "deg": ("degrees or rad", _ANGLE),
    "ka": ("kA or A", {"ka": 1.0, "a": 1e-3}),
}
_OWN_UNITS = {"mw", "mvar", "mva", "ka", "deg", "°", "degrees"}
_REMARKS = {"or", "and", "in", "measured", "absolute", "standard", "deviation", "std", "dev"}
_WITH_UNIT = re.compile(r"(.{0,40}\d\.?)\s*((?:[^\W\d]|[%°])\D*)")
_WORD = re.compile(r"[^][()\s,;/|-]+")


class Units:
    def __init__(self, table: CsvTable) -> None:
        self._table = table
        self._in_heading = {heading: _units_in(table.unit(heading)) for heading in ("value", "sigma")}
        self._plain: dict[str, dict[int, float]] = {}  # by line, the columns that hold only numbers
        for heading in self._in_heading:
            with suppress(CellError):
                self._plain[heading] = dict(zip(table.lines, table.numbers(heading).tolist(), strict=True))

    def value_and_sigma(self, row: Row, kind: str, base_kv: float) -> tuple[float, float]:
        """Return them in the kind's own unit. A sigma without a unit has that of its value."""
        value, unit = self._number(row, "value", kind, row.cells.get(UNIT, "").strip("-"))
        sigma, own_unit = self._number(row, "sigma", kind, "")
        value *= _factor(row, "value", kind, unit, base_kv)
        return value, sigma * _factor(row, "sigma", kind, own_unit or unit, base_kv)

    def _number(self, row: Row, heading: str, kind: str, unit: str) -> tuple[float, str]:
        unit = unit or _unit_for(kind, self._in_heading[heading])
        if heading in self._plain:
            return self._plain[heading][row.line], unit
        if found := _WITH_UNIT.fullmatch(row.cells[heading]):
            row, unit = Row(row.line, {heading: found[1]}), found[2]
        return self._table.number(row, heading), unit


def _units_in(text: str) -> list[str]:
    """A heading may list several, as in `value (kW, kVAr or p.u.)`."""
    return [word for word in _WORD.findall(text) if label_key(word).strip(".") not in _REMARKS]


def _unit_for(kind: str, listed: list[str]) -> str:
    """Choose among a heading's units. One that lists only other kinds' own units asks for no conversion."""
    if not listed:
        return ""
    keys, (_, factors) = set(map(label_key, listed)), _UNITS[kind.rpartition("_")[2]]
    if fitting := [unit for unit in listed if label_key(unit) in factors and "%" not in keys]:
        return " or ".join(dict.fromkeys(fitting))
    if keys & _OWN_UNITS and keys <= _OWN_UNITS | _PER_UNIT.keys():
        return ""
    return " ".join(listed)


def _factor(row: Row, heading: str, kind: str, unit: str, base_kv: float) -> float:
    if not unit:
        return 1.0
    key, (known, factors) = label_key(unit), _UNITS[kind.rpartition("_")[2]]
    if key not in factors:
        doubt = (
            "may be a share of the reading or of the meter's range" if "%" in key else f"is no unit of {kind}"
        )
        raise CellError(f"line {row.line}: {heading} is in {unit[:30]!r}, which {doubt}. Give it in {known}.")
    if key not in _VOLTS:
        return factors[key]
    if not base_kv > 0:
        raise CellError(
            f"line {row.line}: {heading} is in {unit}, and the bus has no base kV. Give it in p.u."
        )
    return factors[key] / base_kv
