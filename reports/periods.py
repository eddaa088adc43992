"""Which periods and areas the figures of a series show. Its sections say so in words."""

from tieline.results.result import Result

MAX_AREA_FIGURES = 12
MAX_STEPS = 400  # a figure is too narrow for more, so a longer series has several periods in each step

_STEP_HOURS = 1, 6, 24, 168


def has_solved_periods(result: Result) -> bool:
    return result.is_series and any(each.status == "converged" for each in result.periods[:1])


def solved_times(result: Result) -> list[str]:
    return [each.time for each in result.periods if each.status == "converged"]


def periods_per_step(result: Result) -> int:
    count = len(result.periods)
    sizes = [1, *(max(1, round(hours / result.hours)) for hours in _STEP_HOURS)]
    return next((size for size in sizes if count <= size * MAX_STEPS), -(-count // MAX_STEPS))


def peak_time(result: Result) -> str:
    """The solved period with the most load."""
    loads = {time: sum(each.load_mw for each in areas) for time, areas in result.by_period("areas")}
    return max(loads, key=loads.__getitem__)


def area_figures(result: Result) -> dict[str, int]:
    """The areas with the most load, by the name of each one's figure. A single area needs none."""
    largest = sorted(result.area_totals, key=lambda each: -each.load_mwh)[:MAX_AREA_FIGURES]
    areas = sorted(each.area for each in largest) if len(largest) > 1 else []
    return {f"dispatch_area_{area}": area for area in areas}
