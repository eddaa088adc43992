"""A run on a virtual clock: the same state machines, folders and journals, in one process."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from tieline.agents.machine import Agent
from tieline.broker.machine import Broker
from tieline.protocol.codec import Envelope
from tieline.protocol.errors import FinishedError, PeerError
from tieline.protocol.journal import Journal
from tieline.protocol.transport.faulty_network import FaultyNetwork
from tieline.results.file_names import BROKER_FOLDER, party_folder
from tieline.results.progress import OnProgress
from tieline.runs.agent_run import AgentRun
from tieline.runs.broker_run import BrokerRun, progress_of
from tieline.runs.folders.area_folder import read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.launchers.supervisor import log_fault, log_restart
from tieline.runs.options import Options
from tieline.runs.rules import rule_digest


@dataclass
class _Host:
    """The simulated machine of one party. After a kill, only the party's folder remains."""

    machine: Broker | Agent | None = None
    journal: Journal | None = None
    route: bytes = b""
    wakes_at: float = 0.0  # when a pause ends, or when the party is to be started
    inbox: list[Envelope] = field(default_factory=list)
    was_killed: bool = False

    @property
    def next_event_at(self) -> float:
        if self.machine is None or self.inbox:
            return self.wakes_at
        return math.inf if self.machine.is_over else max(self.wakes_at, self.machine.deadline)

    def kill(self) -> None:
        if self.journal:
            self.journal.release()
        self.machine, self.journal, self.route, self.inbox = None, None, b"", []
        self.was_killed = True


def simulate(folder: Path, options: Options, on_progress: OnProgress | None) -> float:
    """Run the study in this folder. Return the virtual time, in seconds, at which the method terminated."""
    with closing(_Simulation(folder, options, on_progress)) as simulation:
        return simulation.run()


class _Simulation:
    def __init__(self, folder: Path, options: Options, on_progress: OnProgress | None) -> None:
        self._folder, self._options, self._on_progress = folder, options, on_progress
        self._study = read_broker_folder(folder / BROKER_FOLDER)[0]
        self._inputs = {area: read_area_folder(party_folder(folder, area)) for area in self._study.areas}
        self._digest = rule_digest(options.rule) if callable(options.rule) else None
        self._broker = _Host()
        self._agents = {area: _Host() for area in self._study.areas}
        self._now = self._terminated_at = 0.0
        coordinator = self._start_broker().coordinator
        self._reported = coordinator.round - 1
        self._network = FaultyNetwork(options.injected_faults, coordinator.round)

    def close(self) -> None:
        for host in (self._broker, *self._agents.values()):
            host.kill()

    def run(self) -> float:
        while not (isinstance(broker := self._broker.machine, Broker) and broker.is_over):
            hosts = (self._broker, *self._agents.values())
            self._now = max(
                self._now, min(self._network.next_arrival, *(host.next_event_at for host in hosts))
            )
            if self._now == math.inf:
                raise PeerError("the broker was lost, and so was every area.")
            routes = {host.route: host for host in self._agents.values()}
            for direction, envelope in self._network.arrivals(self._now):
                host = self._broker if direction == "to-broker" else routes.get(envelope.route)
                if host and host.machine:
                    host.inbox.append(envelope)
            for area, host in self._agents.items():
                if host.next_event_at <= self._now:
                    self._serve_agent(area, host)
            if self._broker.next_event_at <= self._now:
                self._serve_broker()
        if broker.failure:
            raise PeerError(broker.failure)
        self._broker_run.conclude(self._options.injected_faults)
        return self._terminated_at

    def _start_broker(self) -> Broker:
        folder, patience = self._folder / BROKER_FOLDER, self._options.patience_seconds
        self._broker_run = run = BrokerRun(
            folder, self._study, patience, lambda: self._now, self._options.rule, digest=self._digest
        )
        self._broker.journal, self._broker.machine = run.journal, run.broker
        return run.broker

    def _serve_broker(self) -> None:
        host, now = self._broker, self._now
        if host.machine is None:
            log_restart("broker")
        broker = host.machine if isinstance(host.machine, Broker) else self._start_broker()
        coordinator = broker.coordinator
        if not coordinator.termination:
            self._terminated_at = now
        # Handle one frame at a time, so that a fault can fall between any two. Tick once all are read.
        if host.inbox:
            envelopes = broker.receive(host.inbox.pop(0), now)
        elif self._network.next_arrival > now:
            envelopes = broker.tick(now)
        else:
            return
        for event in self._network.begin_round(coordinator.round, now):
            log_fault(event)
            if event.action == "cut":  # the network has applied it
                continue
            target = host if event.target == "broker" else self._agents[event.target]
            target.wakes_at = max(target.wakes_at, now + event.seconds)
            if event.action == "kill":
                target.kill()
        for envelope in envelopes if host.machine else ():
            self._network.send(envelope, "to-agent", max(now, host.wakes_at))
        for completed in coordinator.completed_after(self._reported):
            self._reported = completed.number
            if self._on_progress:
                self._on_progress(progress_of(completed, broker.study))

    def _serve_agent(self, area: int, host: _Host) -> None:
        now = self._now
        if not isinstance(agent := host.machine, Agent):
            if host.was_killed:
                log_restart(area)
            folder, patience = party_folder(self._folder, area), self._options.patience_seconds
            try:
                run = AgentRun(folder, self._inputs[area], patience, now, started=now)
            except FinishedError:
                host.wakes_at = math.inf
                return
            host.journal, host.route = run.journal, f"{area} {run.started}".encode()
            agent = host.machine = run.agent
        inbox, host.inbox = host.inbox, []
        replies = [frame for envelope in inbox for frame in agent.receive(envelope.frame, now)]
        for frame in (*replies, *agent.tick(now)):
            self._network.send(Envelope(host.route, frame, area), "to-broker", now)
        if agent.failure:
            raise PeerError(agent.failure)
