"""A result's files: JSON for programs, CSV for spreadsheets, and the solved case for MATPOWER."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from tieline.grid.solved_case import solved_case_text
from tieline.scenarios.folders import (
    HISTORY_FILE,
    RESULT_FILE,
    SOLVED_CASE_FILE,
    TABLE_FILES,
    write_atomically,
)
from tieline.scenarios.progress import Progress
from tieline.scenarios.result import Result

# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TAKEN_AS_TEXT = re.compile(
    r"\s*[-=+@].*|[\d\s.,:/%$()eE+-]*\d[\d\s.,:/%$()eE+-]*|(?i:true|false)|[\t\r].*", re.DOTALL
)


def write_results(result: Result, folder: Path) -> None:
    """Only a solution gets tables. `result.json` comes last, since it marks a folder as finished."""
    content = result.to_dict()
    write_atomically(
        folder / HISTORY_FILE,
        csv_text([column.name for column in fields(Progress)], map(vars, result.history)),
    )
    texts = (
        {
            name: csv_text(list(content[key][0]), content[key])
            for key, name in TABLE_FILES.items()
            if content[key]
        }
        if result.converged
        else {}
    )
    if result.converged and result.grid and result.solution and _rows_are_distinct(result):
        texts[SOLVED_CASE_FILE] = solved_case_text(result.grid, result.solution, Path(SOLVED_CASE_FILE).stem)
    for name in (*TABLE_FILES.values(), SOLVED_CASE_FILE):
        if name in texts:
            write_atomically(folder / name, texts[name])
        else:
            (folder / name).unlink(missing_ok=True)  # an earlier merge's
    write_atomically(folder / RESULT_FILE, json.dumps(content, allow_nan=False) + "\n")


def csv_text(headings: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows([_cell(row.get(heading)) for heading in headings] for row in rows)
    # Without the mark Excel takes UTF-8 for a code page. With it, other programs misread the first heading.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _NOT_TAKEN_AS_TEXT.fullmatch(value[:1000]) else value


def _rows_are_distinct(result: Result) -> bool:
    """They are not if areas wrote their own files, and each numbered its rows from 1."""
    tables = (result.grid.generators, result.grid.branches, result.grid.dc_lines) if result.grid else ()
    return all(len(set(table.index.tolist())) == len(table) for table in tables)
