"""Extracts the part of an operation that one area may know, and joins the areas' parts again."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from tieline.grid.case import Case
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import TABLES, Outage, rows_in
from tieline.grid.operation.series import FACTORS, SET_IN, headings_of
from tieline.grid.table import Floats


def area_operation(operation: Operation, part: Case, area: int) -> Operation:
    """Keep the area's own columns and export, and what each outage takes out of its `part` of the case."""
    rows = rows_in(part)
    outages, islanding = (
        {number: own for number, outage in each.items() if (own := outage.within(rows))}
        for each in (operation.outages, operation.numbered_islanding)
    )
    if (series := operation.series) is not None:
        known = headings_of(part, area)
        series = replace(
            series, columns={name: each for name, each in series.columns.items() if name in known}
        )
    return replace(
        operation,
        series=series,
        outages=outages,
        export_mw={each: export for each, export in operation.export_mw.items() if each == area},
        islanding=tuple(islanding.values()),
        islanding_numbers=tuple(islanding),
    )


def renumbered(operation: Operation, rows: Mapping[str, Mapping[int, int]]) -> Operation:
    """Return the same operation for a case whose rows have other numbers, which are given by table."""

    def outage_of(old: Outage) -> Outage:
        listed = zip(TABLES.values(), old.rows, strict=True)
        return old.with_rows([rows[name][row] for row in own if row in rows[name]] for name, own in listed)

    def heading_of(old: str) -> str:
        kind, _, row = old.partition(":")
        return f"{kind}:{rows[SET_IN[kind]][int(row)]}" if SET_IN.get(kind) in rows else old

    if series := operation.series:
        series = replace(series, columns={heading_of(name): each for name, each in series.columns.items()})
    outages = {number: outage_of(each) for number, each in operation.outages.items()}
    islanding = tuple(map(outage_of, operation.islanding))
    return replace(operation, series=series, outages=outages, islanding=islanding)


def joined_operation(parts: Mapping[int, Operation], case: Case) -> Operation:
    """Join the areas' operations. Where a factor differs between them, each becomes that of its own area."""
    first = next(iter(parts.values()))
    series = {area: part.series for area, part in parts.items() if part.series is not None}
    differing = [
        name
        for name in FACTORS
        if len({each.columns.get(name, np.empty(0)).tobytes() for each in series.values()}) > 1
    ]
    columns: dict[str, Floats] = {}
    for area, each in series.items():
        own = dict(each.columns)
        for name in own.keys() & differing:
            own[f"{name}:area:{area}"] = own.pop(name) * own.get(f"{name}:area:{area}", 1.0)
        columns |= own
    islanding = _joined(part.numbered_islanding for part in parts.values())
    owners = case.buses.area[case.buses.rows_of(case.generators.bus)].tolist()
    shares = np.array([parts[area].redispatch for area in owners])
    return replace(
        first,
        series=replace(next(iter(series.values())), columns=columns) if series else None,
        outages=_joined(part.outages for part in parts.values()),
        export_mw={area: export for part in parts.values() for area, export in part.export_mw.items()},
        islanding=tuple(islanding.values()),
        islanding_numbers=tuple(islanding),
        redispatches=None if (shares == first.redispatch).all() else shares,
    )


def _joined(parts: Iterable[Mapping[int, Outage]]) -> dict[int, Outage]:
    whole: dict[int, Outage] = {}
    for part in parts:
        for number, outage in part.items():
            whole[number] = outage.joined_with(whole.get(number, Outage()))
    return dict(sorted(whole.items()))
