"""The one pipeline of a run on this machine: prepare, execute, assemble and store."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from tieline.protocol.transport.faults_file import check_targets
from tieline.results.assemble import Parts, assemble, compared
from tieline.results.file_names import CENTRAL_FILES
from tieline.results.ownership import remove_own, require_replaceable
from tieline.results.progress import OnProgress
from tieline.results.result import Result
from tieline.runs.analyses import inputs_of
from tieline.runs.folders.broker_folder import stored_scale
from tieline.runs.folders.out_folder import KindOfRun, claimed, clear_earlier_run
from tieline.runs.options import Options
from tieline.runs.prepare import Grid, Prepared, prepare

# Simulated parties log in this process. That is shown only if the caller has configured logging.
logging.getLogger("tieline").addHandler(logging.NullHandler())


class Executor(Protocol):
    """Runs what was prepared: centrally, on new parties, or on those of a session."""

    resumes: KindOfRun | None  # the kind of unfinished run that it goes on with, if `out` holds one

    def execute(self, out: Path | None, on_progress: OnProgress | None) -> AbstractContextManager[Parts]:
        """The parts can be read until the block ends."""


def solve_case(
    case: Grid,
    options: Options,
    executor_of: Callable[[Prepared, Options], Executor],
    out: Path | None,
    on_progress: OnProgress | None,
    *,
    fresh: bool,
    is_open_ended: bool,
) -> Result:
    """`executor_of` raises InputError for what cannot run, before an earlier run's files are removed."""
    began = time.monotonic()
    scale = stored_scale(out) if out and not fresh else None
    prepared = prepare(case, options, scale=scale, is_open_ended=is_open_ended)
    check_targets(options.injected_faults, prepared.areas)
    executor = executor_of(prepared, options)
    with _holding(out, prepared, fresh, executor.resumes) if out else nullcontext():
        result = _solved(prepared, options, executor, out, on_progress)
        result = replace(result, case=case.name, seconds=time.monotonic() - began)
        if options.compare:
            result = compared(result, central_result(prepared))
        if out is None:
            return result
        from tieline.results.files import write_results  # late, so that a run without `out` starts sooner

        write_results(result, out)
        for name in CENTRAL_FILES:
            remove_own(out / name)
        return replace(result, folder=out.absolute())


def central_result(prepared: Prepared) -> Result:
    """Solve the same problem in one piece, for comparison."""
    from tieline.runs.central import central_executor

    began, study = time.monotonic(), prepared.study
    settings = replace(study.settings, local_solver="interior-point", bound=None)
    study = replace(study, settings=settings, plan=study.plan and replace(study.plan, is_open_ended=False))
    with central_executor(Prepared(study, {}, prepared.whole)).execute(None, None) as parts:
        return replace(assemble(parts, prepared.whole), seconds=time.monotonic() - began)


def _solved(
    prepared: Prepared, options: Options, executor: Executor, out: Path | None, on_progress: OnProgress | None
) -> Result:
    study, whole = prepared.study, prepared.whole
    if reason := inputs_of(options.analysis).infeasibility(whole, options.formulation):
        return Result(study.name, "infeasible", reason, options.chosen_method, study.settings)
    with executor.execute(out, on_progress) as parts:
        return assemble(parts, whole)


@contextmanager
def _holding(out: Path, prepared: Prepared, fresh: bool, resumes: KindOfRun | None) -> Iterator[None]:
    from tieline.results.files import files_written

    with claimed(out):
        require_replaceable(out, files_written(prepared.study.settings.analysis, prepared.whole))
        clear_earlier_run(out, fresh, resumes=resumes)
        yield
