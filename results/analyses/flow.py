"""The result of a power flow: the areas' points joined and checked, their violations, and their outages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from tieline.grid.checks.equations import modelled_case
from tieline.grid.checks.flow import verify_flow
from tieline.grid.checks.period import located
from tieline.grid.inputs import Inputs
from tieline.grid.join import in_order_of, joined_solution, stacked
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.labels import Labels
from tieline.grid.operation.periods import PeriodSolution
from tieline.grid.renumbering import STRIDE, unqualified
from tieline.grid.solution import NO_AREA, BusResults, ScannedOutages, Solution, Violations, load_mw
from tieline.results import rows, version1
from tieline.results.analyses.opf import OpfResults, with_check
from tieline.results.analysis import Join
from tieline.results.balances import AreaFigures, tables_of
from tieline.results.file_names import SOLVED_CASE_FILE
from tieline.results.result import Result
from tieline.results.tables import FLOW_TABLES, Stored

_WORST = ("limit", "index", "area", "name", "value", "bound", "loading_percent")


class FlowResults(OpfResults):
    TITLE, FINDS = "Power flow", "flow"
    TABLES: Mapping[str, Stored] = {
        "violations": FLOW_TABLES["violations"],
        **OpfResults.TABLES,
        "buses": Stored(BusResults, version1.BUS_VOLTAGES),
        "outages": FLOW_TABLES["scanned"],
    }

    def join(self, areas: Sequence[int], owners: Mapping[int, int], labels: Labels) -> Join[Result]:
        return partial(_joined, areas, owners, labels)

    def warnings(self, result: Result) -> tuple[str, ...]:
        return ()

    def heading(self, result: Result) -> dict[str, Any]:
        return {}

    def files_for(self, whole: Inputs) -> list[str]:
        return [
            SOLVED_CASE_FILE,
            *(name for name in self.TABLES if name != "storage" or len(whole.case.storage)),
        ]

    def outcome(self, result: Result) -> str:
        count = sum(len(table) for _, table in result.by_period("violations"))
        return f"{count} {'violation' if count == 1 else 'violations'}"

    def overview(self, result: Result) -> Mapping[str, Any]:
        worst = next((table for _, table in result.by_period("violations")), Violations.empty())
        return {name: worst[name] for name in ("outage", "limit", "index", "name", "value", "bound")}


RESULTS = FlowResults()


def _joined(
    areas: Sequence[int],
    owners: Mapping[int, int],
    labels: Labels,
    result: Result,
    parts: Sequence[PeriodSolution[Solution]],
) -> Result:
    found = [cast(Solution, part.solution) for part in parts]
    solution, settings = found[0] if result.party is not None else joined_solution(found), result.settings
    loads = {area: part.load_mw for area, part in zip(areas, parts, strict=False)}
    if whole := result.inputs:
        operation = whole.operation or Operation()
        case = operation.case_at(whole.case, parts[0].period)
        solution = in_order_of(case, solution)
        check = verify_flow(
            modelled_case(settings.formulation, case),
            operation,
            solution,
            settings.formulation,
            settings.slack,
        )
        check = replace(
            check,
            mismatch_at=whole.in_own_rows(check.mismatch_at),
            violation_at=whole.in_own_rows(check.violation_at),
        )
        if operation.series:
            check = located(check, f"in period {operation.series.times[parts[0].period]}")
        result = with_check(replace(result, inputs=replace(whole, case=case)), check)
        buses = solution.buses
        loads = {
            area: load_mw(case, buses.take(buses.area == area)) for area in np.unique(buses.area).tolist()
        }
    figures = {area: AreaFigures(load, math.nan) for area, load in loads.items()}
    tables = tables_of(solution, figures, owners, {})
    tables["areas"] = rows.Areas(
        replace(each, scheduled_export_mw=labels.export_mw.get(each.area, math.nan))
        for each in tables["areas"]
    )
    violations, outages = _scanned(labels, found, _violations(found, solution))
    return replace(
        result, losses_mw=solution.losses_mw, tables={**tables, "violations": violations, "outages": outages}
    )


def _violations(found: Sequence[Solution], joined: Solution) -> Violations:
    """Both areas find that of a tie. It is taken from the area at its from end, if that is there."""
    tables = []
    for part in found:
        own = cast(Violations, part.violations)
        own = own.take(
            np.isin(own.bus, part.buses.bus)
            | ~np.isin(own.bus, joined.buses.bus)
            | np.isin(own.limit, ("dc_qmint", "dc_qmaxt"))
        )
        areas = dict(zip(part.buses.bus.tolist(), part.buses.area.tolist(), strict=True))
        tables.append(
            replace(
                own, area=np.array([areas.get(bus, part.buses.area[0]) for bus in own.bus.tolist()], np.int64)
            )
        )
    return stacked(tables)


def _scanned(
    labels: Labels, found: Sequence[Solution], violations: Violations
) -> tuple[Violations, ScannedOutages]:
    """Give the outages the user's numbers and words. The intact grid comes first, and then the worst."""
    parts = stacked([cast(ScannedOutages, part.scanned) for part in found])
    parts = parts.take(np.lexsort((parts.label == "", parts.outage)))
    numbers, first, positions = np.unique(parts.outage, return_index=True, return_inverse=True)
    outages = parts.take(first)
    names = outages.label.tolist()
    ids = np.array(
        [
            int(name) if name.isdecimal() and len(name) < 19 else number
            for number, name in zip(numbers.tolist(), names, strict=True)
        ],
        np.int64,
    )
    words = np.array(
        [_label(labels, *each) for each in zip(numbers.tolist(), names, outages.area.tolist(), strict=True)],
        object,
    )

    of_rows = np.array([each or 0 for each in violations.outage], np.int64)
    order = np.lexsort(
        (violations.index, violations.area, of_rows, -violations.severity.round(3), of_rows > 0)
    )
    violations, of_rows = violations.take(order), of_rows[order]
    after = np.flatnonzero(of_rows)
    places = np.searchsorted(numbers, of_rows[after])
    violations.outage[after], violations.outage_area[after] = ids[places].tolist(), outages.area[places]
    violations.outage_label[after] = words[places]

    violating, worst, counts = np.unique(places, return_index=True, return_counts=True)
    outages = replace(
        outages,
        outage=ids,
        label=words,
        load_lost_mw=np.bincount(positions, parts.load_lost_mw, len(numbers)).astype(float),
        generation_lost_mw=np.bincount(positions, parts.generation_lost_mw, len(numbers)).astype(float),
    )
    outages.violations[violating], worst_rows = counts, violations.take(after[worst])
    worst_rows.index[:] = np.where(
        worst_rows.index < STRIDE // 2, worst_rows.index, unqualified(worst_rows.index)[1]
    )
    for name in _WORST:
        outages[f"worst_{name}"][violating] = worst_rows[name].tolist()
    return violations, outages


def _label(labels: Labels, number: int, name: str, area: int) -> str:
    if name and not name.isdecimal():
        return name
    if number in labels.outages:
        return labels.outages[number].label
    return (
        f"outage {number}"
        if area == NO_AREA
        else f"outage {number} of {labels.area_names.get(area, f'area {area}')}"
    )
