"""What a summary and a report say of a power flow. The violations come first, the worst at the top."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tieline.grid import limits
from tieline.grid.limits import LimitKind
from tieline.grid.solution import ScannedOutages, Violations
from tieline.protocol.formulations import FORMULATIONS
from tieline.reports.analyses import AnalysisReport
from tieline.reports.loadings import loadings_table
from tieline.reports.names import Names, one_line, sending_end_first
from tieline.reports.periods import solved_times
from tieline.reports.text import Section, TextTable, counted, fixed, periods_in_words, tabulated
from tieline.results.own_numbers import with_qualified_buses
from tieline.results.result import Comparison, Result

if TYPE_CHECKING:
    from tieline.reports.figures.style import Drawing

_KINDS = {name: kind for kind in vars(limits).values() if isinstance(kind, LimitKind) for name in kind.names}
_OUTAGE_CHARACTERS = 44


class _Worst(NamedTuple):
    """The worst of one limit's violations, in the intact grid or after outages."""

    severity: float
    time: str
    table: Violations
    row: int


class FlowReport(AnalysisReport):
    def __init__(self, result: Result) -> None:
        super().__init__(with_qualified_buses(result))
        self._times = solved_times(self.result)
        self._is_ac = FORMULATIONS[result.settings.formulation].has_reactive_power
        # By whether it is after an outage, the limit, and the element's `index` and `bus`.
        self._worst: dict[tuple[bool, str, int, int], _Worst] = {}
        self._counts = Counter[tuple[bool, str, int, int]]()
        for time, table in self.result.by_period("violations"):
            columns = (each.tolist() for each in (table.outage != None, table.limit, table.index, table.bus))  # noqa: E711
            keys = list(zip(*columns, strict=True))
            self._counts.update(keys)
            for row, (key, severity) in enumerate(zip(keys, table.severity.tolist(), strict=True)):
                if key not in self._worst or severity > self._worst[key].severity:
                    self._worst[key] = _Worst(severity, time, table, row)

    def outcome(self) -> str:
        result = self.result
        found = self._in_words(is_after_outage=False)
        where = "" if result.party is None else " in this area"
        return (
            f"The intact grid has {found}{where}."
            if found
            else f"No limit is exceeded in the intact grid{where}."
        )

    def verdict(self) -> list[str]:
        result = self.result
        sentences = (
            [f"{'' if result.converged else 'Solved: '}{periods_in_words(self._times, result.hours)}."]
            if self._times
            else []
        )
        if tables := [table for _, table in result.by_period("outages")]:
            sentences += self._outages_in_words(tables)
        if result.tables and not self._is_ac:
            sentences.append(
                "This is the DC model: it has no reactive power, voltage magnitudes or losses in branches."
            )
        return sentences

    def sections(self) -> list[Section]:
        result = self.result
        if not (self._times or (result.converged and result.solution)):
            return []
        snapshot = result.period(self._times[0]) if self._times else result
        names = Names(snapshot.with_figures(is_qualified=result.is_qualified))
        sections = [
            Section(
                "Violations in the intact grid",
                "Each is at its worst, in the period named." if self._times else "",
                tables=list(self._violations(names, snapshot, is_after_outage=False)),
            ),
            Section(
                "Violations after outages",
                "Each limit is listed once, with its worst outage. One that the intact grid exceeds too is "
                "listed only where an outage makes that clearly worse.",
                tables=list(self._violations(names, snapshot, is_after_outage=True)),
            ),
            Section("Outages that diverge or cut something off", tables=list(self._outages())),
            Section("The grid", figures=["loading_map", "voltage_map"]),
        ]
        if self._times:
            return [
                *sections,
                Section("Over time", figures=["violations", "loadings", "voltages", "interchange"]),
            ]
        is_whole = result.party is None and (self._is_ac or result.losses_mw)
        losses = f"Losses: {fixed(result.losses_mw or 0)} MW." if is_whole else ""
        vm, held = result.tables["buses"].vm, len(set(result.tables["binding_limits"].bus.tolist()))
        voltages = f"Voltages: {vm.min():.3f} to {vm.max():.3f} p.u." if self._is_ac else ""
        at_limits = f"{counted(held, 'bus is', 'buses are')} held at a Q limit." if held else ""
        return [
            *sections,
            Section(
                "Loadings",
                tables=[loadings_table(result, names)],
                is_in_summary=not any(key[:2] == (False, "flow") for key in self._worst),
            ),
            Section("Balances", tables=[self._areas(names)]),
            Section(sentences=[" ".join(filter(None, [losses, voltages, at_limits]))]),
        ]

    def check(self) -> str:
        if not (check := self.result.check):
            return ""
        lines = [
            f"Independent check of the whole grid\n  worst mismatch:   {check.mismatch_pu:.1e} p.u., "
            f"{check.mismatch_at}"
        ]
        if any(self.result.by_period("outages")):
            lines.append("  Each outage that did not diverge passed the same check in every area.")
        return "\n".join(lines)

    def comparison(self, central: Comparison) -> str:
        most = f"{central.pg_difference_mw or 0:.2g} MW in Pg"
        if central.vm_difference_pu is not None:
            most = f"{central.vm_difference_pu:.1e} p.u. in V and {most}"
        words = f"A central solve converges in {central.seconds:.2f} s."
        return f"{words} This run differs by at most {most}." if self.result.converged else words

    def drawings(self) -> Mapping[str, "Drawing"]:
        from tieline.reports.figures.flow import drawings

        return drawings(self.result)

    def _in_words(self, *, is_after_outage: bool) -> str:
        limits_of = Counter(
            _KINDS[limit].title for after, limit, *_ in self._worst if after == is_after_outage
        )
        flows, voltages = limits_of.pop("flow", 0), limits_of.pop("voltage", 0)
        counts = (
            (flows, "overloaded branch", "overloaded branches"),
            (voltages, "voltage out of range", "voltages out of range"),
            (
                limits_of.total(),
                f"{'other ' * bool(flows or voltages)}limit exceeded",
                f"{'other ' * bool(flows or voltages)}limits exceeded",
            ),
        )
        *others, last = [counted(*each) for each in counts if each[0]] or [""]
        return f"{', '.join(others)} and {last}" if others else last

    def _outages_in_words(self, tables: list[ScannedOutages]) -> Iterator[str]:
        """An outage counts by its worst period."""

        def those(*masks: np.ndarray) -> set[tuple[int, int]]:
            listed = zip(tables, masks, strict=True)
            return {
                key
                for table, mask in listed
                for key in zip(table.area[mask].tolist(), table.outage[mask].tolist(), strict=True)
            }

        every = those(*(np.ones(len(each), bool) for each in tables))
        diverged = those(*(each.status == "diverged" for each in tables))
        violating = those(*(each.status == "violations" for each in tables)) - diverged
        whose = "" if self.result.party is None else " that concern this area"
        further = "further " * any(not key[0] for key in self._worst)
        secure = len(every - diverged - violating)
        counts = f"{secure} with no {further}violation, {len(violating)} with violations"
        yield (
            f"{counted(len(every), 'outage')}{whose}: "
            f"{counts}{f', {len(diverged)} diverged' * bool(diverged)}."
        )
        if found := self._in_words(is_after_outage=True):
            yield f"After outages, {'this area has' if whose else 'the grid has'} {found}."
        if cutting := those(*(each.load_lost_mw > 0 for each in tables)):
            most = max(each.load_lost_mw.max() for each in tables)
            yield (
                f"{counted(len(cutting), 'outage cuts', 'outages cut')} off load, of up to {fixed(most)} MW."
            )

    def _violations(self, names: Names, snapshot: Result, *, is_after_outage: bool) -> Iterator[TextTable]:
        groups: dict[str, list[tuple[object, ...]]] = {"flow": [], "voltage": [], "other": []}
        for key, (_, time, table, row) in sorted(self._worst.items(), key=lambda item: -item[1].severity):
            if key[0] != is_after_outage:
                continue
            kind, value, bound = _KINDS[key[1]], table.value[row], table.bound[row]
            place = names.rows(kind.table)[key[2:]]
            element, area = names.element(kind.table, place), names.areas[names.owners[key[3]]]
            several = self._counts[key] if is_after_outage or time else None
            when = one_line(table.outage_label[row], _OUTAGE_CHARACTERS), time
            if kind is limits.LOADING:
                ends = names.place(*sending_end_first(snapshot.tables["branches"], place))
                groups["flow"].append(
                    (element, *ends, *when, f"{table.loading_percent[row]:.1f}", bound, several)
                )
            elif kind is limits.VOLTAGE:
                groups["voltage"].append((element, area, *when, f"{value:.4f}", f"{bound:.4f}", several))
            else:
                groups["other"].append((element, area, f"{key[1]} {kind.unit}", *when, value, bound, several))
        where, count = (" after an outage", "Cases") if is_after_outage else ("", "Periods")
        count = "Outages" if is_after_outage and not self._times else count
        when = "Worst outage", "Time"
        headings: tuple[str, ...] = "Overloaded", "Buses", "Area", *when, "Loading %", "Limit MVA", count
        yield tabulated(f"Overloads{where}", headings, groups["flow"], labels=5, most=8)
        headings = "Voltage at", "Area", *when, "V p.u.", "Limit p.u.", count
        yield tabulated(f"Voltages out of range{where}", headings, groups["voltage"], labels=4)
        headings = "Beyond a limit", "Area", "Limit", *when, "Value", "Bound", count
        yield tabulated(f"Other limits{where}", headings, groups["other"], labels=5, most=3)

    def _outages(self) -> Iterator[TextTable]:
        diverged: dict[str, str] = {}
        lost: dict[str, tuple[float, float]] = {}
        for time, table in self.result.by_period("outages"):
            diverged = dict.fromkeys(table.label[table.status == "diverged"], time) | diverged
            for row in np.flatnonzero((table.load_lost_mw != 0) | (table.generation_lost_mw != 0)):
                figures = table.load_lost_mw[row], table.generation_lost_mw[row]
                lost[table.label[row]] = max(figures, lost.get(table.label[row], figures))
        rows = ((one_line(label), time) for label, time in diverged.items())
        yield tabulated("Outages with no power flow", ("Diverges", "First at"), rows, labels=2)
        ranked = (
            (one_line(label), *each)
            for label, each in sorted(lost.items(), key=lambda item: item[1], reverse=True)
        )
        yield tabulated(
            "Outages that cut something off", ("Cuts off", "Load MW", "Generation MW"), ranked, most=3
        )

    def _areas(self, names: Names) -> TextTable:
        areas = self.result.areas
        figures = areas.net_export_mw, areas.scheduled_export_mw, areas.generation_mw, areas.load_mw
        rows = zip((names.areas[each.area] for each in areas), *figures, strict=True)
        return tabulated(
            "Areas", ("Area", "Export MW", "Scheduled MW", "Generation MW", "Load MW"), rows, most=8
        )


REPORT = FlowReport
