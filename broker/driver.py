"""The broker's state machine on a ZeroMQ link and the real clock."""

import time
from collections.abc import Callable

from tieline.broker.machine import Broker, CompletedRound
from tieline.broker.rounds import Verdict
from tieline.protocol.errors import PeerError
from tieline.protocol.links import BrokerLink


def run_broker(broker: Broker, link: BrokerLink, on_round: Callable[[CompletedRound], None]) -> Verdict:
    """Serve until every area has stored its result, or raise PeerError."""
    reported = 0
    while not broker.is_over:
        arrived = link.receive(broker.deadline - time.monotonic())
        now = time.monotonic()
        answers = [] if arrived is None else broker.receive(arrived, now)
        for parcel in answers + broker.tick(now):
            link.send(parcel)
        for completed in broker.history[reported:]:
            on_round(completed)
        reported = len(broker.history)
    if broker.failure or broker.verdict is None:
        raise PeerError(broker.failure)
    return broker.verdict
