"""The inputs of a state estimation: a network without its loads and generators, and the measurements."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.files.errors import InputWarning
from tieline.files.paths import user_path
from tieline.files.toml_file import Section
from tieline.formats.measurements_file import measurements_of_frame, measurements_text, read_measurements
from tieline.grid.case import Case
from tieline.grid.elements import LOAD_PARTS
from tieline.grid.estimation.angles import start_angles_deg, unwrapped
from tieline.grid.estimation.measurements import (
    NO_LINE,
    Measurements,
    lacks_injection_reading,
    measured_network,
    weight_scale,
    with_one_reference,
    with_zero_injections,
)
from tieline.grid.inputs import Inputs
from tieline.grid.labels import first_few
from tieline.grid.names import OPEN_END
from tieline.grid.table import Mask
from tieline.results.file_names import MEASUREMENTS_FILE
from tieline.runs.options import Options


def read(case: Case, options: Options) -> tuple[Inputs, None]:
    if isinstance(source := options.measurements, str | os.PathLike):
        readings = read_measurements(user_path(os.fspath(source), None), case)
    else:
        readings = measurements_of_frame(source, case)
    case = with_one_reference(case)
    readings = unwrapped(case, readings)
    has_no_injection = _without_injection(case, readings)
    buses = replace(case.buses, has_no_injection=has_no_injection, start_deg=start_angles_deg(case, readings))
    return _inputs(replace(case, buses=buses), readings), None


def read_folder(top: Section, case: Case, area: int) -> Inputs:
    if "operation" in top:
        raise top.error("operation", "is for an OPF, and not for a state estimation. Delete it.")
    return _inputs(case, unwrapped(case, read_measurements(top.path.parent / MEASUREMENTS_FILE, case, area)))


def stored(inputs: Inputs, area: int) -> tuple[dict[str, Any], dict[str, str]]:
    return {}, {MEASUREMENTS_FILE: measurements_text(_given(inputs))}


def require_solvable(inputs: Inputs, formulation: str, bound: str | None) -> None:
    """Whether the readings determine the state is for the parties to find out."""


def scale(whole: Inputs) -> float:
    assert whole.measurements is not None
    return weight_scale(whole.case, whole.measurements)


def own_scale(inputs: Inputs) -> float:
    return scale(inputs) if len(_given(inputs)) else 0.0


def infeasibility(whole: Inputs, formulation: str) -> str:
    return ""


def holdings(inputs: Inputs) -> Mapping[str, object]:
    return {"Measurements": len(_given(inputs))}


def scale_in_words(scale: float, base_mva: float) -> str:
    return f"order of magnitude of the weights, {scale:g}"


def _inputs(case: Case, readings: Measurements) -> Inputs:
    return Inputs(measured_network(case), measurements=with_zero_injections(case, readings))


def _given(inputs: Inputs) -> Measurements:
    assert inputs.measurements is not None
    return inputs.measurements.take(inputs.measurements.line != NO_LINE)


def _without_injection(case: Case, readings: Measurements) -> Mask:
    """The open ends, and any other empty bus at which the readings leave the injection undetermined.

    A case may lack a load that the grid has, so it never changes a state that the readings alone determine.
    """
    buses, is_empty = case.buses, _empty_buses(case)
    is_open_end = np.array([name.endswith(OPEN_END) for name in buses.name], bool)
    is_certain: Mask = buses.has_no_injection | (is_open_end & is_empty)
    readings = with_zero_injections(
        replace(case, buses=replace(buses, has_no_injection=is_certain)), readings
    )
    is_assumed: Mask = is_empty & lacks_injection_reading(case, readings)
    if not (is_assumed.any() and _lists_its_loads(case)):
        return is_certain
    from tieline.agents.estimation.observability import undetermined_injections  # late: it loads scipy

    is_assumed &= undetermined_injections(case, readings)
    if numbers := buses.number[is_assumed].tolist():
        message = (
            f"No injection is assumed at {'buses' if len(numbers) > 1 else 'bus'} {first_few(numbers, 10)}, "
            "where the case has no load, unit or DC line, and the measurements do not determine one."
        )
        warnings.warn(message, InputWarning, stacklevel=1)
    return is_certain | is_assumed


def _empty_buses(case: Case) -> Mask:
    buses, lines = case.buses, case.dc_lines
    units = case.generators.bus, case.fixed_generation.bus, case.storage.bus, lines.from_bus, lines.to_bus
    merged = [section.bus for section in case.bus_sections.values() if section.has_injection]
    has_load = np.any([buses[part] for parts in LOAD_PARTS.values() for part in parts], axis=0)
    return np.asarray(~has_load & ~np.isin(buses.number, np.concatenate([*units, merged])))


def _lists_its_loads(case: Case) -> bool:
    """MATPOWER's table has a 0 also where a load is not known, and a case without loads is only a network."""
    is_matpowers = np.isnan(case.generators.q_per_p).all()  # every other reader sets this
    return bool(case.buses.load_mva().any() and not is_matpowers)
