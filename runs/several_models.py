"""Several own models on one machine, so that one person can try a study before the companies run it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieline.broker.agreement import agree
from tieline.broker.study import Study
from tieline.files.errors import InputError
from tieline.files.text import label_key
from tieline.formats.boundary import read_boundary
from tieline.formats.outages import EVERY
from tieline.formats.schedule import ZERO, exports_in
from tieline.grid.case import Case
from tieline.grid.estimation.measurements import measured_network
from tieline.grid.inputs import Inputs, joined_inputs
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.series import FACTORS, Series
from tieline.grid.renumbering import STRIDE
from tieline.protocol.errors import DisagreementError
from tieline.runs.analyses import inputs_of
from tieline.runs.folders.area_folder import AreaInputs
from tieline.runs.folders.broker_folder import DEFAULT_ADDRESS
from tieline.runs.folders.fingerprint import fingerprint
from tieline.runs.joining import Joining
from tieline.runs.operation import series_of
from tieline.runs.options import OF_EACH_MODEL, Options
from tieline.runs.own_models import JoinedModel, hosted_study, joined_model


@dataclass(frozen=True)
class AgreedModels:
    hosted: Study  # as the broker's folder has it
    study: Study  # with what the parties agree on
    models: Mapping[int, JoinedModel]
    areas: Mapping[int, AreaInputs]  # as agreed
    whole: Inputs

    @property
    def name(self) -> str:
        return self.study.name

    @property
    def fingerprints(self) -> list[str]:
        return [fingerprint(self.hosted), *(model.inputs.fingerprint for model in self.models.values())]

    @property
    def left_out(self) -> list[str]:
        """A line for each model that had equivalents."""
        return [
            f"Left out of {self.study.title(area)} as equivalents: {model.left_out_in_all}."
            for area, model in self.models.items()
            if model.left_out_in_all
        ]

    @property
    def warnings(self) -> list[str]:
        """A warning that every model has is given once."""
        each = {
            self.study.title(area): [*model.warnings, *self.areas[area].case.warnings]
            for area, model in self.models.items()
        }
        common = [text for text in next(iter(each.values())) if all(text in own for own in each.values())]
        return [
            *common,
            *(f"{name}: {text}" for name, own in each.items() for text in own if text not in common),
        ]


def agreed_models(models: Sequence[tuple[str, Case]], options: Options) -> AgreedModels:
    """Do what `host` and `join` do, and then what the parties will do when they meet."""
    if options.areas is not None:
        raise InputError(
            "areas divides one case, and each of several models is an area already. Leave it out."
        )
    boundary, named = None, list(models)
    hosted_study([name for name, _ in named], None, options)  # which refuses a name that is given twice
    if options.boundary is not None:
        boundary = read_boundary(options.boundary)
        boundary.require_whole()
        advice = "An area's name is its file's stem."
        by_name = {boundary.area_named(name, advice): model for name, model in named}
        for missing in (name for name in boundary.areas if name not in by_name):
            raise InputError(f"{boundary.source}: it lists {missing}, and no model has that name. {advice}")
        named = [(name, by_name[name]) for name in boundary.areas]
    hosted = hosted_study([name for name, _ in named], boundary, options)
    series = _read_common_files(hosted, named[0][1], options)
    joined = {}
    for area, (name, model) in enumerate(named, 1):
        own = joined_model(name, model, boundary, _options_of(name, options), DEFAULT_ADDRESS)
        joined[area] = replace(own, inputs=_with_series(own.inputs, area, series)) if series else own
    joining = {area: Joining(model.inputs) for area, model in joined.items()}
    try:
        study, terms = agree(hosted, {area: each.hello(0.0) for area, each in joining.items()})
        welcomes = {area: replace(study.welcome(area), terms=terms[area]) for area in terms}
        areas = {area: each.agreed(area, welcomes[area]) for area, each in joining.items()}
    except DisagreementError as error:
        raise InputError(f"{error}.") from None
    whole = joined_inputs(areas)
    return AgreedModels(
        hosted, study, joined, areas, replace(whole, case=replace(whole.case, name=study.name))
    )


def _options_of(name: str, options: Options) -> Options:
    own: dict[str, Any] = {}
    for option in OF_EACH_MODEL:
        if isinstance(given := getattr(options, option), Mapping):
            own[option] = next(
                (value for key, value in given.items() if label_key(key) == label_key(name)), None
            )
        elif option == "series":
            own[option] = None
    if options.measurements is not None and own["measurements"] is None:
        raise InputError(f"measurements has no table for {name}. Add one.")
    return replace(options, **own)


def _read_common_files(hosted: Study, model: Case, options: Options) -> Series | None:
    """Check the options that are not given for each model, and return any series that is for all."""
    names, example = {label_key(name) for name in hosted.area_names}, hosted.area_names[0]
    for option in OF_EACH_MODEL:
        given = getattr(options, option)
        if isinstance(given, Mapping):
            for key in (key for key in given if label_key(key) not in names):
                raise InputError(
                    f"{option} names {key[:60]!r}, and the areas are {', '.join(hosted.area_names)}."
                )
        elif given is not None and option != "series" and not (isinstance(given, str) and given in EVERY):
            raise InputError(
                f"{option} names the rows and buses of one model. Give each model its own, as in "
                f"{example}=FILE."
            )
    count = len(hosted.areas)
    buses = model.buses.take(np.zeros(count, np.int64))
    buses = replace(
        buses, number=STRIDE + np.arange(count), area=np.array(hosted.areas), name=np.full(count, "", object)
    )
    only_areas = replace(
        measured_network(model),
        name=hosted.name,
        buses=buses,
        branches=model.branches.take(np.empty(0, np.int64)),
        area_names=dict(zip(hosted.areas, hosted.area_names, strict=True)),
        bus_sections={},
    )
    if options.schedule not in (None, ZERO):
        exports_in(only_areas, options.schedule)
    if options.series is None or isinstance(options.series, Mapping):
        return None
    try:
        return series_of(only_areas, options.series)
    except InputError as error:
        if "the case has no" not in str(error):
            raise
        source = os.fspath(options.series) if isinstance(options.series, str | os.PathLike) else "series"
        raise InputError(
            f"{source}: a series for all models may only have factors, such as load or load:area:{example}. "
            f"For buses and generators, give each model its own series, as in {example}=FILE."
        ) from None


def _with_series(inputs: AreaInputs, area: int, series: Series) -> AreaInputs:
    headings = {name: name for name in FACTORS}
    headings |= {f"{name}:area:{area}": f"{name}:area:{inputs.area}" for name in FACTORS}
    columns = {headings[name]: values for name, values in series.columns.items() if name in headings}
    operation = replace(inputs.operation or Operation(), series=replace(series, columns=columns))
    inputs = replace(inputs, operation=operation)
    inputs_of(inputs.analysis).require_solvable(
        inputs, inputs.formulation or Options.formulation, inputs.bound
    )
    return inputs
