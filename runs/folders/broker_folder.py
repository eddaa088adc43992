"""The broker's folder: `broker.toml`, which is all that it is given."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import tomli_w

from tieline.broker.algorithms.registry import METHODS
from tieline.broker.algorithms.settings import SCALED_RHO, Settings
from tieline.broker.plan import HORIZON, Plan
from tieline.broker.study import ListedNode, Study
from tieline.broker.ties import DcTie, Tie
from tieline.files.errors import InputError
from tieline.files.kinds import FLAG
from tieline.files.schema import Schema
from tieline.files.text import label_key
from tieline.files.toml_file import Section, read_toml
from tieline.protocol.analyses import ANALYSES, OPF
from tieline.protocol.border import Owner
from tieline.protocol.transport.address import Address
from tieline.results import version1
from tieline.results.file_names import BROKER_FILE, BROKER_FOLDER
from tieline.results.migrate import with_analysis
from tieline.results.ownership import is_own
from tieline.runs.folders.fingerprint import fingerprint, problem_part
from tieline.runs.options import Options, keys_of, read_options

DEFAULT_ADDRESS = Address("127.0.0.1", 5555)

_FORMAT = "tieline-broker"
MAX_NAME_LENGTH = 100
_VERSION = 1

_LEARNT_KEYS = ("base_mva", "price_scale", "tie", "dc_tie")  # from the areas, if they have own models
_HOSTED_KEYS = ("area_names", "node", "objective")
_HOSTED_PLAN_KEYS = ("horizon", "step", "has_savings")
_HOSTED_PREAMBLE = """\
# Run the broker with `tieline broker` on this folder. It learns the rest from the areas, as they join.
"""
_Kind = TypeVar("_Kind", Tie, DcTie)
_PREAMBLE = """\
# All that the broker knows. Run it with `tieline broker` on this folder.
# `price_scale` is the order of magnitude of {scale}
"""


def broker_layout(study: Study) -> str:
    """A fingerprint of what must stay the same for a warm start."""
    ties = sorted(tie[:4] for tie in study.every_tie)
    problem = problem_part(study.settings.analysis, study.settings.formulation)
    return fingerprint([sorted(study.areas), ties, *problem, *(["plan"] if study.plan else [])])


def broker_text(study: Study, address: Address) -> str:
    content: dict[str, object] = {
        "format": _FORMAT,
        "version": _VERSION,
        "study": study.name,
        "address": str(address),
        "base_mva": study.base_mva,
        "price_scale": study.cost_unit,
        "areas": study.areas,
        "settings": version1.stored_settings(study.settings),
        "tie": list(map(version1.TIE.dump, study.ties)),
        "dc_tie": list(map(version1.DC_TIE.dump, study.dc_ties)),
    }
    if study.reference is not None:
        content["reference"] = study.reference
    if study.keeps_references:
        content["keeps_references"] = True
    if study.is_hosted:
        return _HOSTED_PREAMBLE + tomli_w.dumps(_as_hosted(content, study))
    if study.plan:
        plan = version1.PLAN.dump(study.plan)
        content["plan"] = {key: value for key, value in plan.items() if value or key != "is_open_ended"}
    return _PREAMBLE.format(scale=ANALYSES[study.settings.analysis].scale) + tomli_w.dumps(content)


def _as_hosted(content: dict[str, Any], study: Study) -> dict[str, Any]:
    content = {key: value for key, value in content.items() if key not in _LEARNT_KEYS}
    content |= {"area_names": study.area_names, "node": [node._asdict() for node in study.nodes]}
    if study.settings.rho == SCALED_RHO:
        del content["settings"]["rho"]
    if study.objective:
        content["objective"] = study.objective
    if plan := study.plan:
        content["plan"] = {key: getattr(plan, key) for key in _HOSTED_PLAN_KEYS}
    return content


def read_broker_folder(folder: Path) -> tuple[Study, Address]:
    if not (folder / BROKER_FILE).is_file():
        raise InputError(f"{folder}: there is no {BROKER_FILE} here. Give the `broker` folder of a study.")
    keys = ("study", "address", "areas", "settings", "plan", "reference", "keeps_references")
    top = read_toml(folder / BROKER_FILE, _FORMAT, _VERSION, (*keys, *_LEARNT_KEYS, *_HOSTED_KEYS))
    areas, is_hosted = top.integers("areas"), "area_names" in top
    if not areas or len(set(areas)) < len(areas) or min(areas) < 0:
        raise top.error("areas", "must list the areas' numbers, each once.")
    for key in (key for key in (_LEARNT_KEYS if is_hosted else _HOSTED_KEYS) if key in top):
        raise top.error(
            key, f"is not for a study {'with' if is_hosted else 'without'} `area_names`. Delete it."
        )
    study = Study(
        name=read_study_name(top),
        base_mva=0.0 if is_hosted else top.number("base_mva", positive=True),
        areas=areas,
        ties=tuple(_ties(top, "tie", Tie, version1.TIE, areas)),
        dc_ties=tuple(_ties(top, "dc_tie", DcTie, version1.DC_TIE, areas)),
        settings=_settings(top.section("settings", ["analysis", *keys_of("study")])),
        cost_unit=0.0 if is_hosted else top.number("price_scale", positive=True),
        reference=_area(top, "reference", areas) if "reference" in top else None,
        keeps_references=top.get("keeps_references", FLAG, False),
    )
    if is_hosted:
        study = _with_hosted(study, top)
    elif "plan" in top:
        study = replace(study, plan=_plan(top.section("plan", version1.PLAN.keys)))
    if study.settings.bound and study.plan:
        raise InputError(f"{top.path}: `settings.bound` is for a single snapshot, and there is a [plan].")
    if limit_exceeded := study.limit_exceeded():
        raise InputError(f"{top.path}: {limit_exceeded}.")
    return study, read_address(top, "address")


def _with_hosted(study: Study, top: Section) -> Study:
    names, given = top.texts("area_names"), top.section("plan", _HOSTED_PLAN_KEYS)
    distinct = {label_key(name) for name in names if name.isprintable()} - {""}
    if not len(distinct) == len(names) == len(study.areas):
        raise top.error("area_names", "must give each of the `areas` a name of its own.")
    nodes = tuple(
        ListedNode(
            read_study_name(each, "name"),
            _area(each, "area", study.areas),
            each.choice("owner", get_args(Owner)),
        )
        for each in top.sections("node", ListedNode._fields)
    )
    has_savings = given.get("has_savings", FLAG, False)
    horizon, step = given.integer("horizon", HORIZON, least=1), given.integer("step", 1, least=1)
    plan = Plan(horizon=horizon, step=step, has_schedule=has_savings, has_savings=has_savings)
    objective = top.text("objective", "")
    return replace(
        study, area_names=names, nodes=nodes, objective=objective, plan=plan if "plan" in top else None
    )


def _area(section: Section, key: str, areas: Sequence[int]) -> int:
    if (area := section.integer(key)) not in areas:
        raise section.error(key, f"is {area}, which is not in `areas`.")
    return area


def read_study_name(top: Section, key: str = "study") -> str:
    if len(name := top.text(key)) > MAX_NAME_LENGTH or not name.isprintable():
        raise top.error(key, f"must be one line of at most {MAX_NAME_LENGTH} characters.")
    return name


def read_address(top: Section, key: str) -> Address:
    text = top.text(key, str(DEFAULT_ADDRESS))
    try:
        return Address.parse(text)
    except ValueError as error:
        raise top.error(key, f"{error}.") from None


def stored_scale(study: Path) -> float | None:
    """The price scale of the study in this folder, if there is one.

    A run resumes with it, since another release may derive another scale from the same case.
    """
    if not is_own(study / BROKER_FOLDER / BROKER_FILE):
        return None
    return read_broker_folder(study / BROKER_FOLDER)[0].cost_unit


def _settings(section: Section) -> Settings:
    section = Section(section.path, section.place, with_analysis(section.values))
    section.choice("method", METHODS, Settings.method)  # a broker cannot run the central one
    options = Options(analysis=section.choice("analysis", ANALYSES, OPF), **read_options(section, "study"))
    # Every method stores rho, even one that does not take it.
    if conflict := options.conflict(ignored=["rho"]) or replace(options, rho=None).problem_conflict():
        raise section.error(*conflict)
    return options.settings


def _plan(section: Section) -> Plan:
    periods, horizon, step = (section.integer(key, 1, least=1) for key in ("periods", "horizon", "step"))
    if step > horizon:
        raise section.error(
            "step", f"is {step}, and `horizon` is {horizon}. Keep no more periods than are solved."
        )
    has_savings = section.get("has_savings", FLAG, False)
    if not section.get("has_schedule", FLAG, True) and has_savings:
        raise section.error("has_savings", "needs a schedule. Set `has_schedule` to true.")
    return Plan(
        periods=periods,
        horizon=min(horizon, periods),
        step=min(step, periods),
        outages=section.integer("outages", 0, least=0),
        must_secure=section.get("must_secure", FLAG, False),
        has_schedule=section.get("has_schedule", FLAG, has_savings),
        has_savings=has_savings,
        is_open_ended=section.get("is_open_ended", FLAG, False),
    )


def _ties(top: Section, key: str, kind: type[_Kind], schema: Schema, areas: Sequence[int]) -> Iterator[_Kind]:
    hints = get_type_hints(kind)
    for section in top.sections(key, schema.keys):
        stored: dict[str, Any] = {
            column: (section.integer if hints[attribute] is int else section.number)(column)
            for column, attribute in schema.attributes.items()
        }
        for end in ("from_area", "to_area"):
            _area(section, end, areas)
        if stored["from_area"] == stored["to_area"]:
            raise section.error("to_area", "equals `from_area`, and a tie joins two areas.")
        if stored.get("r_pu") == stored.get("x_pu") == 0:
            raise section.error("x_pu", "and `r_pu` are both 0. Give the tie its impedance.")
        yield kind(**schema.load(stored))
