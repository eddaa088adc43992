"""How an option is declared, and the kinds of value that options take. It imports no numerics."""

import os
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any, Literal, NamedTuple

from tieline.files.kinds import FINITE, POSITIVE, Kind, takes_one_argument, whole
from tieline.files.paths import is_path, path_or
from tieline.protocol.transport.faults import Faults

# "case" options choose what is solved. "study" options are the broker's settings, which `split` stores. "run"
# options say how the parties are run. "operator" options name code or files, so no scenario may set them.
Scope = Literal["case", "study", "run", "operator"]


class Option(NamedTuple):
    scope: Scope
    kind: Kind
    metavar: str | None
    help: str
    key: str = ""  # in files, if it is not the option's name
    in_python: Kind | None = None  # if a keyword takes more than a flag or a file does
    is_for_reading: bool = False  # whether it takes effect as the case is read
    makes_plan: bool = False  # whether it makes a run of several snapshots
    is_for_snapshot: bool = False  # whether such a run refuses it
    is_for_each_model: bool = False  # whether several models may each have their own, in a dict by name
    adjusts: str = ""  # another option, without which it has no effect


def option(
    scope: Scope, kind: Kind, metavar: str | None, meaning: str, default: Any = None, **others: Any
) -> Any:
    """A field of `Options`."""
    if others.get("is_for_each_model"):
        kind, meaning = or_by_area(kind), f"{meaning} With several models, repeat it as NAME=FILE."
    return field(default=default, metadata={"option": Option(scope, kind, metavar, meaning, **others)})


def _file_or(description: str, accepts: Callable[[Any], bool], convert: Callable[[Any], Any]) -> Kind:
    """Accept a path or a word, or else a value from Python that stands for the file's content."""
    return Kind(
        description,
        lambda value: is_path(value) or accepts(value),
        lambda value: value if is_path(value) else convert(value),
    )


def or_by_area(kind: Kind) -> Kind:
    def accepts(value: Any) -> bool:
        if not isinstance(value, Mapping):
            return kind.accepts(value)
        return bool(value) and all(isinstance(key, str) and kind.accepts(each) for key, each in value.items())

    def convert(value: Any) -> Any:
        is_by_area = isinstance(value, Mapping)
        return {key: kind.convert(each) for key, each in value.items()} if is_by_area else kind.convert(value)

    return Kind(kind.description, accepts, convert)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _lists_rows(value: Any) -> bool:
    return (_is_list(value) or isinstance(value, set)) and all(map(whole().accepts, value))


AREA_NAME = Kind("an area's name", lambda value: isinstance(value, str) and value != "", str)
FILE = Kind("a file's path", is_path, os.fspath)
TABLE = _file_or(
    "a file's path or a DataFrame",
    lambda value: hasattr(value, "iloc") and value.ndim == 2,
    lambda value: value,
)
CONTINGENCIES = _file_or(
    "a file's path, ties, all, or a list of branch rows", _lists_rows, lambda rows: tuple(map(int, rows))
)
SCHEDULE = _file_or(
    "a file's path, zero, or a dict of each area's export in MW",
    lambda value: isinstance(value, Mapping),
    dict,
)
SHARE = Kind("a number of 0 or more", lambda value: FINITE.accepts(value) and value >= 0, float)
DUAL_STEP = Kind("a number above 0 and below 2", lambda value: POSITIVE.accepts(value) and value < 2, float)
GROWTH = Kind("a number of 1 or more", lambda value: FINITE.accepts(value) and value >= 1, float)
ONE_RHO = POSITIVE._replace(
    description="one positive number. For a ρ for each shared variable, give a rule that returns a vector"
)
AREAS = Kind(
    "a number of areas, the name of a file, case or zone",
    lambda value: is_path(value) or whole().accepts(value),
    lambda value: os.fspath(value) if is_path(value) else value,
)
LISTED_AREAS = AREAS._replace(
    description='a count, a file\'s path, "case", "zone", or each bus\'s area in a dict, list, '
    "array or Series",
    accepts=lambda value: AREAS.accepts(value) or isinstance(value, Mapping) or _is_list(value),
)
FAULTS = path_or("a file's path or a dict", lambda value: isinstance(value, Mapping | Faults))
WARM_START = path_or("a folder's path or a Result", lambda value: hasattr(type(value), "converged"))
RULE = Kind(
    'a function that takes a Round, or its name as "file.py:name" or "module:name"',
    lambda value: isinstance(value, str) or takes_one_argument(value),
)
