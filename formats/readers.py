"""The table of the file formats that a case can be read from."""

import re
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from tieline.grid.case import Case
from tieline.grid.validation import require_supply

_SAMPLE_BYTES = 4096


def is_net(source: object) -> bool:
    """Whether it is a pandapower net. This does not import pandapower."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def _is_net_file(path: Path) -> bool:
    return _mentions(path, rb'"_class"\s*:\s*"\s*pandapowerNet')


def _is_powsybl_model(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return _mentions(path, rb'"forecastDistance"\s*:')  # JIIDM
    return path.is_dir() or path.name.lower().endswith(_POWSYBL_ENDINGS)


def _mentions(path: Path, pattern: bytes) -> bool:
    """Look at the file's start and, in case the keys of its JSON were reordered, at its end."""
    try:
        if path.suffix.lower() == ".m" or not path.is_file():  # sampling a pipe would consume it
            return False
        with path.open("rb") as file:
            sample = file.read(_SAMPLE_BYTES)
            file.seek(max(path.stat().st_size - _SAMPLE_BYTES, 0))
            sample += file.read(_SAMPLE_BYTES)
    except OSError:
        return False
    narrow = sample.replace(b"\0", b"")  # without the zeros of UTF-16 and UTF-32
    return re.search(pattern, narrow, re.IGNORECASE) is not None


class Reader(NamedTuple):
    accepts: Callable[[Path], bool]
    read: str  # "module:function" in this package, imported only when used. It takes `path` and `dc_lines`


_POWSYBL_ENDINGS = (
    ".zip",
    *(
        plain + packed
        for plain in (".xml", ".xiidm", ".iidm", ".jiidm", ".uct", ".ucte")
        for packed in ("", ".gz", ".bz2", ".xz")
    ),
)
# A file is read by the first reader that accepts it.
READERS = (
    Reader(_is_net_file, "pandapower.json_file:read_net_file"),
    Reader(_is_powsybl_model, "powsybl.reader:read_model"),
    Reader(lambda path: path.name.lower().endswith((".mat", ".mat.gz")), "mat_file:read_mat_file"),
    Reader(lambda path: path.suffix.lower() == ".py", "pypower_file:read_pypower_file"),
    Reader(lambda path: path.suffix.lower() == ".json", "powermodels:read_powermodels_file"),
    Reader(lambda path: path.suffix.lower() in (".raw", ".rawx", ".sav"), "psse.reader:read_raw_file"),
    Reader(lambda path: True, "matpower:read_any_file"),
)


def read_case(path: Path, *, dc_lines: bool = False, is_whole: bool = True) -> Case:
    """Read and check a case, which takes its name from the file. Only a whole one must supply its loads."""
    reader = next(reader for reader in READERS if reader.accepts(path))
    case: Case = resolve_name(f"{__package__}.{reader.read}")(path, dc_lines=dc_lines)
    if is_whole:
        require_supply(case, str(path))
    return case
