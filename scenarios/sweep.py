"""Run a scenario for every combination of its listed values, in parallel, and tabulate the outcomes."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

from tieline.files.atomic import write_atomically
from tieline.files.csv_file import csv_text
from tieline.files.errors import InputError
from tieline.files.json_file import reading_json, write_json
from tieline.files.paths import user_path
from tieline.files.schema import Schema
from tieline.files.table_file import content_to_hash
from tieline.files.text import read_bytes
from tieline.formats.series import MAX_FILE_MB
from tieline.grid.case import Case
from tieline.protocol.errors import PeerError
from tieline.results.file_names import REPORT_FILE, SWEEP_TABLE_FILE
from tieline.results.migrate import has_changed_rule
from tieline.results.ownership import in_the_way, remove_own, require_replaceable
from tieline.results.result import COST_UNIT
from tieline.runs.folders.fingerprint import SCHEMAS, fingerprint
from tieline.runs.folders.out_folder import claimed, clear_earlier_run
from tieline.runs.operation import operation_file, operation_of
from tieline.runs.options import OF_EACH_MODEL, OF_OPERATION, Options, keys_of, unused_by
from tieline.runs.prepare import Grid
from tieline.runs.rules import absolute_rule, load_rule, rule_digest, rule_name
from tieline.scenarios.expectation import Expectation, Figure, Published
from tieline.scenarios.scenario import Scenario, load_scenario
from tieline.scenarios.sweep_run import (
    BOUND_COLUMNS,
    OUTCOME_COLUMNS,
    ROW_FILE,
    Executor,
    LocalExecutor,
    Point,
    Row,
    Run,
    failed_row,
    points_of,
    read_row,
    scenario_at,
    write_row,
)

SWEEP_FILE = "sweep.json"

_FORMAT, _VERSION = "tieline-sweep", 1
_DESCRIPTION = Schema("title description", "cost_unit")

_SCHEMAS = {
    **SCHEMAS,
    Expectation: Schema("status objective tolerance"),
    Published: Schema("title columns figures"),
    Figure: Schema("label quantity bus values"),
}


@dataclass(frozen=True)
class Sweep:
    title: str
    description: str
    axes: list[str]
    rows: list[Row]  # of the finished runs: "run", each axis, and the OUTCOME_COLUMNS
    cost_unit: str = COST_UNIT

    @property
    def bound_columns(self) -> list[str]:
        return [name for name in BOUND_COLUMNS if any(name in row for row in self.rows)]


def run_sweep(
    scenario: Scenario,
    rule: str | None,
    out: Path,
    fresh: bool,
    on_progress: Callable[[int, int], None],
    scheduler: str | None = None,
) -> Sweep:
    """Do the runs with no result in `out` yet, on this machine or on a Dask scheduler's workers.

    `on_progress` is given the number of runs done and the total.
    """
    if True in scenario.sweep.get("rule", ()) and not rule:
        raise InputError(
            f"{scenario.path}: the sweep uses a rule, which a file may not name. Give it with --rule."
        )
    if rule:
        load_rule(rule := absolute_rule(rule))
    method = (scenario.options.with_rule(rule) if rule else scenario.options).chosen_method
    points = points_of(scenario.sweep, method)
    if rule and all("rule" in unused_by(point.get("method", method)) for point in points):
        raise InputError(f"{scenario.path}: none of the sweep's methods takes a rule. Leave out --rule.")
    inputs, digest = sweep_fingerprint(scenario, rule), rule_digest(rule)
    # If every run has the same files and areas, a mistake in them is reported once, before any starts.
    has_same_files = scenario.options.has_operation and not scenario.sweep.keys() & keys_of("case").keys()
    if has_same_files and isinstance(case := scenario.build_case(), Case):
        operation_of(case, scenario.options)
    content = {"inputs": inputs, **_DESCRIPTION.dump(scenario), "rule_digest": digest, "points": points}
    # The executor comes first, so that nothing is replaced if the scheduler cannot be reached.
    with closing(_executor(scheduler)) as executor, claimed(out):
        _prepare(out, inputs, digest, fresh)
        write_json(out / SWEEP_FILE, _FORMAT, _VERSION, content)
        folders = {_folder(out, number).absolute(): point for number, point in enumerate(points, 1)}
        waiting = {folder: point for folder, point in folders.items() if not (folder / ROW_FILE).exists()}
        on_progress(done := len(points) - len(waiting), len(points))
        try:
            for folder, row in _rows(executor, scenario, rule, waiting):
                if rule_digest(rule) != digest:  # each run loads the rule anew
                    raise InputError(
                        f"the rule {rule_name(rule)} was edited during the sweep. Restore it to resume the "
                        "sweep, or start again with --fresh."
                    )
                write_row(folder, row)
                on_progress(done := done + 1, len(points))
        except PeerError as error:
            raise PeerError(f"{str(error).rstrip('.')}. The same command resumes the sweep.") from None
        sweep = read_sweep(out)
        columns = ["run", *sweep.axes, *OUTCOME_COLUMNS, *sweep.bound_columns]
        write_atomically(out / SWEEP_TABLE_FILE, csv_text(columns, sweep.rows))
    return sweep


def read_sweep(out: Path) -> Sweep:
    with reading_json(out / SWEEP_FILE, _FORMAT, _VERSION) as content:
        title, description, points = content["title"], content["description"], content["points"]
        axes, cost_unit = list(points[0]), str(content.get("cost_unit", COST_UNIT))
    folders = ((_folder(out, number), point) for number, point in enumerate(points, 1))
    rows = [
        {"run": folder.name} | point | read_row(folder)
        for folder, point in folders
        if (folder / ROW_FILE).exists()
    ]
    return Sweep(title, description, axes, rows, cost_unit)


def _folder(out: Path, number: int) -> Path:
    return out / "runs" / f"run-{number:04}"


def _prepare(out: Path, inputs: str, digest: str | None, fresh: bool) -> None:
    require_replaceable(out, (SWEEP_FILE, SWEEP_TABLE_FILE, REPORT_FILE))
    if not (out / SWEEP_FILE).exists():
        if os.path.lexists(out / "runs"):
            raise in_the_way(out / "runs")
        clear_earlier_run(out, fresh)
        return
    with reading_json(out / SWEEP_FILE, _FORMAT, _VERSION) as content:
        has_other_inputs = content["inputs"] != inputs
        has_other_rule = has_changed_rule(
            [content["rule_digest"]] if "rule_digest" in content else [], digest
        )
    if (has_other_inputs or has_other_rule) and not fresh:
        what = "other inputs" if has_other_inputs else "another version of the rule"
        raise InputError(
            f"{out} holds a sweep with {what}. Choose another folder, or replace it with --fresh."
        )
    for folder in out.glob("runs/run-*") if fresh else ():
        remove_own(folder / ROW_FILE)
        clear_earlier_run(folder, fresh=True)
        if not any(folder.iterdir()):
            folder.rmdir()


def _executor(scheduler: str | None) -> Executor:
    if scheduler is None:
        return LocalExecutor()
    from tieline.scenarios.dask_executor import DaskExecutor

    return DaskExecutor(scheduler)


def _rows(
    executor: Executor, scenario: Scenario, rule: str | None, points: dict[Path, Point]
) -> Iterator[tuple[Path, Row]]:
    """Do the run of each folder, and yield the folder and the run's row as it ends."""
    scenario = load_scenario(str(scenario.path.absolute()))  # so that every path in it is absolute
    waiting, running = deque(points.items()), 0
    cases: dict[object, Grid] = {}
    while waiting or running:
        if waiting and executor.has_room:
            folder, point = waiting.popleft()
            own = scenario_at(scenario, point, rule)
            key = folder if own.has_own_models else tuple(own.options.for_reading().values())
            if key not in cases:
                try:
                    cases = {key: own.read_case()}  # only one is kept, since each may be large
                except InputError as error:
                    yield folder, failed_row(own, str(error))
                    continue
            executor.start(Run(own, cases[key], folder))
            running += 1
        elif ended := executor.poll():
            running -= 1
            yield ended.run.folder, ended.row


class _NoPath:
    def __repr__(self) -> str:
        return "PosixPath('.')"  # version 1 hashed this text in place of the scenario's path


def sweep_fingerprint(scenario: Scenario, rule: str | None) -> str:
    """Hash the inputs as version 1 did, leaving out the scenario's path, title and description."""
    options = scenario.options
    run_keys = "settings is_central faults transport patience rule warm_start is_compared=compare"
    run = Schema(run_keys).dump(options)
    content = Schema("case expected published sweep").dump(scenario)
    content["changes"] = [change.hashed() for change in scenario.changes]
    content |= Schema("areas dc_lines objective").dump(options) | {"seed": options.seed or 0, "plan": run}
    content |= {"path": _NoPath(), "title": "", "description": ""}
    if files := scenario.sweep.get("costs"):  # the case below holds only the scenario's own costs
        content["swept_costs"] = [content_to_hash(user_path(file, scenario.path.parent)) for file in files]
    if scenario.expected and scenario.expected.savings is not None:
        content["expected_savings"] = scenario.expected.savings
    if operation := _operation_inputs(scenario):
        content["operation"] = operation
    built = scenario.build_case()
    case = replace(built, as_read=None) if isinstance(built, Case) else built.fingerprints
    return fingerprint([content, case, rule and Path(rule).name], _SCHEMAS)


def _operation_inputs(scenario: Scenario) -> dict[str, list[object]]:
    """The values of each option that is set or swept, with a file's content in place of its path."""
    inputs: dict[str, list[object]] = {}
    for name in OF_OPERATION:
        own = getattr(scenario.options, name)
        values = [(value, scenario.path.parent) for value in scenario.sweep.get(name, ())]
        is_by_area = name in OF_EACH_MODEL and isinstance(
            own, Mapping
        )  # the models' fingerprints cover these
        if not values and own is not getattr(Options, name) and not is_by_area:
            values = [(own, Path())]
        for value, folder in values:
            path = operation_file(name, value, folder)
            inputs.setdefault(name, []).append(
                sha256(read_bytes(path, MAX_FILE_MB)).hexdigest() if path else value
            )
    return inputs
