"""The broker's folder: `broker.toml`, which it is given, and the result that it leaves."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, get_args, get_type_hints

import tomli_w

from tieline.broker.border import Tie
from tieline.broker.settings import Settings
from tieline.broker.study import MAX_AREAS, Study
from tieline.grid.toml_file import Section, read_toml
from tieline.protocol.messages import LocalSolver, Method, Status
from tieline.scenarios.folders import BROKER_FILE, RESULT_FILE, write_atomically
from tieline.scenarios.json_file import reading_json, write_json
from tieline.scenarios.progress import Progress

_FORMAT = "tieline-broker"
_RESULT_FORMAT = "tieline-broker-result"
_VERSION = 1

_TIE_COLUMNS = get_type_hints(Tie)


@dataclass(frozen=True)
class BrokerResult:
    run: str
    status: Status
    reason: str
    rounds: int
    retransmissions: int
    restarts: int
    bytes_sent: dict[int, int]  # by area
    history: tuple[Progress, ...]


def write_broker_folder(folder: Path, study: Study) -> None:
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "study": study.name,
        "base_mva": study.base_mva,
        "price_scale": study.cost_unit,
        "areas": study.areas,
        "settings": asdict(study.settings),
        "tie": [vars(tie) for tie in study.ties],
    }
    write_atomically(folder / BROKER_FILE, tomli_w.dumps(content))


def read_broker_folder(folder: Path) -> Study:
    keys = ("study", "base_mva", "price_scale", "areas", "settings", "tie")
    top = read_toml(folder / BROKER_FILE, _FORMAT, _VERSION, keys)
    areas = top.integers("areas")
    if not 1 <= len(areas) <= MAX_AREAS or len(set(areas)) < len(areas):
        raise top.error("areas", f"must list 1 to {MAX_AREAS} areas, each once.")
    return Study(
        name=top.text("study"),
        base_mva=top.number("base_mva", positive=True),
        areas=areas,
        ties=tuple(_tie(section, areas) for section in top.sections("tie", _TIE_COLUMNS)),
        settings=_settings(top.section("settings", [setting.name for setting in fields(Settings)])),
        cost_unit=top.number("price_scale", positive=True),
    )


def write_broker_result(folder: Path, result: BrokerResult) -> None:
    content = vars(result) | {"history": [vars(entry) for entry in result.history]}
    write_json(folder / RESULT_FILE, _RESULT_FORMAT, _VERSION, content)


def read_broker_result(folder: Path) -> BrokerResult:
    with reading_json(folder / RESULT_FILE, _RESULT_FORMAT, _VERSION) as content:
        content["bytes_sent"] = {int(area): count for area, count in content["bytes_sent"].items()}
        content["history"] = tuple(Progress(**entry) for entry in content["history"])
        return BrokerResult(**content)


def _settings(section: Section) -> Settings:
    default = Settings()
    return Settings(
        method=section.choice("method", get_args(Method), default.method),
        rho=section.number("rho", default.rho, positive=True),
        tolerance=section.number("tolerance", default.tolerance, positive=True),
        max_rounds=section.integer("max_rounds", default.max_rounds, least=1),
        local_solver=section.choice("local_solver", get_args(LocalSolver), default.local_solver),
    )


def _tie(section: Section, areas: tuple[int, ...]) -> Tie:
    columns: dict[str, Any] = {
        name: section.integer(name) if kind is int else section.number(name)
        for name, kind in _TIE_COLUMNS.items()
    }
    tie = Tie(**columns)
    for end in ("from_area", "to_area"):
        if columns[end] not in areas:
            raise section.error(end, f"is {columns[end]}, which is not in `areas`.")
    if tie.from_area == tie.to_area:
        raise section.error("to_area", "equals `from_area`, and a tie joins two areas.")
    if tie.r_pu == tie.x_pu == 0:
        raise section.error("x_pu", "and `r_pu` are both 0. Give the tie its impedance.")
    return tie
