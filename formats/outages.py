"""Lists of outages: a table, MATPOWER's contingency table, a list of branch rows, `ties` or `all`."""

import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tieline.files.errors import InputError, InputWarning, raise_if_any
from tieline.files.paths import existing_path
from tieline.files.text import read_text
from tieline.formats.matlab.evaluator import evaluate
from tieline.formats.matlab.functions import COLUMN_NAMES
from tieline.formats.matlab.parser import parse
from tieline.formats.matlab.syntax import MatlabError
from tieline.formats.matlab.values import known
from tieline.formats.outages_file import ListedOutage, read_outages
from tieline.formats.sources import contingencies_path
from tieline.grid.case import Case
from tieline.grid.names import windings_at
from tieline.grid.operation.islanding import with_dead_ties
from tieline.grid.operation.outages import TABLES, Outage, OutageLabels, rows_in
from tieline.grid.split import ties
from tieline.grid.table import Floats

_NAMES_SHOWN = 10

EVERY = ("ties", "all")

_CT = COLUMN_NAMES["idx_ct"]
_USUAL_NAMES = ("chgtab", "contab")
_COLUMNS = 7
_TABLE_NAMES = {code: name for name, code in _CT.items() if name.startswith("CT_T") and name != "CT_TABLE"}
# For each table that an outage may change: the names of its columns, and its column of status.
_STATUS = {
    _CT["CT_TBRCH"]: (COLUMN_NAMES["idx_brch"], "BR_STATUS"),
    _CT["CT_TGEN"]: (COLUMN_NAMES["idx_gen"], "GEN_STATUS"),
}


def in_service(listed: list[ListedOutage], case: Case, source: str) -> list[ListedOutage]:
    """Refuse rows that the case lacks. Leave out, with a warning, those that are out of service already."""
    known, live, words = rows_in(case.as_read or case), rows_in(case), list(TABLES)
    named = [
        (each.place, k, row) for each in listed for k, rows in enumerate(each.outage.rows) for row in rows
    ]
    last = [max(rows, default=0) for rows in known]
    unknown = (
        f"{place}: the case has no {words[k]} in row {row}. Rows count from 1, and its last is {last[k]}."
        for place, k, row in named
        if row not in known[k]
    )
    raise_if_any(unknown, source)
    idle = dict.fromkeys(f"{words[k]} {row}" for _, k, row in named if row not in live[k])
    warn_of(source, "Left out, because they are out of service already", idle, len(idle))
    circuits = dict(zip(case.branches.index.tolist(), case.branches.circuits.tolist(), strict=True))

    def with_each_circuit_once(outage: Outage) -> Outage:
        rows = (
            row for row, count in Counter(outage.branches).items() for _ in range(min(count, circuits[row]))
        )
        return outage.with_rows([rows, *outage.rows[1:]])

    return [
        each._replace(outage=with_each_circuit_once(part))
        for each in listed
        if (part := each.outage.within(live))
    ]


def warn_of(source: str, what: str, names: Iterable[str], count: int) -> None:
    if count:
        more = f", and {count - _NAMES_SHOWN} more" if count > _NAMES_SHOWN else ""
        message = f"{source}: {what}: {', '.join(islice(names, _NAMES_SHOWN))}{more}."
        warnings.warn(message, InputWarning, stacklevel=1)


def outages_of(
    case: Case, given: str | os.PathLike[str] | Iterable[int], loaded: Collection[int] = ()
) -> tuple[list[Outage], list[Outage]]:
    """Return the outages that leave the grid whole, and those that split it. Each is listed once.

    `loaded` lists the buses that get a load from a series.
    """
    source, listed, may_split = _listed(given, case)
    places = {each.outage: each.place for each in listed}
    completed = dict(zip(places, with_dead_ties(case, list(places), loaded), strict=True))
    islanding = [outage for outage in places if completed[outage] is None]
    if not may_split:
        advice = "splits the grid, and such an outage cannot be secured. Delete it."
        raise_if_any(
            (f"{places[each]}: the loss of {OutageLabels(case)(each)} {advice}" for each in islanding), source
        )
    if given != "all":
        labels = map(OutageLabels(case), islanding)
        warn_of(source, "Left out, because their loss splits the grid", labels, len(islanding))
    return list(dict.fromkeys(filter(None, completed.values()))), islanding


def named_outages(case: Case, given: str | os.PathLike[str] | Iterable[int]) -> list[Outage]:
    """All the outages, each once. One without a label is named by its branch's row, or else by its place."""
    _, listed, _ = _listed(given, case)
    are_rows = not any(each.name or any(each.outage.rows[1:]) for each in listed)
    named = (
        replace(each.outage, name=each.name or str(each.outage.branches[0] if are_rows else place))
        for place, each in enumerate(listed, 1)
    )
    return list(dict.fromkeys(named))


def _listed(
    given: str | os.PathLike[str] | Iterable[int], case: Case
) -> tuple[str, list[ListedOutage], bool]:
    """Return the source's name, its outages in service, and whether it may hold some that split the grid."""
    if given in EVERY:
        rows = (ties(case) if given == "ties" else case.branches).index.tolist()
        stars = case.buses.number[case.buses.is_star_point].tolist()
        elements = {
            row: windings for windings in (windings_at(case, each) for each in stars) for row in windings
        }
        return (
            "contingencies",
            [ListedOutage("", "", Outage(elements.get(row, (row,)))) for row in rows],
            True,
        )
    source, listed, may_split = _read(given, case)
    if not listed:
        raise InputError(f"{source}: there are no outages. List each branch by its row or its name.")
    return source, in_service(listed, case, source), may_split


def _read(given: str | os.PathLike[str] | Iterable[int], case: Case) -> tuple[str, list[ListedOutage], bool]:
    if not isinstance(given, str | os.PathLike):
        listed = [ListedOutage(f"entry {k}", "", Outage((row,))) for k, row in enumerate(given, 1)]
        return "contingencies", listed, False
    advice = "Contingencies are `ties`, `all`, or a .csv, .xlsx, .m or .mat file."
    path = existing_path(contingencies_path(os.fspath(given)), None, advice)
    if path.suffix.lower() in (".m", ".mat"):
        source = given if isinstance(given, str) else str(path)  # which keeps a library's name
        return source, read_change_table(path), True
    return str(path), read_outages(path, case), False


def read_change_table(path: Path) -> list[ListedOutage]:
    """A table as `apply_changes` takes it. Rows with one label form an outage. Probabilities are ignored."""
    outages: dict[float, Outage] = {}
    problems = []
    for k, (label, _, table, row, column, change, value) in enumerate(_matrix(path).tolist(), 1):
        if problem := _problem(table, row, column, change, value):
            problems.append(f"row {k} (label {label:g}) {problem}")
        else:
            part = Outage((int(row),)) if table == _CT["CT_TBRCH"] else Outage((), (int(row),))
            outages[label] = part.joined_with(outages.get(label, Outage()))
    raise_if_any(problems, str(path))
    return [ListedOutage(f"label {label:.15g}", f"{label:.15g}", outage) for label, outage in outages.items()]


def _problem(table: float, row: float, column: float, change: float, value: float) -> str | None:
    advice = "Only outages of branches and generators are modelled. Delete it."
    name = _TABLE_NAMES.get(int(table), f"table {table:g}") if table.is_integer() else f"table {table:g}"
    if table not in _STATUS:
        return f"changes {name}. {advice}"
    columns, status = _STATUS[int(table)]
    if column != columns[status]:
        heading = next((each for each, number in columns.items() if number == column), f"column {column:g}")
        return f"changes {heading} in {name}. {advice}"
    is_off = value == 0 or (value < 0 and status == "GEN_STATUS")
    if not (is_off and change in (_CT["CT_REP"], _CT["CT_REL"])):
        return f"does not set {status} to 0. {advice}"
    if row < 1 or not row.is_integer():
        return f"is for row {row:g} of {name}. Give one row, counted from 1."
    return None


def _matrix(path: Path) -> Floats:
    try:
        variables = _variables(path)
        named = [known(variables[name]) for name in _USUAL_NAMES if name in variables]
        found = [each for each in named or variables.values() if _is_table(each)]
        if not found:
            for each in variables.values():
                known(each)
    except MatlabError as error:
        raise InputError(f"{path}, line {error.line}: {error.cause}") from None
    if len(found) != 1:
        raise InputError(
            f"{path}: this holds {len(found) or 'no'} contingency tables. Give one matrix named chgtab, "
            "with the columns label, prob, table, row, col, chgtype and newval."
        )
    return np.array(found[0], dtype=float, ndmin=2)


def _variables(path: Path) -> Mapping[str, Any]:
    if path.suffix.lower() == ".mat":
        from tieline.formats.mat_file import mat_variables  # imported late, because it loads scipy

        return mat_variables(path)
    program = parse(read_text(path))
    variables = evaluate(program)
    return {name: variables[name] for name in program.outputs[:1] if name in variables} or variables


def _is_table(value: object) -> bool:
    if not isinstance(value, np.ndarray):
        return False
    return value.dtype.kind in "iuf" and value.ndim in (1, 2) and value.shape[-1] == _COLUMNS
