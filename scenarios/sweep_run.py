"""The runs of a sweep, each in a process of its own, and the executor that uses this machine's cores."""

import itertools
import os
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from tieline.broker.algorithms.registry import CENTRAL
from tieline.files.errors import InputError
from tieline.files.json_file import reading_json, write_json
from tieline.files.schema import Schema
from tieline.protocol.errors import PeerError
from tieline.protocol.transport.faults import LinkFault
from tieline.protocol.transport.faults_file import LINK_SIZES
from tieline.runs.launchers.launcher import Failure, ProcessEvent
from tieline.runs.launchers.local.fork_server import ForkServer, ProcessSpec
from tieline.runs.local_run import LocalRun
from tieline.runs.operation import with_files_from
from tieline.runs.options import Options, unused_by
from tieline.runs.prepare import Grid
from tieline.runs.rules import load_rule
from tieline.scenarios.changes import Change
from tieline.scenarios.scenario import OPTION_AXES, Scenario

ROW_FILE = "row.json"  # which marks the run as finished
_FROM_RESULT = Schema("status objective rounds seconds virtual_seconds retransmissions restarts")
OUTCOME_COLUMNS = (*_FROM_RESULT.keys, "bytes_sent", "central_gap", "as_expected", "reason")
BOUND_COLUMNS = ("lower_bound", "gap", "bound_rounds")  # only in the rows of runs that have a bound

_FORMAT, _VERSION = "tieline-sweep-row", 1

Row = dict[str, Any]
Point = dict[str, Any]  # one value for each axis, or None where the run's method does not take it

POLL_SECONDS = 0.5


@dataclass(frozen=True)
class Run:
    scenario: Scenario  # with the run's own values, and absolute paths
    case: Grid  # as read, so that only the user's machine needs the case's file and the package that reads it
    folder: Path


def pickled(value: object) -> bytes:
    """Pickle a value so that any system can load its paths. It goes only to the sweep's own processes."""
    pickler = pickle.Pickler(stream := BytesIO())
    pickler.dispatch_table = {type(Path()): lambda path: (Path, (str(path),))}
    pickler.dump(value)
    return stream.getvalue()


def do_run(report: Callable[[str, Row], None], path: str) -> None:
    """Do the run that is pickled in this file, and report its row."""
    run: Run = pickle.loads(Path(path).read_bytes())
    if rule := run.scenario.options.rule:
        load_rule(rule)  # a machine that cannot load it stops the sweep, since the run itself has not failed
    report("progress", _row_of(run))


def _row_of(run: Run) -> Row:
    scenario = run.scenario
    try:
        with LocalRun(expects_processes=False) as local:
            # An interrupted run starts again, so that its time and its faults are those of a whole run.
            result = local.solve(scenario.build_case(run.case), scenario.options, run.folder, fresh=True)
    except (InputError, PeerError) as error:
        return failed_row(scenario, str(error))
    row = _FROM_RESULT.dump(result) | {
        "objective": result.objective if result.converged else None,
        "bytes_sent": sum(result.bytes_sent.values()),
        "central_gap": result.central and result.central.relative_gap,
        "as_expected": scenario.expected and scenario.expected.is_met_by(result),
        "reason": result.reason,
    }
    if result.lower_bound is not None:
        row |= {name: getattr(result, name) for name in BOUND_COLUMNS}
    return row


def failed_row(scenario: Scenario, reason: str) -> Row:
    return {"status": "failed", "reason": reason, "as_expected": scenario.expected and False}


def write_row(folder: Path, row: Row) -> None:
    write_json(folder / ROW_FILE, _FORMAT, _VERSION, dict.fromkeys(OUTCOME_COLUMNS) | row)


def read_row(folder: Path) -> Row:
    with reading_json(folder / ROW_FILE, _FORMAT, _VERSION) as content:
        return content


def points_of(axes: Mapping[str, tuple[Any, ...]], default_method: str) -> list[Point]:
    """List every combination. Those that differ only in an option that their method ignores count once."""
    points: dict[tuple[Any, ...], Point] = {}
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        unused = unused_by(method := point.get("method", default_method))
        if method == CENTRAL:
            unused |= {"areas", "seed", "patience", "max_rounds", *LINK_SIZES}
        point |= dict.fromkeys(unused & point.keys())
        points.setdefault(tuple(point.values()), point)
    return list(points.values())


def scenario_at(scenario: Scenario, point: Point, rule: str | None) -> Scenario:
    """The scenario with this point's values in place of its own."""
    chosen = {key: value for key, value in point.items() if value is not None}
    options, faults = scenario.options, scenario.options.injected_faults
    if rule and "method" not in point:
        options = options.with_rule(rule)
    if link := {key: chosen[key] for key in LINK_SIZES if key in chosen}:
        faults = replace(faults, links=(*faults.links, LinkFault(**link)))
    if faults:  # a swept seed then applies to the faults, and the partition stays the same
        faults = replace(faults, seed=chosen.pop("seed", faults.seed))
    given = {name: chosen[key] for key, name in OPTION_AXES.items() if key in chosen}
    given = with_files_from(scenario.path.parent, given)
    given |= {"faults": faults, "rule": rule if chosen.get("rule", True) else None}
    given |= {name: getattr(Options, name) for name in unused_by(chosen.get("method", options.chosen_method))}
    scaling = (Change("load", scale=chosen["load_scale"]),) if "load_scale" in chosen else ()
    return replace(scenario, options=replace(options, **given), changes=scenario.changes + scaling)


class Ended(NamedTuple):
    run: Run
    row: Row
    has_crashed: bool = False  # whether its process died before it had an outcome


class Executor(Protocol):
    @property
    def has_room(self) -> bool: ...

    def start(self, run: Run) -> None: ...

    def poll(self) -> Ended | None:
        """Wait briefly for a run to end. Its files are then in its folder."""

    def close(self) -> None:
        """Abandon the runs that have not ended."""


class LocalExecutor:
    """Does each run in a process of its own, with one at a time on each core."""

    def __init__(self) -> None:
        self._cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._server = ForkServer()
        self.scratch = self._server.scratch  # a folder that is deleted even if this process is killed
        self._running: dict[str, Run] = {}
        self._rows: dict[str, Row] = {}

    @property
    def has_room(self) -> bool:
        return len(self._running) < (self._cores or 1)

    def start(self, run: Run) -> None:
        name = run.folder.name
        self._running[name] = run
        try:
            (path := self.scratch / name).write_bytes(pickled(run))
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}). Check the space.") from None
        self._server.start(ProcessSpec(name, f"{do_run.__module__}:{do_run.__name__}", {"path": str(path)}))

    def poll(self) -> Ended | None:
        match self._server.poll(POLL_SECONDS):
            case ProcessEvent(name, "progress", row):
                self._rows[name] = row
            case ProcessEvent(name, "failed", detail):
                if (failure := Failure(*detail)).kind == "input":
                    raise InputError(failure.message)
                self._rows[name] = failed_row(self._running[name].scenario, failure.message)
            case ProcessEvent(name, "exited", code):
                run = self._running.pop(name)
                (self.scratch / name).unlink()
                if name in self._rows:
                    return Ended(run, self._rows.pop(name))
                return Ended(run, failed_row(run.scenario, f"Its process ended with code {code}."), True)
        return None

    def close(self) -> None:
        self._server.close()
