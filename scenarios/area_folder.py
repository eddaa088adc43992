"""An area's folder: `area.toml` and `grid.m`, which its agent is given, and the result that it leaves."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import tomli_w

from tieline.grid.case import Case
from tieline.grid.errors import InputError, refuse_if_any
from tieline.grid.fingerprint import fingerprint
from tieline.grid.matpower import read_case
from tieline.grid.solution import TABLES, Solution
from tieline.grid.split import trespasses
from tieline.grid.toml_file import read_toml
from tieline.grid.trace import Trace
from tieline.grid.writer import case_text
from tieline.protocol.address import Address
from tieline.protocol.messages import Method, Status
from tieline.scenarios.broker_folder import read_address, read_study_name
from tieline.scenarios.folders import AREA_FILE, GRID_FILE, RESULT_FILE
from tieline.scenarios.json_file import reading_json, table_of, write_json

PHASORS_ONLY = ("admm", "plain-admm")

_FORMAT = "tieline-area"
_RESULT_FORMAT = "tieline-area-result"
_VERSION = 1

_PREAMBLE = """\
# Run this area with `tieline agent` on this folder. Its loads, costs and limits are in grid.m.
# `methods` lists those that it takes part in. "newton" discloses more than the others.
"""


@dataclass(frozen=True)
class AreaInputs:
    study: str
    area: int
    broker: Address
    methods: tuple[str, ...]  # those that the operator allows
    case: Case

    @property
    def fingerprint(self) -> str:
        """Of all that bears on the area's answers."""
        case = self.case
        return fingerprint([self.study, self.area, {**vars(case), "name": "", "warnings": ()}])


def area_layout(case: Case) -> str:
    """A fingerprint of what must stay the same for a warm start."""
    return fingerprint([case.buses.number, case.buses.area, case.generators.bus, case.dc_lines.from_bus])


@dataclass(frozen=True)
class AreaResult:
    study: str
    run: str
    area: int
    inputs: str  # their fingerprint
    status: Status
    reason: str
    remark: str  # what the area knows of the cause, and did not tell the broker
    method: Method
    tolerance: float
    rounds: int
    load_mw: float
    neighbours: dict[int, list[int]]  # the far ends of its ties, by their areas
    solution: Solution
    trace: Trace


def area_texts(inputs: AreaInputs) -> dict[str, str]:
    """By file name."""
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "study": inputs.study,
        "area": inputs.area,
        "broker": str(inputs.broker),
        "methods": inputs.methods,
    }
    return {AREA_FILE: _PREAMBLE + tomli_w.dumps(content), GRID_FILE: case_text(inputs.case)}


def read_area_folder(folder: Path) -> AreaInputs:
    if not (folder / AREA_FILE).is_file():
        raise InputError(f"{folder}: there is no {AREA_FILE} here. Give an `area-N` folder of a study.")
    top = read_toml(folder / AREA_FILE, _FORMAT, _VERSION, ("study", "area", "broker", "methods"))
    area, methods = top.integer("area", least=0), top.texts("methods", PHASORS_ONLY)
    if not methods or not set(methods) <= set(get_args(Method)):
        raise top.error("methods", f"must list one or more of {', '.join(get_args(Method))}.")
    case = read_case(folder / GRID_FILE, is_whole=False).in_service()
    if not case.has_costs:
        raise InputError(
            f"{folder / GRID_FILE}: there is no mpc.gencost. Give each generator a row in that table."
        )
    if area not in case.buses.area:
        raise top.error("area", f"is {area}, and no bus in {GRID_FILE} has that area.")
    refuse_if_any(trespasses(case, area), str(folder / GRID_FILE))
    return AreaInputs(read_study_name(top), area, read_address(top, "broker"), methods, case)


def write_area_result(folder: Path, result: AreaResult) -> None:
    solution = {"objective": result.solution.objective} | {
        name: {column: values.tolist() for column, values in vars(getattr(result.solution, name)).items()}
        for name in TABLES
    }
    write_json(
        folder / RESULT_FILE,
        _RESULT_FORMAT,
        _VERSION,
        vars(result) | {"solution": solution, "trace": vars(result.trace)},
    )


def read_area_result(folder: Path) -> AreaResult:
    with reading_json(folder / RESULT_FILE, _RESULT_FORMAT, _VERSION) as content:
        stored = content["solution"]
        tables = {name: table_of(kind, stored[name]) for name, kind in TABLES.items()}
        content["solution"] = Solution(
            math.nan if stored["objective"] is None else stored["objective"], **tables
        )
        content["neighbours"] = {int(area): buses for area, buses in content["neighbours"].items()}
        content["trace"] = Trace(**content["trace"])
        return AreaResult(**content)
