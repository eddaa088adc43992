"""A table of outages, with the columns `outage`, `branch`, `generator` and `dc_line`."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from tieline.files.csv_table import (
    CellError,
    CsvTable,
    Row,
    heading_key,
    heading_of,
    ignore_other_columns,
    is_row_count,
    read_open_table,
)
from tieline.files.errors import raise_if_any
from tieline.files.text import label_key
from tieline.formats.elements import Elements
from tieline.grid.area_labels import whole_number
from tieline.grid.case import Case
from tieline.grid.operation.outages import TABLES, Outage

KINDS = ("branch", "generator", "dc_line")
_HEADINGS = ("outage", *KINDS)
_NAME = "name"  # only in a study's own file, where `outage` is a number. It starts with an apostrophe

# These patterns are for a `heading_key`.
_WHICH = "row|id|no|nr|num|number|index|idx|name|label"
_LABELS = re.compile(f"(outages?|contingency|contingencies)({_WHICH})?")
_MAY_BE_LABELS = re.compile(f"(out|cont?|ctg|case|event|scenario|group|set|fault|n1|n2|)({_WHICH})?")
_MAY_BE_ELEMENTS = re.compile(
    r"(first|second|third|other|2nd)?(branch|br|line|trafo|transformer|xfmr|circuits|gen|generator|unit|machine"
    rf"|dcline|hvdc|storage|element)(e?s)?({_WHICH}|out|[ab]|[.#]?\d+)*"
)
_MAY_SELECT_ROWS = re.compile(r"status|active|enabled?|disabled?|included?|excluded?|skip|use|selected")

_TOTAL = re.compile(r"(sub|grand)?(totals?|sum|summe|count):?")
_NO_LABEL = re.compile(r"\W*|#?n/a|nan|#[a-z/0]+[!?]")


class ListedOutage(NamedTuple):
    place: str  # such as "line 7"
    name: str  # its cell in the column `outage`, if it has one
    outage: Outage


def read_outages(path: Path, case: Case, *, is_of_study: bool = False) -> list[ListedOutage]:
    """Each row is one outage, except that rows with the same label in the column `outage` form one.

    In a study's own file a number is certain to be a row, even if it is also a name.
    """
    table = read_open_table(
        path, _HEADINGS.__contains__, "branch", may_have_units=False, as_heading=_heading, labels=["outage"]
    )
    raise_if_any(_column_problems(table), str(path))
    if not {*KINDS} & {*table.headings}:
        raise_if_any(["there is no column `branch` or `generator`. Add one, of rows or names."], str(path))
    ignore_other_columns(path, table, (*_HEADINGS, _NAME) if is_of_study else _HEADINGS)
    elements = {kind: Elements(case, name) for kind, name in zip(KINDS, TABLES.values(), strict=True)}
    listed: dict[object, ListedOutage] = {}
    problems = list(_label_problems(table))
    for row in table.rows:
        try:
            outage = Outage(name=row.cells.get(_NAME, "")[1:] if is_of_study else "")
            outage = outage.with_rows(_element(table, row, kind, elements[kind]) for kind in KINDS)
            if outage == Outage():
                raise CellError(f"line {row.line}: there is no branch or generator. Give its row or name.")
        except CellError as error:
            problems.append(str(error))
            continue
        name = row.cells.get("outage", "")
        key = _key(name) if name else row.line
        first = listed.get(key, ListedOutage(f"line {row.line}", name, Outage()))
        listed[key] = first._replace(outage=first.outage + outage)
    raise_if_any(problems, str(path))
    if not is_of_study:
        for each in elements.values():
            each.report_doubts(str(path))
    return list(listed.values())


def outages_text(outages: Mapping[int, Outage]) -> str:
    rows = [
        {"outage": number, kind: row} | ({_NAME: f"'{outage.name}"} if outage.name else {})
        for number, outage in outages.items()
        for kind, listed in zip(KINDS, outage.rows, strict=True)
        for row in listed
    ]
    headings = dict.fromkeys([*_HEADINGS[:3], *(key for row in rows for key in row)])
    writer = csv.DictWriter(text := io.StringIO(), list(headings), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _heading(cell: str) -> str:
    heading = heading_of(cell)
    if heading_key(heading) == "dcline":
        return "dc_line"
    return "outage" if _LABELS.fullmatch(heading_key(heading)) else heading


def _key(label: str) -> str:
    return label_key(label) if (number := whole_number(label)) is None else str(number)


def _element(table: CsvTable, row: Row, kind: str, elements: Elements) -> tuple[int, ...]:
    label = table.label(row, kind)
    try:
        return elements.find(label) if label else ()
    except CellError as error:
        raise CellError(f"line {row.line}: {error}") from None


def _column_problems(table: CsvTable) -> Iterator[str]:
    """The other columns that may take out more, or group or select the rows."""
    absent = [each for each in _HEADINGS if each not in table.headings]
    for heading, cells in table.columns.items():
        key, column = heading_key(heading), f"the column {heading[:30]}"
        if heading in _HEADINGS or key in (f"{kind}name" for kind in KINDS if kind not in absent):
            continue
        if close := get_close_matches(key[:30], absent, n=1, cutoff=0.8):
            yield f"{column} is unknown. Did you mean {close[0]}?"
        elif _MAY_BE_ELEMENTS.fullmatch(key) and any(cells):
            yield (
                f"{column} may name something to take out, and only `branch`, `generator` and `dc_line` do. "
                "To take out several, give each a row, with the same label in a column `outage`."
            )
        elif _MAY_SELECT_ROWS.fullmatch(key) and len(set(cells)) > 1:
            yield f"{column} may say which rows count, and all do. Delete it, and any rows that should not."
        elif "outage" in absent and _MAY_BE_LABELS.fullmatch(key) and _may_group(cells):
            yield f"{column} may join rows into one outage. If so, name it `outage`, and otherwise delete it."
    for position, cells in table.unnamed.items():
        if not is_row_count(cells):
            yield f"column {position} has values and no heading. Name it, or delete it."


def _may_group(cells: Sequence[str]) -> bool:
    return any(cells) and (not all(cells) or len(set(map(_key, cells))) < len(cells))


def _label_problems(table: CsvTable) -> Iterator[str]:
    above = ""
    for row in table.rows if "outage" in table.headings else ():
        label = row.cells["outage"]
        if label and _NO_LABEL.fullmatch(label_key(label)):
            yield f"line {row.line}: outage is {label[:30]!r}, which is no label. Give a name or a number."
        elif above and not label:  # a spreadsheet saves merged cells in this way
            yield (
                f"line {row.line}: outage is empty, so the row may belong to {above[:30]!r} or be an "
                "outage of its own. Give it a label."
            )
        above = label or above
    for row in table.rows[-1:]:
        if any(_TOTAL.fullmatch(label_key(cell)) for name, cell in row.cells.items() if name not in KINDS):
            yield f"line {row.line}: this looks like a row of totals. Delete it, or give it another label."
