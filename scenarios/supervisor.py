"""One distributed run on this machine: deal out the case, watch the parties, and merge what they leave."""

import signal
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tieline.broker.settings import Settings
from tieline.broker.study import MAX_AREAS
from tieline.grid.adequacy import shortage
from tieline.grid.case import Case
from tieline.grid.errors import InputError
from tieline.protocol.errors import PeerError
from tieline.scenarios.area_folder import read_area_result
from tieline.scenarios.broker_folder import read_broker_result
from tieline.scenarios.folders import BROKER_FOLDER, area_folder, prepare_out_folder
from tieline.scenarios.merge import checked, merged
from tieline.scenarios.nursery import Event, Failure, Nursery, Order
from tieline.scenarios.progress import OnProgress, Progress
from tieline.scenarios.result import Result
from tieline.scenarios.study import write_study

_BROKER = "broker"
_FREE_LOOPBACK_PORT = "127.0.0.1:*"


def supervise(
    nursery: Nursery,
    case: Case,
    settings: Settings,
    out: Path | None,
    on_progress: OnProgress | None,
    fresh: bool,
) -> Result:
    began = time.monotonic()
    if (count := len(np.unique(case.buses.area))) > MAX_AREAS:
        raise InputError(f"{case.name}: {count} areas are more than the limit of {MAX_AREAS}. Ask for fewer.")
    if out is not None:
        prepare_out_folder(out, fresh)
    if reason := shortage(case):
        result = Result(case.name, "infeasible", reason, settings.method, settings, time.monotonic() - began)
    else:
        folder = nursery.scratch / "study" if out is None else out.absolute()
        areas = {area: area_folder(folder, area) for area in write_study(folder, case, settings).areas}
        process_ids = _run_parties(nursery, folder / BROKER_FOLDER, areas, on_progress)
        result = _gather(case, settings, folder / BROKER_FOLDER, areas, process_ids, began)
    if out is not None:
        result.write(out)
    return result


def _run_parties(
    nursery: Nursery, broker: Path, areas: Mapping[int, Path], on_progress: OnProgress | None
) -> dict[str, int]:
    """Returns their process ids, once all have ended well."""
    process_ids: dict[str, int] = {}
    running = 1 + len(areas)
    nursery.start([Order(_BROKER, "broker", str(broker), _FREE_LOOPBACK_PORT)])
    while running:
        match nursery.next_event():
            case Event(party, "started", pid):
                process_ids[party] = pid
            case Event(_, "listening", address):
                nursery.start(
                    [Order(f"area {area}", "agent", str(folder), address) for area, folder in areas.items()]
                )
            case Event(_, "progress", progress) if on_progress:
                on_progress(Progress(**progress))
            case Event(party, "failed", failure):
                raise _error(party, Failure(*failure))
            case Event(_, "exited", 0):
                running -= 1
            case Event(party, "exited", code):
                raise PeerError(
                    f"{_subject(party)} was lost: its process {process_ids[party]} {_fate(code)}."
                )
    return process_ids


def _gather(
    case: Case,
    settings: Settings,
    broker_folder: Path,
    area_folders: Mapping[int, Path],
    process_ids: Mapping[str, int],
    began: float,
) -> Result:
    broker = read_broker_result(broker_folder)
    parts = {area: read_area_result(folder) for area, folder in area_folders.items()}
    for area, part in parts.items():
        if (part.run, part.area) != (broker.run, area):
            raise InputError(
                f"{area_folders[area]} holds a result from another run. Give each its own folder."
            )
    remarks = [f"Area {area}: {part.remark}" for area, part in parts.items() if part.remark]
    result = Result(
        case=case.name,
        status=broker.status,
        reason="" if broker.status == "converged" else "\n".join([broker.reason, *remarks]),
        method=settings.method,
        settings=settings,
        seconds=time.monotonic() - began,
        rounds=broker.rounds,
        retransmissions=broker.retransmissions,
        restarts=broker.restarts,
        history=broker.history,
        bytes_sent=broker.bytes_sent,
        process_ids=process_ids,
    )
    return checked(result, case, merged(case, {area: part.solution for area, part in parts.items()}))


def _error(party: str, failure: Failure) -> Exception:
    if failure.blame == "input":
        return InputError(failure.cause)
    if failure.blame == "peer":
        return PeerError(failure.cause)
    error = PeerError(f"{_subject(party)} stopped on an unexpected error: {failure.cause}")
    error.add_note(failure.traceback)  # for whoever debugs it; not part of the message
    return error


def _subject(party: str) -> str:
    return "the broker" if party == _BROKER else f"the agent of {party}"


def _fate(exit_code: int) -> str:
    if exit_code > 0:
        return f"exited with code {exit_code}"
    return f"was ended by signal {-exit_code} ({signal.strsignal(-exit_code)})"
