"""A result's files: JSON for programs, CSV for spreadsheets, and any others of its analysis."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

from tieline.files.atomic import write_atomically
from tieline.files.csv_file import csv_parts, csv_text
from tieline.files.json_file import parsed_json, reading_json
from tieline.files.text import MAX_FILE_MB, read_text
from tieline.grid.inputs import Inputs
from tieline.results import migrate, version1
from tieline.results.analysis import results_of
from tieline.results.file_names import HISTORY_FILE, RESULT_FILE, file_of
from tieline.results.ownership import remove_own, require_replaceable, result_files
from tieline.results.party_folders import area_folders, broker_folder
from tieline.results.party_results import read_area_result, read_broker_result, statistics_in
from tieline.results.progress import Progress
from tieline.results.result import FORMAT, VERSION, Comparison, Result
from tieline.results.tables import SERIES_TABLES, Rows, Spool, as_columns

_TABLE_OPENING = re.compile(r', "(\w+)": \[\n')  # in the `result.json` of a series


def files_written(analysis: str, whole: Inputs) -> list[str]:
    names = [RESULT_FILE, HISTORY_FILE, *results_of(analysis).files_for(whole)]
    return list(map(file_of, [*names, "periods"] if whole.operation and whole.operation.series else names))


def write_results(result: Result, folder: Path) -> None:
    """Write the result's files, with tables only of what converged. `result.json`, last, marks completion."""
    names = [*result.analysis.TABLES, "periods"] if result.converged or result.is_series else []
    texts = {file_of(name): text for name in names if (text := _csv(result, name))}
    texts[HISTORY_FILE] = csv_text(version1.PROGRESS.keys, map(version1.PROGRESS.dump, result.history))
    texts |= result.analysis.other_files(result)
    texts[RESULT_FILE] = (f"{line}\n" for line in result.json_lines())
    require_replaceable(folder, texts)
    for name in set(result_files()) - texts.keys():
        remove_own(folder / name)  # left by an earlier merge
    for name, text in texts.items():
        write_atomically(folder / name, text)


def _csv(result: Result, name: str) -> Iterable[str] | None:
    batches = (_for_csv(result, rows) for rows in result.rows_by_period(name))
    if not (first := next(batches, None)):
        return None
    if result.spool is None:
        return csv_text(list(first[0]), first)
    return csv_parts(list(first[0]), chain([first], batches), is_ascii=name not in result.spool.not_ascii)


def _for_csv(result: Result, rows: Rows) -> Rows:
    if result.is_relaxation:  # a table may be passed on alone, so each says what it is
        verdict = "exact" if result.is_exact else "a lower bound and not an operating point"
        return [
            row | {version1.RELAXATION_COLUMN: f"{result.settings.formulation}: {verdict}"} for row in rows
        ]
    if rows and rows[0].get("time", "").removeprefix("-").isdecimal():  # or it would be marked as text
        return [row | {"time": int(row["time"])} for row in rows]
    return rows


def read_results(folder: Path) -> Result:
    """Read a result with its history, and with the traces and timings in any party folders."""
    path = folder / RESULT_FILE
    heading = _series_heading(path)
    with reading_json(path, FORMAT, VERSION, heading) as content:
        entries: dict[str, Any] = version1.RESULT.load(content) | statistics_in(content)
        entries |= {
            "reason": content.get("reason", ""),
            "central": content["central"] and Comparison(**version1.COMPARISON.load(content["central"])),
            "history": tuple(read_history(folder)),
            "warnings": tuple(content.get("warnings", ())),
        }
        result = Result(**entries, spool=Spool() if "periods" in content else None)
        tables = (
            _tables_by_line(path) if heading else ((name, content.get(name, [])) for name in result.formats)
        )
        result = result.analysis.restored(_with_tables(result, content, tables), content)
    parts = {area: read_area_result(path) for area, path in area_folders(folder).items() if _has_result(path)}
    result = migrate.with_prices_and_costs(result, parts)
    waits = read_broker_result(broker).waits if _has_result(broker := broker_folder(folder)) else ()
    return replace(result, traces={area: part.trace for area, part in parts.items()}, waits=waits)


def _has_result(folder: Path) -> bool:
    return (folder / RESULT_FILE).exists()


def _with_tables(result: Result, content: Mapping[str, Any], tables: Iterable[tuple[str, Rows]]) -> Result:
    stored = migrate.with_area_columns(
        (name, time, as_columns(list(of_period)))
        for name, rows in tables
        for time, of_period in groupby(rows, lambda row: row.pop("time", ""))
    )
    if result.spool is None:
        columns = {name: each for name, _, each in stored}
        found = {name: each.table(columns.get(name, {})) for name, each in result.formats.items()}
        return replace(result, tables=found if columns else {})
    for name, time, each in stored:
        result.spool.add(name, time, each)
    found = {name: each.table(as_columns(content[name])) for name, each in SERIES_TABLES.items()}
    return replace(result, tables=found).with_figures(hours=content["hours"])


def _series_heading(path: Path) -> str | None:
    """The entries before the tables, if the file is laid out as `Result.json_lines` writes a series."""
    with suppress(OSError, UnicodeError), path.open(encoding="ascii") as file:
        heading = file.readline(MAX_FILE_MB * 2**20)
        if _TABLE_OPENING.fullmatch(file.readline(100)):
            return heading + "}"
    return None


def _tables_by_line(path: Path) -> Iterator[tuple[str, Rows]]:
    """Yield one period of one table at a time, since a long series' file is too large to parse whole."""
    with path.open(encoding="ascii") as file:
        name = line = ""
        for line in islice(file, 1, None):
            if opening := _TABLE_OPENING.fullmatch(line):
                name = opening[1]
            elif line.strip() not in ("]", "}"):
                yield name, parsed_json(f"[{line.removeprefix(',')}]")
        if line.strip() != "}":
            raise ValueError


def read_history(folder: Path) -> Iterator[Progress]:
    path = folder / HISTORY_FILE
    for row in csv.DictReader(read_text(path).splitlines()) if path.exists() else ():
        cells = {key: cell.replace("inf", "Infinity").replace("nan", "NaN") for key, cell in row.items()}
        yield Progress(**version1.PROGRESS.load({key: json.loads(cells[key] or "null") for key in cells}))
