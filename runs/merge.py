"""Opening what a folder holds: a stored result, the parties' own results, or an unfinished run."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from tieline.broker.algorithms.registry import CENTRAL
from tieline.broker.algorithms.settings import Settings
from tieline.files.errors import InputError
from tieline.files.json_file import format_of
from tieline.grid.inputs import Inputs, joined_inputs
from tieline.grid.operation.labels import Labels
from tieline.grid.renumbering import StudyNode, StudyNodes
from tieline.protocol.errors import JournalError, ProtocolError
from tieline.protocol.fields import field
from tieline.protocol.journal import fingerprint_in, read_journal
from tieline.protocol.messages import Terms, Welcome
from tieline.protocol.stored_frames import is_of_this_version, stored_message
from tieline.results.assemble import Parts, assemble, with_gaps, with_summed_bound
from tieline.results.file_names import (
    BROKER_FILE,
    CENTRAL_RUN_FILE,
    GRID_FILE,
    JOURNAL_FILE,
    PERIODS_FILE,
    RESULT_FILE,
)
from tieline.results.ownership import is_own
from tieline.results.party_folders import area_folders, broker_folder
from tieline.results.party_results import (
    AREA_FORMAT,
    BROKER_FORMAT,
    AreaResult,
    read_area_result,
    read_broker_result,
)
from tieline.results.periods_file import StoredPeriods, read_header
from tieline.results.result import Result
from tieline.runs.folders.area_folder import AreaInputs, neighbours_of, read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.folders.fingerprint import fingerprint
from tieline.runs.folders.warm_start import warm_start

_UNFINISHED = "The run is unfinished, so these are only its finished periods. The same commands resume it."


def open_result(folder: Path) -> Result:
    """The result in the folder of a run, a study or one party."""
    from tieline.results.files import read_results  # late, since a run that is being solved needs none

    if _is_unfinished_central(folder) or (area_folders(folder) and not _has_part(folder)):
        return merge_study(folder)
    if not _has_part(folder):
        _require_no_journal(folder, folder)
        raise InputError(f"{folder}: no {RESULT_FILE} is here. Give the --out folder of a run.")
    kind = format_of(folder / RESULT_FILE) if (folder / RESULT_FILE).exists() else AREA_FORMAT
    if kind == BROKER_FORMAT:
        return read_broker_result(folder)
    return area_view(folder) if kind == AREA_FORMAT else read_results(folder)


def merge_study(study: Path) -> Result:
    """Merge the areas' results, and check them against the areas' inputs if all are there.

    If a result is missing, the status is `failed` and the reason names it. An unfinished run gives the
    periods that every area has stored.
    """
    if not _is_unfinished_central(study):
        parts, found = stored_parts(study)
        return assemble(parts, None if parts.gaps else _whole_inputs(study, found))
    from tieline.runs.folders.central_run import read_central_run

    if not (study / PERIODS_FILE).exists():
        raise _no_finished_period(study)
    whole, settings, periods = read_central_run(study)
    run = Result(
        whole.case.name, "failed", _UNFINISHED, CENTRAL, settings, is_partial=True, is_unfinished=True
    )
    return assemble(Parts(run, (), ([each] for each in periods)), whole)


def area_view(folder: Path) -> Result:
    """One area's own result, as its operator knows it."""
    part = _area_part(folder)
    run = replace(_run_of({part.area: part}), party=part.area)
    return assemble(_parts(run, {part.area: folder}, {part.area: part}, []))


def stored_parts(study: Path) -> tuple[Parts, dict[int, AreaResult]]:
    """Return what the parties have stored, and the results of the areas that belong to this run."""
    folders = area_folders(study)
    found = {area: _area_part(path) for area, path in folders.items() if _has_part(path)}
    host = broker_folder(study)
    broker = read_broker_result(host) if (host / RESULT_FILE).exists() else None
    if len(found) < len(folders) and all(part.is_unfinished for part in found.values()):
        _require_no_journal(study, *folders.values())
    if not found:
        raise InputError(f"{study}: no area has a result here. Copy each {RESULT_FILE} to its area's folder.")
    name = broker.run_id if broker else Counter(part.run for part in found.values()).most_common(1)[0][0]
    usable = {area: part for area, part in found.items() if (part.run, part.area) == (name, area)}
    neighbours = (area for part in usable.values() for area in part.neighbours)
    gaps = [
        f"The result in {folders[area].name} is from another run or area."
        if area in found
        else f"The result of {_names(usable).get(area, f'area {area}')} is missing."
        for area in sorted({*folders, *_areas_of(study, broker), *neighbours} - usable.keys())
    ]
    if not usable:
        raise InputError(f"{study}: {' '.join(gaps)}")
    run = replace(_run_of(usable, broker), transport="zmq")
    return _parts(run, folders, usable, gaps), usable


def _parts(
    run: Result, folders: Mapping[int, Path], found: Mapping[int, AreaResult], gaps: list[str]
) -> Parts:
    """A snapshot's result is a stream of one period."""
    owners = {
        bus: area for part in found.values() for area, buses in part.neighbours.items() for bus in buses
    }
    nodes = {} if run.party is not None else {area: _nodes(part) for area, part in found.items()}
    names = _names(found)
    if not any(part.has_periods for part in found.values()):
        bounded = partial(with_summed_bound, parts={area: part.bound for area, part in found.items()})
        return Parts(
            run, list(found), [list(found.values())], Labels(area_names=names), owners, nodes, gaps, bounded
        )
    stored = StoredPeriods({area: folders[area] for area in found}, next(iter(found.values())).run)
    if gaps or stored.gaps:
        return Parts(run, gaps=[*gaps, *stored.gaps])

    def unless_short(result: Result) -> Result:
        """Name the files that end early. In a run that failed, an area may have stored less than others."""
        if not (short := stored.short_files(is_complete=run.converged)):
            return result
        if run.converged:
            return with_gaps(result, short)
        return replace(result, reason="\n".join([result.reason, *short]))

    return Parts(
        run,
        list(found),
        stored,
        replace(stored.labels, area_names=names),
        owners,
        nodes,
        concluded=unless_short,
    )


def _nodes(part: AreaResult) -> StudyNodes:
    """Before 0.3.0, every area had the study's numbers."""
    return part.nodes or {
        bus: StudyNode(bus, area) for area, buses in part.neighbours.items() for bus in buses
    }


def _names(found: Mapping[int, AreaResult]) -> dict[int, str]:
    return dict(pair for part in found.values() if part.terms for pair in part.terms["area_names"])


def _run_of(found: Mapping[int, AreaResult], broker: Result | None = None) -> Result:
    """The areas say how the run ended. Only the broker has its statistics, and all of its settings."""
    first = max(found.values(), key=lambda part: part.is_unfinished)
    settings = Settings(
        first.method,
        tolerance=first.tolerance,
        formulation=first.formulation,
        analysis=first.analysis,
        slack=first.slack,
    )
    return replace(
        broker or Result(first.study, first.status, first.reason, first.method, settings),
        status=first.status,
        reason=first.reason,
        rounds=first.rounds,
        traces={area: part.trace for area, part in found.items()},
        party=None,
        is_partial=first.is_unfinished,
        is_unfinished=first.is_unfinished,
    )


def _whole_inputs(study: Path, found: Mapping[int, AreaResult]) -> Inputs | None:
    """Join the areas' inputs, if each folder holds those that gave its result."""
    folders = area_folders(study)
    if all((folders[area] / GRID_FILE).exists() for area in found):
        with suppress(InputError, ProtocolError):
            inputs = {area: read_area_folder(folders[area]) for area in found}
            if all(inputs[area].fingerprint == part.inputs for area, part in found.items()):
                return joined_inputs({area: _as_run(inputs[area], part) for area, part in found.items()})
    return None


def _as_run(inputs: AreaInputs, part: AreaResult) -> AreaInputs:
    if part.terms is None:
        return inputs
    from tieline.runs.joining import TERMS, Joining  # late, since a run that is being solved has the whole

    return Joining(inputs).under(part.area, TERMS.unpack(part.terms))


def _areas_of(study: Path, broker: Result | None) -> list[int]:
    if broker:
        return list(broker.bytes_sent)
    host = broker_folder(study)
    return list(read_broker_folder(host)[0].areas) if (host / BROKER_FILE).exists() else []


def _is_unfinished_central(folder: Path) -> bool:
    return is_own(folder / CENTRAL_RUN_FILE) and not (folder / RESULT_FILE).exists()


def _has_part(folder: Path) -> bool:
    return (folder / RESULT_FILE).exists() or (folder / PERIODS_FILE).exists()


def _area_part(folder: Path) -> AreaResult:
    if (folder / RESULT_FILE).exists():
        return read_area_result(folder)

    return _result_so_far(folder)


def _require_no_journal(named: Path, *folders: Path) -> None:
    """Where results are lacking, a journal shows that the run has not come that far."""
    if any((folder / JOURNAL_FILE).exists() and not _has_part(folder) for folder in folders):
        raise _no_finished_period(named)


def _no_finished_period(folder: Path) -> InputError:
    return InputError(
        f"{folder}: the run is unfinished, and has no finished period. The same commands resume it."
    )


def _result_so_far(folder: Path) -> AreaResult:
    """Stand in for the area's result. It needs only `periods.jsonl`, and other files add what they can."""
    run, area, labels = read_header(folder)
    name, settings = folder.absolute().parent.name, Settings()
    with suppress(InputError):
        study = read_broker_folder(broker_folder(folder.absolute().parent))[0]
        name, settings = study.name, study.settings
    nodes = {bus: StudyNode(*node) for bus, node in labels.nodes.items()}
    owners = {node.area for node in nodes.values()} - {area}
    result = AreaResult(
        study=name,
        run=run,
        area=area,
        status="failed",
        reason=_UNFINISHED,
        method=settings.method,
        tolerance=settings.tolerance,
        analysis=settings.analysis,
        formulation=settings.formulation,
        nodes=nodes,
        neighbours={owner: [bus for bus in nodes if nodes[bus].area == owner] for owner in owners},
        has_periods=True,
        is_unfinished=True,
    )
    with suppress(JournalError):
        result = _with_journal(result, folder / JOURNAL_FILE)
    with suppress(InputError, JournalError):
        inputs = read_area_folder(folder)
        result = replace(result, analysis=inputs.analysis)
        if not inputs.own_model:
            result = replace(result, study=inputs.study, formulation=inputs.formulation)
            result = replace(result, neighbours=neighbours_of(inputs))
        if fingerprint_in(folder / JOURNAL_FILE) == fingerprint(
            [inputs.fingerprint, warm_start(folder).arrays]
        ):
            result = replace(result, inputs=inputs.fingerprint)
    return result


def _with_journal(result: AreaResult, path: Path) -> AreaResult:
    for record in read_journal(path):
        if record[0] in ("in", "checkpoint"):
            message = stored_message(record[1])
            result = replace(result, rounds=max(result.rounds, message.round))
            if isinstance(message.body, Welcome):
                welcome = message.body
                result = replace(
                    result, method=welcome.method, tolerance=welcome.tolerance, slack=welcome.slack
                )
                if is_of_this_version(record[1]):
                    terms = field(Terms).pack(message.body.terms)
                    result = replace(
                        result, study=message.body.study, formulation=message.body.formulation, terms=terms
                    )
    return result
