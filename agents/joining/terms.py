"""An area's inputs as the parties have agreed them. Buses and rows keep the area's own numbers.

What the area is given of a neighbour's has a negative number. The terms may tighten a tie's limits and round
its data, but change nothing else that the area owns.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from tieline.agents.joining.declaration import LINE_COLUMNS, Declaration, voltage_limits
from tieline.grid.case import Case
from tieline.grid.elements import PQ_BUS, PV_BUS, REFERENCE_BUS, Branches, Buses, DcLines
from tieline.grid.estimation.measurements import Measurements, zero_injections
from tieline.grid.inputs import Inputs
from tieline.grid.join import stacked
from tieline.grid.labels import first_few
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import Outage
from tieline.grid.own_model import rebased, without_equivalents
from tieline.grid.ratings import Ratings, with_ratings
from tieline.grid.renumbering import StudyNode
from tieline.grid.table import Table
from tieline.protocol.border import NO_LIMIT, NO_PART, POINTS, DcLine, Line, kv_ratio
from tieline.protocol.errors import DisagreementError, ProtocolError
from tieline.protocol.messages import Terms

_Rows = TypeVar("_Rows", bound=Table)
_Row = TypeVar("_Row", Line, DcLine)
# An area numbers the outages that it has itself found to split the grid from its number times this.
_FIRST_OWN_ISLANDING = 10**6
_OTHER_END = {"pf_mw": "pt_mw", "qf_mvar": "qt_mvar", "if_ka": "it_ka"}
_OTHER_END |= {to: start for start, to in _OTHER_END.items()}
_DC_ENDS: tuple[tuple[str, str], ...] = (
    ("qminf_mvar", "qmint_mvar"),
    ("qmaxf_mvar", "qmaxt_mvar"),
    ("from_curve", "to_curve"),
)
_DC_ENDS += (("qf_mvar", "qt_mvar"), ("vf_pu", "vt_pu"))


def agreed_inputs(declared: Declaration, area: int, terms: Terms) -> Inputs:
    """`area` is its number in the study. Raise ProtocolError for terms that do not follow from its border."""
    return _Agreed(declared, area, terms).inputs()


class _Agreed:
    def __init__(self, declared: Declaration, area: int, terms: Terms) -> None:
        self._declared, self._area, self._terms = declared, area, terms
        given, border = declared.inputs, declared.border
        self._require_fitting_terms()
        first = min([0, *(node.bus for node in declared.nodes), given.case.buses.number.min()]) - 1
        buses = [node.bus for node in declared.nodes] + [first - k for k in range(len(terms.nodes))]
        self._bus = {node.number: int(bus) for node, bus in zip(terms.nodes, buses, strict=False)}
        self._nodes = {own.number: (own, node) for own, node in zip(border.nodes, terms.nodes, strict=False)}
        self._points = [
            own.bus
            for own, node in zip(declared.nodes, terms.nodes, strict=False)
            if own.owner in POINTS and node.is_shared
        ]
        self._reversed: list[int] = []  # the branches' rows

    def inputs(self) -> Inputs:
        given, terms = self._declared.inputs, self._terms
        case = rebased(given.case, terms.base_mva)
        if self._points:
            case = without_equivalents(case, self._points).in_service()
        case = replace(
            case, buses=self._buses(case), branches=self._branches(case), dc_lines=self._dc_lines(case)
        )
        nodes = {self._bus[node.number]: StudyNode(node.number, node.area) for node in terms.nodes}
        operation = self._operation(case) if terms.has_plan else None
        readings = None if given.measurements is None else self._measurements(given.measurements)
        inputs = Inputs(case, operation, readings)
        if given.own_model:
            inputs = replace(inputs, case=replace(case, area_names=dict(terms.area_names))).of_area(
                self._area
            )
            inputs = replace(inputs, case=replace(inputs.case, warnings=tuple(self._warnings())))
        return replace(inputs, nodes=nodes)

    def _warnings(self) -> Iterator[str]:
        reached = {line.to_node for line in self._terms.lines[len(self._declared.rows) :]}
        lone: list[str] = []
        open_ended: list[str] = []
        for own, node in self._nodes.values():
            if (
                own.owner in POINTS
                and own.part != NO_PART
                and node.area == self._area
                and node.number not in reached
            ):
                (open_ended if node.is_shared else lone).append(own.name)
        if lone:
            yield f"No other area has node {first_few(lone, 5)}, so what the model has there stays."
        if open_ended:
            yield (
                f"No neighbour has a line in service at node {first_few(open_ended, 5)}, so the tie is open."
            )

    def _require_fitting_terms(self) -> None:
        terms, border, given = self._terms, self._declared.border, self._declared.inputs
        numbers, own = {node.number for node in terms.nodes}, zip(border.nodes, terms.nodes, strict=False)
        reachable = {node.number for each, node in own if each.name and node.area == self._area}
        new_nodes, new_lines = terms.nodes[len(border.nodes) :], terms.lines[len(border.lines) :]
        far_ends = {node.number for node in new_nodes if node.area != self._area}
        conditions = {
            "nodes": len(numbers) == len(terms.nodes) >= len(border.nodes)
            and all(
                each.owner in POINTS or (each.owner == "self") == (node.area == self._area)
                for each, node in zip(border.nodes, terms.nodes, strict=False)
            )
            and far_ends <= {line.from_node for line in new_lines},
            "lines": len(terms.lines) >= len(border.lines)
            and len(terms.dc_lines) == len(border.dc_lines)
            and all(
                line.from_node in numbers - reachable and line.to_node in reachable and line.impedance
                for line in new_lines
            ),
            "parts": len(terms.turns_deg) == len(border.parts)
            and set(terms.references) <= set(range(len(border.parts))),
            "plan": (terms.has_plan or not border.has_plan)
            and (given.measurements is None or not terms.has_plan),
            "outages": len(terms.outage_numbers) == (border.outages if given.own_model else 0)
            and (given.own_model or terms.outages == border.outages)
            and all(terms.outage_numbers)
            and all(
                number > 0 and 0 <= place < len(terms.lines) + self._declared.is_flow * len(terms.dc_lines)
                for number, place in terms.line_outages + terms.dead_lines
            ),
        }
        for name in (name for name, holds in conditions.items() if not holds):
            raise ProtocolError(f"the broker's terms do not fit the area's {name}")

    def _buses(self, case: Case) -> Buses:
        declared, terms, buses = self._declared, self._terms, case.buses.copy()
        buses.area[declared.is_own] = self._area
        buses.start_deg[:] += np.append(terms.turns_deg, 0.0)[declared.parts]
        self._set_references(buses)
        added = [self._bus[node.number] for node in terms.nodes[len(declared.nodes) :]]
        rows = [*declared.bus_rows, *range(len(buses), len(buses) + len(added))]
        buses = _with_rows(buses, len(added), number=added, kind=PQ_BUS, vm_pu=1)
        limits = voltage_limits(buses)
        for row, node in zip(rows, terms.nodes, strict=True):
            if row is not None and node.area != self._area:
                buses.area[row], buses.start_deg[row] = node.area, node.start_deg
                if tuple(limits[row]) != node.limits:
                    vmin, vmax, *after = _unlimited(node.limits)
                    buses.vmin_pu[row], buses.vmax_pu[row] = vmin, vmax
                    after = [np.nan] * 2 if after == [vmin, vmax] else after
                    buses.emergency_vmin_pu[row], buses.emergency_vmax_pu[row] = after
        buses.is_tie_point[np.isin(buses.number, self._points)] = True
        return buses

    def _set_references(self, buses: Buses) -> None:
        """Another slack becomes a PV bus. A part that needs one takes its bus of largest capacity."""
        parts, references = self._declared.parts, self._terms.references
        is_slack = buses.kind == REFERENCE_BUS
        buses.kind[is_slack & (parts >= 0) & ~np.isin(parts, references)] = PV_BUS
        is_new = self._declared.is_slack & ~is_slack & np.isin(parts, references)
        buses.kind[is_new], buses.va_deg[is_new] = REFERENCE_BUS, 0.0

    def _branches(self, case: Case) -> Branches:
        declared, terms, branches = self._declared, self._terms, case.branches
        if (
            terms.lines == declared.border.lines
            and case is declared.inputs.case
            and not declared.inputs.own_model
        ):
            return branches
        is_reversed = list(map(self._is_reversed, declared.border.lines, terms.lines))
        self._reversed = branches.index[declared.rows[np.array(is_reversed, bool)]].tolist()
        new = terms.lines[len(declared.rows) :]
        rows = [*declared.rows, *range(len(branches), len(branches) + len(new))]
        names = list(map(self._name_of_new, new))
        branches = _with_rows(branches, len(new), index=-1 - np.arange(len(new)), status=1, name=names)
        if not rows:
            return branches
        columns = dict(zip(Line._fields, map(np.array, zip(*terms.lines, strict=True)), strict=True))
        ends: dict[str, Any] = {
            f"{end}_bus": [self._bus[each] for each in columns[f"{end}_node"]] for end in ("from", "to")
        }
        data = {name: columns[name] for name in (*LINE_COLUMNS, "angmin_deg", "angmax_deg")}
        agreed = with_ratings(
            replace(branches.take(np.array(rows)), **ends, **data),
            *(Ratings(*np.array(_unlimited(columns[name])).T) for name in ("normal", "emergency")),
        )
        for name in agreed:
            branches[name][rows] = agreed[name]
        for line in new:
            self._require_no_copy(case, line)
        return branches

    def _is_reversed(self, declared: _Row, agreed: _Row) -> bool:
        """Check that the agreed line is the declared one, in either direction."""
        case = self._declared.inputs.case
        (own_start, start), (own_end, end) = self._nodes[declared.from_node], self._nodes[declared.to_node]
        ratios = kv_ratio(own_start, start.base_kv), kv_ratio(own_end, end.base_kv)
        for node, ratio in zip((start, end), ratios, strict=True):
            if ratio <= 0 or (node.area == self._area and ratio != 1):
                raise ProtocolError("the broker's terms change the base of one of the area's buses")
        own = declared.converted(self._terms.base_mva / case.base_mva, *ratios)
        own = own._replace(from_node=start.number, to_node=end.number)
        own = own.reversed() if (is_reversed := own.from_node != agreed.from_node) else own
        is_tighter = all(
            new <= old + 1e-9 * abs(old) for new, old in zip(agreed.limits, own.limits, strict=True)
        )
        if not (own[:2] == agreed[:2] and is_tighter and (agreed.is_like(own) or own.is_like(agreed))):
            raise ProtocolError("the broker's terms change a tie by more than rounding, or relax its limits")
        return is_reversed

    def _name_of_new(self, line: Line) -> str:
        owner = next(node.area for node in self._terms.nodes if node.number == line.from_node)
        return f"{dict(self._terms.area_names).get(owner, owner)}'s line to {self._node_name(line.to_node)}"

    def _node_name(self, number: int) -> str:
        return next(node.name for node in self._declared.nodes if node.bus == self._bus[number])

    def _require_no_copy(self, case: Case, line: Line) -> None:
        """If the list lacks the far end of a tie, each area takes the other's bus there for its own."""
        bus, branches = self._bus[line.to_node], case.branches
        is_inner = np.ones(len(branches), bool)
        is_inner[self._declared.rows] = False
        for row in np.flatnonzero(is_inner & ((branches.from_bus == bus) | (branches.to_bus == bus))):
            own = Line(0, 0, *(branches[name].item(row) for name in LINE_COLUMNS))
            if line.is_like(own if branches.to_bus[row] == bus else own.reversed()):
                raise DisagreementError(
                    f"{self._name_of_new(line)} is also in the model of {self._title}, with "
                    f"{line.in_words()}. List the bus at its other end as a node too, or delete one copy"
                )

    @property
    def _title(self) -> str:
        return dict(self._terms.area_names).get(self._area, f"area {self._area}")

    def _dc_lines(self, case: Case) -> DcLines:
        declared, lines = self._declared, case.dc_lines.copy()
        for row, own, line in zip(
            declared.dc_rows, declared.border.dc_lines, self._terms.dc_lines, strict=True
        ):
            if self._is_reversed(own, line):
                if case.dc_costs.parameters[row].any():
                    raise DisagreementError(
                        f"{self._title} has a cost on a DC tie, and its neighbour has that tie in the other "
                        "direction. Write both in the same one"
                    )
                for one, other in (("from_bus", "to_bus"), *_DC_ENDS):
                    lines[one][row], lines[other][row] = lines[other][row], lines[one][row]
            lines.pmin_mw[row], lines.pmax_mw[row] = _unlimited((line.pmin_mw, line.pmax_mw))
            lines.loss0_mw[row], lines.loss1[row], lines.link[row] = line.loss0_mw, line.loss1, line.link
            if declared.is_flow:
                lines.pf_mw[row] = line.pf_mw
        return lines

    def _operation(self, case: Case) -> Operation:
        terms, own, area = self._terms, self._declared.area, self._area
        operation = self._declared.inputs.operation or Operation()
        outages: dict[int, Outage] = defaultdict(Outage)
        for number, outage in operation.outages.items():
            if terms.outage_numbers:
                number, outage = terms.outage_numbers[number - 1], replace(outage, area=area)
            outages[number] = outage
        for number, outage in self._of_lines(case, terms.line_outages).items():
            outages[number] = outages[number].joined_with(outage)
        islanding = {number: each for number, each in outages.items() if number > terms.outages}
        first = area * _FIRST_OWN_ISLANDING if self._declared.inputs.own_model else 0
        islanding |= {first + number: each for number, each in operation.numbered_islanding.items()}
        if series := operation.series:
            columns = series.columns.items()
            renamed = {name.replace(f":area:{own}", f":area:{area}"): each for name, each in columns}
            series = replace(series, columns=renamed)
        return replace(
            operation,
            series=series,
            outages={number: outages[number] for number in sorted(outages) if number <= terms.outages},
            outage_count=terms.outages,
            export_mw={area: operation.export_mw.get(own, 0.0)}
            if terms.has_schedule or operation.export_mw
            else {},
            islanding=tuple(islanding.values()),
            islanding_numbers=tuple(islanding),
            dead_ties=self._of_lines(case, terms.dead_lines),
        )

    def _of_lines(self, case: Case, listed: Iterable[tuple[int, int]]) -> dict[int, Outage]:
        """The outages of these places in the terms' lines, which are followed by their DC lines."""
        declared, new = self._declared, len(self._terms.lines) - len(self._declared.rows)
        rows = [*case.branches.index[declared.rows].tolist(), *range(-1, -new - 1, -1)]
        lines = [Outage((row,)) for row in rows]
        lines += [Outage(dc_lines=(row,)) for row in case.dc_lines.index[declared.dc_rows].tolist()]
        outages: dict[int, Outage] = defaultdict(Outage)
        for number, place in listed:
            outages[number] += lines[place]
        return dict(outages)

    def _measurements(self, readings: Measurements) -> Measurements:
        readings = readings.take(~np.isin(readings.bus, self._points))
        for row in np.flatnonzero(readings.are(*_OTHER_END) & np.isin(readings.index, self._reversed)):
            readings.kind[row] = _OTHER_END[readings.kind[row]]
        return stacked([zero_injections(np.array(self._points, np.int64)), readings])


def _with_rows(table: _Rows, count: int, **given: Any) -> _Rows:
    """A copy with more rows. Their columns are 0 unless they are given or have a default."""
    required = {column.name: 0 for column in fields(table) if "fill" not in column.metadata}
    columns = {
        name: np.broadcast_to(value, count) for name, value in (required | {"name": ""} | given).items()
    }
    return stacked([table, table.from_columns(columns)])


def _unlimited(limits: Any) -> list[Any]:
    return list(np.where(np.abs(limits) >= NO_LIMIT, np.copysign(np.inf, limits), limits).tolist())
