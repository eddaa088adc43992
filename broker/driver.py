"""Run the broker's state machine on ZeroMQ and the real clock, injecting link faults in both directions."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from tieline.broker.coordinator import CompletedRound
from tieline.broker.machine import Broker
from tieline.protocol.codec import Envelope
from tieline.protocol.errors import PeerError
from tieline.protocol.transport.faults import Event, Faults
from tieline.protocol.transport.faulty_network import FaultyNetwork
from tieline.protocol.transport.sockets import BrokerLink

_STATUS_SECONDS = 0.25  # how often connection events and overdue areas are logged
_REMINDER_SECONDS = 10.0
_MAX_FRAMES_PER_TICK = 1000

_log = logging.getLogger(__name__)


class BrokerDriver:
    def __init__(
        self,
        broker: Broker,
        link: BrokerLink,
        faults: Faults,
        on_round: Callable[[CompletedRound], None],
        inject_faults: Callable[[Sequence[Event]], None],
    ) -> None:
        """`inject_faults` asks the launcher to kill or pause processes, and blocks until that is done."""
        self._broker, self._link, self._on_round, self._inject_faults = broker, link, on_round, inject_faults
        self._network = FaultyNetwork(faults, broker.coordinator.round) if faults else None
        # After a restart, a plan's last round is reported again, in case it completed a period unnoticed.
        self._reported = broker.coordinator.round - (2 if broker.study.plan else 1)
        self._next_status_at = 0.0
        self._reminder: tuple[list[int], float] = ([], 0.0)

    def run(self) -> None:
        """Serve until every area has stored its result, or raise PeerError."""
        broker, network, drained = self._broker, self._network, 0
        self._send(broker.tick(time.monotonic()))
        while not broker.is_over:
            wake_at = min(
                broker.deadline, self._next_status_at, network.next_arrival if network else math.inf
            )
            arrived = self._link.receive(wake_at - time.monotonic())
            now, drained = time.monotonic(), drained + 1
            if network:
                self._relay_with_faults(network, arrived, now)
            elif arrived and (answers := broker.receive(arrived, now)):
                self._send(answers)
            # Read the queued frames before checking timeouts, or an area that has replied could seem late.
            if arrived is None or drained > _MAX_FRAMES_PER_TICK:
                drained = 0
                self._send(broker.tick(now))
                self._log_status(now)
        self._drain()
        if broker.failure:
            raise PeerError(broker.failure)

    def dismiss(self) -> None:
        """Let the agents exit. The broker's result must be stored first."""
        self._send(self._broker.dismissals())
        self._drain()

    def _drain(self) -> None:
        for envelope in self._network.drain_to_agents() if self._network else ():
            self._link.send(envelope)

    def _relay_with_faults(self, network: FaultyNetwork, arrived: Envelope | None, now: float) -> None:
        if arrived:
            network.send(arrived, "to-broker", now)
        for direction, envelope in network.arrivals(now):
            if direction == "to-broker":
                self._send(self._broker.receive(envelope, now))
            else:
                self._link.send(envelope)

    def _send(self, envelopes: list[Envelope]) -> None:
        coordinator, network = self._broker.coordinator, self._network
        if network and (events := network.begin_round(coordinator.round, time.monotonic())):
            self._inject_faults(events)
        for envelope in envelopes:
            if network:
                network.send(envelope, "to-agent", time.monotonic())
            else:
                self._link.send(envelope)
        for completed in coordinator.completed_after(self._reported):
            self._reported = completed.number
            self._on_round(completed)

    def _log_status(self, now: float) -> None:
        if now < self._next_status_at:
            return
        self._next_status_at, broker = now + _STATUS_SECONDS, self._broker
        for connection_events in self._link.connection_events():
            if not broker.coordinator.termination:
                _log.warning("%s", connection_events)
        overdue = [
            area
            for area, connection in broker.connections.items()
            if connection.pending and now - connection.sent_at > _REMINDER_SECONDS
        ]
        awaited = broker.absent or overdue
        if awaited and (awaited != self._reminder[0] or now > self._reminder[1]):
            self._reminder = awaited, now + _REMINDER_SECONDS
            _log.info("Waiting for %s.", ", ".join(map(broker.study.title, awaited)))
