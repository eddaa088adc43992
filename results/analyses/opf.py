"""The result of an OPF: the areas' solutions joined, checked, and tabulated with what follows from them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from tieline.files.json_file import finite
from tieline.grid.border import without_parts
from tieline.grid.checks.equations import equations_of
from tieline.grid.checks.period import located, verify_period, worst_of
from tieline.grid.checks.recovery import operating_point
from tieline.grid.checks.snapshot import NO_POINT, Verification
from tieline.grid.inputs import Inputs
from tieline.grid.join import in_order_of, joined_solution
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.labels import Labels
from tieline.grid.operation.periods import PeriodSolution, benefit
from tieline.grid.renumbering import shortening
from tieline.grid.solution import BindingLimits, Solution
from tieline.protocol.formulations import FORMULATIONS
from tieline.results import rows, version1
from tieline.results.analysis import AnalysisResults, Join
from tieline.results.balances import AreaFigures, area_totals, figures_in, tables_of, with_flows
from tieline.results.file_names import SOLVED_CASE_FILE
from tieline.results.outage_statuses import OutageStatuses, outage_rows
from tieline.results.own_numbers import with_qualified_buses
from tieline.results.result import WITHOUT_PRICES, Result
from tieline.results.tables import SOLUTION_TABLES, Stored, solution_as_columns, solution_from_columns

_Part = PeriodSolution[Solution]


class OpfResults(AnalysisResults[Result]):
    TABLES: Mapping[str, Stored] = {
        "areas": Stored(rows.Areas, version1.AREA_BALANCE),
        "interchange": Stored(rows.Interchanges, version1.INTERCHANGE),
        "ties": Stored(rows.Ties, version1.TIE_FLOW),
        **SOLUTION_TABLES,
        "outages": Stored(rows.Outages, version1.OUTAGE_STATUS),
    }

    def join(self, areas: Sequence[int], owners: Mapping[int, int], labels: Labels) -> Join[Result]:
        return _Joiner(areas, owners, labels)

    def stored_part(self, found: Solution) -> dict[str, Any]:
        return {"solution": solution_as_columns(found)}

    def part_in(self, content: Mapping[str, Any]) -> Solution:
        return solution_from_columns(content["solution"])

    def warnings(self, result: Result) -> tuple[str, ...]:
        return OutageStatuses(result).warnings()

    def completed(self, result: Result) -> Result:
        result = replace(result, warnings=self.warnings(result))
        if not result.is_series:
            return result
        totals = area_totals((areas for _, areas in result.by_period("areas")), result.hours)
        savings = finite(result.hours * math.fsum(each.savings for each in result.periods))
        result = replace(result, tables={**result.tables, "area_totals": totals})
        return result.with_figures(savings=savings if result.converged else None)

    def heading(self, result: Result) -> dict[str, Any]:
        relaxation = {"is_relaxation": True, "is_exact": result.is_exact} if result.is_relaxation else {}
        return version1.OPF_FIGURES.dump(result) | relaxation

    def restored(self, result: Result, heading: Mapping[str, Any]) -> Result:
        stored = {key: math.nan if cell is None else cell for key, cell in (heading["check"] or {}).items()}
        result = replace(result, check=Verification(**version1.CHECK.load(stored)) if stored else None)
        return result.with_figures(**version1.OPF_FIGURES.load(heading), is_exact=heading.get("is_exact"))

    def files_for(self, whole: Inputs) -> list[str]:
        operation = whole.operation or Operation()
        is_needed = {"storage": len(whole.case.storage), "outages": operation.outages or operation.islanding}
        return [SOLVED_CASE_FILE, *(name for name in self.TABLES if is_needed.get(name, True))]

    def other_files(self, result: Result) -> dict[str, str]:
        from tieline.formats.solved_case import solved_case_text  # only a run with --out needs it

        grid, solution = result.grid, result.solution
        if not (grid and solution and result.converged and (result.is_exact or not result.is_relaxation)):
            return {}
        has_vm = FORMULATIONS[result.settings.formulation].has_reactive_power
        name = Path(SOLVED_CASE_FILE).stem
        if result.inputs and result.inputs.is_qualified:
            shorter = shortening(grid.buses.number)
            grid, solution = shorter(grid), shorter(with_qualified_buses(result).solution or solution)
        if result.objective is None:  # a power flow has no prices
            zeros, limits = np.zeros(len(solution.buses)), BindingLimits.empty()
            solution = replace(
                solution, buses=replace(solution.buses, lmp_p=zeros, lmp_q=zeros), binding_limits=limits
            )
        return {SOLVED_CASE_FILE: solved_case_text(grid, solution, name, has_magnitudes=has_vm)}

    def outcome(self, result: Result) -> str:
        label = "Lower bound: " if result.is_relaxation else ""
        return (
            f"{label}{result.objective:.2f} {result.cost_unit}{OutageStatuses(result).unsecured_in_words()}"
        )

    def overview(self, result: Result) -> Mapping[str, Any]:
        if result.is_series:
            return result.area_totals._columns()
        areas = result.areas if result.converged else rows.Areas()
        columns = ("area", "name", "generation_mw", "load_mw", "net_export_mw", "cost", "mean_price")
        return {name: areas[name] for name in columns}


RESULTS = OpfResults()


@dataclass
class _Joiner:
    """It must be given the periods in order, since ramps and storage link each to the one before."""

    areas: Sequence[int]
    owners: Mapping[int, int]
    labels: Labels
    before: dict[bool, Solution] = field(default_factory=dict)  # by whether it is the scheduled solution

    def __call__(self, result: Result, parts: Sequence[_Part]) -> Result:
        free = self._joined(result, parts, is_scheduled=False)
        areas = (
            replace(each, scheduled_export_mw=self.labels.export_mw.get(each.area, math.nan))
            for each in free.areas
        )
        tables = {"areas": rows.Areas(areas), "outages": rows.Outages(outage_rows(self.labels, parts))}
        free = replace(free, tables={**free.tables, **tables})
        if not parts[0].scheduled:
            return free
        return _with_savings(free, self._joined(result, parts, is_scheduled=True), parts[0].far_prices)

    def _joined(self, result: Result, parts: Sequence[_Part], *, is_scheduled: bool) -> Result:
        found = [cast(Solution, part.scheduled if is_scheduled else part.solution) for part in parts]
        solution = found[0] if result.party is not None else joined_solution(found)
        far_prices: Mapping[int, float] = {}
        if whole := result.inputs:
            case = (whole.operation or Operation()).case_at(whole.case, parts[0].period)
            solution = in_order_of(case, solution)
            result = replace(result, inputs=replace(whole, case=case))
            result = with_check(result, self._check(result, parts[0], solution, is_scheduled=is_scheduled))
            if result.converged and result.is_relaxation:
                point = operating_point(case, solution, result.settings.tolerance)
                result, solution = result.with_figures(is_exact=point is not None), point or solution
            solution = with_flows(case, result.settings.formulation, solution)
            figures = figures_in(case, result.settings.formulation, solution)
        else:
            listed = zip(self.areas, parts, found, strict=True)
            figures = {area: AreaFigures(part.load_mw, each.objective) for area, part, each in listed}
        if result.party is not None:  # shadow prices that it knows only in part are left out
            limits, far_prices = parts[0].binding_limits, parts[0].far_prices
            limits = without_parts(solution.binding_limits, solution) if limits is None else limits
            solution = replace(solution, binding_limits=limits)
            unknown = {area for bus, area in self.owners.items() if bus not in far_prices}
            result = result.with_figures(unknown_neighbours=tuple(sorted(unknown)))
        if result.status in WITHOUT_PRICES:
            solution, far_prices = solution.without_prices(), {}
            figures = {area: each._replace(cost=math.nan) for area, each in figures.items()}
        tables = tables_of(solution, figures, self.owners, far_prices)
        return replace(
            result, objective=finite(solution.objective), losses_mw=solution.losses_mw, tables=tables
        )

    def _check(self, result: Result, part: _Part, solution: Solution, *, is_scheduled: bool) -> Verification:
        whole = cast(Inputs, result.inputs)
        case, operation = whole.case, whole.operation or Operation()
        export_mw: Mapping[int, float] = {} if part.scheduled else operation.export_mw
        if is_scheduled:
            export_mw = {
                area: operation.export_mw.get(area, 0.0) for area in np.unique(case.buses.area).tolist()
            }
        before, equations = self.before.get(is_scheduled), equations_of(result.settings.formulation)
        check = verify_period(case, operation, part.period, solution, before, export_mw, equations)
        self.before[is_scheduled] = solution
        if is_scheduled:
            check = located(check, "in the scheduled solution")
        if operation.series:
            check = located(check, f"in period {operation.series.times[part.period]}")
        mismatch_at, violation_at = map(whole.in_own_rows, (check.mismatch_at, check.violation_at))
        return replace(check, mismatch_at=mismatch_at, violation_at=violation_at)


def _with_savings(free: Result, scheduled: Result, far_prices: Mapping[int, float]) -> Result:
    points = cast(Solution, free.solution), cast(Solution, scheduled.solution)

    def compared() -> Iterator[rows.AreaBalance]:
        for now, held in zip(free.areas, scheduled.areas, strict=True):
            gain = benefit(now.area, held.cost - now.cost, *points, far_prices)
            yield replace(now, scheduled_cost=held.cost, benefit=gain)

    result = replace(free, tables={**free.tables, "areas": rows.Areas(compared())})
    if free.party is None:  # the fall in one area's cost is not the grid's savings, nor the area's benefit
        result = result.with_figures(savings=points[1].objective - points[0].objective)
    if free.check and scheduled.check:
        result = with_check(result, worst_of([free.check, scheduled.check]))
    return result


def with_check(result: Result, check: Verification) -> Result:
    """The status stays converged only if the check passes."""
    tolerance, result = result.settings.tolerance, replace(result, check=check)
    if not result.converged or check.passes(tolerance):
        return result
    if check.mismatch_pu > tolerance:
        fault = f"{check.mismatch_at} is out of balance by {check.mismatch_pu:.2g} p.u."
    elif check.violation_at.startswith(NO_POINT):
        fault = f"it has {check.violation_at}."
    elif check.violation_pu > tolerance:
        fault = f"the {check.violation_at} is exceeded by {check.violation_pu:.2g} p.u."
    else:
        fault = f"the grid as a whole is out of balance by {abs(check.net_mismatch_pu):.2g} p.u."
    reason = f"The method stopped, but its result fails the independent check: {fault} Try a smaller --tol."
    return replace(result, status="not_converged", reason=reason)
