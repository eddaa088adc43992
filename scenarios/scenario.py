"""Scenario files: a case, its areas, changes to it, a method, and the outcome to expect."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from tieline.broker.settings import Settings
from tieline.grid.areas import assign_areas
from tieline.grid.case import Case
from tieline.grid.checks import check_case
from tieline.grid.errors import InputError
from tieline.grid.sources import load_case, user_path
from tieline.grid.toml_file import Section, read_toml
from tieline.protocol.messages import LocalSolver, Method
from tieline.scenarios.changes import Change, CostChange, LoadChange
from tieline.scenarios.expectation import Expectation
from tieline.scenarios.published import Published

FORMAT = "tieline-scenario"
VERSION = 1

_BUNDLED = Path(__file__).parent / "bundled"
_KEYS = ("title", "description", "case", "areas", "seed", "cost", "load", "settings", "expect", "published")
_SETTINGS_KEYS = ("method", "rho", "tolerance", "max_rounds", "local_solver")


@dataclass(frozen=True)
class Scenario:
    path: Path
    title: str
    description: str
    case: str  # this and `areas` are as on the command line, but paths start at the scenario's folder
    areas: str | int | None
    seed: int
    changes: tuple[Change, ...]
    is_central: bool
    settings: Settings
    expected: Expectation
    published: Published | None

    def build_case(self) -> Case:
        """The case with its changes made and its areas assigned."""
        try:
            case = load_case(self.case, self.path.parent)
            for change in self.changes:
                case = change.applied_to(case)
            check_case(case, "after the changes")
            case = assign_areas(case, self.areas, self.seed, self.path.parent)
            self._check_published_buses(case)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        return case

    def _check_published_buses(self, case: Case) -> None:
        for figure in self.published.figures if self.published else ():
            if figure.bus is not None and figure.bus not in case.buses.number:
                raise InputError(
                    f"the figure `{figure.label}` is for bus {figure.bus}, which is not in service."
                )


def bundled_scenarios() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _BUNDLED.glob("*.toml")))


def load_scenario(name_or_path: str) -> Scenario:
    bundled = bundled_scenarios()
    path = bundled.get(name_or_path) or user_path(name_or_path, None)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        raise InputError(f"{path}: no such scenario. Give a .toml file, or one of {', '.join(bundled)}.")
    return _read_scenario(path)


def _read_scenario(path: Path) -> Scenario:
    top = read_toml(path, FORMAT, VERSION, _KEYS)
    settings, is_central = _read_settings(top.section("settings", _SETTINGS_KEYS))
    return Scenario(
        path=path,
        title=top.text("title", path.stem),
        description=top.text("description", "").strip(),
        case=top.text("case"),
        areas=_read_areas(top),
        seed=top.integer("seed", 0, least=0),
        changes=(
            *map(CostChange.read, top.sections("cost", CostChange.KEYS)),
            *map(LoadChange.read, top.sections("load", LoadChange.KEYS)),
        ),
        is_central=is_central,
        settings=settings,
        expected=Expectation.read(top.section("expect", Expectation.KEYS)),
        published=Published.read(top.section("published", Published.KEYS)) if "published" in top else None,
    )


def _read_areas(top: Section) -> str | int | None:
    if "areas" not in top:
        return None
    return top.text("areas") if isinstance(top.values["areas"], str) else top.integer("areas", least=1)


def _read_settings(section: Section) -> tuple[Settings, bool]:
    """The settings, and whether the method is `central`, which is not one of the broker's."""
    default = Settings()
    methods: tuple[Method, ...] = get_args(Method)
    method = section.choice("method", (*methods, "central"), default.method)
    if "rho" in section and method != "plain-admm":
        raise section.error("rho", f'belongs to "plain-admm", and the method is "{method}". Delete it.')
    is_central = method == "central"
    settings = Settings(
        method=default.method if is_central else section.choice("method", methods, default.method),
        rho=section.number("rho", default.rho, positive=True),
        tolerance=section.number("tolerance", default.tolerance, positive=True),
        max_rounds=section.integer("max_rounds", default.max_rounds, least=1),
        local_solver=section.choice("local_solver", get_args(LocalSolver), default.local_solver),
    )
    return settings, is_central
