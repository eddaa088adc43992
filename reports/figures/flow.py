"""The figures of a power flow: loadings and voltages on the map, and over time."""

from collections import Counter
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, CenteredNorm, ListedColormap
from matplotlib.figure import Figure

from tieline.grid.limits import VOLTAGE, is_of
from tieline.grid.solution import BusResults, Violations
from tieline.protocol.formulations import FORMULATIONS
from tieline.reports.figures.grid_map import GridMap, area_map, draw_rings, label_lines
from tieline.reports.figures.over_time import MAX_LINES, lines
from tieline.reports.figures.style import Canvas, Drawing, add_colour_bar
from tieline.reports.figures.time_axis import Profile, TimeAxis
from tieline.reports.names import Names, area_title
from tieline.reports.periods import solved_times
from tieline.results.result import Result

_LOADINGS = 0, 50, 80, 100, 120  # in per cent, where the colour changes
_COLOURS = "#BBBBBB", "#56B4E9", "#E69F00", "#E00000", "#6A0DAD"
_AFTER_OUTAGE = "#CC79A7"
_BAR = {"location": "bottom", "shrink": 0.7, "aspect": 35, "pad": 0.01}


def drawings(result: Result) -> dict[str, Drawing]:
    snapshot, over_time = result, {}
    if times := solved_times(result):
        severities = {time: table.severity.max() for time, table in result.by_period("violations")}
        worst = max(times, key=lambda time: severities.get(time, -np.inf))
        snapshot = result.period(worst).with_figures(is_qualified=result.is_qualified)
        over_time = _OverTime(result, snapshot).drawings()
    when = f" at {worst}" if times else ""
    maps = {
        "loading_map": partial(_loading_map, snapshot, when),
        "voltage_map": partial(_voltage_map, snapshot, when),
    }
    return {**maps, "grid": partial(area_map, snapshot), **over_time}


def _loading_map(result: Result, when: str, canvas: Canvas) -> Figure | None:
    if result.solution is None or not result.converged or np.isnan(result.solution.branches.limit_mva).all():
        return None
    grid, branches = GridMap(result, canvas.axes(f"Loadings{when}", height=4.0)), result.solution.branches
    loading, violations = np.nan_to_num(branches.loading_percent), result.tables["violations"]
    segments = np.stack([grid.at(branches.from_bus), grid.at(branches.to_bus)], axis=1)
    scale = ScalarMappable(BoundaryNorm(_LOADINGS, len(_COLOURS), extend="max"), ListedColormap(_COLOURS))
    shown = np.argsort(loading)[np.sort(loading) >= _LOADINGS[1]]
    widths = np.where(loading[shown] > 100, 3, 0.8 if grid.is_large else 1.8)
    grid.axes.add_collection(
        LineCollection(
            list(segments[shown]),
            colors=scale.to_rgba(loading[shown]),
            linewidths=widths,
            zorder=2 + 2 * grid.is_large,
            rasterized=grid.is_large,
        )
    )
    overloads = violations.take(violations.limit == "flow")
    rows = [
        grid.names.rows("branches")[key]
        for key in zip(overloads.index.tolist(), overloads.bus.tolist(), strict=True)
    ]
    if after := sorted(
        {row for row, outage in zip(rows, overloads.outage, strict=True) if outage is not None}
    ):
        halo = LineCollection(
            list(segments[after]),
            colors=_AFTER_OUTAGE,
            linewidths=3 if grid.is_large else 6,
            alpha=0.5,
            zorder=1.5,
        )
        grid.axes.add_collection(halo).set_label("overloaded after an outage")
    grid.draw_buses(None)
    label_lines(grid, [(branches, row) for row in list(dict.fromkeys(rows))[:4]])
    add_colour_bar(grid.axes, scale, "Loading in the intact grid (%)", **_BAR)
    return canvas.finish()


def _voltage_map(result: Result, when: str, canvas: Canvas) -> Figure | None:
    is_ac = FORMULATIONS[result.settings.formulation].has_reactive_power
    if result.solution is None or not (result.converged and is_ac):
        return None
    grid, vm = GridMap(result, canvas.axes(f"Voltages{when}", height=4.0)), result.solution.buses.vm
    shades = colormaps["coolwarm_r"](np.linspace(0.1, 0.9, 256))  # bus numbers are black
    scale = ScalarMappable(CenteredNorm(1, max(0.02, abs(vm - 1).max())), ListedColormap(shades))
    grid.draw_buses(scale.to_rgba(vm))
    violations: Violations = result.tables["violations"]
    is_intact = np.array([each is None for each in violations.outage], bool)
    intact, after = (
        np.unique(violations.bus[is_of(violations, VOLTAGE) & each]) for each in (is_intact, ~is_intact)
    )
    draw_rings(grid, intact, "out of range", "black")
    draw_rings(grid, np.setdiff1d(after, intact), "out of range after an outage", _AFTER_OUTAGE)
    add_colour_bar(grid.axes, scale, "V in the intact grid (p.u.)", **_BAR).locator_params(axis="x", nbins=5)
    return canvas.finish()


class _OverTime:
    def __init__(self, result: Result, snapshot: Result) -> None:
        self._result, self._axis, self._names = result, TimeAxis(result), Names(snapshot)

    def drawings(self) -> dict[str, Drawing]:
        return {
            "violations": self._violations,
            "loadings": self._loadings,
            "voltages": self._voltages,
            "interchange": self._interchange,
        }

    def _violations(self, canvas: Canvas) -> Figure | None:
        def counts(table: Violations) -> dict[str, float]:
            limits = set(zip(table.outage != None, table.limit, table.index, table.bus, strict=True))  # noqa: E711
            return dict(Counter("after an outage" if each[0] else "in the intact grid" for each in limits))

        found = self._axis.profiles("violations", counts)
        return lines(
            self._axis,
            canvas,
            "Limits that are exceeded",
            "Limits",
            sorted(found.items(), key=lambda each: each[0], reverse=True),
            is_signed=True,
        )

    def _loadings(self, canvas: Canvas) -> Figure | None:
        peaks = np.fmax.reduce(
            [each.loading_percent for _, each in self._result.by_period("branches")] or [[]]
        )
        rows = np.argsort(-peaks)[: min(MAX_LINES, np.isfinite(peaks).sum())].tolist()
        found = self._axis.profiles(
            "branches", lambda each: dict(zip(rows, each.loading_percent[rows], strict=True))
        )
        profiles = [(self._names.element("branches", row), found[row]) for row in rows]
        return lines(self._axis, canvas, "The most loaded branches", "Loading (%)", profiles, mark=100)

    def _voltages(self, canvas: Canvas) -> Figure | None:
        if not FORMULATIONS[self._result.settings.formulation].has_reactive_power:
            return None

        def extremes(buses: BusResults) -> dict[str, float]:
            return {
                "highest": 100 * buses.vm.max(),
                "mean": 100 * buses.vm.mean(),
                "lowest": 100 * buses.vm.min(),
            }

        return lines(
            self._axis,
            canvas,
            "Voltages",
            "V (% of nominal)",
            list(self._axis.profiles("buses", extremes).items()),
        )

    def _interchange(self, canvas: Canvas) -> Figure | None:
        found: dict[int, Profile] = self._axis.profiles(
            "areas", lambda areas: {each.area: each.net_export_mw for each in areas}
        )
        profiles = [(area_title(self._result, area), each) for area, each in found.items()]
        return lines(self._axis, canvas, "Net export by area", "Export (MW)", profiles, is_signed=True)
