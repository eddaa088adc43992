"""What a run starts from: the broker's study, and each area's own inputs. Splitting a case makes both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from tieline.broker.algorithms.settings import Settings
from tieline.broker.plan import Plan
from tieline.broker.study import Study
from tieline.files.errors import InputError
from tieline.formats.sources import load_case
from tieline.grid.areas import assign_areas
from tieline.grid.case import Case
from tieline.grid.checks.equations import modelled_case
from tieline.grid.inputs import Inputs
from tieline.grid.operation.inputs import Operation
from tieline.grid.topology import has_several_references
from tieline.protocol.transport.address import Address
from tieline.runs.analyses import inputs_of
from tieline.runs.folders.area_folder import METHODS_ALLOWED_BY_DEFAULT, AreaInputs, dc_ties_of, ties_of
from tieline.runs.folders.broker_folder import DEFAULT_ADDRESS, MAX_NAME_LENGTH
from tieline.runs.options import Options

if TYPE_CHECKING:
    from tieline.runs.several_models import AgreedModels

Grid: TypeAlias = "Case | AgreedModels"  # a whole case with its areas, or each area's own model


@dataclass(frozen=True)
class Prepared:
    study: Study
    areas: Mapping[int, AreaInputs]  # a central run has none
    whole: Inputs  # only for the independent check, and for a central solve
    hosted: Study | None = None  # with own models, the broker's study before they agree


def case_in_areas(source: str, options: Options) -> Case:
    """Load a case by its name or path, and assign its areas."""
    case = load_case(source, **options.for_whole_case().for_reading())
    return assign_areas(case, options.areas, options.seed or 0)


def grid_of(sources: Sequence[str], options: Options, relative_to: Path | None = None) -> Grid:
    """One case from the command line, or several models."""
    if len(sources) == 1:
        return case_in_areas(sources[0], options)
    from tieline.runs.own_models import read_model  # late, to spare a whole case the time
    from tieline.runs.several_models import agreed_models

    models = [read_model(source, options, relative_to) for source in sources]
    return agreed_models([(model.name, model) for model in models], options)


def prepare(
    case: Grid,
    options: Options,
    broker: Address = DEFAULT_ADDRESS,
    *,
    scale: float | None = None,
    is_open_ended: bool = False,
) -> Prepared:
    """Read the options' files for a case from `assign_areas`, check them, and give each area its part.

    `scale` replaces the case's own. In a run that `is_open_ended`, other cases will follow this one.
    """
    options.require_solvable()
    if not isinstance(case, Case):
        areas = {} if options.is_central else {area: each.inputs for area, each in case.models.items()}
        return Prepared(case.study, areas, case.whole, case.hosted)
    options.for_whole_case()
    analysis, settings = inputs_of(options.analysis), options.settings
    whole, plan = analysis.read(case, options)
    if is_open_ended:
        whole = replace(whole, operation=whole.operation or Operation())
        plan = replace(plan or Plan(), is_open_ended=True)
    analysis.require_solvable(whole, settings.formulation, settings.bound)
    study = study_of(whole, settings, plan, scale)
    if options.is_central:
        return Prepared(study, {}, whole)
    if limit_exceeded := study.limit_exceeded():
        raise InputError(f"{case.name}: {limit_exceeded}. Choose other areas.")
    areas = {
        area: AreaInputs(
            **vars(whole.of_area(area)),
            study=study.name,
            area=area,
            broker=broker,
            methods=tuple(dict.fromkeys([*METHODS_ALLOWED_BY_DEFAULT, settings.method])),
            analysis=settings.analysis,
            formulation=settings.formulation,
            bound=settings.bound,
        )
        for area in study.areas
    }
    return Prepared(study, areas, whole)


def study_of(
    whole: Inputs, settings: Settings, plan: Plan | None = None, scale: float | None = None
) -> Study:
    """Extract the broker's data."""
    case = modelled_case(settings.formulation, whole.case)
    return Study(
        name="".join(filter(str.isprintable, case.name))[:MAX_NAME_LENGTH],
        base_mva=case.base_mva,
        areas=tuple(np.unique(case.buses.area).tolist()),
        ties=ties_of(case),
        settings=settings,
        cost_unit=scale or inputs_of(settings.analysis).scale(replace(whole, case=case)),
        dc_ties=dc_ties_of(case),
        plan=plan,
        keeps_references=has_several_references(case),
    )
