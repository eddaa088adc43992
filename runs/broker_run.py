"""Run the broker: load its folder, resume its journal, and write its result."""

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path

from tieline.broker.algorithms.admm.user_rule import RuleUpdate
from tieline.broker.algorithms.registry import METHODS
from tieline.broker.algorithms.rounds import Context, Rounds, Termination, WarmStart, run_method
from tieline.broker.coordinator import CompletedRound
from tieline.broker.driver import BrokerDriver
from tieline.broker.machine import Broker
from tieline.broker.records import checkpoint_in, is_confirmed_by_all
from tieline.broker.study import Study
from tieline.files.errors import InputError
from tieline.protocol.analyses import FLOW
from tieline.protocol.errors import JournalError, PeerError
from tieline.protocol.journal import Journal, Record
from tieline.protocol.transport.address import Address
from tieline.protocol.transport.faults import Event, Faults
from tieline.protocol.transport.sockets import BrokerLink
from tieline.results.audit import with_totals
from tieline.results.file_names import JOURNAL_FILE, PARTY_OUTPUT_FILES, RESULT_FILE
from tieline.results.migrate import has_changed_rule
from tieline.results.ownership import require_replaceable
from tieline.results.party_results import write_broker_result
from tieline.results.progress import OnProgress, Progress
from tieline.results.result import Result
from tieline.runs.folders.broker_folder import broker_layout
from tieline.runs.folders.fingerprint import fingerprint
from tieline.runs.folders.key_files import broker_keys
from tieline.runs.folders.warm_start import warm_start, write_state
from tieline.runs.rules import GivenRule, load_rule, rule_digest, rule_name

_RULE_NEEDS = "a rule is for one snapshot, and this study has a [plan]"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BrokerProcess:
    """The settings and callbacks of the broker's process."""

    address: Address
    patience: float
    on_progress: OnProgress
    on_listening: Callable[[Address], None] = lambda _: None
    faults: Faults = field(default_factory=Faults)
    inject_faults: Callable[[Sequence[Event]], None] = lambda _: None
    rule: GivenRule | None = None
    rule_digest: str | None = None
    fresh: bool = False
    insecure: bool = False


class BrokerRun:
    """The broker's state machine, resumed from its journal if any. The caller must release the journal."""

    def __init__(
        self,
        folder: Path,
        study: Study,
        patience: float,
        clock: Callable[[], float],
        rule: GivenRule | None,
        *,
        fresh: bool = False,
        digest: str | None = None,
    ) -> None:
        """`digest` is that of a rule that is a function, taken before it was copied or had run."""
        self._folder, self._rule_name = folder, rule_name(rule)
        if rule and "rule" not in METHODS[study.settings.method].options:
            raise InputError(f"the study's method is {study.settings.method}, which does not take a rule.")
        if rule and study.plan:
            raise InputError(f"{_RULE_NEEDS}.")
        function = load_rule(rule) if rule else None
        digest = digest or rule_digest(rule)
        state = warm_start(folder)
        inputs = fingerprint([study, state.arrays, self._rule_name])
        require_replaceable(folder, PARTY_OUTPUT_FILES)
        journal = self.journal = Journal(
            folder / JOURNAL_FILE,
            inputs,
            fresh=fresh,
            has_begun=lambda record: record[0] == "hello",
            is_complete=is_confirmed_by_all,
        )
        digests = [record[1] for record in journal.past if record[0] == "digest"]
        if has_changed_rule(digests, digest):
            journal.release()
            raise JournalError(
                f"{folder} holds an unfinished run, and its rule {self._rule_name} has changed since. "
                "Restore the rule to resume it. To start again, give every party --fresh."
            )
        if fresh:
            (folder / RESULT_FILE).unlink(missing_ok=True)

        def method(past: Sequence[Record], period: int) -> Rounds[Termination]:
            study = self.broker.study  # as the parties have agreed it
            settings, unit = study.settings, study.cost_unit
            warm = _scaled(state.fitting(broker_layout(study)), 1 / unit)
            if rule and study.plan:
                raise PeerError(_RULE_NEEDS)
            if settings.analysis == FLOW:
                from tieline.broker.flow.periods import PowerFlow

                return (yield from PowerFlow(study, checkpoint_in(past), period).run())
            if study.plan:
                from tieline.broker.plans.horizons import RollingHorizon

                return (yield from RollingHorizon(study, checkpoint_in(past), period=period, warm=warm).run())
            user_rule = function and RuleUpdate(
                study.consensus, settings.rho, unit, function, past, self.broker.record_with_round
            )
            rounds = run_method(
                Context(study.consensus, settings, unit, warm),
                user_rule.run if user_rule else None,
            )
            analysis = import_module(f"tieline.broker.analyses.{settings.analysis}")
            termination: Termination = yield from analysis.rounds(rounds, study)
            return termination

        run = journal.past[0][1] if journal.past else secrets.token_hex(8)
        self.broker: Broker = Broker(
            study,
            run,
            clock(),
            patience,
            journal.append,
            method,
            lambda *records: journal.rewrite(partial(with_totals, "broker", records)),
        )
        if journal.past:
            self.broker.resume(journal.past, clock)
            _log.info("Resuming run %s in round %d.", run, self.broker.coordinator.round)
        else:
            journal.append(["run", run])
        if digest and not digests:
            journal.append(["digest", digest])

    def conclude(self, faults: Faults) -> Result:
        broker, study, termination = self.broker, self.broker.study, self.broker.coordinator.termination
        assert termination is not None
        # The rounds of a bound come last, and solve another problem, so they are no part of the history.
        history = [each for each in broker.coordinator.history if not each.is_of_bound]
        rounds = broker.coordinator.round - 1 - (len(broker.coordinator.history) - len(history))
        result = Result(
            case=study.name,
            run_id=broker.run,
            status=termination.status,
            reason=termination.reason,
            method=study.settings.method,
            settings=study.settings,
            rounds=rounds,
            retransmissions=broker.retransmissions,
            restarts=broker.restarts,
            bytes_sent={area: connection.bytes_received for area, connection in broker.connections.items()},
            history=tuple(progress_of(each, study) for each in history),
            rule=self._rule_name,
            faults=faults,
            waits=[wait for wait in broker.waits if wait[1] <= rounds],
        )
        if termination.warm_start:
            write_state(self._folder, broker_layout(study), _scaled(termination.warm_start, study.cost_unit))
        write_broker_result(self._folder, result)
        # While any area is unconfirmed, the run stays resumable, so that the area can still receive Finish.
        if not broker.unconfirmed:
            self.journal.mark_finished()
        return result


def _scaled(warm_start: WarmStart, factor: float) -> WarmStart:
    """Scale the multipliers. They are stored in $/h, since the next run may have another cost unit."""
    return {name: values * factor if name == "prices" else values for name, values in warm_start.items()}


def serve_as_broker(folder: Path, study: Study, process: BrokerProcess) -> tuple[Result, list[int]]:
    """Return the result, and the areas that have not confirmed that they stored theirs."""
    keys = broker_keys(folder, study, process.address, process.insecure)
    broker_run = BrokerRun(
        folder,
        study,
        process.patience,
        time.monotonic,
        process.rule,
        fresh=process.fresh,
        digest=process.rule_digest,
    )
    with broker_run.journal, BrokerLink(process.address, keys) as link:
        process.on_listening(link.address)
        driver = BrokerDriver(
            broker_run.broker,
            link,
            process.faults,
            lambda done: process.on_progress(progress_of(done, broker_run.broker.study)),
            process.inject_faults,
        )
        driver.run()
        result = broker_run.conclude(process.faults)
        driver.dismiss()
        return result, broker_run.broker.unconfirmed


def progress_of(completed: CompletedRound, study: Study) -> Progress:
    progress = Progress(
        completed.number, completed.seconds, late=completed.late, is_of_bound=completed.is_of_bound
    )
    if plan := study.plan:
        periods = None if plan.is_open_ended else plan.periods
        progress = replace(progress, periods=periods, periods_done=completed.periods_done)
        if plan.outages and completed.outages_done is not None:
            progress = replace(progress, outages=plan.outages, outages_done=completed.outages_done)
    if (residuals := completed.residuals) is None:
        return progress
    dual = None if study.settings.analysis == FLOW else residuals.dual
    return replace(
        progress, disagreement=residuals.disagreement, mismatch_pu=residuals.mismatch_pu, dual=dual
    )
