"""An area's folder: `area.toml` and `grid.m`, which its agent is given, and the result that it leaves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
import tomli_w

from tieline.grid.case import Case, Integers, Table
from tieline.grid.matpower import read_case
from tieline.grid.solution import BranchResults, BusResults, GeneratorResults, Solution
from tieline.grid.toml_file import read_toml
from tieline.grid.writer import case_text
from tieline.protocol.messages import Method, Status
from tieline.scenarios.folders import AREA_FILE, GRID_FILE, RESULT_FILE, write_atomically
from tieline.scenarios.json_file import reading_json, write_json

_FORMAT = "tieline-area"
_RESULT_FORMAT = "tieline-area-result"
_VERSION = 1

_TABLES = {"buses": BusResults, "generators": GeneratorResults, "branches": BranchResults}


@dataclass(frozen=True)
class AreaInputs:
    study: str
    area: int
    methods: tuple[str, ...]  # those that the operator allows
    case: Case


@dataclass(frozen=True)
class AreaResult:
    run: str
    area: int
    status: Status
    reason: str
    remark: str  # what the area knows of the cause, and did not tell the broker
    solution: Solution


def write_area_folder(folder: Path, inputs: AreaInputs) -> None:
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "study": inputs.study,
        "area": inputs.area,
        "methods": inputs.methods,
    }
    write_atomically(folder / AREA_FILE, tomli_w.dumps(content))
    write_atomically(folder / GRID_FILE, case_text(inputs.case))


def read_area_folder(folder: Path) -> AreaInputs:
    top = read_toml(folder / AREA_FILE, _FORMAT, _VERSION, ("study", "area", "methods"))
    area, methods = top.integer("area", least=0), top.texts("methods")
    if not methods or not set(methods) <= set(get_args(Method)):
        raise top.error("methods", f"must list one or more of {', '.join(get_args(Method))}.")
    case = read_case(folder / GRID_FILE)
    if area not in case.buses.area:
        raise top.error("area", f"is {area}, and no bus in {GRID_FILE} has that area.")
    return AreaInputs(top.text("study"), area, methods, case)


def write_area_result(folder: Path, result: AreaResult) -> None:
    solution = {"objective": result.solution.objective} | {
        name: {column: values.tolist() for column, values in vars(getattr(result.solution, name)).items()}
        for name in _TABLES
    }
    write_json(folder / RESULT_FILE, _RESULT_FORMAT, _VERSION, vars(result) | {"solution": solution})


def read_area_result(folder: Path) -> AreaResult:
    with reading_json(folder / RESULT_FILE, _RESULT_FORMAT, _VERSION) as content:
        stored = content["solution"]
        tables = {name: _table(kind, stored[name]) for name, kind in _TABLES.items()}
        content["solution"] = Solution(float(stored["objective"]), **tables)
        return AreaResult(**content)


def _table(kind: type[Table], columns: dict[str, list[float]]) -> Any:
    return kind(
        **{
            name: np.array(columns[name], dtype=np.int64 if hint == Integers else np.float64)
            for name, hint in get_type_hints(kind).items()
        }
    )
