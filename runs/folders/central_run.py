"""What a central series keeps in its folder until it has a result: its inputs, and its periods so far."""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from tieline.broker.algorithms.settings import Settings
from tieline.broker.going_back import resume_point
from tieline.broker.plan import Plan
from tieline.files.errors import InputError
from tieline.files.json_file import reading_json, write_json
from tieline.formats.matpower import case_from_text
from tieline.formats.writer import case_text
from tieline.grid.inputs import Inputs
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import Outage
from tieline.grid.operation.series import Series
from tieline.results import version1
from tieline.results.file_names import CENTRAL_FILES, CENTRAL_RUN_FILE, CENTRAL_SCAN_FILE, PERIODS_FILE
from tieline.results.migrate import settings_from
from tieline.results.ownership import require_replaceable
from tieline.results.periods_file import Period, PeriodsWriter, holds_run, read_periods
from tieline.runs.folders.fingerprint import fingerprint

_FORMAT, _SCAN_FORMAT, _VERSION = "tieline-central-run", "tieline-central-scan", 1


class CentralStore(PeriodsWriter):
    """The periods of the run with these inputs. Those of a horizon that was stored in part are discarded."""

    def __init__(self, folder: Path, whole: Inputs, plan: Plan, settings: Settings) -> None:
        case, path = replace(whole.case, warnings=(), as_read=None), folder / CENTRAL_RUN_FILE
        super().__init__(folder, None, whole.labels(), fingerprint([case, whole.operation, plan, settings]))
        require_replaceable(folder, CENTRAL_FILES)
        if not path.exists():
            inputs = {
                "run": self.run,
                "name": case.name,
                "settings": version1.stored_settings(settings),
                "plan": version1.PLAN.dump(plan),
                "case": case_text(whole.case),
                "own_rows": {name: rows.tolist() for name, rows in whole.own_rows.items()},
                "is_qualified": whole.is_qualified,
                "operation": _operation_as_json(whole.operation),
            }
            write_json(path, _FORMAT, _VERSION, inputs)
        elif _stored_run(path) != self.run:
            raise InputError(
                f"{folder} holds an unfinished run, and the inputs have changed since. "
                "Give the same inputs to resume it, or add --fresh to start again."
            )
        self.has_ended, self._count = False, 0
        if last := self.last():
            self._count, self.has_ended = resume_point(plan, last.period + 1, last.status, settings.analysis)
            self.cut(self._count)

    def keep_scan(self, period: int, *checkpoints: bytes) -> None:
        """Those of the broker's part and of the grid's, between two batches of a power flow's outages."""
        content = {
            "run": self.run,
            "period": period,
            "states": [b64encode(each).decode() for each in checkpoints],
        }
        write_json(self.folder / CENTRAL_SCAN_FILE, _SCAN_FORMAT, _VERSION, content)

    def scan_in(self, period: int) -> list[bytes]:
        if not (path := self.folder / CENTRAL_SCAN_FILE).exists():
            return []
        with reading_json(path, _SCAN_FORMAT, _VERSION) as content:
            is_current = (content["run"], content["period"]) == (self.run, period)
            return list(map(b64decode, content["states"])) if is_current else []

    def earlier_periods(self) -> Iterable[Period]:
        return _in_order(self.folder) if self._count else ()


def read_central_run(folder: Path) -> tuple[Inputs, Settings, Iterator[Period]]:
    """Return the inputs and the periods so far. It changes nothing, so the run may still be going."""
    path = folder / CENTRAL_RUN_FILE
    with reading_json(path, _FORMAT, _VERSION) as content:
        case = case_from_text(content["case"], content["name"], str(path), is_whole=False).in_service()
        whole, settings = Inputs(case, _operation(content["operation"])), settings_from(content["settings"])
        own_rows = {name: np.array(rows, np.int64) for name, rows in content.get("own_rows", {}).items()}
        whole = replace(whole, own_rows=own_rows, is_qualified=content.get("is_qualified", False))
        has_periods = holds_run(folder, content["run"])
    return whole, settings, _in_order(folder) if has_periods else iter(())


def _in_order(folder: Path) -> Iterator[Period]:
    for number, period in enumerate(read_periods(folder)):
        if period.period != number:
            raise InputError(
                f"{folder / PERIODS_FILE}: line {number + 2} is out of order. "
                "Restore the file, or start again with --fresh."
            )
        yield period


def _stored_run(path: Path) -> str:
    with reading_json(path, _FORMAT, _VERSION) as content:
        return str(content["run"])


def _operation_as_json(operation: Operation | None) -> dict[str, Any]:
    assert operation
    columns = operation.series.columns if operation.series else {}
    return {
        "times": operation.times,
        "hours": operation.hours,
        "columns": {heading: values.tolist() for heading, values in columns.items()},
        "outages": list(map(astuple, operation.outages.values())),
        "islanding": list(map(astuple, operation.islanding)),
        "redispatch": operation.redispatch,
        "export_mw": dict(operation.export_mw),
    }


def _operation(stored: Mapping[str, Any]) -> Operation:
    columns = {heading: np.array(values, float) for heading, values in stored["columns"].items()}
    outages, islanding = (
        tuple(Outage((), (), (), *each[3:]).with_rows([*each, []][:3]) for each in stored[key])
        for key in ("outages", "islanding")
    )
    return Operation(
        series=Series(tuple(stored["times"]), stored["hours"], columns) if stored["times"] else None,
        outages=dict(enumerate(outages, 1)),
        outage_count=len(outages),
        redispatch=stored["redispatch"],
        export_mw={int(area): mw for area, mw in stored["export_mw"].items()},
        islanding=islanding,
    )
