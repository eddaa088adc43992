"""Run the broker or one agent from the command line, and print its log and outcome."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from tieline.broker.study import Study
from tieline.cli.progress import progress_shown, show_log
from tieline.cli.summary import summary
from tieline.cli.terminal import note, say, warn
from tieline.files.errors import InputError
from tieline.protocol.errors import PeerError
from tieline.protocol.transport.address import Address
from tieline.protocol.transport.faults import Event
from tieline.protocol.transport.faults_file import check_targets
from tieline.runs.agent_run import serve_as_agent
from tieline.runs.broker_run import BrokerProcess, serve_as_broker
from tieline.runs.folders.area_folder import read_solvable_area
from tieline.runs.folders.warm_start import earlier_state, set_warm_start
from tieline.runs.launchers.supervisor import log_fault
from tieline.runs.merge import area_view, open_result
from tieline.runs.options import Options

PATIENCE_SECONDS = 300.0  # enough for people to start the parties by hand

_LOG = logging.getLogger("tieline")
_REPEAT_SECONDS = 5.0  # so that a peer that keeps sending bad frames cannot flood the log


def _log_cuts(events: Sequence[Event]) -> None:
    for event in events:
        log_fault(event)


def patience_of(options: Options) -> float:
    return options.patience or PATIENCE_SECONDS


def _prepare_warm_start(folder: Path, options: Options, fresh: bool) -> None:
    if options.warm_start or fresh:
        state = earlier_state(Path(str(options.warm_start)), None) if options.warm_start else None
        set_warm_start(folder, state)


def serve_broker(
    folder: Path,
    study: Study,
    address: Address,
    options: Options,
    *,
    fresh: bool,
    insecure: bool,
    every_round: bool = False,
    on_listening: Callable[[Address], None] = lambda _: None,
) -> bool:
    """Run the broker to the end, and return whether the run converged."""
    faults, patience = options.injected_faults, patience_of(options)
    check_targets(faults, study.areas)
    if unsupported := [event.action for event in faults.events if event.action != "cut"]:
        raise InputError(
            f"{options.faults}: a broker cannot {unsupported[0]} a process that it did not start. "
            "Give this file to `tieline solve` or `tieline launch`, or keep to link faults and cuts."
        )

    def listening(taken: Address) -> None:
        note(
            f"The broker of {study.name} is listening at {taken}. "
            f"It waits up to {patience:g} s for a silent area."
        )
        on_listening(taken)

    show_log(_LOG, _REPEAT_SECONDS)
    _prepare_warm_start(folder, options, fresh)
    with progress_shown("round", every_step=every_round) as on_progress:
        process = BrokerProcess(
            address,
            patience,
            on_progress,
            listening,
            faults,
            _log_cuts,
            rule=options.rule,
            fresh=fresh,
            insecure=insecure,
        )
        _, unconfirmed = serve_as_broker(folder, study, process)
    result = open_result(folder)
    say(summary(result, None))
    if unconfirmed:
        raise PeerError(
            f"{', '.join(f'area {area}' for area in unconfirmed)} did not confirm that its result is stored. "
            "If it is not, run the broker and that agent again, with the same commands."
        )
    say("Each area has its own result. `tieline merge` joins those that their operators share.")
    return result.converged


def serve_agent(
    folder: Path, broker: Address | None, options: Options, *, fresh: bool, insecure: bool
) -> bool:
    """Run the agent to the end, and return whether the run converged."""
    show_log(_LOG, _REPEAT_SECONDS)
    inputs = read_solvable_area(folder)
    warn(inputs.case.warnings)
    _prepare_warm_start(folder, options, fresh)
    serve_as_agent(
        folder, inputs, broker or inputs.broker, patience_of(options), fresh=fresh, insecure=insecure
    )
    result = area_view(folder)
    warn(result.warnings)
    say(summary(result, folder))
    return result.converged
