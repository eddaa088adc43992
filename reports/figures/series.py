"""The figures of a series over time."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from tieline.files.errors import InputError
from tieline.grid.limits import DC_FLOW, EMERGENCY, FLOW, RAMP
from tieline.grid.solution import BindingLimits, BusResults, StorageResults
from tieline.grid.table import Floats
from tieline.reports.figures.over_time import MAX_LINES, draw_line, draw_stack, frequencies, lines
from tieline.reports.figures.style import COLOURS, LABEL_CHARACTERS, Canvas, Drawing, Runs
from tieline.reports.figures.time_axis import Profile, TimeAxis
from tieline.reports.limits import binding
from tieline.reports.names import Names, area_title, one_line
from tieline.reports.periods import area_figures, has_solved_periods
from tieline.reports.text import ARROW
from tieline.results.result import Result
from tieline.results.rows import Areas

_LAYER_COLOURS = COLOURS[:6]
_OTHERS, _STORAGE = "#C4C4C4", "#5B2A86"
_IDLE_MW = 0.01
_LIMITS = {"branches": "line congested", "dc_lines": "DC line at a limit", "generators": "at a ramp limit"}
_OUTAGES = "binding", "unsecured"


class _Layer(NamedTuple):
    label: str
    mw: Floats
    area: int | None = None
    colour: str = _OTHERS


class SeriesFigures:
    """For a series whose first period converged. A table has the same rows, in order, in every period."""

    def __init__(self, result: Result) -> None:
        first = result.period(0)
        self._result, self._axis = result, TimeAxis(result)
        self._first, self._names = first.tables, Names(first)
        self._areas = {each.area: area_title(result, each.area) for each in result.area_totals}

    def drawings(self) -> dict[str, Drawing]:
        return {
            "dispatch": self._dispatch,
            "generation": self._generation,
            "prices": self.prices,
            "interchange": self._interchange,
            "storage": self._storage_power,
            "energy": self._stored_energy,
            "limits": self._limits,
            "outages": self._outages,
            **{name: partial(self._dispatch_in, area) for name, area in area_figures(self._result).items()},
        }

    def prices(self, canvas: Canvas) -> Figure | None:
        """Draw each area's mean price, and shade the range of the prices at its buses."""
        rows = {area: np.flatnonzero(self._first["buses"].area == area) for area in self._areas}

        def of_areas(buses: BusResults) -> dict[tuple[int, str], float]:
            found = {}
            for area, own in rows.items():
                prices = buses.lmp_p[own].tolist()
                found[area, "mean"] = sum(prices) / len(prices)
                found[area, "lowest"], found[area, "highest"] = min(prices), max(prices)
            return found

        found = self._axis.profiles("buses", of_areas)
        profiles = [
            (
                title,
                Profile(
                    found[area, "mean"].mean, found[area, "lowest"].lowest, found[area, "highest"].highest
                ),
            )
            for area, title in self._areas.items()
        ]
        return lines(self._axis, canvas, "Prices by area", "Price ($/MWh)", profiles)

    def _interchange(self, canvas: Canvas) -> Figure | None:
        if not self._first["ties"]:
            return None
        profiles = [(title, self._balances[area, "net_export_mw"]) for area, title in self._areas.items()]
        return lines(self._axis, canvas, "Net export by area", "Export (MW)", profiles, is_signed=True)

    def _storage_power(self, canvas: Canvas) -> Figure | None:
        profiles = self._of_storage(_net_discharge)
        return lines(self._axis, canvas, "Storage power", "Discharge − charge (MW)", profiles, is_signed=True)

    def _stored_energy(self, canvas: Canvas) -> Figure | None:
        profiles = self._of_storage(lambda units: units.energy_mwh)
        return lines(self._axis, canvas, "Stored energy at the end of each period", "Energy (MWh)", profiles)

    def _of_storage(self, values: Callable[[StorageResults], Floats]) -> list[tuple[str, Profile]]:
        """A profile for each unit or, if there are too many, for each area."""
        units = self._first["storage"]
        if len(units) > MAX_LINES:
            return [(self._areas[area], profile) for area, profile in self._storage_by_area(values).items()]
        found = self._axis.profiles("storage", lambda now: dict(enumerate(values(now).tolist())))
        return [
            (
                one_line(units.name[row])
                or f"unit {units.index[row]} at bus {self._names.number(units.bus[row])}",
                profile,
            )
            for row, profile in found.items()
        ]

    def _storage_by_area(self, values: Callable[[StorageResults], Floats]) -> dict[int, Profile]:
        owners = [self._names.owners[bus] for bus in self._first["storage"].bus]
        areas, groups = np.unique(owners, return_inverse=True)
        return self._axis.profiles(
            "storage", lambda now: dict(zip(areas.tolist(), np.bincount(groups, values(now)), strict=True))
        )

    def _limits(self, canvas: Canvas) -> Figure | None:
        def held(table: BindingLimits) -> dict[tuple[str, int], float]:
            limits = binding(table, self._names, (FLOW, EMERGENCY, DC_FLOW, RAMP))
            return {(limit.kind.table, limit.row): 1.0 for limit in limits}

        rows = []
        for (name, row), profile in self._axis.profiles("binding_limits", held).items():
            table, label = self._first[name], self._names.element(name, row)
            if name != "generators" and not table.name[row]:
                ends = (self._names.number(end[row]) for end in (table.from_bus, table.to_bus))
                label += f" ({ARROW.join(map(str, ends))})"
            rows.append((label, {_LIMITS[name]: profile.mean}))
        return frequencies(self._axis, canvas, "Congestion and ramp limits", list(_LIMITS.values()), rows)

    def _outages(self, canvas: Canvas) -> Figure | None:
        found = self._axis.profiles(
            "outages",
            lambda table: {(each.label, each.status): 1.0 for each in table if each.status in _OUTAGES},
        )
        rows = dict[str, dict[str, Floats]]()
        for (label, status), profile in found.items():
            rows.setdefault(label, {})[status] = profile.mean
        return frequencies(self._axis, canvas, "Binding and unsecured outages", _OUTAGES, list(rows.items()))

    def _dispatch(self, canvas: Canvas) -> Figure:
        return self._stacked(canvas, "Dispatch", _coloured(self._generators, "generators"), list(self._areas))

    def _dispatch_in(self, area: int, canvas: Canvas) -> Figure:
        if len(self._generators) <= len(_LAYER_COLOURS):  # each keeps its colour in the whole grid's figure
            layers = [each for each in _coloured(self._generators, "generators") if each.area == area]
        else:
            layers = _coloured([each for each in self._generators if each.area == area], "generators")
        return self._stacked(
            canvas, f"Dispatch in {one_line(self._areas[area], LABEL_CHARACTERS)}", layers, [area]
        )

    def _generation(self, canvas: Canvas) -> Figure | None:
        if len(self._areas) < 2:
            return None
        layers = [
            _Layer(title, self._balances[area, "generation_mw"].mean) for area, title in self._areas.items()
        ]
        # In their own order, areas have the colours that they have in the other figures.
        layers = _largest_first(layers) if len(layers) > len(_LAYER_COLOURS) else layers
        return self._stacked(canvas, "Generation by area", _coloured(layers, "areas"), list(self._areas))

    def _stacked(self, canvas: Canvas, title: str, layers: Sequence[_Layer], areas: Sequence[int]) -> Figure:
        """Stack the layers and these areas' storage, and draw their load."""
        axis, stack = self._axis, [(each.label, each.mw, each.colour) for each in layers]
        if stored := [each.mean for area, each in self._storage.items() if area in areas]:
            stack.append(("storage", np.sum(stored, axis=0), _STORAGE))
        axes = axis.axes(canvas, title, "Power (MW)")
        draw_stack(axes, axis, stack)
        load = np.sum([self._balances[area, "load_mw"].mean for area in areas], axis=0)
        width = 1.2 if len(load) <= 100 else 0.6
        axes.stairs(load, axis.edges, baseline=None, color="black", linewidth=width, label="load", zorder=3)
        return canvas.finish(columns=4)

    # Each of these is read once, for all the figures that show it.

    @cached_property
    def _balances(self) -> dict[tuple[int, str], Profile]:
        keys = "generation_mw", "load_mw", "net_export_mw"
        return self._axis.profiles(
            "areas", lambda areas: {(each.area, key): getattr(each, key) for each in areas for key in keys}
        )

    @cached_property
    def _storage(self) -> dict[int, Profile]:
        return self._storage_by_area(_net_discharge)

    @cached_property
    def _generators(self) -> list[_Layer]:
        """The generators that run, largest first."""
        outputs = self._axis.profiles("generators", lambda now: dict(enumerate(now.pg_mw.tolist())))
        buses, names = self._first["generators"].bus, self._names
        return _largest_first(
            _Layer(names.element("generators", row), each.mean, names.owners[buses[row]])
            for row, each in outputs.items()
            if np.nanmax(abs(each.mean)) > _IDLE_MW
        )


def _net_discharge(units: StorageResults) -> Floats:
    return units.discharge_mw - units.charge_mw


def _largest_first(layers: Iterable[_Layer]) -> list[_Layer]:
    return sorted(layers, key=lambda each: -np.nansum(abs(each.mw)))


def _coloured(layers: Sequence[_Layer], kind: str) -> list[_Layer]:
    """Give the first layers a colour each, and sum the others."""
    shown = [each._replace(colour=colour) for each, colour in zip(layers, _LAYER_COLOURS, strict=False)]
    if len(others := layers[len(shown) :]) < 2:
        return [*shown, *others]
    return [*shown, _Layer(f"{len(others)} other {kind}", np.sum([each.mw for each in others], axis=0))]


def cost(runs: Runs, canvas: Canvas) -> Figure | None:
    """Draw each run's cost in each period, and its cost on the schedule if it has that too."""

    def totals(areas: Areas) -> dict[str, float]:
        free, scheduled = sum(each.cost for each in areas), sum(each.scheduled_cost for each in areas)
        return {"": free} if math.isnan(scheduled) else {"free": free, "on the schedule": scheduled}

    if not all(map(has_solved_periods, runs.values())):
        return None
    time_axes = {label: TimeAxis(result) for label, result in runs.items()}
    if len({axis.has_dates for axis in time_axes.values()}) > 1:
        raise InputError("a series with times and one with numbered periods cannot share a figure.")
    axes, position = next(iter(time_axes.values())).axes(canvas, "Cost", "Cost ($/h)"), 0
    for label, axis in time_axes.items():
        for kind, profile in axis.profiles("areas", totals).items():
            words = [label, kind] if len(runs) > 1 else [kind]
            draw_line(axes, axis, ", ".join(filter(None, words)), profile, position)
            position += 1
    edges = np.concatenate([axis.edges for axis in time_axes.values()])
    axes.set_xlim(edges.min(), edges.max())
    return canvas.finish(columns=2)
