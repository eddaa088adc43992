"""A net's dispatchable elements and their costs, as generators and DC lines."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.formats.pandapower.buses import NetBuses
from tieline.formats.pandapower.conversion import Network
from tieline.formats.pandapower.curves import curves_of
from tieline.formats.pandapower.elements import Frame, Net, flags, labels, limits, listed, numbers, table_of
from tieline.formats.tables import MAX_COST_TERMS
from tieline.grid.costs import PIECEWISE_LINEAR, POLYNOMIAL, Costs
from tieline.grid.curves import curve_text
from tieline.grid.elements import FIXED_Q, OWN_ANGLE, OWN_BUS, DcLines, Generators
from tieline.grid.join import stacked
from tieline.grid.table import Floats, Mask
from tieline.grid.validation import NET_WITHOUT_COSTS

CONSUMERS = ("load", "storage")  # their power is positive when it is drawn from the grid

Element = tuple[str, int]  # a table and an index

_COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_FREE = [POLYNOMIAL, 0, 0, 1, 0.0]


def generators_of(net: Net, network: Network, buses: NetBuses) -> Generators:
    parts = []
    for kind, chosen in _units_of(net).items():
        table, rows = net[kind][chosen], network.xward_rows if kind == "xward" else buses.rows(kind)[chosen]
        columns = {"bus": buses.number[rows], **_generator_columns(net, kind, table)}
        parts.append(table_of(Generators, labels(kind, table), columns))
    units = stacked(parts)
    return replace(units, index=np.arange(1, len(units) + 1))


def _units_of(net: Net) -> dict[str, Mask]:
    """The rows of each table that become generators, in the case's order."""
    return {
        kind: flags(net[kind], "controllable") | (kind in ("ext_grid", "gen", "xward"))
        for kind in ("ext_grid", "gen", "sgen", *CONSUMERS, "xward")
    }


def _generator_columns(net: Net, kind: str, table: Frame) -> dict[str, Any]:
    p_limits, q_limits, sign = limits(table, "p_mw"), limits(table, "q_mvar"), 1
    if kind in CONSUMERS:  # the most that it draws is the least that it injects
        p_limits, q_limits, sign = -p_limits[::-1], -q_limits[::-1], -1
    (pmin, pmax), (qmin, qmax) = p_limits + 0.0, q_limits + 0.0  # which turns −0 into 0
    curves = np.full(len(table), "", object)
    for row, points in curves_of(net, table).items():
        qmin[row], qmax[row], curves[row] = points[:, 1].min(), points[:, 2].max(), curve_text(points)
    if kind in ("gen", "xward"):
        is_fixed = ~flags(table, "controllable", default=kind == "gen")
        held_mw = numbers(table, "p_mw", 0) * numbers(table, "scaling", 1)
        pmin, pmax = (np.where(is_fixed, held_mw, limit) for limit in (pmin, pmax))
    is_slack = flags(table, "slack") | (kind == "ext_grid")
    scaling = sign * numbers(table, "scaling", 1)
    return {
        "pg_mw": scaling * numbers(table, "p_mw", 0),
        "qg_mvar": scaling * numbers(table, "q_mvar", 0),
        "qmax_mvar": qmax,
        "qmin_mvar": qmin,
        "vg_pu": numbers(table, "vm_pu", 1),
        "base_mva": numbers(table, "sn_mva", 0),
        "status": numbers(table, "in_service"),
        "pmax_mw": pmax,
        "pmin_mw": pmin,
        "q_per_p": 0,
        "curve": curves,
        "is_storage": kind == "storage",
        "control": np.where(is_slack, OWN_ANGLE, OWN_BUS if kind in ("gen", "xward") else FIXED_Q),
    }


def dc_lines_of(net: Net, buses: NetBuses) -> DcLines:
    """A line delivers (sent − loss_mw) / (1 + loss_percent / 100), in the direction of p_mw only."""
    table = net.dcline
    efficiency, loss_mw = 1 / (1 + numbers(table, "loss_percent", 0) / 100), numbers(table, "loss_mw", 0)
    p_mw, rating_mw = numbers(table, "p_mw", 0), numbers(table, "max_p_mw", np.inf)
    # Backwards, -Pt is sent and -Pf is delivered. MATPOWER applies a negative limit to Pt.
    is_forward = p_mw > 0
    loss0_mw = np.where(is_forward, loss_mw * efficiency, loss_mw)
    loss1 = 1 - np.where(is_forward, efficiency, 1 / efficiency)
    (qminf, qmaxf), (qmint, qmaxt) = limits(table, "q_from_mvar"), limits(table, "q_to_mvar")
    columns = {
        "from_bus": buses.number[buses.rows("dcline", "from_bus")],
        "to_bus": buses.number[buses.rows("dcline", "to_bus")],
        "status": numbers(table, "in_service"),
        "pf_mw": p_mw,
        "pt_mw": p_mw * (1 - loss1) - loss0_mw,
        "vf_pu": numbers(table, "vm_from_pu", 1),
        "vt_pu": numbers(table, "vm_to_pu", 1),
        "pmin_mw": np.where(is_forward, loss_mw, -rating_mw),
        "pmax_mw": np.where(is_forward, rating_mw, 0),
        "qminf_mvar": qminf,
        "qmaxf_mvar": qmaxf,
        "qmint_mvar": qmint,
        "qmaxt_mvar": qmaxt,
        "loss0_mw": loss0_mw,
        "loss1": loss1,
    }
    return table_of(DcLines, labels("dcline", table), columns)


class NetCosts:
    """Each cost is a function of its element's own power. For a load, that is the power consumed."""

    def __init__(self, net: Net) -> None:
        units = [
            (kind, index) for kind, chosen in _units_of(net).items() for index in net[kind].index[chosen]
        ]
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._curves: dict[tuple[Element, str], list[float]] = {}
        self._unlike_runopp: dict[Element, None] = {}
        if len(net.poly_cost) or len(net.pwl_cost):
            self._read_polynomials(net)
            self._read_segments(net)
        else:
            self._curves = {(unit, "p"): [POLYNOMIAL, 0, 0, 2, 1, 0] for unit in units}
            self.warnings.append(NET_WITHOUT_COSTS)
        self.of_p, self.of_q = self._take(units, "p"), self._take(units, "q")
        lines = [("dcline", index) for index in net.dcline.index]
        self.of_dc_lines = self._take(lines, "p")
        running = itertools.compress(lines, flags(net.dcline, "in_service"))
        if priced := [line for line in running if (line, "q") in self._curves]:
            self.problems.append(f"{_listed(priced)}: the cost of a DC line's Q is not modelled. Remove it.")
        self.warnings += self._differences()

    def _read_polynomials(self, net: Net) -> None:
        table = net.poly_cost
        for power, columns in _COEFFICIENTS.items():
            coefficients = zip(*(numbers(table, column, 0) for column in columns), strict=True)
            for kind, index, (c2, c1, c0) in zip(table.et, table.element, coefficients, strict=True):
                if c2 or c1 or c0:
                    self._add(
                        (kind, index), power, [POLYNOMIAL, 0, 0, 3, c2, -c1 if kind in CONSUMERS else c1, c0]
                    )
                if (c2 or c0) and kind in (*CONSUMERS, "dcline"):
                    self._unlike_runopp[kind, index] = None

    def _read_segments(self, net: Net) -> None:
        for cost in net.pwl_cost.itertuples():
            points = _points(cost.points)
            if points is None or cost.power_type not in _COEFFICIENTS:
                self.problems.append(
                    f"pwl_cost {cost.Index}: power_type must be p or q, and points must be fewer than "
                    f"{MAX_COST_TERMS} rising segments [from, to, slope], each starting where the last ends."
                )
                continue
            if cost.et in CONSUMERS:
                points = points[::-1] * [-1, 1]
            self._add(
                (cost.et, cost.element), cost.power_type, [PIECEWISE_LINEAR, 0, 0, len(points), *points.flat]
            )
            if len(points) > 2 and cost.et in (*CONSUMERS, "dcline"):
                self._unlike_runopp[cost.et, cost.element] = None

    def _add(self, element: Element, power: str, curve: list[float]) -> None:
        if (element, power) in self._curves:
            self.problems.append(f"{_listed([element])} has several costs of {power.upper()}. Keep one.")
        self._curves[element, power] = curve

    def _take(self, elements: list[Element], power: str) -> Costs:
        curves = [self._curves.pop((element, power), _FREE) for element in elements]
        table = np.zeros((len(curves), max(map(len, [_FREE, *curves]))))
        for row, curve in zip(table, curves, strict=True):
            row[: len(curve)] = curve
        model, startup, shutdown, count = table[:, :4].T
        return Costs(model.astype(np.int64), startup, shutdown, count.astype(np.int64), table[:, 4:])

    def _differences(self) -> Iterator[str]:
        unused = dict.fromkeys(element for element, _ in self._curves)
        if unused:
            yield (
                f"{_listed(list(unused))}: as in runopp, the cost of an element that is missing or not "
                "dispatched has no effect."
            )
        if differing := [element for element in self._unlike_runopp if element not in unused]:
            yield (
                f"{_listed(differing)}: the cost is taken as written. For a load, storage or DC line, runopp "
                "negates the constant and quadratic terms and mirrors the breakpoints, so its cost differs."
            )


def _points(segments: Any) -> Floats | None:
    """Convert [from, to, slope] segments to breakpoints (x, y), or return None if they are malformed.

    The first segment lies on a line through the origin.
    """
    try:
        start, end, slope = np.array(segments, dtype=float).T
        is_valid = len(start) < MAX_COST_TERMS and (start < end).all() and (start[1:] == end[:-1]).all()
    except (ValueError, TypeError):
        return None
    if not is_valid:
        return None
    y = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
    return np.column_stack([np.append(start[0], end), y])


def _listed(elements: list[Element]) -> str:
    return listed([f"{kind} {index}" for kind, index in elements])
