"""Scenario files: a case, its areas, changes to it, a method, and the outcome to expect."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tieline.files.atomic import write_atomically
from tieline.files.errors import InputError
from tieline.files.kinds import FLAG, POSITIVE
from tieline.files.paths import user_path
from tieline.files.toml_file import Section, read_toml
from tieline.formats.sources import load_case
from tieline.grid.areas import assign_areas
from tieline.grid.case import Case
from tieline.grid.validation import check_case
from tieline.protocol.transport.faults_file import KEYS as FAULTS_KEYS
from tieline.protocol.transport.faults_file import LINK_SIZES, faults_in, read_faults
from tieline.results.result import COST_UNIT, SERIES_COST_UNIT
from tieline.runs.operation import with_files_from
from tieline.runs.options import OPTIONS, Options, keys_of, read_options
from tieline.runs.prepare import Grid, grid_of
from tieline.scenarios.changes import CHANGES, Change, read_changes
from tieline.scenarios.expectation import Expectation, Published

FORMAT = "tieline-scenario"
VERSION = 1

_BUNDLED = Path(__file__).parent / "bundled"
_KEYS = ("title", "description", "case", *CHANGES, "settings", "faults", "sweep", "expect", "published")

MAX_RUNS = 10_000
OPTION_AXES = keys_of("case", "study", "run")
# What a sweep may list values for. The flag `rule` says whether to use the rule that the command names.
_AXES = {key: OPTIONS[name].kind for key, name in OPTION_AXES.items()} | LINK_SIZES
_AXES |= {"load_scale": POSITIVE, "rule": FLAG}


@dataclass(frozen=True)
class Scenario:
    path: Path
    title: str
    description: str
    # As on the command line. Paths here and in the options are relative to the scenario's folder.
    case: str | tuple[str, ...]
    changes: tuple[Change, ...]
    options: Options
    expected: Expectation | None  # a sweep need not expect anything
    published: Published | None
    sweep: dict[str, tuple[Any, ...]]  # the values to try, by setting; empty for a single run

    @property
    def cost_unit(self) -> str:
        return _cost_unit(self.options, self.sweep)

    def options_with(self, rule: str | Callable[[Any], Any]) -> Options:
        """The options of a single run with this rule. Raises InputError if the file's settings exclude it."""
        options = self.options.with_rule(rule)
        if conflict := options.conflict(ignored=["transport", "faults"]):
            raise InputError(f"{self.path}: {' '.join(conflict)} Leave out --rule, or change [settings].")
        return options

    @property
    def has_own_models(self) -> bool:
        return not isinstance(self.case, str)

    def read_case(self) -> Grid:
        """The case as its file and any file of costs give it, or the models with all their files."""
        folder, options = self.path.parent, self.options
        with self._named_in_errors():
            if isinstance(self.case, str):
                return load_case(self.case, folder, **options.for_whole_case().for_reading())
            costs, boundary = (
                options.costs,
                options.boundary and user_path(os.fspath(options.boundary), folder),
            )
            if isinstance(costs, Mapping):
                costs = {area: user_path(path, folder) for area, path in costs.items()}
            return grid_of(self.case, replace(options, costs=costs, boundary=boundary), folder)

    def build_case(self, as_read: "Grid | None" = None) -> Grid:
        """The case with its changes made and its areas assigned. `as_read` saves reading it again."""
        if not isinstance(case := as_read or self.read_case(), Case):
            return case
        with self._named_in_errors():
            for change in self.changes:
                case = change.applied_to(case)
            check_case(case, "after the changes")
            case = assign_areas(case, self.options.areas, self.options.seed or 0, self.path.parent)
            self._check_published_buses(case)
        return case

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _check_published_buses(self, case: Case) -> None:
        for figure in self.published.figures if self.published else ():
            if figure.bus is not None and figure.bus not in case.buses.number:
                raise InputError(
                    f"the figure `{figure.label}` is for bus {figure.bus}, which is not in service."
                )


def bundled_scenarios() -> dict[str, Path]:
    """One that has files of its own is in a folder with them."""
    return dict(sorted((path.stem, path) for path in _BUNDLED.rglob("*.toml")))


def copy_bundled(name: str, folder: Path) -> list[str]:
    """Return the names of the files. No file is replaced."""
    if (path := bundled_scenarios().get(name)) is None:
        raise InputError(f"{name}: no such bundled scenario. Give one of {', '.join(bundled_scenarios())}.")
    files = [path] if path.parent == _BUNDLED else sorted(path.parent.iterdir())
    for target in (folder / each.name for each in files if os.path.lexists(folder / each.name)):
        raise InputError(f"{target} exists already. Choose another folder.")
    for each in files:
        write_atomically(folder / each.name, each.read_bytes())
    return [each.name for each in files]


def load_scenario(name_or_path: str) -> Scenario:
    bundled = bundled_scenarios()
    path = bundled.get(name_or_path) or user_path(name_or_path, None)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        raise InputError(f"{path}: no such scenario. Give a .toml file, or one of {', '.join(bundled)}.")
    top = read_toml(path, FORMAT, VERSION, (*_KEYS, *keys_of("case")))
    sweep = _read_axes(top.section("sweep", _AXES))
    options = _read_options(top, sweep)
    if "published" in top and options.has_operation:
        raise top.error(
            "published", "compares only a single snapshot, without outages or a schedule. Delete it."
        )
    case = top.texts("case") if isinstance(top.values.get("case"), list) else top.text("case")
    if not isinstance(case, str):
        if len(case) < 2:
            raise top.error("case", "must be one case, or a list of two or more own models.")
        for key in (key for key in (*CHANGES, "published") if key in top):
            raise top.error(key, "names the buses of one case, and there are several models. Delete it.")
    return Scenario(
        path=path,
        title=top.text("title", path.stem),
        description=top.text("description", "").strip(),
        case=case,
        changes=tuple(read_changes(top)),
        options=options,
        expected=Expectation.read(top.section("expect", Expectation.KEYS), _cost_unit(options, sweep))
        if "expect" in top or not sweep
        else None,
        sweep=sweep,
        published=Published.read(top.section("published", Published.KEYS)) if "published" in top else None,
    )


def _cost_unit(options: Options, sweep: Mapping[str, tuple[Any, ...]]) -> str:
    return SERIES_COST_UNIT if options.series is not None or "series" in sweep else COST_UNIT


def _read_options(top: Section, sweep: Mapping[str, tuple[Any, ...]]) -> Options:
    section = top.section("settings", keys_of("study", "run"))
    if isinstance(top.values.get("faults"), str):
        faults = read_faults(user_path(top.text("faults"), top.path.parent))
    else:
        faults = faults_in(top.section("faults", FAULTS_KEYS))
    given = with_files_from(top.path.parent, read_options(top, "case"))
    given |= read_options(section, "study", "run")
    given.setdefault("compare", "published" in top)
    options = Options(**given, faults=faults)
    # In a sweep over methods, each run takes only its own method's options.
    ignored = ["transport"] if faults else ["transport", "faults"]
    if "method" not in sweep and (conflict := options.conflict(ignored)):
        raise (top if conflict[0] == "faults" else section).error(conflict[0], f"{conflict[1]} Delete it.")
    # Check the first run of a sweep, since its axes may set what the other options need.
    first = {name: sweep[key][0] for key, name in keys_of("case").items() if key in sweep}
    if conflict := replace(options, **first).problem_conflict():
        raise (section if conflict[0] in section else top).error(*conflict)
    return options


def _read_axes(section: Section) -> dict[str, tuple[Any, ...]]:
    axes = {}
    for key, listed in section.values.items():
        if not isinstance(listed, list) or not listed:
            raise section.error(key, "must be a list of the values to try, in [ and ].")
        values = [Section(section.path, section.place, {key: value}).get(key, _AXES[key]) for value in listed]
        if any(isinstance(value, dict | tuple) for value in values):
            raise section.error(
                key, "must list single values. Put each list or table in a file, and name that."
            )
        axes[key] = tuple(dict.fromkeys(values))
        if (count := math.prod(map(len, axes.values()))) > MAX_RUNS:
            raise section.error(key, f"brings the sweep to {count:,} runs, and the limit is {MAX_RUNS:,}.")
    return axes
