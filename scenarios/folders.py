"""Where a run keeps its files, and how it avoids harming any others."""

import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from tieline.grid.errors import InputError

RESULT_FILE = "result.json"  # of the whole run, and in a party's folder of that party
HISTORY_FILE = "history.csv"
BROKER_FOLDER = "broker"
BROKER_FILE = "broker.toml"
AREA_FILE = "area.toml"
GRID_FILE = "grid.m"

_PARTY_FOLDER = re.compile(rf"{BROKER_FOLDER}|area-[0-9]+")
_PARTIAL = ".partial"


def area_folder(study: Path, area: int) -> Path:
    return study / f"area-{area}"


def write_atomically(path: Path, text: str) -> None:
    """A reader finds the whole file or none, even if the writer is killed."""
    partial = path.with_name(path.name + _PARTIAL)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError(f"{path}: cannot be written ({error.strerror}). Check space and access.") from None


def prepare_out_folder(out: Path, fresh: bool) -> None:
    """Make `out` a writable folder with no files of an earlier run, or say why it cannot be.

    Without `fresh` it may hold only what an unfinished run left. Other people's files are never touched.
    """
    try:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out}: this is a file. Name a folder for the results.")
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        own, foreign = _sort_out(out)
        if not fresh:
            _refuse_to_overwrite(out, foreign)
        for path in own:
            path.unlink()
        for folder in {path.parent for path in own} - {out}:
            if not any(folder.iterdir()):
                folder.rmdir()
    except OSError as error:
        raise InputError(f"{out}: cannot write there ({error.strerror}). Choose another folder.") from None


def _refuse_to_overwrite(out: Path, foreign: list[Path]) -> None:
    if (out / RESULT_FILE).exists():
        raise InputError(f"{out} already holds a result. Choose another folder, or replace it with --fresh.")
    if foreign:
        raise InputError(
            f"{out} is not empty: it holds {foreign[0].relative_to(out)}. Choose another folder, "
            "or add --fresh, which replaces only the files that Tieline writes."
        )


def _sort_out(out: Path) -> tuple[list[Path], list[Path]]:
    """The files that a run wrote, and all else."""
    own: list[Path] = []
    foreign: list[Path] = []
    for entry in sorted(out.iterdir()):
        if _PARTY_FOLDER.fullmatch(entry.name):
            names = _party_files(entry)
            for path in sorted(entry.iterdir()):
                (own if path.name.removesuffix(_PARTIAL) in names else foreign).append(path)
        else:
            is_own = entry.name.removesuffix(_PARTIAL) in (RESULT_FILE, HISTORY_FILE)
            (own if is_own else foreign).append(entry)
            if entry.name in _FIRST_WORDS:
                _insist_on_own(entry)
    return own, foreign


def _party_files(folder: Path) -> tuple[str, ...]:
    """What a run writes in this folder. Its TOML file is written first, and vouches for the others."""
    if folder.is_symlink() or not folder.is_dir():
        raise _in_the_way(folder)
    names = (
        (BROKER_FILE, RESULT_FILE) if folder.name == BROKER_FOLDER else (AREA_FILE, GRID_FILE, RESULT_FILE)
    )
    if any(os.path.lexists(folder / name) for name in names):
        _insist_on_own(folder / names[0])
    return names


_FIRST_WORDS = {
    RESULT_FILE: b'{"format": "tieline-',
    HISTORY_FILE: b"round,seconds,",
    BROKER_FILE: b'format = "tieline-',
    AREA_FILE: b'format = "tieline-',
}


def _insist_on_own(path: Path) -> None:
    if not path.is_file():
        raise _in_the_way(path if os.path.lexists(path) else path.parent)
    with path.open("rb") as file:
        if not file.read(100).startswith(_FIRST_WORDS[path.name]):
            raise _in_the_way(path)


def _in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way, and Tieline did not write it. Move it, or choose another folder."
    )
