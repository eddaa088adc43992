"""The figures that show one or several runs round by round. Each returns None if a run lacks its data."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from itertools import zip_longest

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tieline.broker.algorithms.registry import METHODS
from tieline.grid.table import Floats, Integers
from tieline.grid.trace import COST, MOST_GENERATORS, bus_key, generator_key
from tieline.reports.figures.style import (
    COLOURS,
    DASHES,
    LABEL_CHARACTERS,
    Canvas,
    Runs,
    legend_label,
    line_style,
)
from tieline.reports.names import Names, area_title, one_line
from tieline.results.own_numbers import with_qualified_buses
from tieline.results.progress import RESIDUAL_NAMES
from tieline.results.result import Result

_UNITS = {"disagreement": "p.u. or rad", "mismatch_pu": "p.u.", "dual": "relative to the objective's scale"}
_TESTED = ("mismatch_pu", "dual")
_ROUNDING_ERROR = 1e-13


def _thresholds(result: Result) -> dict[str, float]:
    """The threshold of each residual, keyed by its attribute of `Progress`. The disagreement has none."""
    tolerance, method = result.settings.tolerance, METHODS.get(result.method)
    if method is None or (result.residuals and result.residuals.dual is None):
        return {"mismatch_pu": tolerance}
    return {"mismatch_pu": tolerance, "dual": method.dual_tolerance * tolerance}


def residuals(runs: Runs, canvas: Canvas) -> Figure | None:
    """Plot the residuals by round.

    For one run, each residual has its own colour. For several, each run has its own colour, and only the two
    residuals that have a threshold are shown.
    """
    if not all(result.residuals for result in runs.values()):
        return None
    steps = {"iteration" if result.is_central else "round" for result in runs.values()}
    step, is_single = " or ".join(sorted(steps, reverse=True)), len(runs) == 1
    axes = _axes(canvas, "Residuals", "Residual", step)
    # For each threshold: the residuals that it applies to, and for each of those the labels of the runs.
    tested: defaultdict[float, dict[str, list[str]]] = defaultdict(dict)
    for place, (label, result) in enumerate(runs.items()):
        measured = [entry for entry in result.history if entry.is_measured]
        for position, key in enumerate(RESIDUAL_NAMES if is_single else _TESTED):
            sizes = np.array([getattr(entry, key) or math.nan for entry in measured])
            style = line_style(position) | ({} if is_single else {"color": line_style(place)["color"]})
            name = (
                f"{RESIDUAL_NAMES[key]} ({_UNITS[key]})" if is_single else f"{label}: {RESIDUAL_NAMES[key]}"
            )
            if np.isfinite(sizes).any():
                axes.semilogy([entry.round for entry in measured], sizes, label=name, **style)
        for key, value in _thresholds(result).items():
            tested[float(f"{value:.6g}")].setdefault(key, []).append(label)
    for position, (value, users) in enumerate(sorted(tested.items())):
        names = []
        for key, labels in users.items():
            whose = ", ".join(labels) if len(labels) < len(runs) else "all"
            names.append(RESIDUAL_NAMES[key] if is_single else f"{RESIDUAL_NAMES[key]} ({whose})")
        is_own = is_single and len(users) == 1
        colour = COLOURS[list(RESIDUAL_NAMES).index(next(iter(users)))] if is_own else COLOURS[7]
        dashes = DASHES[0 if is_single else position % len(DASHES)]
        name = f"threshold of {' and '.join(names)}"
        axes.axhline(value, color=colour, linewidth=0.7, linestyle=dashes, label=name)
    return canvas.finish(columns=1 if is_single else 2)


def cost_gap(runs: Runs, canvas: Canvas) -> Figure | None:
    gaps = {label: gap for label, result in runs.items() if (gap := _cost_gap(result))}
    if len(gaps) < len(runs):
        return None
    axes = _axes(canvas, "Cost gap", "|cost − reference| / reference")
    for position, (label, (rounds, sizes, reference)) in enumerate(gaps.items(), len(axes.lines)):
        axes.semilogy(rounds, sizes, label=f"{label}, against {reference}", **line_style(position))
    return canvas.finish(columns=1)


def _cost_gap(result: Result) -> tuple[Integers, Floats, str] | None:
    """Return the rounds, the relative cost gap in each, and what the gap is measured against.

    This needs every area's trace.
    """
    if result.periods:  # a trace has the cost of one horizon, and not that of the series
        return None
    areas = {each.area for each in result.areas}
    areas |= {area for tie in result.ties for area in (tie.from_area, tie.to_area)}
    traces = [trace for trace in result.traces.values() if trace.rounds and COST in trace.series]
    if result.objective is None or not traces or len(traces) < len(areas):
        return None
    reference, name = (
        result.objective,
        "its final cost" if result.converged else "its final cost (no solution)",
    )
    if result.central and result.central.objective is not None:
        reference, name = result.central.objective, "the central optimum"
    rounds = np.unique(np.concatenate([trace.rounds for trace in traces]))
    rounds = rounds[rounds >= max(trace.rounds[0] for trace in traces)]
    # For a round in which an area was late, use that area's previous cost.
    costs = [
        np.array(trace.series[COST][COST], dtype=float)[np.searchsorted(trace.rounds, rounds, "right") - 1]
        for trace in traces
    ]
    gaps = abs(np.sum(costs, axis=0) - reference) / max(abs(reference), 1.0)
    is_shown = np.isfinite(gaps) & (gaps > _ROUNDING_ERROR)  # a logarithmic axis cannot show zero
    return (rounds, np.where(is_shown, gaps, math.nan), name) if is_shown.any() else None


def by_round(kind: str, title: str, unit: str, runs: Runs, canvas: Canvas) -> Figure | None:
    """Plot one quantity by round, as in the paper's Figures 2 to 5. Each run has its own dash pattern."""
    chosen = {label: _chosen_series(kind, result, len(runs)) for label, result in runs.items()}
    if not all(chosen.values()):
        return None
    axes, positions = _axes(canvas, title, unit, height=2.6), dict[str, int]()
    for place, (label, result) in enumerate(runs.items()):
        names, uses = _series_names(result), Counter(key for _, key in chosen[label])
        for area, key in chosen[label]:
            trace, name = result.traces[area], legend_label(names.get((area, key), key))
            identity = key
            # Each area has its own multiplier for a shared variable, and may have its own numbers.
            if kind == "prices" or uses[key] > 1:
                name += f", {one_line(area_title(result, area), LABEL_CHARACTERS)}"
                identity = f"{key} {area}"
            style = line_style(positions.setdefault(identity, len(positions)))
            if len(runs) > 1:
                name, style["linestyle"] = f"{label}: {name}", DASHES[place % len(DASHES)]
            axes.plot(trace.rounds, np.array(trace.series[kind][key], dtype=float), label=name, **style)
    return canvas.finish()


def _chosen_series(kind: str, result: Result, runs: int) -> list[tuple[int, str]]:
    """Choose the generators with the largest final output, or other series from each area in turn."""
    offered = [
        [(area, key) for key in each.series[kind]] for area, each in result.traces.items() if each.rounds
    ]
    ranked = [series for turn in zip_longest(*offered) for series in turn if series]
    if kind in ("pg_mw", "qg_mvar"):
        ranked.sort(key=lambda series: -abs(result.traces[series[0]].series[kind][series[1]][-1] or 0))
    most = 12 if kind == "prices" and len(result.traces) < 3 else MOST_GENERATORS
    kept = set(ranked[: max(2, most // runs)])
    return [series for area in offered for series in area if series in kept]


def _series_names(result: Result) -> dict[tuple[int, str], str]:
    """The user's names, by area and by the keys under which the traces list generators and buses."""
    result = with_qualified_buses(result)
    if result.solution is None:
        return {}
    names, buses, generators = Names(result), result.buses, result.generators
    found = {
        (names.owners[bus], bus_key(names.number(bus))): names.bus(bus) for bus in buses.bus[buses.name != ""]
    }
    for index, bus, name in zip(generators.index, generators.bus, generators.name, strict=True):
        area, number = names.owners[bus], names.number(bus)
        place = found.get((area, bus_key(number)), bus_key(number))
        found[area, generator_key(index, number)] = one_line(name) or f"gen {index} at {place}"
    return found


def _axes(canvas: Canvas, title: str, y_label: str, step: str = "round", height: float = 3.0) -> Axes:
    axes = canvas.axes(f"{title} by {step}", step.capitalize(), y_label, height)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return axes


BY_ROUND: dict[str, Callable[[Runs, Canvas], Figure | None]] = {
    "residuals": residuals,
    "cost_gap": cost_gap,
    "lambda": partial(by_round, "prices", "Multipliers λ", "λ ($/h per p.u. or rad)"),
    "pg": partial(by_round, "pg_mw", "Active generation", "Pg (MW)"),
    "qg": partial(by_round, "qg_mvar", "Reactive generation", "Qg (MVAr)"),
    "vm": partial(by_round, "vm", "Voltage magnitudes", "V (p.u.)"),
    "va": partial(by_round, "va_deg", "Voltage angles", "θ (degrees)"),
}
