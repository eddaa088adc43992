"""What each parameter of the public functions accepts. `Options` checks the rest of a run's options.

Messages are written for the command line, so their flags are rewritten as keywords.
"""

import re
from collections.abc import Iterable, Mapping

from tieline.files.kinds import FLAG, SWITCH, TEXT, Kind, takes_one_argument
from tieline.files.paths import is_path, path_or
from tieline.grid.case import Case
from tieline.results.result import Result
from tieline.runs.options import OPTIONS


def _is_source(value: object) -> bool:
    return is_path(value) or isinstance(value, Mapping)


def _is_case(value: object) -> bool:
    return isinstance(value, Case) or _is_source(value)


def are_models(value: object) -> bool:
    """Whether it is a list or a dict of models. A ppc or a net is a dict too, but of tables."""
    if isinstance(value, Mapping):
        is_by_name = "bus" not in value and all(isinstance(name, str) for name in value)
        return is_by_name and len(value) > 1 and all(map(_is_case, value.values()))
    return isinstance(value, list | tuple) and len(value) > 1 and all(map(_is_case, value))


def _are_results(value: object) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    several = value if isinstance(value, list | tuple) else [value]
    return len(several) > 0 and all(isinstance(each, Result) for each in several)


SOURCE = Kind("a case's name, a file's path, a ppc dict or a pandapower net", _is_source)
CASE = Kind(f"a Case, {SOURCE.description}", _is_case)
FOLDER = path_or("a folder's path")
FOLDER_OR_RESULT = path_or("a folder's path or a Result", lambda value: isinstance(value, Result))
PAGE = path_or("the path of an .html file or of a folder")
RESULTS = Kind("a Result from solve or load_result, or a list or dict of one or more", _are_results)
FIGURE_KIND = TEXT._replace(description='the name of a figure, such as "prices"')
FORMATS = Kind(
    'a format such as "svg", or a list of formats',
    lambda value: isinstance(value, Iterable) and getattr(value, "ndim", 1) == 1,
    lambda value: [value] if isinstance(value, str) and value else list(map(str, value)),
)

OF_SOLVE = {
    "case": Kind(
        f"{CASE.description}, or a list or dict of two or more",
        lambda value: _is_case(value) or are_models(value),
    ),
    "out": FOLDER,
    "on_progress": Kind("a function that takes a Progress", takes_one_argument),
    "fresh": SWITCH,
}
OF_SESSION = OF_SOLVE | {"case": CASE}


# A flag, and its value if one follows: a number, or a word that ends the clause.
_FLAG = re.compile(r"(?<!\S)--([a-z][a-z-]*)(?: (\d[\d.e+-]*\d|\d)| ([a-z][a-z-]*))?(?=[.,]?(?:\s|$))")
_SWITCHES = {"fresh", *(name for name, option in OPTIONS.items() if option.kind is FLAG)}


def in_python_terms(message: str) -> str:
    """Rewrite the flags that a message names as keywords: `--method admm` becomes `method="admm"`."""

    def keyword(flag: re.Match[str]) -> str:
        name, number, word = flag[1].replace("-", "_"), flag[2], flag[3]
        rest = flag[0][2 + len(name) :]
        if name in _SWITCHES:
            return f"{name}=True{rest}"
        if word and message[flag.end() : flag.end() + 1] in ".,":
            return f'{name}="{word}"'
        return f"{name}={number or rest}"

    return _FLAG.sub(keyword, message)
