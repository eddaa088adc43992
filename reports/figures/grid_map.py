"""The grid coloured by area or by price, with its tie flows and its binding limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from tieline.grid.limits import VOLTAGE
from tieline.grid.solution import BranchResults
from tieline.grid.table import Floats, Integers
from tieline.reports.figures.bus_positions import positions
from tieline.reports.figures.style import (
    FONT_POINTS,
    LABEL_CHARACTERS,
    MAX_NAMED_AREAS,
    MAX_VECTOR_ELEMENTS,
    Canvas,
    add_colour_bar,
    legend_label,
    point_style,
)
from tieline.reports.limits import Limits
from tieline.reports.names import Names, area_title, in_direction_of_flow, one_line, sending_end_first
from tieline.results.result import Result

MAX_NUMBERED_BUSES, MAX_LABELLED_TIES, MAX_LABELLED_LINES, MAX_ARROWS = 40, 6, 4, 60

_CONGESTED = "#E00000"
_PRICE_PERCENTILES = 1, 99  # of the colour scale, so that a few extreme prices do not hide the rest


class GridMap:
    """The lines of a grid, on which the buses are then drawn in one colouring."""

    def __init__(self, result: Result, axes: Axes) -> None:
        self.result, self.axes, self.names = result, axes, Names(result)
        ends = [
            np.append(getattr(result.branches, end), getattr(result.dc_lines, end))
            for end in ("from_bus", "to_bus")
        ]
        self.numbers = np.unique(np.concatenate([result.buses.bus, *ends]))  # with the far ends of ties
        tails, heads = (np.searchsorted(self.numbers, end) for end in ends)
        self.points = positions(len(self.numbers), tails, heads)
        self.size = float(np.clip(2400 / len(self.numbers), 1.5, 130))
        self.is_large = len(self.numbers) > MAX_VECTOR_ELEMENTS
        self.is_numbered = len(self.numbers) <= MAX_NUMBERED_BUSES
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.08)
        lines = list(np.stack([self.points[tails], self.points[heads]], axis=1))
        width = 0.25 if self.is_large else 0.8
        axes.add_collection(
            LineCollection(lines, colors="#bbbbbb", linewidths=width, zorder=1, rasterized=self.is_large)
        )

    def at(self, buses: Integers | tuple[int, ...]) -> Floats:
        return self.points[np.searchsorted(self.numbers, buses)]

    def draw_buses(self, colours: Floats | None) -> None:
        """Give each area a marker, and a colour unless `colours` has one for each bus."""
        axes, buses = self.axes, self.result.buses
        areas = np.unique(buses.area).tolist()
        for position, area in enumerate(areas):
            style, is_own = point_style(position), buses.area == area
            x, y = self.at(buses.bus[is_own]).T
            shape = {"s": self.size, "marker": style["marker"], "zorder": 3, "linewidths": 0}
            if colours is not None:
                style["color"] = "#777777"
                axes.scatter(x, y, c=colours[is_own], rasterized=self.is_large, **shape)
            # A pale marker keeps the bus number legible. A white marker under it hides the lines.
            elif self.is_numbered:
                axes.scatter(x, y, c="white", **shape)
                axes.scatter(x, y, color=style["color"], alpha=0.55, **shape)
            else:
                axes.scatter(x, y, color=style["color"], rasterized=self.is_large, **shape)
            if len(areas) <= MAX_NAMED_AREAS:
                label = legend_label(area_title(self.result, area))
                axes.plot([], [], linestyle="", label=label, **style)
        if len(others := np.setdiff1d(self.numbers, buses.bus)):
            x, y = self.at(others).T
            axes.scatter(x, y, s=self.size, color="#dddddd", zorder=3, label="others' buses")
        if self.is_numbered:
            for number, (x, y) in zip(self.numbers, self.points, strict=True):
                axes.text(
                    x,
                    y,
                    str(self.names.number(number)),
                    size=FONT_POINTS - 2,
                    ha="center",
                    va="center_baseline",
                    zorder=6,
                )


def area_map(result: Result, canvas: Canvas) -> Figure | None:
    if result.solution is None:
        return None
    grid = GridMap(result, canvas.axes("The grid by area", height=3.5))
    grid.draw_buses(None)
    _draw_ties(grid)
    if result.converged:
        limits = Limits(result, grid.names)
        _draw_congestion(grid, limits)
        held = result.tables["buses"].bus[[limit.row for limit in limits.of(VOLTAGE)]]
        draw_rings(grid, held, "V at its limit", "black")
    return canvas.finish()


def price_map(result: Result, canvas: Canvas) -> Figure | None:
    if result.solution is None or not result.converged:
        return None
    grid, prices = GridMap(result, canvas.axes("The grid by price", height=4.0)), result.buses.lmp_p
    low, high = np.percentile(prices, _PRICE_PERCENTILES, method="nearest")
    if high - low < 0.01:
        low, high = low - 1, high + 1
    # Bus numbers are black, so the scale leaves out its darkest colours when they are shown.
    shades = colormaps["viridis"](np.linspace(0.35 if grid.is_numbered else 0, 1, 256))
    scale = ScalarMappable(Normalize(low, high), ListedColormap(shades))
    grid.draw_buses(scale.to_rgba(prices))
    _draw_ties(grid)
    _draw_congestion(grid, Limits(result, grid.names))
    ends = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}
    extend = ends[prices.min() < low, prices.max() > high]
    bar = add_colour_bar(
        grid.axes, scale, "Price ($/MWh)", location="bottom", shrink=0.7, aspect=35, pad=0.01, extend=extend
    )
    bar.locator_params(axis="x", nbins=5)
    bar.ticklabel_format(axis="x", useOffset=False)
    return canvas.finish()


def _draw_ties(grid: GridMap) -> None:
    """Draw the ties. Flows are shown only if the run converged, since otherwise they are not physical."""
    axes, result = grid.axes, grid.result
    ties = sorted(result.ties, key=lambda tie: -max(tie.pf_mw, tie.pt_mw))
    shows_flows = result.converged and len(ties) <= MAX_LABELLED_TIES
    label = "tie, flow in MW" if shows_flows else "tie"
    for rank, tie in enumerate(ties):
        start, end = grid.at(in_direction_of_flow(tie.from_bus, tie.to_bus, tie.pf_mw, tie.pt_mw))
        axes.plot(
            *zip(start, end, strict=True),
            color="black",
            linewidth=1 if len(ties) <= MAX_ARROWS else 0.4,
            linestyle="--" if tie.is_dc else "-",
            zorder=2,
            label=None if rank else label,
        )
        if result.converged and len(ties) <= MAX_ARROWS:
            arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 0, "mutation_scale": 11}
            arrow |= {"shrinkA": 0, "shrinkB": 0}
            axes.annotate("", tuple(0.2 * start + 0.8 * end), tuple(start), arrowprops=arrow, zorder=2)
        if shows_flows:
            x, y = 0.56 * start + 0.44 * end
            box = {"facecolor": "white", "linewidth": 0, "pad": 0.6}
            flow = f"{max(tie.pf_mw, tie.pt_mw):z.0f}"
            axes.text(x, y, flow, size=FONT_POINTS - 1, ha="center", va="center", bbox=box, zorder=5)


def _draw_congestion(grid: GridMap, limits: Limits) -> None:
    branches, dc_lines = grid.result.tables["branches"], grid.result.tables["dc_lines"]
    held = [(branches, row) for row in limits.at_rating | limits.after_outages | limits.at_angle]
    held += [(dc_lines, row) for row in limits.dc_at_limit]
    if not held:
        return
    segments = [grid.at(sending_end_first(lines, row)) for lines, row in held]
    grid.axes.add_collection(
        LineCollection(segments, colors=_CONGESTED, linewidths=3, zorder=1.5, label="congested line")
    )
    label_lines(grid, held)


def label_lines(grid: GridMap, held: Sequence[tuple[BranchResults, int]]) -> None:
    """Name these rows of their tables, unless they are too many or their buses are numbered."""
    if len(held) > MAX_LABELLED_LINES or grid.is_numbered:
        return
    ends = [sending_end_first(lines, row) for lines, row in held]
    segments = list(map(grid.at, ends))
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.8}
    # The labels go above and below the grid in turn, where they hide no bus.
    for rank, k in enumerate(np.argsort([segment[:, 0].mean() for segment in segments])):
        (lines, row), buses, (x, y) = held[k], ends[k], segments[k].mean(axis=0)
        height = (0.02, 0.97, 0.08, 0.91)[rank]
        grid.axes.annotate(
            one_line(lines.name[row] or grid.names.place(*buses)[0], LABEL_CHARACTERS),
            (x, y),
            (x, height),
            textcoords=("data", "axes fraction"),
            arrowprops={"arrowstyle": "-", "color": _CONGESTED, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0},
            color=_CONGESTED,
            size=FONT_POINTS - 1,
            ha="center",
            bbox=box,
            zorder=7,
            parse_math=False,
        )


def draw_rings(grid: GridMap, held: Integers, label: str, colour: str) -> None:
    if len(held):
        x, y = grid.at(held).T
        width = 0.8 if grid.size > 10 else 0.1
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": colour, "linewidths": width}
        is_large = len(held) > MAX_VECTOR_ELEMENTS
        grid.axes.scatter(x, y, s=2 * grid.size + 3, zorder=4, rasterized=is_large, **ring)
        grid.axes.plot([], [], "o", markerfacecolor="none", color=colour, label=label)
