"""The sections of a snapshot, in $/h and MW. All the shadow prices in one table have the same unit."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from tieline.grid.limits import ACTIVE_POWER, ANGLE, DC_FLOW, FLOW, LimitKind
from tieline.protocol.formulations import FORMULATIONS
from tieline.reports.analyses.opf.operation import SHADOW_PRICE, Operation
from tieline.reports.limits import Limit, Limits
from tieline.reports.loadings import loadings_table
from tieline.reports.names import Names, in_direction_of_flow, one_line, sending_end_first
from tieline.reports.text import ARROW, NOT_KNOWN, Section, TextTable, fixed, tabulated
from tieline.results.result import Result
from tieline.results.rows import TieFlow

_ELEMENTS = {"buses": "Bus", "generators": "Generator", "branches": "Branch", "dc_lines": "DC line"}


class Snapshot:
    """For a snapshot that converged."""

    def __init__(self, result: Result) -> None:
        self._result, self._tables, self._names = result, result.tables, Names(result)
        self._limits = Limits(result, self._names)
        self._is_ac = FORMULATIONS[result.settings.formulation].has_reactive_power

    def sections(self, operation: Operation) -> list[Section]:
        return [
            Section(
                "Costs and exports",
                "An area's cost is that of its own generation. Its mean price is the mean over its buses.",
                tables=[self._areas(), self._interchange()],
            ),
            operation.savings_section(),
            operation.schedule_section(),
            operation.outage_section(),
            self._congestion(),
            Section("Loadings", page_tables=[partial(loadings_table, self._result, self._names)]),
            Section("The grid", figures=["grid", "price_map"]),
            Section(
                "Ties",
                "Each is listed in the direction of its flow, with the price at each end. Its congestion "
                "rent is the value of the power delivered less that of the power sent.",
                tables=[self._ties()],
            ),
            Section("Dispatch", tables=[self._dispatch()]),
            Section("Storage", "Without a series, storage gives no active power.", tables=[self._storage()]),
            Section(
                "Losses and prices",
                sentences=[self._losses_and_prices()],
                page_tables=[self._bus_prices],
                figures=["prices"],
            ),
            self._other_limits(),
        ]

    def _areas(self) -> TextTable:
        headings = "Area", "Cost $/h", "Export MW", "Mean price $/MWh", "Generation MW", "Load MW"
        areas = self._result.areas
        figures = areas.cost, areas.net_export_mw, areas.mean_price, areas.generation_mw, areas.load_mw
        names = (self._names.areas[each.area] for each in areas)
        return tabulated("Areas", headings, zip(names, *figures, strict=True), most=8)

    def _interchange(self) -> TextTable:
        rents, rows = defaultdict[frozenset[int], float](float), []
        for tie in self._result.ties:
            rents[frozenset((tie.from_area, tie.to_area))] += self._rent(tie)
        for each in sorted(self._result.interchange, key=lambda each: -each.sent_mw):
            pair = each.from_area, each.to_area
            areas = ARROW.join(self._names.areas[area] for area in pair)
            rows.append((areas, each.sent_mw, each.received_mw, _if_known(rents[frozenset(pair)])))
        headings = "Interchange", "Sent MW", "Received MW", "Rent $/h"
        return tabulated("Net flow between areas", headings, rows)

    def _ties(self) -> TextTable:
        rows = []
        for tie in sorted(self._result.ties, key=lambda tie: -max(tie.pf_mw, tie.pt_mw)):
            ends = in_direction_of_flow(tie.from_bus, tie.to_bus, tie.pf_mw, tie.pt_mw)
            buses, areas = self._names.place(*ends)
            prices = {tie.from_bus: tie.lmp_from, tie.to_bus: tie.lmp_to}
            flow = max(tie.pf_mw, tie.pt_mw), _percent(tie.loading_percent)
            money = map(_if_known, (prices[ends[0]], prices[ends[1]], self._rent(tie)))
            rows.append((one_line(tie.name), f"{buses} (DC)" if tie.is_dc else buses, areas, *flow, *money))
        labels = ("Tie", "Buses") if any(row[0] for row in rows) else ("", "Tie")
        headings = *labels, "Areas", "Sent MW", "Loading %", "From $/MWh", "To $/MWh", "Rent $/h"
        return tabulated("Ties, largest flow first", headings, rows, labels=3)

    def _rent(self, tie: TieFlow) -> float:
        is_known = not {tie.from_area, tie.to_area} & set(self._result.unknown_neighbours)
        return tie.congestion_rent if is_known else math.nan

    def _congestion(self) -> Section:
        """The lines whose flow is limited by a rating, a DC line's range or an angle limit."""
        limits, headings = (
            self._limits,
            ("Congested after an outage", "Buses", "Area", "Shadow price $/h/MVA"),
        )
        after_outages = (
            (*self._line("branches", row), _if_known(price))
            for row, price in sorted(limits.after_outages.items(), key=lambda each: _highest_first(each[1]))
        )
        tables = [
            self._lines("Congested lines", "Congested line", FLOW, limits.at_rating),
            tabulated("Lines congested after an outage", headings, after_outages, labels=3),
            self._lines("DC lines at a limit", "DC line at a limit", DC_FLOW, limits.dc_at_limit),
            self._lines("Lines at an angle limit", "At an angle limit", ANGLE, limits.at_angle),
        ]
        if any(tables):
            return Section("Congestion", SHADOW_PRICE, tables=tables)
        text = "No line is congested." if self._result.party is None else "No line of this area is congested."
        if not np.isnan(loading := self._tables["branches"].loading_percent).all():
            row = int(np.nanargmax(loading))
            name, ends, _ = self._line("branches", row)
            text += f" The most loaded is {name} ({ends}), at {loading[row]:.1f} % of its limit."
        return Section("Congestion", sentences=[text])

    def _lines(self, caption: str, heading: str, kind: LimitKind, prices: Mapping[int, float]) -> TextTable:
        lines, rows = self._tables[kind.table], []
        loading = lines.loading_percent
        for row in sorted(prices, key=lambda row: _highest_first(prices[row])):
            sent_mw = None if kind == FLOW else max(lines.pf_mw[row], lines.pt_mw[row])
            figures = sent_mw, _percent(loading[row]), lines.limit_mva[row], _if_known(prices[row])
            rows.append((*self._line(kind.table, row), *figures))
        headings = "Buses", "Area", "Sent MW", "Loading %", "Limit MVA", f"Shadow price $/h/{kind.unit}"
        return tabulated(caption, (heading, *headings), rows, labels=3)

    def _line(self, table: str, row: int) -> tuple[str, str, str]:
        """The line's name, and its buses and areas in the direction of flow."""
        ends = sending_end_first(self._tables[table], row)
        return self._names.element(table, row), *self._names.place(*ends)

    def _dispatch(self) -> TextTable:
        generators, buses, names = self._tables["generators"], self._tables["buses"], self._names
        prices = dict(zip(buses.bus.tolist(), buses.lmp_p.tolist(), strict=True))
        held, rows = {limit.row: limit.label for limit in self._limits.of(ACTIVE_POWER)}, []
        for row in np.argsort(-abs(generators.pg_mw).round(2), kind="stable").tolist():
            bus, output = generators.bus[row], (generators.pg_mw[row], self._if_ac(generators.qg_mvar[row]))
            name = names.element("generators", row)
            rows.append((name, *names.place(bus), *output, prices[bus], held.get(row)))
        headings = "Generator", "Bus", "Area", "Pg MW", "Qg MVAr", "Price $/MWh", "At limit"
        return tabulated("Generators, largest output first", headings, rows, labels=3)

    def _storage(self) -> TextTable:
        units, generators, names = self._tables["storage"], self._tables["generators"], self._names
        # A pandapower battery is dispatched as a generator of the same name, and is listed there.
        listed = {(bus, name) for bus, name in zip(generators.bus, generators.name, strict=True) if name}
        rows = (
            (names.element("storage", row), *names.place(units.bus[row]), mva.real, self._if_ac(mva.imag))
            for row, mva in enumerate(units.output_mva)
            if mva or (units.bus[row], units.name[row]) not in listed
        )
        return tabulated("Storage", ("Storage", "Bus", "Area", "P MW", "Q MVAr"), rows, labels=3)

    def _losses_and_prices(self) -> str:
        result, prices = self._result, self._tables["buses"].lmp_p
        text = f"Prices: {fixed(prices.min())} to {fixed(prices.max())} $/MWh."
        # An area's result has the whole loss of each tie, so its total would overstate the area's losses.
        # The DC model has losses only in DC lines.
        if result.party is None and (self._is_ac or result.losses_mw):
            return f"Losses: {fixed(result.losses_mw or 0)} MW. {text}"
        return text

    def _bus_prices(self) -> TextTable:
        buses, rows = self._tables["buses"], []
        for row in np.argsort(-buses.lmp_p, kind="stable"):
            reactive = map(self._if_ac, (buses.lmp_q[row], f"{buses.vm[row]:.4f}"))
            rows.append((*self._names.place(buses.bus[row]), buses.lmp_p[row], *reactive))
        headings = "Bus", "Area", "Price $/MWh", "Price $/MVArh", "V p.u."
        return tabulated("Buses, highest price first", headings, rows, labels=2)

    def _if_ac(self, cell: object) -> object:
        """Blank a Q or V that the formulation does not have, so that its column is left out."""
        return cell if self._is_ac else None

    def _other_limits(self) -> Section:
        others = self._limits.others()
        counts = ", ".join(f"{len(limits)} {title}" for title, limits in others.items())
        return Section(
            "Other binding limits",
            "The highest shadow price is first, within each kind." if others else "",
            [f"Other binding limits: {counts or 'none'}."],
            page_tables=[partial(self._limits_table, title, limits) for title, limits in others.items()],
        )

    def _limits_table(self, title: str, limits: list[Limit]) -> TextTable:
        kind = limits[0].kind
        rows = (
            (self._names.element(kind.table, limit.row), limit.label, _if_known(limit.price))
            for limit in sorted(limits, key=lambda limit: _highest_first(limit.price))
        )
        headings = _ELEMENTS[kind.table], "Limit", f"Shadow price $/h/{kind.unit}"
        return tabulated(f"{title[0].upper()}{title[1:]} limits", headings, rows, labels=2, most=3)


def _highest_first(price: float) -> float:
    return math.inf if math.isnan(price) else -price


def _if_known(value: float) -> float | str:
    return NOT_KNOWN if math.isnan(value) else value


def _percent(loading: float) -> str:
    return "" if math.isnan(loading) else f"{loading:.1f}"
