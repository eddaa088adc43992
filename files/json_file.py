"""Strict, versioned JSON, as in every result file.

A result is mostly numbers, which orjson converts ten times as fast as json. Text is left to json, which
escapes all but ASCII, so that a result can be printed in any encoding.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import NoneType
from typing import Any

import orjson

from tieline.files.atomic import write_atomically
from tieline.files.errors import InputError
from tieline.files.text import read_text


def finite(value: Any) -> Any:
    """Return a copy with None in place of each NaN or infinity, which JSON cannot express."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return value


def write_json(path: Path, format_name: str, version: int, content: Mapping[str, Any]) -> None:
    write_atomically(path, strict_json({"format": format_name, "version": version, **content}) + "\n")


def strict_json(value: Any) -> str:
    """The value as JSON, with null for each NaN or infinity."""
    if isinstance(value, dict):
        entries = (f"{json.dumps(str(key))}: {strict_json(item)}" for key, item in value.items())
        return f"{{{', '.join(entries)}}}"
    if isinstance(value, list) and _are_numbers(value):
        return orjson.dumps(value).decode()
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:  # a NaN or infinity; these are too rare to check for in advance
        return json.dumps(finite(value))


def rows_json(columns: Mapping[str, list[Any]]) -> str:
    """A list of objects, one for each row. It is several times as fast as `json.dumps` of dicts."""
    row = "{" + ", ".join(f'"{key}": %s' for key in columns) + "}"
    cells = (
        strict_json(each)[1:-1].split(",") if _are_numbers(each) else map(json.dumps, each)
        for each in columns.values()
    )
    return f"[{', '.join([row % values for values in zip(*cells, strict=True)])}]"


def _are_numbers(values: list[Any]) -> bool:
    return bool(values) and set(map(type, values)) <= {float, int, bool, NoneType}


def parsed_json(text: str | bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:  # it refuses the lone surrogates that stand for a path's odd bytes
        return json.loads(text)


def format_of(path: Path) -> str:
    """Return the value of the file's "format" key, or "" if it has none."""
    with suppress(OSError), path.open("rb") as file:
        # Tieline writes the key first, and the result of a long series is too large to read whole.
        if start := re.match(rb'\{"format": "([\w-]+)"', file.read(100)):
            return start[1].decode()
    found = re.search(r'"format":\s*"([\w-]+)"', read_text(path))
    return found[1] if found else ""


@contextmanager
def reading_json(
    path: Path, format_name: str, version: int, text: str | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the content of the file, or of its `text`. A malformed entry in the block raises InputError."""
    text = read_text(path) if text is None else text
    try:
        content = parsed_json(text)
        if (content.pop("format"), content.pop("version")) != (format_name, version):
            raise ValueError
        yield content
    except (ValueError, TypeError, LookupError, AttributeError):
        raise InputError(f"{path}: this is not an intact {format_name} file of version {version}.") from None
