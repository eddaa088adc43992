"""The state that a party saves after convergence, to warm-start a later run. It is never sent."""

import io
import logging
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tieline.files.atomic import write_atomically
from tieline.files.errors import InputError
from tieline.files.locks import require_unlocked
from tieline.files.text import read_bytes
from tieline.grid.table import Floats
from tieline.results.file_names import JOURNAL_FILE, PARTY_FOLDER, STATE_FILE, WARM_START_FILE
from tieline.results.ownership import require_replaceable

_FORMAT, _VERSION = "tieline-state", 1
_NEEDS = "A warm start needs a distributed run that converged, with the same areas."
_OTHER_LAYOUT = "other areas, buses, generators or ties, or another formulation"
_log = logging.getLogger(__name__)


class State(NamedTuple):
    layout: str
    arrays: dict[str, Floats]

    def require(self, layout: str | None, source: Path | str) -> None:
        if layout not in (None, self.layout):
            raise InputError(f"{source}: that run had {_OTHER_LAYOUT}. Start cold instead.")

    def fitting(self, layout: str) -> dict[str, Floats]:
        """A party knows its layout only once all agree. If it has changed, only the others start warm."""
        if self.arrays and layout != self.layout:
            _log.warning("This party starts cold, since its earlier run had %s.", _OTHER_LAYOUT)
        return self.arrays if layout == self.layout else {}


def write_state(folder: Path, layout: str, state: Mapping[str, Floats]) -> None:
    """Save the state. `layout` is a fingerprint of the variables that its arrays refer to."""
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, format=_FORMAT, version=_VERSION, layout=layout, **state)
    write_atomically(folder / STATE_FILE, content.getvalue())


def states_in(study: Path) -> dict[str, bytes]:
    """The state files that a run's parties have left, by the name of each party's folder."""
    paths = (path for path in study.glob(f"*/{STATE_FILE}") if PARTY_FOLDER.fullmatch(path.parent.name))
    return {path.parent.name: read_bytes(path) for path in paths if path.is_file()}


def kept_state(states: Mapping[str, bytes], party: str, layout: str | None) -> bytes:
    """Take a party's state from those that a result holds, and check that any `layout` matches."""
    if party not in states:
        raise InputError(f"warm_start: that result holds no state of {party}. {_NEEDS}")
    _parsed(states[party], "warm_start").require(layout, "warm_start")
    return states[party]


def earlier_state(folder: Path, layout: str | None) -> bytes:
    """Read the state file in a party's folder of an earlier run, and check that any `layout` matches."""
    if not (path := folder / STATE_FILE).is_file():
        raise InputError(f"{folder}: no {STATE_FILE} is here. {_NEEDS}")
    _parsed(content := read_bytes(path), path).require(layout, path)
    return content


def set_warm_start(folder: Path, state: bytes | None) -> None:
    """Store the state as one of the party's inputs, or remove the stored one if `state` is None."""
    require_replaceable(folder, [WARM_START_FILE])
    require_unlocked(folder / JOURNAL_FILE)
    if state is None:
        (folder / WARM_START_FILE).unlink(missing_ok=True)
    else:
        write_atomically(folder / WARM_START_FILE, state)


def warm_start(folder: Path) -> State:
    """Read the party's warm start. It has no arrays for a cold start."""
    path = folder / WARM_START_FILE
    return _parsed(read_bytes(path), path) if path.exists() else State("", {})


def _parsed(content: bytes, path: Path | str) -> State:
    try:
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        if (arrays.pop("format"), arrays.pop("version")) != (_FORMAT, _VERSION):
            raise ValueError
        return State(str(arrays.pop("layout")), arrays)
    except (ValueError, KeyError, TypeError, OSError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: this is not an intact {_FORMAT} file of version {_VERSION}.") from None
