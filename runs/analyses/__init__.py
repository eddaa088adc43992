"""For each analysis, a module with the functions of `AnalysisInputs`."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol, cast

from tieline.broker.plan import Plan
from tieline.files.toml_file import Section
from tieline.grid.case import Case
from tieline.grid.inputs import Inputs
from tieline.runs.options import Options


class AnalysisInputs(Protocol):
    def read(self, case: Case, options: Options) -> tuple[Inputs, Plan | None]:
        """Read the options' files for a case from `assign_areas`. A single snapshot has no plan."""

    def read_folder(self, top: Section, case: Case, area: int) -> Inputs:
        """Read the files beside an area's `area.toml`. `case.as_read` has its rows out of service."""

    def stored(self, inputs: Inputs, area: int) -> tuple[dict[str, Any], dict[str, str]]:
        """The entries that `read_folder` needs in `area.toml`, and the text of each file beside `grid.m`."""

    def require_solvable(self, inputs: Inputs, formulation: str, bound: str | None) -> None:
        """Raise InputError for what a run cannot model, in a whole grid or in an area."""

    def scale(self, whole: Inputs) -> float:
        """The one figure about the objective that the broker is given."""

    def own_scale(self, inputs: Inputs) -> float:
        """The same figure for one area's own model, or 0 if that has nothing to take it from."""

    def infeasibility(self, whole: Inputs, formulation: str) -> str:
        """Why there plainly is no solution, or nothing."""

    def holdings(self, inputs: Inputs) -> Mapping[str, object]:
        """What an area holds beside its buses and ties, by heading."""

    def scale_in_words(self, scale: float, base_mva: float) -> str: ...


def inputs_of(analysis: str) -> AnalysisInputs:
    return cast(AnalysisInputs, import_module(f"{__package__}.{analysis}"))
