"""Solving one case after another on the same processes. Import `Session` from `tieline`."""

import threading
import warnings
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from tieline import parameters
from tieline.api import list_options, peer_errors_in_python_terms, usable_case
from tieline.case import for_user
from tieline.files.arguments import checked_arguments
from tieline.files.errors import InputError
from tieline.grid.areas import assign_areas
from tieline.grid.case import Case
from tieline.grid.topology import energised
from tieline.parameters import in_python_terms
from tieline.protocol.analyses import OPF
from tieline.protocol.formulations import FORMULATIONS
from tieline.results.progress import Progress
from tieline.results.result import Result
from tieline.runs.local_run import LocalRun
from tieline.runs.options import NOT_IN_SESSION, Options, PathLike
from tieline.runs.session import LocalSession

_ADVICE = {
    "series": "Call its solve once for each period, or give the series to tieline.solve.",
    "warm_start": "Each of its solves starts warm from the last.",
}


class Session:
    """One broker and one agent for each area, which solve case after case, each warm from the last.

    It takes the keywords of `solve`. Use it in a `with` block, or call `close`, to end the processes.
    """

    @checked_arguments(in_python_terms, **parameters.OF_SESSION)
    def __init__(self, case: Case | PathLike | Mapping[str, Any], **keywords: Any) -> None:
        self._options = Options(**keywords).checked()
        for name in self._options.given():
            if name in NOT_IN_SESSION:
                advice = _ADVICE.get(name, f"Give the {name} to tieline.solve.")
                raise InputError(f"a Session does not take {name}. {advice}")
        if not FORMULATIONS[self._options.formulation].takes_plan:
            name = self._options.formulation
            raise InputError(f"a Session does not take the formulation {name}. Give it to tieline.solve.")
        self._run = LocalSession() if self._options.starts_processes else LocalRun(expects_processes=False)
        self._solving = threading.Lock()
        self._close = weakref.finalize(self, self._run.close)
        try:
            case = usable_case(case, self._options)
            self.case = for_user(case)
            self._divided = assign_areas(case, self._options.areas, self._options.seed or 0)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @checked_arguments(in_python_terms, **parameters.OF_SESSION)
    def solve(
        self,
        case: Case | PathLike | Mapping[str, Any] | None = None,
        *,
        out: PathLike | None = None,
        fresh: bool = False,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> Result:
        """Solve a changed case, or by default the session's own `case` as it now is."""
        if not self._close.alive:
            raise InputError("this Session is closed. Open a new one.")
        options, case = self._options, self.case if case is None else case
        reading = options.after_reading() if isinstance(case, Case) else options
        case, folder = usable_case(case, reading), None if out is None else Path(out)
        if not self._solving.acquire(blocking=False):
            raise InputError(
                "this Session is already solving a case. Wait for that, or open another Session."
            )
        try:
            self._divided = self._in_same_areas(case)
            with peer_errors_in_python_terms():
                result = self._run.solve(self._divided, options, folder, on_progress, fresh=fresh)
        finally:
            self._solving.release()
        for warning in result.warnings:
            warnings.warn(warning, stacklevel=3)
        return result

    def close(self) -> None:
        self._close()

    def _in_same_areas(self, case: Case) -> Case:
        """Keep each bus in its area. An automatic partition would change with the branches in service."""
        known = self._divided.buses
        if not np.isin(energised(case).buses.number, known.number).all():
            return assign_areas(case, self._options.areas, self._options.seed or 0)
        areas = dict(zip(known.number.tolist(), known.area.tolist(), strict=True))
        kept = {bus: areas.get(bus, known.area.item(0)) for bus in case.buses.number.tolist()}
        return replace(assign_areas(case, kept), area_names=self._divided.area_names)


list_options(Session.__init__, OPF)
