"""A case dealt out to its parties: one folder each, which holds only what that party may know."""

from pathlib import Path

import numpy as np

from tieline.broker.border import Tie
from tieline.broker.settings import Settings
from tieline.broker.study import Study
from tieline.grid.case import Case
from tieline.grid.prices import price_scale
from tieline.grid.split import area_case, ties
from tieline.scenarios.area_folder import AreaInputs, write_area_folder
from tieline.scenarios.broker_folder import write_broker_folder
from tieline.scenarios.folders import BROKER_FOLDER, area_folder

_MAX_NAME_LENGTH = 100


def write_study(folder: Path, case: Case, settings: Settings) -> Study:
    """`case` comes from `assign_areas`."""
    study = Study(
        name="".join(filter(str.isprintable, case.name))[:_MAX_NAME_LENGTH],
        base_mva=case.base_mva,
        areas=tuple(np.unique(case.buses.area).tolist()),
        ties=ties_of(case),
        settings=settings,
        cost_unit=price_scale(case),
    )
    write_broker_folder(folder / BROKER_FOLDER, study)
    for area in study.areas:
        inputs = AreaInputs(study.name, area, (settings.method,), area_case(case, area))
        write_area_folder(area_folder(folder, area), inputs)
    return study


def ties_of(case: Case) -> tuple[Tie, ...]:
    """The ties of a whole case or of one area's, as the broker knows them."""
    buses, branches = case.buses, ties(case)
    columns = (
        branches.from_bus,
        branches.to_bus,
        buses.area[buses.rows_of(branches.from_bus)],
        buses.area[buses.rows_of(branches.to_bus)],
        branches.r_pu,
        branches.x_pu,
        branches.b_pu,
        branches.tap,
        branches.shift_deg,
    )
    return tuple(Tie(*row) for row in zip(*(column.tolist() for column in columns), strict=True))
