"""A result has each area's own numbers, with the area beside them. Joining and drawing need unique ones."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.grid import limits
from tieline.grid.inputs import Inputs
from tieline.grid.operation.periods import PeriodSolution
from tieline.grid.renumbering import index_is_bus, qualified, unqualified
from tieline.grid.solution import Solution
from tieline.results.result import Result
from tieline.results.tables import Columns, Spool

_KINDS = [kind for kind in vars(limits).values() if isinstance(kind, limits.LimitKind)]


def with_own_buses(result: Result) -> Result:
    """For one period that was joined under qualified bus numbers."""

    def in_own_numbers(columns: Columns) -> Columns:
        changed = dict(columns)
        for name, _, is_bus in _bus_columns(columns):
            areas, buses = unqualified(np.array(columns[name], np.int64))
            changed[name] = np.where(is_bus, buses, columns[name]).tolist()
            if name == "to_bus":
                changed["to_area"] = areas.tolist()
        return changed

    places = [unqualified(bus) for bus in result.unobservable]
    result = result.with_figures(unobservable=tuple(bus for _, bus in places)) if places else result
    return _converted(result, in_own_numbers)


def with_qualified_buses(result: Result) -> Result:
    """The reverse, for a result that was joined in that way. Any other is returned as it is."""

    def in_qualified_numbers(columns: Columns) -> Columns:
        changed = dict(columns)
        for name, area, is_bus in _bus_columns(columns):
            numbers = qualified(np.array(columns[area], np.int64), np.array(columns[name], np.int64))
            changed[name] = np.where(is_bus, numbers, columns[name]).tolist()
        return changed

    if result.is_qualified or not any(
        (branches.to_area >= 0).any() for _, branches in _first(result.by_period("branches"))
    ):
        return result
    return _converted(result, in_qualified_numbers).with_figures(is_qualified=True)


def with_own_rows(part: PeriodSolution[Any], whole: Inputs) -> PeriodSolution[Any]:
    """For a central solve of joined inputs, whose rows were numbered afresh."""
    if not whole.own_rows or not part.solution:
        return part
    if not isinstance(part.solution, Solution):
        found, rows = part.solution, whole.own_rows.get("branches")
        if rows is None:
            return part
        readings, index = found.measurements, found.measurements.index.copy()
        of_branches = ~index_is_bus(vars(readings))
        index[of_branches] = rows[index[of_branches] - 1]
        branches = replace(found.branches, index=rows[found.branches.index - 1])
        return replace(
            part, solution=replace(found, branches=branches, measurements=replace(readings, index=index))
        )
    scheduled = part.scheduled and _in_own_rows(part.scheduled, whole.own_rows)
    return replace(part, solution=_in_own_rows(part.solution, whole.own_rows), scheduled=scheduled)


def _in_own_rows(solution: Solution, own_rows: Mapping[str, Any]) -> Solution:
    listed = {name: vars(solution)[name] for name in ("binding_limits", "violations")}
    tables = {name: each.copy() for name, each in listed.items() if each is not None}
    of_limits = list(tables.values())
    for name in own_rows.keys() & vars(solution).keys():
        table = getattr(solution, name)
        tables[name] = replace(table, index=own_rows[name][table.index - 1])
        for each in of_limits:
            is_on_table = limits.is_of(each, *(kind for kind in _KINDS if kind.table == name))
            each.index[is_on_table] = own_rows[name][each.index[is_on_table] - 1]
    after = {number: _in_own_rows(each, own_rows) for number, each in solution.after_outages.items()}
    return replace(solution, after_outages=after, **tables)


def _bus_columns(columns: Columns) -> Iterator[tuple[str, str, Any]]:
    """Each column with bus numbers, the column with their areas, and the rows in which it has them."""
    own_area = "from_area" if "from_area" in columns else "area"
    for name, area in (("bus", "area"), ("from_bus", own_area), ("to_bus", "to_area")):
        if columns.get(name):
            yield name, area, True
    if (is_bus := index_is_bus(columns)).any():
        yield "index", "area", is_bus


def _first(periods: Iterator[tuple[str, Any]]) -> list[tuple[str, Any]]:
    first = next(periods, None)
    return [first] if first else []


def _converted(result: Result, convert: Callable[[Columns], Columns]) -> Result:
    formats = result.analysis.TABLES
    if result.spool is None:
        tables = {
            name: formats[name].table(convert(formats[name].columns(each)))
            for name, each in result.tables.items()
        }
        return replace(result, tables=tables)
    spool = Spool()
    for name in result.formats:
        for time, columns in result.spool.by_time(name):
            spool.add(name, time, convert(columns))
    return replace(result, spool=spool)
