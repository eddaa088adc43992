"""Turn a run's options into an operation, which is split among the areas, and a plan for the broker."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tieline.broker.plan import HORIZON, STEP, Plan
from tieline.files.paths import user_path
from tieline.formats.outages import EVERY, outages_of
from tieline.formats.schedule import ZERO, schedule_of
from tieline.formats.series import read_series, series_of_frame
from tieline.formats.sources import contingencies_path, series_path
from tieline.grid.case import Case
from tieline.grid.operation.inputs import REDISPATCH, Operation
from tieline.grid.operation.series import Series
from tieline.runs.options import OF_EACH_MODEL, Options


def operation_file(name: str, value: object, relative_to: Path) -> Path | None:
    """Return the file that `series`, `contingencies` or `schedule` names. Otherwise return None."""
    words = {"series": (), "contingencies": EVERY, "schedule": (ZERO,)}
    if name not in words or not isinstance(value, str | os.PathLike) or value in words[name]:
        return None
    find = {"series": series_path, "contingencies": contingencies_path}.get(name, user_path)
    return find(os.fspath(value), relative_to)


def with_files_from(folder: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return options' values, with the relative paths of an operation's files starting at `folder`."""

    def placed(name: str, value: Any) -> Any:
        if name in OF_EACH_MODEL and isinstance(value, Mapping):
            return {area: placed(name, each) for area, each in value.items()}
        return operation_file(name, value, folder) or value

    return {name: placed(name, value) for name, value in values.items()}


def series_of(case: Case, given: Any) -> Series:
    if isinstance(given, str | os.PathLike):
        return read_series(series_path(os.fspath(given)), case)
    return series_of_frame(given, case)


def operation_of(case: Case, options: Options) -> tuple[Operation, Plan]:
    """Read the options' files for a case from `assign_areas`.

    Outages that are left out are reported as an InputWarning.
    """
    operation = Operation(redispatch=REDISPATCH if options.redispatch is None else options.redispatch)
    plan = Plan(has_savings=options.savings)
    if options.series is not None:
        series = series_of(case, options.series)
        horizon = min(options.horizon or HORIZON, len(series)) if series.links_periods(case) else 1
        operation = replace(operation, series=series)
        plan = replace(plan, periods=len(series), horizon=horizon, step=min(options.step or STEP, horizon))
    if options.contingencies is not None:
        loaded = operation.series.loaded_buses if operation.series else ()
        outages, islanding = outages_of(case, options.contingencies, loaded)
        operation = replace(
            operation,
            outages=dict(enumerate(outages, 1)),
            outage_count=len(outages),
            islanding=tuple(islanding),
        )
        plan = replace(plan, outages=len(outages), must_secure=options.contingencies not in EVERY)
    if options.schedule is not None or options.savings:
        schedule = ZERO if options.schedule is None else options.schedule
        operation = replace(operation, export_mw=schedule_of(case, schedule))
        plan = replace(plan, has_schedule=True)
    return operation, plan
