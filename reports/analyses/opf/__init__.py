"""What a summary and a report say of an OPF. A snapshot and a series each have their own sections."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from tieline.protocol.formulations import FORMULATIONS
from tieline.reports.analyses import AnalysisReport
from tieline.reports.analyses.opf.operation import Operation
from tieline.reports.analyses.opf.series import Series
from tieline.reports.analyses.opf.snapshot import Snapshot
from tieline.reports.names import area_title
from tieline.reports.periods import has_solved_periods
from tieline.reports.text import Section, fixed, periods_in_words
from tieline.results.own_numbers import with_qualified_buses
from tieline.results.result import Comparison, Result

if TYPE_CHECKING:
    from tieline.reports.figures.style import Drawing


class OpfReport(AnalysisReport):
    def __init__(self, result: Result) -> None:
        super().__init__(with_qualified_buses(result))
        self._operation = Operation(self.result)

    def outcome(self) -> str:
        result = self.result
        whose = "Lower bound:" if result.is_relaxation else "Cost:"
        if result.party is not None:
            whose = "This area costs"
        unsecured = self._operation.outages.unsecured_in_words()
        return f"{whose} {fixed(result.objective or 0)} {result.cost_unit}{unsecured}"

    def verdict(self) -> list[str]:
        result = self.result
        if not result.converged:
            return [_periods(result)]
        savings, security = self._operation.savings(), self._operation.security()
        return [_model_caveat(result), _periods(result), savings, _bound(result), *security]

    def sections(self) -> list[Section]:
        result = self.result
        if has_solved_periods(result):
            return [_unknown_border(result), *Series(result).sections(self._operation)]
        if result.converged and result.solution:
            return [_unknown_border(result), *Snapshot(result).sections(self._operation)]
        # The flows of a failed run violate the power flow equations, and could be mistaken for a solution.
        return [Section("The grid", figures=["grid"])]

    def comparison(self, central: Comparison) -> str:
        cost = f"{central.objective:.2f} {self.result.cost_unit}"
        words = f"A central solve gives {cost} in {central.seconds:.2f} s."
        if central.relative_gap is None:
            return words
        most = f"{central.pg_difference_mw:.2g} MW in Pg"
        if central.vm_difference_pu is not None:
            most = f"{central.vm_difference_pu:.1e} p.u. in V and {most}"
        percent = 100 * central.relative_gap
        return f"{words} This run differs by {percent:+.4f} % in cost, and by at most {most}."

    def drawings(self) -> Mapping[str, "Drawing"]:
        from tieline.reports.figures.opf import drawings

        return drawings(self.result)


REPORT = OpfReport


def _periods(result: Result) -> str:
    if not (solved := [each for each in result.periods if each.status == "converged"]):
        return ""
    periods = periods_in_words([each.time for each in solved], result.hours)
    if result.converged:
        return f"{periods}."
    return f"Solved: {periods}, for {fixed(result.hours * sum(each.cost for each in solved))} $."


def _model_caveat(result: Result) -> str:
    """How the result differs from an AC operating point, if it does."""
    if not FORMULATIONS[result.settings.formulation].has_reactive_power:
        return "This is the DC model: it has no reactive power, voltage magnitudes or losses in branches."
    if not result.is_relaxation:
        return ""
    name = f"the {result.settings.formulation.upper()} relaxation"
    if result.is_exact:
        return (
            f"This is {name}, whose cost is a lower bound. It is exact here: the voltages recovered from it "
            "pass the AC check, so they are a globally optimal operating point."
        )
    if result.is_exact is None:
        return (
            f"This is {name}, and not an operating point. The sum of all areas' costs is a lower bound on "
            "the AC cost. Whether it is exact is decided by a merge that has every area's grid."
        )
    return (
        f"This is {name}: its cost is a lower bound on the AC cost, and its tables are not an operating "
        "point. It is not exact here: the voltages recovered from it fail the AC check."
    )


def _bound(result: Result) -> str:
    """How far the result can be from the global optimum, if a bound was asked for."""
    if not (name := result.settings.bound):
        return ""
    if result.lower_bound is None:
        return f"There is no lower bound. {result.bound_remark}"
    amount, source = f"{fixed(result.lower_bound)} {result.cost_unit}", f"the {name.upper()} relaxation"
    if result.bound_rounds:
        source += f", after {result.bound_rounds} more rounds"
    if result.party is not None:
        text = f"Its term of the lower bound from {source}: {amount}. Only the sum over all areas is a bound."
    else:
        text = f"Lower bound: {amount}, from {source}."
        if result.gap is not None:
            # Round up, so that the claim stays true. A cost within the tolerance can be just below the bound.
            percent = max(1, math.ceil(1e4 * result.gap)) / 100
            text += f" The cost is within {percent:.2f} % of the global optimum."
    return f"{text} {result.bound_remark}".strip()


def _unknown_border(result: Result) -> Section:
    if not result.unknown_neighbours:
        return Section()
    *others, last = (area_title(result, area) for area in result.unknown_neighbours)
    listed = f"{', '.join(others)} and {last}" if others else last
    caveat = (
        f"The figures at the border with {listed} "
        "are not known: the prices at the far ends of the ties, their rents, and the shadow prices of "
        "the ties and of the voltages at their ends. The broker of this run did not pass them on. "
        "`tieline merge` gives them from all the areas' results."
    )
    return Section(sentences=[caveat], style="caveat")
