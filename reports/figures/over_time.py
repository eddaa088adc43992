"""Ways to draw profiles along a time axis: as lines, as a stack, as rows of colour, and as frequencies."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure

from tieline.grid.table import Floats
from tieline.reports.figures.style import (
    COLOURS,
    MAX_NAMED_ROWS,
    Canvas,
    add_colour_bar,
    legend_label,
    line_style,
    name_rows,
)
from tieline.reports.figures.time_axis import Profile, TimeAxis

MAX_LINES = 7  # one for each colour
MAX_FREQUENT = 16

Labelled = Sequence[tuple[str, Profile]]  # labels are users' names, which need not be unique


def lines(
    axis: TimeAxis,
    canvas: Canvas,
    title: str,
    unit: str,
    profiles: Labelled,
    *,
    is_signed: bool = False,
    mark: float = 0,
) -> Figure | None:
    """Draw each profile as a line with its range shaded or, if there are too many, as a row of colour."""
    if not profiles:
        return None
    if len(profiles) <= MAX_LINES:
        axes = axis.axes(canvas, title, unit)
        if is_signed or mark:
            axes.axhline(mark, color=COLOURS[7], linewidth=0.6)
        for position, (label, profile) in enumerate(profiles):
            draw_line(axes, axis, label, profile, position)
        return canvas.finish()
    axes = axis.axes(canvas, title, height=1.7 + 0.14 * min(len(profiles), MAX_NAMED_ROWS))
    means = np.array([profile.mean for _, profile in profiles])
    # Extreme values are left off the scale, so that they do not hide the rest.
    low, high = np.nanpercentile(means, (1, 99), method="nearest")
    scale = CenteredNorm(0, max(-low, high, 1)) if is_signed else Normalize(low, max(high, low + 1))
    _draw_rows(axes, axis, [label for label, _ in profiles], means, "RdBu" if is_signed else "viridis", scale)
    add_colour_bar(axes, axes.collections[-1], unit, aspect=30, pad=0.02, extend="both")
    return canvas.finish()


def frequencies(
    axis: TimeAxis,
    canvas: Canvas,
    title: str,
    kinds: Sequence[str],
    rows: Sequence[tuple[str, Mapping[str, Floats]]],
) -> Figure | None:
    """Each row has a label and, for each kind, the share of each step's periods in which it applies."""
    if not rows:
        return None
    shown = sorted(rows, key=lambda row: -np.nansum(list(row[1].values())))[:MAX_FREQUENT]
    axes = axis.axes(canvas, title, height=1.0 + 0.2 * len(shown))
    if len(rows) > len(shown):
        axes.set_xlabel(f"{axes.get_xlabel()}\nThe {len(shown)} most frequent of {len(rows)}")
    never = np.zeros(len(axis.edges) - 1)
    for kind, colour in zip(kinds, COLOURS, strict=False):
        shares = np.array([each.get(kind, never) for _, each in shown])
        if (shares > 0).any():
            # The palest shade is still visible, so that one period in a long step is not missed.
            shades = ListedColormap([(colour, alpha) for alpha in np.linspace(0.25, 1, 16)])
            cells = np.where(shares > 0, shares, np.nan)
            _draw_rows(axes, axis, [label for label, _ in shown], cells, shades, Normalize(0, 1))
            axes.fill_between([], [], color=colour, linewidth=0, label=kind)
    for row in range(len(shown) + 1):
        axes.axhline(row - 0.5, color="white", linewidth=3)
    axes.grid(axis="x", color="#e8e8e8", linewidth=0.6)
    return canvas.finish()


def draw_line(axes: Axes, axis: TimeAxis, label: str, profile: Profile, position: int) -> None:
    style = line_style(position)
    if len(profile.mean) > 100:  # dashes would be as long as the steps
        style |= {"linestyle": "-", "linewidth": 0.8}
    if (profile.highest > profile.lowest).any():
        _fill(axes, axis, profile.lowest, profile.highest, style["color"], alpha=0.15)
    axes.stairs(profile.mean, axis.edges, baseline=None, label=legend_label(label), zorder=3, **style)
    # The axis spans at least one unit, so that it does not magnify the solver's error in a constant value.
    middle = float(np.nanmean(profile.mean))
    axes.update_datalim([(axis.edges[0], middle - 0.5), (axis.edges[0], middle + 0.5)])
    axes.autoscale_view()
    axes.ticklabel_format(axis="y", useOffset=False)


def draw_stack(axes: Axes, axis: TimeAxis, layers: Sequence[tuple[str, Floats, str]]) -> None:
    """Stack layers, each with a label and a colour: positive parts above zero, and negative parts below."""
    above, below = np.zeros((2, len(axis.edges) - 1))
    for label, values, colour in layers:
        top, bottom = above + np.maximum(values, 0), below + np.minimum(values, 0)
        _fill(axes, axis, above, top, colour, label=legend_label(label))
        if (values < 0).any():
            _fill(axes, axis, bottom, below, colour)
        above, below = top, bottom
    axes.axhline(0, color=COLOURS[7], linewidth=0.6)


def _draw_rows(
    axes: Axes,
    axis: TimeAxis,
    labels: Sequence[str],
    cells: Floats,
    colours: str | Colormap,
    scale: Normalize,
) -> None:
    rows = np.arange(len(labels) + 1) - 0.5
    axes.pcolormesh(axis.edges, rows, cells, cmap=colours, norm=scale, rasterized=True)
    name_rows(axes, labels)
    axes.grid(False)


def _fill(
    axes: Axes, axis: TimeAxis, low: Floats, high: Floats, colour: str, alpha: float = 0.85, label: str = ""
) -> None:
    x = np.repeat(axis.edges, 2)[1:-1]
    bounds = np.repeat(low, 2), np.repeat(high, 2)
    axes.fill_between(x, *bounds, color=colour, alpha=alpha, linewidth=0, label=label or None)
