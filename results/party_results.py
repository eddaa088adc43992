"""The `result.json` that each party leaves in its own folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tieline.broker.algorithms.registry import CENTRAL
from tieline.broker.algorithms.settings import Settings
from tieline.files.json_file import finite, reading_json, write_json
from tieline.grid.operation.periods import PeriodSolution
from tieline.grid.renumbering import StudyNode, StudyNodes
from tieline.grid.solution import BoundPart
from tieline.grid.trace import Trace
from tieline.protocol.analyses import OPF
from tieline.protocol.formulations import DEFAULT_FORMULATION, RELAXATIONS
from tieline.protocol.literals import Slack, Status
from tieline.protocol.transport.faults_file import faults_as_json, faults_from_json
from tieline.results import migrate, version1
from tieline.results.analysis import results_of
from tieline.results.file_names import RESULT_FILE
from tieline.results.progress import Progress
from tieline.results.result import Result
from tieline.results.tables import SOLUTION_TABLES, as_columns, as_rows

AREA_FORMAT, BROKER_FORMAT, _VERSION = "tieline-area-result", "tieline-broker-result", 1
_LIMITS = SOLUTION_TABLES["binding_limits"]


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaResult(PeriodSolution[Any]):
    """For a limit that a neighbour shares, its `solution` has only this area's part of the shadow price."""

    period: int = 0
    study: str
    run: str
    name: str = ""  # of an area that joined from its own model
    area: int
    inputs: str = ""  # the fingerprint of its AreaInputs
    status: Status
    method: str
    tolerance: float
    analysis: str = OPF
    formulation: str = DEFAULT_FORMULATION
    slack: Slack = "reference"
    neighbours: dict[int, list[int]] = field(default_factory=dict)  # the far ends of its ties, by their areas
    nodes: StudyNodes = field(default_factory=dict)
    terms: Mapping[str, Any] | None = None  # those of its Welcome, which a merge applies to its inputs
    trace: Trace = field(default_factory=lambda: Trace([], {}, []))
    has_periods: bool = False  # if so, its solutions are in periods.jsonl, and `solution` is only the last
    bound: BoundPart | None = None
    is_unfinished: bool = False  # if so, it was never stored, and stands in for a result that is yet to come


def write_area_result(folder: Path, result: AreaResult) -> None:
    content: dict[str, Any] = {"name": result.name} if result.name else {}
    content |= version1.AREA_RESULT.dump(result) | results_of(result.analysis).stored_part(result.solution)
    content["nodes"] = stored_nodes(result.nodes)
    content["trace"] = version1.TRACE.dump(result.trace)
    if result.binding_limits is not None:
        content["binding_limits"] = as_rows(_LIMITS.columns(result.binding_limits))
        content["far_prices"] = result.far_prices
    if result.bound:
        content["bound"] = version1.BOUND_PART.dump(result.bound)
    write_json(folder / RESULT_FILE, AREA_FORMAT, _VERSION, content)


def read_area_result(folder: Path) -> AreaResult:
    with reading_json(folder / RESULT_FILE, AREA_FORMAT, _VERSION) as stored:
        content = migrate.with_analysis(stored)
        entries: dict[str, Any] = version1.AREA_RESULT.load(content) | {
            "solution": results_of(content.get("analysis", OPF)).part_in(content),
            "neighbours": {int(area): buses for area, buses in content["neighbours"].items()},
            "name": content.get("name", ""),
            "nodes": nodes_in(content),
            "trace": Trace(**version1.TRACE.load(content["trace"])),
            "far_prices": {int(bus): float(price) for bus, price in content.get("far_prices", {}).items()},
        }
        if "binding_limits" in content:
            entries["binding_limits"] = _LIMITS.table(as_columns(content["binding_limits"]))
        if "bound" in content:
            entries["bound"] = _bound_part(**version1.BOUND_PART.load(content["bound"]))
        return AreaResult(**entries)


def stored_nodes(nodes: Mapping[int, tuple[int, int]]) -> list[list[int]]:
    return [[bus, *node] for bus, node in nodes.items()]


def nodes_in(content: Mapping[str, Any]) -> StudyNodes:
    return {int(bus): StudyNode(int(number), int(area)) for bus, number, area in content.get("nodes", ())}


def _bound_part(relaxation: str, value: float | None, is_solved: bool, rounds: int) -> BoundPart:
    if relaxation not in RELAXATIONS:
        raise ValueError(relaxation)
    return BoundPart(
        relaxation, None if value is None else finite(float(value)), bool(is_solved), int(rounds)
    )


def write_broker_result(folder: Path, result: Result) -> None:
    content = version1.BROKER_RESULT.dump(result) | {
        "settings": version1.stored_settings(result.settings),
        "faults": faults_as_json(result.faults),
        "history": list(map(version1.PROGRESS.dump, result.history)),
    }
    write_json(folder / RESULT_FILE, BROKER_FORMAT, _VERSION, content)


def read_broker_result(folder: Path) -> Result:
    with reading_json(folder / RESULT_FILE, BROKER_FORMAT, _VERSION) as content:
        history = tuple(Progress(**version1.PROGRESS.load(entry)) for entry in content["history"])
        entries: dict[str, Any] = version1.BROKER_RESULT.load(content | {"history": history}) | statistics_in(
            content
        )
        seconds = history[-1].seconds if history else 0.0
        return Result(**entries, method=entries["settings"].method, seconds=seconds, party="broker")


def statistics_in(content: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Result` that the broker's file and a whole run's store alike, and not as they are."""
    settings = content["settings"] | ({"method": Settings.method} if content.get("method") == CENTRAL else {})
    return {
        "settings": migrate.settings_from(settings),
        "bytes_sent": {int(area): count for area, count in content["bytes_sent"].items()},
        "faults": faults_from_json(content["faults"]),
    }
