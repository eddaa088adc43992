"""Each area's scheduled export: from a table of `area,export_mw`, a dict, or `zero`."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tieline.files.csv_table import CellError, read_table
from tieline.files.errors import InputError, raise_if_any
from tieline.files.kinds import FINITE
from tieline.files.paths import existing_path
from tieline.files.sheet import warn_of_ignored
from tieline.files.text import label_key
from tieline.files.units import UnitError, converted, is_remark, power_exponent
from tieline.formats.area_names import area_named
from tieline.grid.case import Case
from tieline.grid.topology import components

ZERO = "zero"
_Given = str | os.PathLike[str] | Mapping[Any, float]
_TOLERANCE_MW = 1e-6
_SUSPECT = (
    r".*(import|export).*|(to|from)(area)?|direction|sign"  # headings that may change what an export is
)


def schedule_of(case: Case, given: _Given) -> dict[int, float]:
    """Return the export of each area of the case, in MW."""
    areas = np.unique(case.buses.area).tolist()
    if len(areas) == 1:
        raise InputError(
            f"{case.name} is one area, so it has no export to schedule and no savings. Give it more areas."
        )
    if given == ZERO:
        return dict.fromkeys(areas, 0.0)
    source, exports = exports_in(case, given)
    raise_if_any(_imbalances(case, exports), source)
    return exports


def own_export(name: str, given: _Given) -> float:
    """The export of the area with this name. The other rows are its neighbours'."""
    if given == ZERO:
        return 0.0
    source, entries = _entries(given)
    own = [export for _, label, export in entries if label_key(str(label)) == label_key(name)]
    if len(own) != 1:
        raise InputError(
            f"{source}: {len(own) or 'no'} rows are for the area {name}. Give it one, by that name."
        )
    return own[0]


def _entries(given: _Given) -> tuple[str, list[tuple[str, object, float]]]:
    if isinstance(given, Mapping):
        return "schedule", _of_dict(given)
    path = existing_path(given, None, "A schedule is `zero`, or a table of area,export_mw.")
    return str(path), _of_file(path)


def exports_in(case: Case, given: _Given) -> tuple[str, dict[int, float]]:
    """Return the source's name, and an export for each area of the case."""
    areas, (source, entries) = np.unique(case.buses.area).tolist(), _entries(given)
    exports, problems = {}, []
    for place, label, export in entries:
        try:
            if (area := area_named(case, label)) in exports:
                raise CellError(f"area {case.area_title(area)} is listed twice. Keep one.")
            exports[area] = export
        except CellError as error:
            problems.append(f"{place}{error}")
    missing = (
        f"area {case.area_title(area)} has no export. Add it." for area in areas if area not in exports
    )
    raise_if_any([*problems, *missing], source)
    return source, dict(sorted(exports.items()))


def _of_dict(given: Mapping[Any, float]) -> list[tuple[str, object, float]]:
    for label, export in given.items():
        if not FINITE.accepts(export):
            raise InputError(f"schedule: the export of area {str(label)[:30]} {FINITE.complaint(export)}")
    return [("", label, float(export)) for label, export in given.items()]


def _of_file(path: Path) -> list[tuple[str, object, float]]:
    table = read_table(path, ("area", "export_mw"), suspect=_SUSPECT)
    unit = table.unit("export_mw")
    if is_remark(unit):
        warn_of_ignored(path, "what is no unit", [f"{unit[:30]!r} of export_mw"])
    try:
        exports = converted(table.numbers("export_mw"), power_exponent(unit, "MW")).tolist()
    except UnitError as error:
        raise InputError(f"{path}: the column export_mw {error}") from None
    except CellError as error:
        raise InputError(f"{path}: {error}") from None
    return [
        (f"line {row.line}: ", row.cells["area"], mw) for row, mw in zip(table.rows, exports, strict=True)
    ]


def _imbalances(case: Case, exports: Mapping[int, float]) -> Iterator[str]:
    """Exports are measured at the middle of the ties, so they sum to 0 over the areas that ties connect."""
    areas, position = np.unique(case.buses.area, return_inverse=True)
    tails, heads = (
        position[case.buses.rows_of(np.append(case.branches[end], case.dc_lines[end]))]
        for end in ("from_bus", "to_bus")
    )
    group = components(len(areas), tails, heads)
    for label in range(group.max() + 1):
        members = areas[group == label].tolist()
        if abs(total := sum(exports[area] for area in members)) > _TOLERANCE_MW:
            titles = ", ".join(map(case.area_title, members))
            if len(members) == 1:
                yield f"area {titles} has no ties, and its export is {total:g} MW. Set it to 0."
            else:
                whose = f" of areas {titles}, which have no tie to the rest," if group.any() else ""
                yield f"the exports{whose} sum to {total:g} MW, and must sum to 0. An import is negative."
