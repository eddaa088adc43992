"""The broker in one of its lives, from its folder to its result."""

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tieline.broker.driver import BrokerDriver
from tieline.broker.machine import Broker
from tieline.broker.proceedings import CompletedRound
from tieline.broker.study import Study
from tieline.grid.fingerprint import fingerprint
from tieline.protocol.address import Address
from tieline.protocol.faults import Event, Faults
from tieline.protocol.journal import Journal
from tieline.protocol.links import BrokerLink
from tieline.scenarios.broker_folder import BrokerResult, write_broker_result
from tieline.scenarios.folders import JOURNAL_FILE, RESULT_FILE
from tieline.scenarios.key_files import broker_keys
from tieline.scenarios.progress import OnProgress, Progress

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hosting:
    """How the broker's process runs, and whom it tells."""

    address: Address
    patience: float
    on_progress: OnProgress
    on_listening: Callable[[Address], None] = lambda _: None
    faults: Faults = field(default_factory=Faults)
    strike: Callable[[Sequence[Event]], None] = lambda _: None
    fresh: bool = False
    insecure: bool = False


def broker_journal(folder: Path, study: Study, *, fresh: bool = False) -> Journal:
    return Journal(
        folder / JOURNAL_FILE, fingerprint(study), fresh=fresh, has_begun=lambda record: record[0] == "hello"
    )


def broker_in(
    study: Study, journal: Journal, patience: float, clock: Callable[[], float], run: str
) -> Broker:
    """`run` names a new run. If the journal holds one, that is taken up."""
    if not journal.past:
        journal.append(["run", run])
        return Broker(study, run, clock(), patience, journal.append)
    broker = Broker(study, journal.past[0][1], clock(), patience, journal.append)
    journal.keep(broker.replay(journal.past))
    broker.resume(clock())
    _log.info("Resuming run %s in round %d.", broker.run, broker.proceedings.round)
    return broker


def conclude(folder: Path, broker: Broker, journal: Journal) -> BrokerResult:
    proceedings = broker.proceedings
    assert proceedings.verdict is not None
    result = BrokerResult(
        study=broker.study.name,
        run=broker.run,
        status=proceedings.verdict.status,
        reason=proceedings.verdict.reason,
        settings=broker.study.settings,
        rounds=len(proceedings.history),
        retransmissions=broker.retransmissions,
        restarts=broker.restarts,
        bytes_sent={area: line.bytes_heard for area, line in broker.lines.items()},
        history=tuple(map(progress_of, proceedings.history)),
    )
    write_broker_result(folder, result)
    journal.mark_finished()
    return result


def serve_as_broker(folder: Path, study: Study, hosting: Hosting) -> BrokerResult:
    keys = broker_keys(folder, study.areas, hosting.address, hosting.insecure)
    with broker_journal(folder, study, fresh=hosting.fresh) as journal:
        if hosting.fresh:
            (folder / RESULT_FILE).unlink(missing_ok=True)
        broker = broker_in(study, journal, hosting.patience, time.monotonic, secrets.token_hex(8))
        with BrokerLink(hosting.address, keys) as link:
            hosting.on_listening(link.address)
            BrokerDriver(
                broker,
                link,
                hosting.faults,
                lambda done: hosting.on_progress(progress_of(done)),
                hosting.strike,
            ).run()
            return conclude(folder, broker, journal)


def progress_of(completed: CompletedRound) -> Progress:
    if (residuals := completed.residuals) is None:
        return Progress(completed.number, completed.seconds, late=completed.late)
    measured = residuals.disagreement, residuals.mismatch_pu, residuals.dual
    return Progress(completed.number, completed.seconds, *measured, completed.late)
