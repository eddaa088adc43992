"""What a run found: its status and statistics, and its analysis' figures and named tables."""

import operator
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np
import scipy  # only its top module, which is light

from tieline.broker.algorithms.registry import CENTRAL
from tieline.broker.algorithms.settings import Settings
from tieline.files.errors import InputError
from tieline.files.json_file import finite, json_text
from tieline.grid import solution
from tieline.grid.case import Case
from tieline.grid.checks.snapshot import Verification
from tieline.grid.display import html_table
from tieline.grid.inputs import Inputs
from tieline.grid.operation.labels import instant
from tieline.grid.trace import Trace
from tieline.protocol.analyses import ANALYSES
from tieline.protocol.formulations import RELAXATIONS
from tieline.protocol.literals import PROTOCOL_VERSION, Status
from tieline.protocol.transport.faults import Faults
from tieline.protocol.transport.faults_file import faults_as_json
from tieline.results import rows, version1
from tieline.results.analysis import AnalysisResults, results_of
from tieline.results.progress import Progress
from tieline.results.tables import CHECKS, SERIES_TABLES, SOLUTION_TABLES, Rows, Spool, Stored, as_rows
from tieline.version import __version__

FORMAT, VERSION = "tieline-result", 1
COST_UNIT, SERIES_COST_UNIT = "$/h", "$"

STATUS_TEXT: dict[Status, str] = {
    "converged": "Converged",
    "not_converged": "Did not converge",
    "infeasible": "Infeasible",
    "failed": "Failed",
}
# The last point of such a run does not serve the load, and its multipliers may be the penalty for that.
WITHOUT_PRICES: tuple[Status, ...] = ("infeasible", "failed")
# A period leaves out a column that it has no use for. Its cells are then these, or else null.
_ABSENT = {"fixed": False, "after_outage": False, "conflicts_with": ""}

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Comparison:
    """A comparison with a central solve. Differences are maxima, and are None unless both converged."""

    status: Status
    objective: float | None
    seconds: float
    relative_gap: float | None = None  # of this run's objective above the central one
    vm_difference_pu: float | None = None
    pg_difference_mw: float | None = None


@dataclass
class _Figure(Generic[_Value]):
    """An entry of `figures` as an attribute. A result without that entry gives the default."""

    default: _Value

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> _Value:
        return cast(_Value, self if result is None else result.figures.get(self._name, self.default))


class _Table(_Figure[_Value]):
    """A table as an attribute. A result without that table gives the default, or raises InputError."""

    def __get__(self, result: "Result | None", owner: type) -> _Value:
        if result is None:
            return cast(_Value, self)
        is_default = self.default is not None and not result.has_table(self._name)
        return self.default if is_default else cast(_Value, result.table(self._name))


def _required(kind: type[_Value]) -> _Table[_Value]:
    return _Table(cast(_Value, None))


def _versions() -> dict[str, str]:
    return {
        "tieline": __version__,
        "protocol": str(PROTOCOL_VERSION),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    case: str
    status: Status
    reason: str  # empty if converged
    method: str  # the method in the settings, or "central"
    settings: Settings
    seconds: float = 0.0

    # What was found, at the last point that the run reached.
    objective: float | None = None  # an infeasible or failed run has none, nor has a series that stopped
    losses_mw: float | None = None
    check: Verification | None = None  # by code that shares nothing with the solver
    figures: Mapping[str, Any] = field(default_factory=dict)  # the analysis' other scalars
    tables: Mapping[str, Any] = field(default_factory=dict)  # those without a time
    spool: Spool | None = None  # only in a series: the tables of the periods that converged
    warnings: tuple[str, ...] = ()
    central: Comparison | None = None

    # How the run went.
    transport: str | None = None  # "zmq" or "sim"; None for a central solve
    virtual_seconds: float | None = None  # on the simulated network
    rounds: int = 0
    retransmissions: int = 0
    restarts: int = 0
    history: tuple[Progress, ...] = ()  # every round, or every iteration of a central solve
    bytes_sent: Mapping[int, int] = field(default_factory=dict)  # by area
    process_ids: Mapping[str, int] = field(default_factory=dict)  # by party: "broker", "area 1", …
    versions: Mapping[str, str] = field(default_factory=_versions)
    faults: Faults = field(default_factory=Faults)
    rule: str | None = None

    # The rest are from the parties' own files, and are not in `result.json`.
    traces: Mapping[int, Trace] = field(default_factory=dict)  # by area
    waits: Sequence[tuple[int, int, float, float]] = ()  # area, round, time of the request and of the reply
    inputs: Inputs | None = None  # if those of the whole grid are known
    states: Mapping[str, bytes] = field(default_factory=dict)  # for a warm start, by each party's folder name
    folder: Path | None = None  # where it was stored; a later run may have replaced it there
    run_id: str = ""  # only from the broker's own result. Every party's has the same
    party: int | str | None = None  # the area, or "broker", if it holds only what that party knows
    is_partial: bool = False  # whether a merge lacked some of the areas' files
    is_unfinished: bool = False  # whether it holds only the periods so far of a run that can be resumed

    buses = _required(solution.BusResults)
    generators = _required(solution.GeneratorResults)
    branches = _required(solution.BranchResults)
    dc_lines = _required(solution.BranchResults)
    binding_limits = _required(solution.BindingLimits)
    storage = _required(solution.StorageResults)
    areas = _Table(rows.Areas())
    ties = _Table(rows.Ties())
    interchange = _Table(rows.Interchanges())
    outages = _Table[Any](rows.Outages())
    periods = _Table(rows.Periods())
    area_totals = _Table(rows.AreaTotals())
    measurements = _Table[Any](None)
    violations = _required(solution.Violations)

    hours = _Figure(1.0)  # the length of a period
    savings = _Figure[float | None](None)  # the cost on the schedule less `objective`
    lower_bound = _Figure[float | None](None)  # on the global optimum. An area's own result has its term
    bound_rounds = _Figure(0)  # they are not in `rounds` or `history`
    bound_remark = _Figure("")  # why the bound is missing, or weaker than its relaxation
    # Whether a relaxation's voltages pass the AC check. None unless it converged and the whole grid is known.
    is_exact = _Figure[bool | None](None)
    # Only in one area's own result: the neighbours whose LMPs and parts of shadow prices it did not receive.
    unknown_neighbours = _Figure[tuple[int, ...]](())
    area_names = _Figure[Mapping[int, str]]({})  # in a study of own models, also those of neighbours
    is_qualified = _Figure(False)  # only in the copy that a report reads: see `own_numbers`
    chi_square = _Figure[Any](None)
    fit_check = _Figure[Any](None)  # None if the whole grid's inputs were not at hand
    unobservable = _Figure[tuple[int, ...]](())

    def __post_init__(self) -> None:
        vars(self)["history"] = rows.History(self.history)

    def __repr__(self) -> str:
        outcome = self.analysis.outcome(self) if self.has_outcome else self.reason
        title = f"{self.analysis.TITLE} of {self.case} by {self.method}"
        return f"<{title}: {self.status} after {self.rounds} rounds. {outcome}>"

    def _repr_html_(self) -> str:
        return html_table(repr(self)[1:-1], self.analysis.overview(self))

    def with_figures(self, **figures: Any) -> Self:
        return replace(self, figures={**self.figures, **figures})

    @property
    def analysis(self) -> AnalysisResults["Result"]:
        return results_of(self.settings.analysis)

    @property
    def formats(self) -> Mapping[str, Stored]:
        """The tables that each period has, in the order of `result.json`."""
        return {**self.analysis.TABLES, "checks": CHECKS} if self.spool else self.analysis.TABLES

    def has_table(self, name: str) -> bool:
        return name in self.tables or (self.spool is not None and name in self.analysis.TABLES)

    def table(self, name: str) -> Any:
        """A table as users get it. In a series it has every period's rows, and is read when first used."""
        if name not in self._shown:
            if name in self.tables:
                self._shown[name] = self.tables[name].for_user().identified()
            elif self.has_table(name):
                self._shown[name] = self.formats[name].kind.over_time(dict(self.by_period(name)))
            elif name in self.analysis.TABLES:
                raise InputError(
                    f"{self.case}: the run reached no {self.analysis.FINDS} to read. {self.reason}"
                )
            else:
                title = ANALYSES[self.settings.analysis].title
                raise InputError(f"{title} has no {name}. Its tables are {', '.join(self.formats)}.")
        return self._shown[name]

    @cached_property
    def _shown(self) -> dict[str, Any]:
        return {}

    def by_period(self, name: str) -> Iterator[tuple[str, Any]]:
        """Yield each time at which a table has rows, and those rows. A snapshot's one time is empty."""
        if name in self.tables:
            yield from [("", self.tables[name])] if len(self.tables[name]) else []
        elif self.spool:
            for time, columns in self.spool.by_time(name):
                yield time, self.formats[name].table(columns)

    def period(self, which: int | str | datetime) -> "Result":
        """The result of one period of a series, by its position from 0 or by its time."""
        if self.spool is None:
            raise InputError(f"there is no period {which!r}, because this is not the result of a series.")
        period: rows.Period = self.periods[position := self._position(which)]
        tables = {
            name: each.table(self.spool.columns(name, period.time)) for name, each in self.formats.items()
        }
        check, is_solved = next(iter(tables.pop("checks")), None), period.status == "converged"
        inputs = self.inputs
        if inputs and inputs.operation:
            inputs = replace(inputs, case=inputs.operation.case_at(inputs.case, position))
        result = Result(
            *(self.case, period.status, "" if is_solved else self.reason, self.method, self.settings),
            objective=finite(period.cost),
            check=check,
            figures={
                "savings": finite(period.savings),
                "unknown_neighbours": self.unknown_neighbours,
                "area_names": self.area_names,
            },
            tables=tables if is_solved else {},
            transport=self.transport,
            rounds=period.rounds,
            versions=self.versions,
            inputs=inputs,
            party=self.party,
        )
        return replace(result, losses_mw=result.solution.losses_mw) if result.solution else result

    def _position(self, which: int | str | datetime) -> int:
        times = [each.time for each in self.periods]
        with suppress(ValueError, TypeError, IndexError):
            if isinstance(which, str | datetime):
                return list(map(instant, times)).index(instant(which))
            return range(len(times))[operator.index(which)]
        known = f"{len(times)} periods, from {times[0]} to {times[-1]}" if times else "no periods"
        raise InputError(
            f"there is no period {which!r}. Give a time, or a position from 0. The result has {known}."
        )

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def has_outcome(self) -> bool:
        """The broker's own result has none, even if the run converged."""
        return self.converged and bool(self.tables)

    @property
    def status_text(self) -> str:
        return "Unfinished" if self.is_unfinished else STATUS_TEXT[self.status]

    @property
    def is_central(self) -> bool:
        return self.method == CENTRAL

    @property
    def is_series(self) -> bool:
        return self.spool is not None

    @property
    def is_relaxation(self) -> bool:
        """If so, `objective` is a lower bound, and the tables are no operating point unless `is_exact`."""
        return self.settings.formulation in RELAXATIONS

    @property
    def cost_unit(self) -> str:
        return SERIES_COST_UNIT if self.is_series else COST_UNIT

    @property
    def gap(self) -> float | None:
        """The cost's excess over the lower bound, as a fraction of the cost."""
        if self.lower_bound is None or not self.objective:
            return None
        return (self.objective - self.lower_bound) / abs(self.objective)

    @property
    def unsecured(self) -> tuple[int, ...]:
        """The rows of the branches whose outage is not secured, in at least one period."""
        tables = (table for _, table in self.by_period("outages") if isinstance(table, rows.Outages))
        outages = (each for table in tables for each in table)
        return tuple(sorted({e.index for e in outages if (e.kind, e.status) == ("branch", "unsecured")}))

    @property
    def suspects(self) -> Any:
        """A run that reached no estimate has no suspects, and reading them is no error."""
        if "suspects" in self.formats and not self.tables:
            return self.formats["suspects"].table({})
        return self.table("suspects")

    @property
    def residuals(self) -> Progress | None:
        """The last round that measured residuals."""
        return next((entry for entry in reversed(self.history) if entry.is_measured), None)

    @property
    def grid(self) -> Case | None:
        return self.inputs.case if self.inputs else None

    @property
    def solution(self) -> solution.Solution | None:
        """The operating point of one snapshot, if the result has one."""
        if not self.tables.keys() >= SOLUTION_TABLES.keys():
            return None
        objective = np.nan if self.objective is None else self.objective
        return solution.Solution(objective, **{name: self.tables[name] for name in SOLUTION_TABLES})

    def area_label(self, area: int) -> str:
        """The area's name if it has one, and otherwise its number."""
        areas = self.area_totals if self.is_series else self.areas
        return next((each.name for each in areas if each.area == area), "") or self.area_names.get(
            area, str(area)
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`. A number that is not finite becomes None."""
        return self._heading() | self.table_rows()

    def to_json(self) -> str:
        return "\n".join(self.json_lines())

    def json_lines(self) -> Iterator[str]:
        """A series has a line for each period of each table, so that it can be written and read in parts."""
        if not self.is_series:
            yield json_text(self.to_dict())
            return
        yield json_text(self._heading()).removesuffix("}")
        for name in self.formats:
            yield f', "{name}": ['
            for count, listed in enumerate(self.rows_by_period(name)):
                yield (", " if count else "") + json_text(listed)[1:-1]
            yield "]"
        yield "}"

    def table_rows(self) -> dict[str, Rows]:
        return {name: [row for each in self.rows_by_period(name) for row in each] for name in self.formats}

    def rows_by_period(self, name: str) -> Iterator[Rows]:
        """Yield a table's rows as `result.json` has them, one period at a time, all with the same keys."""
        if name in self.tables:
            yield as_rows({**self.formats, **SERIES_TABLES}[name].columns(self.tables[name]))
        elif self.spool:
            keys = [key for key in self.formats[name].schema.keys if key in self.spool.keys[name]]
            for time, columns in self.spool.by_time(name):
                count = len(columns[keys[0]])
                filled = {key: columns.get(key) or [_ABSENT.get(key)] * count for key in keys}
                yield as_rows({"time": [time] * count} | filled)

    def _heading(self) -> dict[str, Any]:
        """The entries of `result.json` that come before the tables."""
        content = {
            "format": FORMAT,
            "version": VERSION,
            **version1.RESULT.dump(self),
            "rounds_with_late_areas": sum(entry.late > 0 for entry in self.history),
            "settings": version1.stored_settings(self.settings) | {"method": self.method},
            "faults": faults_as_json(self.faults),
            "central": self.central and version1.COMPARISON.dump(self.central),
            "residuals": self.residuals and version1.PROGRESS.dump(self.residuals),
            "check": self.check and version1.CHECK.dump(self.check),
            "bytes_sent": {str(area): count for area, count in self.bytes_sent.items()},
        }
        if not self.converged:
            content["reason"] = self.reason
        if self.is_series:
            content |= {"hours": self.hours} | {
                name: next(self.rows_by_period(name)) for name in SERIES_TABLES
            }
        return cast(dict[str, Any], finite(content | self.analysis.heading(self)))
