"""An area's folder: the files that its agent is given."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import tomli_w

from tieline.agents.policy import NO_LIMITS, Policy
from tieline.broker.algorithms.registry import METHODS
from tieline.broker.ties import DcTie, Tie
from tieline.files.atomic import write_atomically
from tieline.files.errors import InputError, raise_if_any
from tieline.files.kinds import FLAG, POSITIVE, one_of, whole
from tieline.files.toml_file import Section, read_toml
from tieline.formats.matpower import case_from_text, read_m_file
from tieline.formats.writer import case_text
from tieline.grid.case import Case
from tieline.grid.elements import Branches, DcLines
from tieline.grid.estimation.measurements import measured_network
from tieline.grid.inputs import Inputs
from tieline.grid.own_model import BoundaryNode, Owner, OwnModel
from tieline.grid.split import dc_ties, foreign_data, ties
from tieline.protocol.analyses import ANALYSES, OPF
from tieline.protocol.errors import NotReadyError
from tieline.protocol.formulations import DEFAULT_FORMULATION, FORMULATIONS, RELAXATIONS
from tieline.protocol.transport.address import Address
from tieline.results.file_names import AREA_FILE, GRID_FILE
from tieline.results.migrate import area_case_of, with_analysis
from tieline.runs.analyses import inputs_of
from tieline.runs.folders.broker_folder import read_address, read_study_name
from tieline.runs.folders.fingerprint import fingerprint, hashed_fields, problem_part

# `split` adds the study's own method. Any other needs the operator's consent.
METHODS_ALLOWED_BY_DEFAULT = ("admm", "plain-admm")

_FORMAT = "tieline-area"
_VERSION = 2
_OWN_MODEL_KEYS = ("name", "objective", "must_secure", "node")

_PREAMBLE = """\
# Run this area with `tieline agent` on this folder. Its data are in grid.m and any CSV files here.
# `methods` lists those that it takes part in. `tieline inspect --method NAME` shows what each discloses.
"""
_OWN_MODEL_NOTE = """\
# `area` and each node's `bus` are as in grid.m. They are never sent: the broker knows only the names.
"""
_BOUND_NOTE = """\
# `bound` consents to solving that relaxation too. `tieline inspect --bound NAME` shows what it discloses.
"""
_POLICY_EXAMPLE = """
# To limit what the agent answers, remove the # from the lines below, and choose the limits.
# [policy]
# max_rounds = 500
# max_price = 10000    # in $/MWh, at this area's own border buses
"""

# A Session hands an area each case as a file here. An agent that finds the folder waits for cases, hence the
# unlikely name.
_SESSION_FOLDER = ".tieline-session"


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaInputs(Inputs):
    """All that one area's agent holds."""

    study: str
    area: int
    broker: Address
    methods: tuple[str, ...]  # those that the operator allows
    policy: Policy = NO_LIMITS
    analysis: str = OPF
    formulation: str = DEFAULT_FORMULATION  # an own model may leave it empty, for the broker to choose
    bound: str | None = None  # the relaxation that the operator allows, for a bound on the optimum

    @cached_property
    def fingerprint(self) -> str:
        """A hash of every input that affects the area's replies.

        The policy and the consents are left out, because they can withhold a reply but never change one.
        """
        case = hashed_fields(replace(self.case, name="", warnings=()))
        if self.measurements is not None:
            case["measurements"] = self.measurements
        added: list[object] = [self.operation] if self.operation else []
        added += [vars(self.own_model)] if self.own_model else []
        return fingerprint(
            [self.study, self.area, case, *added, *problem_part(self.analysis, self.formulation)]
        )


def area_layout(inputs: Inputs) -> str:
    """A fingerprint of what must stay the same for a warm start. A plan's finds its generators by bus."""
    case = inputs.case
    if inputs.operation:
        return fingerprint(["plan", case.buses.number, case.buses.area])
    return fingerprint([case.buses.number, case.buses.area, case.generators.bus, case.dc_lines.from_bus])


def neighbours_of(inputs: AreaInputs) -> dict[int, list[int]]:
    """The far ends of the area's ties, by their areas."""
    buses = inputs.case.buses
    others = {*buses.area.tolist()} - {inputs.area}
    return {other: buses.number[buses.area == other].tolist() for other in others}


def area_texts(inputs: AreaInputs) -> dict[str, str]:
    """Return the text of each file in the area's folder, by file name."""
    content: dict[str, object] = {
        "format": _FORMAT,
        "version": _VERSION,
        **({"name": model.name} if (model := inputs.own_model) else {"study": inputs.study}),
        "area": inputs.area,
        "broker": str(inputs.broker),
        "methods": inputs.methods,
    }
    if inputs.analysis != OPF:
        content["analysis"] = inputs.analysis
    if inputs.formulation != ("" if model else DEFAULT_FORMULATION):
        content["formulation"] = inputs.formulation
    if inputs.bound:
        content["bound"] = inputs.bound
    if model:
        content |= {"objective": model.objective, "must_secure": model.must_secure}
        content["node"] = [node._asdict() for node in model.nodes]
    if limits := {key: value for key, value in vars(inputs.policy).items() if value is not None}:
        content["policy"] = limits
    entries, texts = inputs_of(inputs.analysis).stored(inputs, inputs.area)
    comments = _PREAMBLE + (_OWN_MODEL_NOTE if model else "") + (_BOUND_NOTE if inputs.bound else "")
    return {
        AREA_FILE: comments + tomli_w.dumps(content | entries) + ("" if limits else _POLICY_EXAMPLE),
        **texts,
        GRID_FILE: case_text(inputs.case),  # last, since it marks the folder as complete
    }


def read_area_folder(folder: Path) -> AreaInputs:
    if not (folder / AREA_FILE).is_file():
        raise InputError(f"{folder}: there is no {AREA_FILE} here. Give an area's folder.")
    keys = ("study", "area", "broker", "methods", "policy", "operation", "analysis", "formulation", "bound")
    top = read_toml(folder / AREA_FILE, _FORMAT, _VERSION, (*keys, *_OWN_MODEL_KEYS))
    top = Section(top.path, top.place, with_analysis(top.values))
    area, methods = top.integer("area", least=0), top.texts("methods", METHODS_ALLOWED_BY_DEFAULT)
    if not methods or not set(methods) <= set(METHODS):
        raise top.error("methods", f"must list one or more of {', '.join(METHODS)}.")
    limits = top.section("policy", ("max_rounds", "max_price"))
    policy = Policy(limits.optional("max_rounds", whole(1)), limits.optional("max_price", POSITIVE))
    analysis = top.choice("analysis", ANALYSES, OPF)
    formulation = top.choice("formulation", FORMULATIONS, DEFAULT_FORMULATION)
    as_read = area_case_of(top.integer("version"), read_m_file(folder / GRID_FILE, is_whole=False))
    case = as_read.in_service()
    if area not in case.buses.area:
        raise top.error("area", f"is {area}, and no bus in {GRID_FILE} has that area.")
    raise_if_any(foreign_data(case, area), str(folder / GRID_FILE))
    inputs = inputs_of(analysis).read_folder(top, replace(case, as_read=as_read), area)
    if inputs.operation and not FORMULATIONS[formulation].takes_plan:
        raise top.error("formulation", f"is {formulation}, which cannot be used with an [operation].")
    model = _own_model(top, case, area)
    return AreaInputs(
        **vars(replace(inputs, own_model=model)),
        study="" if model else read_study_name(top),
        area=area,
        broker=read_address(top, "broker"),
        methods=methods,
        policy=policy,
        analysis=analysis,
        formulation="" if model and "formulation" not in top else formulation,
        bound=top.optional("bound", one_of(RELAXATIONS)),
    )


def _own_model(top: Section, case: Case, area: int) -> OwnModel | None:
    if "name" not in top:
        for key in (key for key in _OWN_MODEL_KEYS if key in top):
            raise top.error(key, "is for a folder that `tieline join` wrote, which has a `name`. Delete it.")
        return None
    nodes, far = [], set(case.buses.number[case.buses.area != area].tolist())
    for each in top.sections("node", BoundaryNode._fields):
        owner = each.choice("owner", get_args(Owner))
        nodes.append(
            BoundaryNode(read_study_name(each, "name"), each.integer("bus"), owner, each.number("base_kv"))
        )
    model = OwnModel(
        read_study_name(top, "name"), tuple(nodes), top.text("objective"), top.get("must_secure", FLAG, False)
    )
    is_distinct = len({node.bus for node in nodes}) == len(nodes)
    if not is_distinct or far != {*model.buses("neighbour")} & {*case.buses.number.tolist()}:
        raise top.error(
            "node", f"does not fit the areas of the buses in {GRID_FILE}. Run `tieline join` again."
        )
    return model


def read_solvable_area(folder: Path) -> AreaInputs:
    """Read a folder for a run. Merging takes any data, since a release may have solved with them."""
    inputs = read_area_folder(folder)
    named = replace(inputs, case=replace(inputs.case, name=str(folder / GRID_FILE)))
    inputs_of(inputs.analysis).require_solvable(
        named, inputs.formulation or DEFAULT_FORMULATION, inputs.bound
    )
    return inputs


def holds_inputs(folder: Path, inputs: AreaInputs) -> bool:
    """Whether the folder's files hold the same data as `area_texts(inputs)`, ignoring formatting."""
    case = case_from_text(case_text(inputs.case), "", GRID_FILE, is_whole=False).in_service()
    if inputs.measurements is not None:
        case = measured_network(case)
    return read_area_folder(folder).fingerprint == replace(inputs, case=case).fingerprint


def ties_of(case: Case) -> tuple[Tie, ...]:
    """The ties of a whole case, or of one area's case."""
    return tuple(map(Tie._make, _rows(case, ties(case), Tie._fields[4:])))


def dc_ties_of(case: Case) -> tuple[DcTie, ...]:
    return tuple(map(DcTie._make, _rows(case, case.dc_lines.take(dc_ties(case)), DcTie._fields[4:])))


def _rows(case: Case, lines: Branches | DcLines, parameters: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
    ends = lines.from_bus, lines.to_bus
    areas = [case.buses.area[case.buses.rows_of(end)] for end in ends]
    columns = [*ends, *areas, *(getattr(lines, name) for name in parameters)]
    return zip(*(column.tolist() for column in columns), strict=True)


def is_of_session(folder: Path) -> bool:
    return (folder / _SESSION_FOLDER).is_dir()


def write_next_case(folder: Path, problem: int, case: Case) -> None:
    _session_case(folder, problem - 1).unlink(missing_ok=True)
    write_atomically(_session_case(folder, problem), case_text(case))


def read_next_case(folder: Path, problem: int) -> Case:
    if not (path := _session_case(folder, problem)).exists():
        raise NotReadyError
    return read_m_file(path, is_whole=False).in_service()


def _session_case(folder: Path, problem: int) -> Path:
    return folder / _SESSION_FOLDER / f"grid-{problem}.m"
