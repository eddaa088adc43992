"""`periods.jsonl`: a header line, and then a line for each period that has been decided.

It holds one area's part of each period or, if the area is None, the whole grid.
"""

import json
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, get_args

from tieline.files.atomic import sync_file, write_atomically
from tieline.files.errors import InputError
from tieline.files.json_file import json_text, parsed_json
from tieline.grid.operation.labels import Element, LabelledOutage, Labels, instant, joined_labels
from tieline.grid.operation.outages import TABLES
from tieline.grid.operation.periods import PeriodSolution, benefit
from tieline.grid.solution import Solution
from tieline.protocol.literals import Status
from tieline.results import version1
from tieline.results.file_names import PERIODS_FILE
from tieline.results.ownership import require_replaceable
from tieline.results.party_results import nodes_in, stored_nodes
from tieline.results.tables import SOLUTION_TABLES, solution_as_columns, solution_from_columns

Period = PeriodSolution[Solution]
_LIMITS = SOLUTION_TABLES["binding_limits"]
_FORMAT, _VERSION = "tieline-periods", 1


@dataclass
class PeriodsWriter:
    folder: Path
    area: int | None
    labels: Labels
    run: str
    name: str = ""  # of an area that joined from its own model
    length: int = (
        0  # in bytes, of the part of the file that is to be kept. With 0, `append` starts a new file
    )

    def append(self, periods: Sequence[Period]) -> None:
        """A restarted agent repeats the call with the same `length`, which replaces what it had written."""
        lines = [_period_line(self.area, self.labels.times, period) for period in periods]
        if self.length:
            self._replace_end(lines)
        else:
            require_replaceable(self.folder, [PERIODS_FILE])
            content = b"".join([self._header_line(), *lines])
            write_atomically(self.folder / PERIODS_FILE, content)
            self.length = len(content)

    def cut(self, count: int) -> None:
        """Discard all but the run's first `count` periods."""
        if not self.last():
            self.length = 0
            return
        with _reading(self.folder) as lines:
            self.length = len(next(lines))
            for line in lines:
                if not line.endswith(b"\n") or parsed_json(line)["period"] >= count:
                    break
                self.length += len(line)
        self._replace_end([])

    def last(self) -> Period | None:
        """The last period that this run has stored, if any."""
        if not holds_run(self.folder, self.run):
            return None
        last = deque(read_periods(self.folder), maxlen=1)
        return last[0] if last else None

    def _replace_end(self, lines: Iterable[bytes]) -> None:
        path = self.folder / PERIODS_FILE
        try:
            if not path.exists() or path.stat().st_size < self.length:
                raise InputError(
                    f"{path}: periods of this run are missing from it. Start again with --fresh."
                )
            with path.open("r+b") as file:
                file.truncate(file.seek(self.length))
                file.writelines(lines)
                file.flush()
                sync_file(file.fileno(), path)
                self.length = file.tell()
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}). Check space and access."
            ) from None

    def _header_line(self) -> bytes:
        labels = self.labels
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            "run": self.run,
            **({"name": self.name} if self.name else {}),
            "area": self.area,
            "hours": labels.hours,
            "times": labels.times,
            "export_mw": dict(labels.export_mw),
            "nodes": stored_nodes(labels.nodes),
            "outages": {number: _stored_outage(each) for number, each in labels.outages.items()},
            "islanding": {number: _stored_outage(each) for number, each in labels.islanding.items()},
        }
        return f"{json_text(header)}\n".encode()


def holds_run(folder: Path, run: str) -> bool:
    return (folder / PERIODS_FILE).exists() and read_header(folder)[0] == run


def read_header(folder: Path) -> tuple[str, int, Labels]:
    """Return the run and the area that the file belongs to, and the area's labels."""
    with _reading(folder) as lines:
        header = json.loads(next(lines, b""))
        if (header["format"], header["version"]) != (_FORMAT, _VERSION):
            raise ValueError
        outages, islanding = (
            {int(number): _outage(each, header["area"]) for number, each in header[key].items()}
            for key in ("outages", "islanding")
        )
        export_mw = {int(area): float(mw) for area, mw in header["export_mw"].items()}
        labels = Labels(
            tuple(map(str, header["times"])),
            float(header["hours"]),
            outages,
            islanding,
            export_mw,
            nodes_in(header),
        )
        return header["run"], header["area"], labels


def read_periods(folder: Path) -> Generator[Period, None, None]:
    """Read one period at a time. A last line that was cut short is left out."""
    with _reading(folder) as lines:
        next(lines, None)
        for line in lines:
            if line.endswith(b"\n"):
                yield _period(parsed_json(line))


@contextmanager
def _reading(folder: Path) -> Iterator[Iterator[bytes]]:
    path = folder / PERIODS_FILE
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and access.") from None
    except (ValueError, TypeError, LookupError, AttributeError):
        raise InputError(f"{path}: this is not an intact {_FORMAT} file of version {_VERSION}.") from None


def _stored_outage(outage: LabelledOutage) -> dict[str, Any]:
    rows = {name: outage.rows(kind) for kind, name in TABLES.items()}
    return {name: each for name, each in rows.items() if each or name != "dc_lines"} | {"label": outage.label}


def _outage(stored: Mapping[str, Any], area: int) -> LabelledOutage:
    rows = {kind: stored.get(name, ()) for kind, name in TABLES.items()}
    elements = tuple(Element(kind, row, area) for kind, listed in rows.items() for row in listed)
    return LabelledOutage(elements, str(stored["label"]))


def _period_line(area: int | None, times: Sequence[str], period: Period) -> bytes:
    line = {"time": times[period.period] if times else None} | version1.PERIOD_SOLUTION.dump(period)
    if area is not None and period.solution and period.scheduled:
        free, scheduled = period.solution, period.scheduled
        gain = benefit(area, scheduled.objective - free.objective, free, scheduled, period.far_prices)
        line |= {"cost": free.objective, "scheduled_cost": scheduled.objective, "benefit": gain}
    limits = period.binding_limits
    line |= {
        "far_prices": dict(period.far_prices),
        "binding_limits": None if limits is None else _LIMITS.columns(limits),
        "solution": period.solution and _as_json(period.solution),
        "scheduled": period.scheduled and _as_json(period.scheduled),
    }
    return f"{json_text(line)}\n".encode()


def _period(line: Mapping[str, Any]) -> Period:
    if line["status"] not in get_args(Status) or (line["status"] == "converged" and not line["solution"]):
        raise ValueError
    return PeriodSolution(
        **version1.PERIOD_SOLUTION.load(line),
        solution=line["solution"] and _secured(line["solution"]),
        scheduled=line["scheduled"] and _secured(line["scheduled"]),
        binding_limits=line["binding_limits"] and _LIMITS.table(line["binding_limits"]),
        far_prices={int(bus): float(price) for bus, price in line["far_prices"].items()},
    )


def _as_json(found: Solution) -> dict[str, Any]:
    return {
        "binding": list(map(int, found.binding)),
        "unsecured": list(map(int, found.unsecured)),
        "conflicts": found.conflicts,
        "intact": solution_as_columns(found),
        "after_outages": {
            int(number): solution_as_columns(each) for number, each in found.after_outages.items()
        },
    }


def _secured(stored: Mapping[str, Any]) -> Solution:
    return replace(
        solution_from_columns(stored["intact"]),
        after_outages={int(n): solution_from_columns(each) for n, each in stored["after_outages"].items()},
        binding=tuple(stored["binding"]),
        unsecured=tuple(stored["unsecured"]),
        conflicts=tuple(map(tuple, stored.get("conflicts", ()))),
    )


class StoredPeriods:
    """Several areas' files, read in step. Iterating yields their parts of each period, until one ends."""

    def __init__(self, folders: Mapping[int, Path], run: str) -> None:
        self._folders, self._labels = folders, dict[int, Labels]()
        self._count, self._ended = 0, list[int]()
        self.gaps: list[str] = []  # why the files cannot be read together
        for area, folder in folders.items():
            if not (folder / PERIODS_FILE).exists():
                self.gaps.append(f"The {PERIODS_FILE} of area {area} is missing. Copy it beside its result.")
            elif (header := read_header(folder))[:2] != (run, area):
                self.gaps.append(f"The {PERIODS_FILE} in {folder.name} is from another run or area.")
            else:
                self._labels[area] = header[2]
        self.gaps += self._differing_times()

    @property
    def labels(self) -> Labels:
        return joined_labels(list(self._labels.values()))

    def __iter__(self) -> Iterator[Sequence[Period]]:
        with ExitStack() as stack:
            readers = [stack.enter_context(closing(read_periods(each))) for each in self._folders.values()]
            for parts in zip_longest(*readers):
                by_area = dict(zip(self._folders, parts, strict=True))
                self._ended = [area for area, part in by_area.items() if part is None]
                if self._ended:
                    return
                for area, part in by_area.items():
                    if part.period != self._count and self._labels[area].times:
                        path = self._folders[area] / PERIODS_FILE
                        raise InputError(
                            f"{path}: line {self._count + 2} is out of order. Copy the file again."
                        )
                self._count += 1
                yield parts

    def short_files(self, *, is_complete: bool) -> list[str]:
        """After iterating, name the files that ended before the others or, if `is_complete`, too early."""
        times = self.labels.times
        all_short = is_complete and self._count < max(len(times), 1)
        lacking = f"period {times[self._count]}" if self._count < len(times) else "its solution"
        return [
            f"The {PERIODS_FILE} of area {area} ends before {lacking}."
            for area in self._ended or (self._folders if all_short else ())
        ]

    def _differing_times(self) -> Iterator[str]:
        first = min(self._labels, default=0)
        for area, labels in self._labels.items():
            ours = self._labels[first]
            for one, other in zip_longest(ours.times, labels.times, fillvalue="none"):
                if instant(one) != instant(other):
                    yield f"The series' times differ: area {first} has {one} where area {area} has {other}."
                    break
