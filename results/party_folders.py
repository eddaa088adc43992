"""Finds the parties' folders in a study's. Those that `host` and `join` wrote may have any name."""

import re
import tomllib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from tieline.files.errors import InputError
from tieline.files.text import label_key, read_text
from tieline.results.file_names import (
    AREA_FILE,
    BROKER_FILE,
    BROKER_FOLDER,
    PARTY_FOLDER,
    PERIODS_FILE,
    RESULT_FILE,
    party_folder,
)

_START_BYTES = 2000
_OF_AREA = re.compile(
    rb'"format": *"tieline-(?:area-result|periods)".*?("name": *"[^"].*?)?"area": *(\d+)', re.DOTALL
)


def broker_folder(study: Path) -> Path:
    """The usual one if no other holds a broker's files, even if it does not exist."""
    if (study / BROKER_FOLDER).is_dir():
        return study / BROKER_FOLDER
    found = [
        folder
        for folder in subfolders(study)
        if (folder / BROKER_FILE).is_file() or b'"tieline-broker-result"' in _start(folder / RESULT_FILE)
    ]
    return _only(found, "the broker") if found else study / BROKER_FOLDER


def area_folders(study: Path) -> dict[int, Path]:
    """Return the area folders that exist, in order of area."""
    broker, found = _toml(broker_folder(study) / BROKER_FILE), defaultdict[int, list[Path]](list)
    numbers = {}
    with suppress(TypeError):
        numbers = dict(
            zip(map(label_key, broker.get("area_names", ())), broker.get("areas", ()), strict=False)
        )
    for folder in subfolders(study):
        if (area := _area_in(folder, numbers)) is not None:
            found[area].append(folder)
    return {
        area: usual if (usual := party_folder(study, area)) in folders else _only(folders, f"area {area}")
        for area, folders in sorted(found.items())
    }


def folder_of(study: Path, party: int | str) -> Path:
    if isinstance(party, str):
        return broker_folder(study)
    return area_folders(study).get(party, party_folder(study, party))


def subfolders(study: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(path for path in study.iterdir() if path.is_dir())
    return []


def _area_in(folder: Path, numbers: dict[str, int]) -> int | None:
    """An area that joined from its own model has its number only from the broker, or from a run."""
    given = _toml(folder / AREA_FILE)
    stored = _OF_AREA.search(_start(folder / RESULT_FILE) or _start(folder / PERIODS_FILE))
    if "name" in given or (stored and stored[1]):
        return int(stored[2]) if stored else numbers.get(label_key(str(given["name"])))
    if (usual := PARTY_FOLDER.fullmatch(folder.name)) and usual[1]:
        return int(usual[1])
    if stored:
        return int(stored[2])
    return given["area"] if isinstance(given.get("area"), int) else None


def _only(folders: list[Path], party: str) -> Path:
    if len(folders) > 1:
        raise InputError(f"{folders[0]} and {folders[1]} are both for {party}. Move one out of the study.")
    return folders[0]


def _start(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_START_BYTES)
    return b""


def _toml(path: Path) -> dict[str, Any]:
    """Whoever reads the file in earnest reports what is wrong with it."""
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file():
            return tomllib.loads(read_text(path))
    return {}
