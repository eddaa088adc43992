"""The list of an OPF's figures, and those of its prices and of the areas' benefits."""

import math
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tieline.files.errors import InputError
from tieline.grid.renumbering import STRIDE, unqualified
from tieline.reports.figures import style
from tieline.reports.figures.grid_map import area_map, price_map
from tieline.reports.figures.series import SeriesFigures, cost
from tieline.reports.figures.style import Canvas, Drawing, Runs
from tieline.reports.names import area_title
from tieline.reports.periods import has_solved_periods, peak_time
from tieline.results.result import Result

MAX_BARS = style.MAX_NAMED_ROWS


def drawings(result: Result) -> dict[str, Drawing]:
    snapshot, found = result, dict[str, Drawing](prices=partial(prices, {"": result}))
    if has_solved_periods(result):
        snapshot = result.period(peak_time(result))
        found = SeriesFigures(result).drawings() | {"cost": partial(cost, {"": result})}
    return found | {
        "grid": partial(area_map, snapshot),
        "price_map": partial(price_map, snapshot),
        "benefits": partial(_benefits, result),
    }


def prices(runs: Runs, canvas: Canvas) -> Figure | None:
    """Plot the bus prices, coloured by area for one run, and by run for several."""
    if any(result.periods for result in runs.values()):
        if len(runs) > 1:
            raise InputError("a prices figure shows one series. Draw each result on an ax of its own.")
        [series] = runs.values()
        return SeriesFigures(series).prices(canvas) if has_solved_periods(series) else None
    if not all(result.solution and result.converged for result in runs.values()):
        return None
    groups = [(label, result.buses) for label, result in runs.items()]
    every_price = np.concatenate([buses.lmp_p for _, buses in groups])
    if len(runs) == 1:
        [result], buses = runs.values(), groups[0][1]
        groups = [
            (style.legend_label(area_title(result, area)), buses.take(buses.area == area))
            for area in np.unique(buses.area).tolist()
        ]
    axes = canvas.axes("Prices of active power", "Bus", "Price ($/MWh)")
    size, is_large = np.clip(1500 / len(every_price), 2, 22), len(every_price) > style.MAX_VECTOR_ELEMENTS
    for position, (label, buses) in enumerate(groups):
        marker = style.point_style(position)
        numbers = np.where(buses.bus < STRIDE // 2, buses.bus, unqualified(buses.bus)[1])
        axes.scatter(numbers, buses.lmp_p, s=size, linewidths=0, rasterized=is_large, **marker)
        if len(groups) <= style.MAX_NAMED_AREAS:
            axes.plot([], [], linestyle="", label=label, **marker)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.ticklabel_format(axis="y", useOffset=False)
    if np.ptp(every_price) < 0.01:
        axes.set_ylim(every_price.mean() - 1, every_price.mean() + 1)
    return canvas.finish(columns=4)


def _benefits(result: Result, canvas: Canvas) -> Figure | None:
    areas = result.area_totals if result.is_series else result.areas
    gains = [(each.area, each.benefit) for each in areas if not math.isnan(each.benefit)]
    if len(gains) < 2:
        return None
    title = "Benefit by area"
    if len(gains) > MAX_BARS:
        title += f", the {MAX_BARS} largest in magnitude"
    shown = dict(sorted(sorted(gains, key=lambda each: -abs(each[1]))[:MAX_BARS]))
    axes = canvas.axes(title, f"Benefit ({result.cost_unit})", height=0.9 + 0.22 * len(shown))
    colours = [style.COLOURS[0 if gain >= 0 else 1] for gain in shown.values()]
    bars = axes.barh(range(len(shown)), list(shown.values()), 0.7, color=colours)
    axes.bar_label(bars, fmt="{:z,.0f}", padding=2, size=style.FONT_POINTS - 1)
    axes.use_sticky_edges = min(shown.values()) >= 0  # a negative bar needs room for its label
    axes.margins(x=0.2)
    style.name_rows(axes, [area_title(result, area) for area in shown])
    axes.locator_params("x", nbins=4)
    axes.grid(False, axis="y")
    return canvas.finish()
