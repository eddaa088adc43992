"""A company's own model becomes its area's inputs, and the boundary list becomes the broker's study."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tieline.broker.plan import HORIZON, STEP, Plan
from tieline.broker.study import ListedNode, Study
from tieline.files.errors import InputError, InputWarning
from tieline.files.text import label_key
from tieline.formats.boundary import Boundary, name_fault, named_nodes
from tieline.formats.outages import EVERY
from tieline.formats.readers import read_case
from tieline.formats.schedule import own_export
from tieline.formats.sources import case_path, with_costs, with_least_losses
from tieline.grid.case import Case
from tieline.grid.inputs import Inputs
from tieline.grid.labels import first_few
from tieline.grid.operation.inputs import Operation
from tieline.grid.own_model import (
    POINT_LIMITS_PU,
    BoundaryNode,
    OwnModel,
    equivalents_in_words,
    own_side,
    require_one_half,
    with_own_side_only,
)
from tieline.grid.renumbering import require_short_numbers
from tieline.grid.table import Integers, Mask
from tieline.grid.validation import NET_WITHOUT_COSTS, island_warnings
from tieline.protocol.transport.address import Address
from tieline.results.file_names import BROKER_FOLDER
from tieline.runs.analyses import inputs_of
from tieline.runs.folders.area_folder import METHODS_ALLOWED_BY_DEFAULT, AreaInputs
from tieline.runs.folders.broker_folder import MAX_NAME_LENGTH
from tieline.runs.options import Options


@dataclass(frozen=True)
class JoinedModel:
    inputs: AreaInputs
    left_out: Sequence[str]  # a line for each place at which equivalents stood
    left_out_in_all: str  # the sum of those, but for what stands at an open point
    warnings: Sequence[str]


def read_model(source: str, options: Options, relative_to: Path | None = None) -> Case:
    """Its costs come later, since its equivalents need none."""
    return read_case(case_path(source, relative_to), dc_lines=options.dc_lines, is_whole=False)


def joined_model(
    name: str, model: Case, boundary: Boundary | None, options: Options, broker: Address
) -> JoinedModel:
    """`options` have this area's own files."""
    require_area_name(name)
    require_short_numbers(model.buses.number, model.name)
    if not (nodes := boundary.nodes_in(model, name) if boundary else named_nodes(model)):
        raise InputError(
            f"{model.name} does not name its boundary nodes, as a CGMES, XIIDM or UCTE model does. "
            "Give --boundary, a table of node,area,bus,owner."
        )
    is_own = own_side(model, nodes)
    if not is_own.any():
        raise InputError(
            f"{model.name}: no bus in service is on the side of {name}. Check the nodes' owners."
        )
    area = _own_number(model, is_own)
    as_read = replace(with_own_side_only(model, nodes, is_own, area), name=name, area_names={area: name})
    as_read = _with_costs(as_read, options)
    case = replace(as_read.in_service(), as_read=as_read)
    require_one_half(case, nodes, model.name)
    inputs = _own_inputs(case, nodes, area, options)
    own = OwnModel(name, tuple(nodes), options.objective, options.contingencies not in (None, *EVERY))
    joined = AreaInputs(
        **vars(replace(inputs, own_model=own)),
        study="",
        area=area,
        broker=broker,
        methods=tuple(dict.fromkeys([*METHODS_ALLOWED_BY_DEFAULT, options.settings.method])),
        analysis=options.analysis,
        formulation=options.given().get("formulation", ""),
        bound=options.bound,
    )
    named = replace(inputs, case=replace(inputs.case, name=name))
    inputs_of(options.analysis).require_solvable(named, options.formulation, options.bound)
    of_islands = set(island_warnings(model, is_whole=True))  # the neighbours may supply those
    live = model.in_service()
    outside = np.setdiff1d(model.buses.number[~is_own], own.buses("open point"))
    return JoinedModel(
        joined,
        list(_left_out(live, nodes, model.buses.number[is_own], case)),
        ", ".join(equivalents_in_words(live, outside)),
        [each for each in as_read.warnings if each not in of_islands],
    )


def hosted_study(names: Sequence[str], boundary: Boundary | None, options: Options) -> Study:
    """The areas are numbered from 1, in this order."""
    numbers: dict[str, int] = {}
    for number, name in enumerate(names, 1):
        require_area_name(name)
        if numbers.setdefault(label_key(name), number) != number:
            raise InputError(f"two areas are called {name}. Give each a name of its own.")
    if len(names) < 2:
        raise InputError("a study of own models needs two or more areas.")
    reference = None
    if (given := options.reference) is not None:
        reference = numbers.get(label_key(given))
        if reference is None:
            raise InputError(f"reference is {given[:60]!r}, and must be one of {first_few(names, 20)}.")
    rows = boundary.rows if boundary else ()
    plan = Plan(horizon=options.horizon or HORIZON, step=options.step or STEP, has_savings=options.savings)
    study = Study(
        name=" + ".join(names)[:MAX_NAME_LENGTH],
        base_mva=0.0,
        areas=tuple(numbers.values()),
        ties=(),
        settings=options.settings,
        cost_unit=0.0,
        plan=None if plan == Plan(horizon=HORIZON) else replace(plan, has_schedule=plan.has_savings),
        reference=reference,
        area_names=tuple(names),
        nodes=tuple(ListedNode(row.node, numbers[label_key(row.area)], row.kind) for row in rows),
        objective=options.given().get("objective", ""),
    )
    if excess := study.limit_exceeded():
        raise InputError(f"{excess}.")
    return study


def require_area_name(name: str) -> None:
    if fault := "is the broker's" if label_key(name) == BROKER_FOLDER else name_fault(name):
        raise InputError(f"the area's name {name[:60]!r} {fault}. Choose another.")


def _own_number(model: Case, is_own: Mask) -> int:
    """Until the parties agree. It is none of the model's several areas, or a series could mistake the two."""
    numbers = np.unique(model.buses.area[is_own]).tolist()
    return int(numbers[0] if len(numbers) == 1 and numbers[0] >= 0 else max(0, *numbers) + 1)


def _with_costs(case: Case, options: Options) -> Case:
    if options.objective == "losses":
        return with_least_losses(with_costs(case, options.costs))
    if NET_WITHOUT_COSTS in case.warnings:  # beside a neighbour's real prices, 1 $/MWh would be no default
        others = tuple(each for each in case.warnings if each != NET_WITHOUT_COSTS)
        case = replace(case, has_costs=False, warnings=others)
    case = with_costs(case, options.costs)
    return replace(case, has_costs=case.has_costs or not len(case.in_service().generators))


def _own_inputs(case: Case, nodes: Sequence[BoundaryNode], area: int, options: Options) -> Inputs:
    """Read the options' files. The points on ties count as the area's until the parties give them owners."""
    read, _ = inputs_of(options.analysis).read(case, replace(options, schedule=None, savings=False))
    if options.schedule is not None:
        export_mw = {area: own_export(case.name, options.schedule)}
        read = replace(read, operation=replace(read.operation or Operation(), export_mw=export_mw))
    buses = read.case.buses.copy()
    is_listed, is_open = (
        np.isin(buses.number, [node.bus for node in nodes if node.owner == kind])
        for kind in ("point", "open point")
    )
    # Only what stands at an open point may be kept, so the rest is cut off before the points are added.
    kept = replace(
        read, case=replace(read.case, buses=replace(buses, area=np.where(is_open, area, buses.area)))
    )
    own = kept.of_area(area)
    _warn_of_dropped(read, own, options)
    buses = own.case.buses.copy()
    is_point = np.isin(buses.number, read.case.buses.number[is_listed])
    buses.area[is_point] = area
    buses.vmin_pu[is_point], buses.vmax_pu[is_point] = POINT_LIMITS_PU
    buses.emergency_vmin_pu[is_point] = buses.emergency_vmax_pu[is_point] = np.nan
    for node in (node for node in nodes if node.owner == "point"):
        buses.base_kv[buses.number == node.bus], buses.name[buses.number == node.bus] = (
            node.base_kv,
            node.name,
        )
    return replace(own, case=replace(own.case, buses=buses, name=case.name))


def _warn_of_dropped(read: Inputs, own: Inputs, options: Options) -> None:
    dropped: list[object] = []
    if read.operation and read.operation.series and own.operation and own.operation.series:
        dropped = [name for name in read.operation.series.columns if name not in own.operation.series.columns]
        source, what = options.series, "these columns"
    elif read.measurements is not None and own.measurements is not None:
        dropped = np.setdiff1d(read.measurements.line, [0, *own.measurements.line]).tolist()
        source, what = options.measurements, "the readings on these lines"
    if dropped:
        place = os.fspath(source) if isinstance(source, str | os.PathLike) else read.case.name
        message = (
            f"{place}: {what} are at a node that is not its own, and are left out: {first_few(dropped, 10)}."
        )
        warnings.warn(message, InputWarning, stacklevel=1)


def _left_out(live: Case, nodes: Sequence[BoundaryNode], own: Integers, kept: Case) -> Iterator[str]:
    for node in (node for node in nodes if node.owner != "self"):
        if there := ", ".join(equivalents_in_words(live, [node.bus])):
            condition = ", if a neighbour has that node" if node.owner == "open point" else ""
            yield f"at {node.name} (bus {node.bus}){condition}: {there}"
    others = np.setdiff1d(live.buses.number, [*own, *(node.bus for node in nodes)])
    branches = live.branches.take(~np.isin(live.branches.from_bus, own) & ~np.isin(live.branches.to_bus, own))
    listed = (
        [f"{'buses' if len(others) > 1 else 'bus'} {first_few(others.tolist(), 5)}"] if len(others) else []
    )
    if rows := branches.index.tolist():
        listed.append(f"{'branches' if len(rows) > 1 else 'branch'} {first_few(rows, 5)}")
    if listed:
        yield f"beyond the nodes: {', '.join([' and '.join(listed), *equivalents_in_words(live, others)])}"
    if len(dead := np.setdiff1d(own, kept.buses.number)):
        there = ", ".join(equivalents_in_words(live, dead)) or "nothing"
        yield f"without a supply or a node: {first_few(dead.tolist(), 5)}, with {there}"
