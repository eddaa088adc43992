"""Assembling a result from what the areas found, period by period. A snapshot is a series of one period."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from tieline.files.json_file import finite
from tieline.grid.checks.period import worst_of
from tieline.grid.inputs import Inputs
from tieline.grid.operation.labels import Labels
from tieline.grid.operation.periods import PeriodSolution
from tieline.grid.renumbering import StudyNodes, must_qualify, qualifying
from tieline.grid.solution import BoundPart
from tieline.protocol.formulations import FORMULATIONS
from tieline.protocol.literals import Status
from tieline.results.analysis import Join
from tieline.results.own_numbers import with_own_buses, with_own_rows
from tieline.results.result import Comparison, Result
from tieline.results.rows import AreaTotals, Checks, Period, Periods
from tieline.results.tables import CHECKS, Spool

_STOPPED_EARLY = "The relaxation did not converge, so the bound is valid but may be weak."


@dataclass(frozen=True)
class Parts:
    """What an executor hands over, or what a study's folders hold."""

    run: Result  # its status and statistics, with nothing found yet
    areas: Sequence[int] = ()
    # In each period, a part from each of the `areas`, or one for the whole grid. They are read only once.
    periods: Iterable[Sequence[PeriodSolution[Any]]] = ()
    labels: Labels = field(default_factory=Labels)  # these two stand in for the whole grid's inputs
    owners: Mapping[int, int] = field(default_factory=dict)  # the area of each far end of the areas' ties
    nodes: Mapping[int, StudyNodes] = field(default_factory=dict)  # by area, if several are to be joined
    gaps: Sequence[str] = ()  # what a merge lacks, in sentences
    concluded: Callable[[Result], Result] = lambda result: result  # adds what is known once they are read


def assemble(parts: Parts, whole: Inputs | None = None) -> Result:
    """Join the areas' parts. Given the `whole` grid's inputs, each period must pass the independent check.

    The first period that failed gives the status and the reason. If none failed, the run gives them.
    """
    labels, analysis = whole.labels() if whole else parts.labels, parts.run.analysis
    labels = replace(labels, area_names=parts.labels.area_names)
    run = replace(parts.run, reason=labels.reworded(parts.run.reason), inputs=whole)
    if parts.gaps:
        run = replace(run, is_partial=True)
    join = _in_own_numbers(parts, whole, labels)
    results = (_period(run, labels, parts.areas, join, each) for each in parts.periods)
    result = _series(run, labels, results) if labels.times else _snapshot(run, list(results))
    result = analysis.completed(result.with_figures(area_names=labels.area_names))
    return with_gaps(result, parts.gaps) if parts.gaps else parts.concluded(result)


def _in_own_numbers(parts: Parts, whole: Inputs | None, labels: Labels) -> Join[Result]:
    """Join the parts under qualified bus numbers if need be. The result has each area's own."""
    renumberings = qualifying(parts.nodes)
    owners = {
        each.bus(bus): node.area
        for area, each in renumberings.items()
        for bus, node in parts.nodes[area].items()
    }
    join = parts.run.analysis.join(parts.areas, {**parts.owners, **owners}, labels)

    def joined(result: Result, found: Sequence[PeriodSolution[Any]]) -> Result:
        if whole and result.is_central:
            found = [with_own_rows(each, whole) for each in found]
        buses = [each.solution.buses.bus for each in found if each.solution]
        if not (whole.is_qualified if whole else must_qualify(parts.nodes, buses)):
            return join(result, found)
        if renumberings:
            found = [renumberings[area](each) for area, each in zip(parts.areas, found, strict=True)]
        return with_own_buses(join(result, found))

    return joined


def with_gaps(result: Result, gaps: Sequence[str]) -> Result:
    reason = " ".join([*gaps, "The rest is incomplete."])
    return replace(result, status="failed", reason=reason, objective=None, is_partial=True)


def compared(result: Result, central: Result) -> Result:
    comparison = Comparison(central.status, central.objective if central.converged else None, central.seconds)
    if not (result.converged and central.converged):
        return replace(result, central=comparison)

    def difference(table: str, column: str) -> float | None:
        if not result.has_table(table):
            return None
        return float(abs(result.table(table)[column] - central.table(table)[column]).max(initial=0))

    has_vm = FORMULATIONS[result.settings.formulation].has_reactive_power
    if result.objective is not None and comparison.objective is not None:
        gap = (result.objective - comparison.objective) / max(abs(comparison.objective), 1.0)
        comparison = replace(comparison, relative_gap=gap)
    comparison = replace(
        comparison,
        vm_difference_pu=difference("buses", "vm") if has_vm else None,
        pg_difference_mw=difference("generators", "pg_mw"),
    )
    return replace(result, central=comparison)


def _period(
    run: Result,
    labels: Labels,
    areas: Sequence[int],
    join: Join[Result],
    parts: Sequence[PeriodSolution[Any]],
) -> Result:
    result = replace(run, status="converged", reason="", rounds=parts[0].rounds)
    if failed := next((part for part in parts if part.status != "converged"), None):
        speakers = [f"Area {area}: " for area in areas] if run.party is None and not run.is_central else [""]
        diagnoses = [
            who + part.diagnosis for who, part in zip(speakers, parts, strict=True) if part.diagnosis
        ]
        reason = "\n".join([failed.reason, *diagnoses]).strip()
        reason = labels.reworded(run.inputs.in_own_rows(reason) if run.inputs and run.is_central else reason)
        if labels.times and not re.search(r"[Pp]eriods? ", reason):
            reason = f"Period {labels.times[failed.period]} has no solution. {reason}"
        result = replace(result, status=cast(Status, failed.status), reason=reason)
    return join(result, parts) if all(part.solution for part in parts) else result


def _snapshot(run: Result, results: Sequence[Result]) -> Result:
    if not results:
        return replace(run, status="failed", reason="Nothing was solved.") if run.converged else run
    result = replace(results[-1], rounds=run.rounds or results[-1].rounds)
    return replace(result, status=run.status, reason=run.reason) if result.converged else result


def _series(run: Result, labels: Labels, results: Iterable[Result]) -> Result:
    spool, periods, formats = Spool(), list[Period](), run.analysis.TABLES
    failure = check = None
    unknown_neighbours: tuple[int, ...] = ()
    for result, time in zip(results, labels.times, strict=False):
        if result.check:
            check = worst_of([check or result.check, result.check])
            spool.add("checks", time, CHECKS.columns(Checks([result.check])))
        if not result.converged:
            failure = failure or result
            periods.append(Period(time, result.status, math.nan, result.rounds))
            continue
        for name, table in result.tables.items():
            spool.add(name, time, formats[name].columns(table))
        cost, savings = (math.nan if each is None else each for each in (result.objective, result.savings))
        periods.append(Period(time, result.status, cost, result.rounds, savings))
        unknown_neighbours = result.unknown_neighbours
    status, reason = (failure or run).status, (failure or run).reason
    if status == "converged" and len(periods) < len(labels.times):
        status, reason = "failed", f"Period {labels.times[len(periods)]} was not solved."
    total = labels.hours * math.fsum(each.cost for each in periods)
    return replace(
        run,
        status=status,
        reason=reason,
        objective=finite(total) if status == "converged" else None,
        check=check,
        figures={"hours": labels.hours, "unknown_neighbours": unknown_neighbours},
        tables={"periods": Periods(periods), "area_totals": AreaTotals()},
        spool=spool,
    )


def with_summed_bound(result: Result, parts: Mapping[int, BoundPart | None]) -> Result:
    """Add up the areas' terms of the bound. `parts` has None for an area whose result holds no term."""
    first = next(filter(None, parts.values()), None)
    if first is None or not result.converged:
        return result
    result = replace(result, settings=replace(result.settings, bound=first.relaxation))
    result = result.with_figures(bound_rounds=first.rounds)
    values = {area: part.value for area, part in parts.items() if part and part.value is not None}
    if missing := sorted(parts.keys() - values.keys()):
        who = "The solver" if result.is_central else f"Area {missing[0]}"
        return result.with_figures(bound_remark=f"{who} found no finite value of its dual function.")
    remark = "" if first.is_solved else _STOPPED_EARLY
    return result.with_figures(lower_bound=math.fsum(values.values()), bound_remark=remark)
