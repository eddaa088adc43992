"""What a summary and a report say of a state estimate."""

import math
from collections.abc import Iterator

import numpy as np

from tieline.grid.estimation.estimate import Residuals
from tieline.grid.estimation.measurements import BUS_KINDS, NO_LINE
from tieline.reports.analyses import AnalysisReport
from tieline.reports.names import Names, one_line
from tieline.reports.text import Section, TextTable, fixed, tabulated
from tieline.results.result import Comparison


class EstimationReport(AnalysisReport):
    def outcome(self) -> str:
        where = "" if self.result.party is None else " in this area"
        return f"Weighted sum of squares{where}: {fixed(self.result.objective or 0)}"

    def verdict(self) -> list[str]:
        result, test = self.result, self.result.chi_square
        if test is None:
            return []
        if test.degrees_of_freedom <= 0:
            return ["No measurement is redundant, so a gross error cannot be detected."]
        whose = "The" if result.party is None else "This area's own"
        outcome = "passes" if test.passed else "fails"
        lines = [
            f"{whose} chi-square test at {100 * test.confidence:g} % {outcome}: the "
            f"limit is {test.threshold:.2f}, for {test.degrees_of_freedom} degrees of freedom."
        ]
        if len(readings := result.suspects):
            origin = (
                "which the case sets to 0" if readings.line[0] == NO_LINE else f"on line {readings.line[0]}"
            )
            lines.append(
                f"{'Even so, a' if test.passed else 'A'} gross error is likeliest in "
                f"{next(self._labels(readings))}, {origin}, in area {readings.area[0]}. Its "
                f"normalised residual is {readings.normalised[0]:.1f}. Nothing was removed."
            )
        elif not test.passed:
            lines.append("No one measurement stands out. Check the sigmas, and the network's data.")
        given = result.measurements.take(result.measurements.line != NO_LINE)
        if critical := np.count_nonzero(np.isnan(given.normalised)):
            lines.append(f"Critical measurements, in which an error cannot be detected: {critical}.")
        if result.fit_check is None:
            weaker = "" if result.party is None else " Its own test is weaker than that of `tieline merge`."
            lines.append(
                "An area does not know its neighbours' measurements, so near a tie the normalised "
                f"residuals are too small.{weaker}"
            )
        return lines

    def sections(self) -> list[Section]:
        result = self.result
        if not result.tables:
            return []
        suspects = self._readings("Suspects", "Suspect", result.suspects)
        headings = "Area", "Buses", "Measurements", "Sum of squares"
        areas = zip(*result.analysis.overview(result).values(), strict=True)
        return [
            Section(
                "Residuals",
                "A normalised residual is the value less the estimate, in its own standard deviations.",
                tables=[suspects or self._residuals(), tabulated("By area", headings, areas, most=8)],
                page_tables=[self._residuals] if suspects else [],
            ),
            Section("The estimated state", tables=[self._buses()], page_tables=[self._branches]),
        ]

    def check(self) -> str:
        if (check := self.result.fit_check) is None or not math.isfinite(check.step_pu):
            return ""
        return f"Independent check: the best fit is within {check.step_pu:.1e} p.u. ({check.step_at})."

    def comparison(self, central: Comparison) -> str:
        words = f"A central fit gives {central.objective:.2f} in {central.seconds:.2f} s."
        if central.vm_difference_pu is None:
            return words
        return f"{words} This run differs by at most {central.vm_difference_pu:.1e} p.u. in V."

    def _residuals(self) -> TextTable:
        readings = self.result.measurements.largest_first()
        return self._readings("Largest normalised residual first", "Measurement", readings)

    def _readings(self, caption: str, heading: str, readings: Residuals) -> TextTable:
        lines = ("case" if line == NO_LINE else line for line in readings.line)
        figures = (np.char.mod("%.5g", each) for each in (readings.value, readings.estimate, readings.sigma))
        rows = zip(self._labels(readings), lines, readings.area, *figures, readings.normalised, strict=True)
        headings = heading, "Line", "Area", "Value", "Estimate", "Sigma", "Normalised residual"
        return tabulated(caption, headings, rows)

    def _labels(self, readings: Residuals) -> Iterator[str]:
        """Such as "pt_mw 5 (Hill to Dale)". Several areas may use the same number."""
        buses, lines = self.result.tables["buses"], self.result.tables["branches"]
        of_buses = dict(zip(zip(buses.area, buses.bus, strict=True), buses.name, strict=True))
        of_lines = dict(zip(zip(lines.area, lines.index, strict=True), lines.name, strict=True))
        if len(set(lines.index.tolist())) == len(lines):  # then a tie is known by its row at both ends
            by_row = dict(zip(lines.index, lines.name, strict=True))
            of_lines = {key: by_row.get(key[1]) for key in zip(readings.area, readings.index, strict=True)}
        for kind, area, index in zip(readings.kind, readings.area, readings.index, strict=True):
            name = (of_buses if kind in BUS_KINDS else of_lines).get((area, index))
            yield f"{kind} {index} ({one_line(name)})" if name else f"{kind} {index}"

    def _buses(self) -> TextTable:
        buses = self.result.tables["buses"]
        state = np.char.mod("%.4f", buses.vm), buses.va_deg, buses.p_mw, buses.q_mvar
        rows = zip(buses.bus, map(one_line, buses.name), buses.area, *state, strict=True)
        headings = "Bus", "Name", "Area", "V p.u.", "θ degrees", "P MW", "Q MVAr"
        return tabulated("Buses", headings, rows, labels=2, most=8)

    def _branches(self) -> TextTable:
        lines, names = self.result.tables["branches"], Names(self.result)
        labels = (names.element("branches", row) for row in range(len(lines)))
        flows = lines.pf_mw, lines.qf_mvar, lines.pt_mw, lines.qt_mvar
        headings = "Branch", "From", "To", "Pf MW", "Qf MVAr", "Pt MW", "Qt MVAr"
        return tabulated("Branches", headings, zip(labels, lines.from_bus, lines.to_bus, *flows, strict=True))


REPORT = EstimationReport
