"""One run from a whole case to its result: split, run the parties, merge, and store."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tieline.broker.study import Study
from tieline.grid.adequacy import shortage
from tieline.grid.case import Case
from tieline.grid.checks import require_costs
from tieline.scenarios.faults_file import check_targets
from tieline.scenarios.folders import BROKER_FOLDER, RESULT_FILE, prepare_out_folder
from tieline.scenarios.merge import merge_study
from tieline.scenarios.nursery import Nursery
from tieline.scenarios.plan import Plan
from tieline.scenarios.progress import OnProgress
from tieline.scenarios.result import Result
from tieline.scenarios.result_files import write_results
from tieline.scenarios.study import study_of, write_study
from tieline.scenarios.supervisor import Supervisor


def solve_by(
    plan: Plan,
    case: Case,
    out: Path | None,
    on_progress: OnProgress | None,
    fresh: bool,
    nursery: Callable[[], Nursery],
) -> Result:
    began = time.monotonic()
    require_costs(case)
    study = None if plan.is_central else study_of(case, plan.settings)
    check_targets(plan.faults, study.areas if study else ())
    if out is not None:
        prepare_out_folder(out, fresh, may_resume=study is not None)

    if reason := shortage(case):
        result = Result(case.name, "infeasible", reason, plan.method, plan.settings, 0.0)
    elif study is None:
        from tieline.scenarios.central import solve_centrally  # brings scipy, which only the parties need

        result = solve_centrally(case, plan.settings, on_progress)
    elif out is not None:
        result = _distribute(plan, case, study, out, on_progress, nursery)
    else:
        with tempfile.TemporaryDirectory(
            dir=nursery().scratch if plan.transport == "zmq" else None, ignore_cleanup_errors=True
        ) as scratch:
            result = _distribute(plan, case, study, Path(scratch), on_progress, nursery)

    result = replace(result, seconds=time.monotonic() - began)
    if out is not None:
        write_results(result, out)
    return result


def _distribute(
    plan: Plan,
    case: Case,
    study: Study,
    folder: Path,
    on_progress: OnProgress | None,
    nursery: Callable[[], Nursery],
) -> Result:
    write_study(folder, case, study, with_keys=plan.transport == "zmq")
    process_ids: dict[str, int] = {}
    virtual_seconds = None
    if (
        folder / BROKER_FOLDER / RESULT_FILE
    ).exists():  # it was stopped between the broker's end and the merge
        pass
    elif plan.transport == "sim":
        from tieline.scenarios.simulation import simulate

        virtual_seconds = simulate(folder, plan.faults, plan.patience_seconds, on_progress)
    else:
        supervisor = Supervisor(nursery(), folder.absolute(), study.areas, plan.faults, plan.patience_seconds)
        process_ids = supervisor.run(on_progress)
    result = merge_study(folder, case)
    return replace(
        result,
        case=case.name,
        transport=plan.transport,
        virtual_seconds=virtual_seconds,
        process_ids=process_ids,
    )
