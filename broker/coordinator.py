"""Step a method through its rounds: put its requests on the connections, and pass it the replies.

A method is deterministic, so a journal needs to record only the replies and when each round ended.
"""

import zlib
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass

from tieline.broker.algorithms.rounds import Exchange, Residuals, Rounds, Termination
from tieline.broker.connection import Connection, PendingRequest
from tieline.protocol.codec import encode
from tieline.protocol.errors import ProtocolError
from tieline.protocol.messages import (
    Body,
    Finish,
    Locate,
    Located,
    Message,
    PeriodPrices,
    Pose,
    Request,
    Rewind,
    Settlement,
    Store,
)


@dataclass(frozen=True)
class CompletedRound:
    number: int
    seconds: float  # since the first round began, excluding the broker's downtime
    residuals: Residuals | None
    late: int  # the number of areas whose replies the round did not wait for
    periods_done: int | None = None
    is_of_bound: bool = False
    outages_done: int | None = None


class Coordinator:
    def __init__(self, run: str, method: Rounds[Termination], connections: Mapping[int, Connection]) -> None:
        self.round = 0
        self._run, self._connections = run, connections
        self.start(method)

    def start(self, method: Rounds[Termination]) -> None:
        """Forget the rounds so far, except for their count. The next round is this method's first."""
        self.termination: Termination | None = None
        self.history: list[CompletedRound] = []  # since the last checkpoint
        self.exchange = Exchange({})  # this round's
        self.asked: list[int] = []  # the areas that were sent a request in this round
        self.checksum = 0  # of this round's request frames

        self._method, self._has_begun = method, False
        self._replies: dict[int, Body] = {}
        self._pending: set[int] = set()
        for connection in self._connections.values():
            connection.withdraw_request()

    @property
    def is_complete(self) -> bool:
        return not self._pending

    @property
    def has_quorum(self) -> bool:
        """Whether at least half the areas have replied, and all the others are allowed to be late."""
        has_half = len(self._replies) >= len(self._pending)
        may_be_late = self.exchange.may_be_late
        return has_half and bool(may_be_late) and self._pending <= may_be_late

    @property
    def is_final(self) -> bool:
        """Whether the areas cannot go back to before this round, once they have answered it."""
        requests = self.exchange.requests.values()
        return bool(self.termination) or any(
            isinstance(each, Pose | PeriodPrices | Store | Rewind) for each in requests
        )

    @property
    def is_locating(self) -> bool:
        return any(isinstance(each, Locate) for each in self.exchange.requests.values())

    def completed_after(self, number: int) -> list[CompletedRound]:
        return self.history[bisect_right(self.history, number, key=lambda each: each.number) :]

    def receive_reply(self, area: int, reply: Body, now: float) -> None:
        self._replies[area] = reply
        self._pending.remove(area)
        if isinstance(reply, Located):  # round numbers go on rising, even if the journal has lost its end
            self.round = max(self.round, reply.round)
        self._connections[area].answered(now)

    def next_round(self, seconds: float, now: float) -> None:
        """Pass the replies to the method, sorted by area so that arrival order cannot change the result."""
        replies, self._replies = dict(sorted(self._replies.items())), {}
        finished, late, has_begun, self._has_begun = self.round, len(self._pending), self._has_begun, True
        is_of_bound = self.exchange.relaxation is not None
        try:
            self.exchange = self._method.send(replies) if has_begun else next(self._method)
            self._ask(self.exchange.requests, now)
        except StopIteration as stop:
            self._finish(stop.value, now)
        except (ProtocolError, ArithmeticError, ValueError) as error:  # such as an overflow
            self._finish(Termination("failed", f"The method broke down in round {finished}: {error}."), now)
        exchange = self.exchange
        if exchange.checkpoint:
            self.history = []
        if finished:
            done = exchange.periods_done, is_of_bound, exchange.outages_done
            self.history.append(CompletedRound(finished, seconds, exchange.residuals, late, *done))

    def _finish(self, termination: Termination, now: float) -> None:
        self.termination, self.exchange = termination, Exchange({}, periods_done=termination.periods_done)
        status, reason = termination.status, termination.reason
        requests = dict.fromkeys(self._connections, Finish(status, reason))
        for area, prices in termination.border_prices.items():
            requests[area] = Settlement(status, reason, tuple(prices))
        self._ask(requests, now)

    def _ask(self, requests: Mapping[int, Request | Finish], now: float) -> None:
        frames = {
            area: encode(Message(self._run, area, self.round + 1, body)) for area, body in requests.items()
        }
        self.round += 1
        self.asked, self.checksum = list(frames), zlib.adler32(b"".join(frames.values()))
        self._pending |= frames.keys()
        for area, request in requests.items():
            self._connections[area].ask(PendingRequest(self.round, frames[area], request.REPLY), now)
