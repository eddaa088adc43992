"""The broker's side of the protocol, without I/O: a parcel or a clock tick goes in, and parcels come out.

    GATHERING ──all have said Hello──▶ RUNNING ──a verdict──▶ FINISHING ──all have Finished──▶ DONE

Any of the first three can end in FAILED. Neither a stranger nor a damaged frame can bring that about.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

from tieline.broker.border import Border
from tieline.broker.methods import coordinate, welcome
from tieline.broker.rounds import Residuals, Rounds, Verdict
from tieline.broker.settings import Settings
from tieline.broker.study import Study
from tieline.protocol.codec import check_lengths, decode, encode
from tieline.protocol.errors import ProtocolError, VersionError
from tieline.protocol.fields import MAX_TEXT_LENGTH
from tieline.protocol.messages import REPLY_TO, Body, Finish, Finished, Hello, Message, Refusal, Request
from tieline.protocol.parcel import Parcel

PATIENCE_SECONDS = 300.0

_log = logging.getLogger(__name__)


class Phase(Enum):
    GATHERING = auto()
    RUNNING = auto()
    FINISHING = auto()
    DONE = auto()
    FAILED = auto()


@dataclass(frozen=True)
class CompletedRound:
    number: int
    seconds: float  # since the first round began
    residuals: Residuals | None


@dataclass(frozen=True)
class _Question:
    frame: bytes
    answered_by: type[Body]


class Broker:
    def __init__(
        self,
        study: Study,
        run: str,
        now: float,
        patience: float = PATIENCE_SECONDS,
        method: Callable[[Border, Settings, float], Rounds[Verdict]] = coordinate,
    ) -> None:
        """`patience` is how long the areas may take to come, and at the end to store their results."""
        self.study = study
        self.run = run
        self.phase = Phase.GATHERING
        self.deadline = now + patience  # when `tick` next has something to do
        self.verdict: Verdict | None = None
        self.failure = ""
        self.history: list[CompletedRound] = []
        self.bytes_from = dict.fromkeys(sorted(study.areas), 0)
        self.retransmissions = 0
        self.restarts = 0

        self._patience = patience
        self._method = method(study.border, study.settings, study.cost_unit)
        self._welcomes = {
            area: welcome(study.border, area, study.settings, study.cost_unit) for area in study.areas
        }
        self._routes: dict[int, bytes] = {}
        self._began = now
        self._round = 0
        # Every area that has replied in this round was asked in it.
        self._questions: dict[int, _Question] = {}
        self._replies: dict[int, Body] = {}

    @property
    def is_over(self) -> bool:
        return self.phase in (Phase.DONE, Phase.FAILED)

    @property
    def awaited(self) -> list[int]:
        """The areas without which it cannot go on."""
        if self.phase is Phase.GATHERING:
            return sorted(set(self.study.areas) - self._routes.keys())
        return sorted(self._questions.keys() - self._replies.keys())

    def receive(self, parcel: Parcel, now: float) -> list[Parcel]:
        if self.is_over:
            return []
        try:
            message = decode(parcel.frame)
        except VersionError as error:
            return [self._refusal(parcel.route, 0, str(error))]
        except ProtocolError as error:
            _log.warning("Dropped a frame: %s", error)
            return []
        if isinstance(message.body, Hello) and message.run in ("", self.run):
            return self._greet(parcel, message.area, message.body, now)
        if message.run != self.run or self._routes.get(message.area) != parcel.route:
            _log.warning("Dropped a message from outside this run, in the name of area %d", message.area)
            return []
        self.bytes_from[message.area] += len(parcel.frame)
        if isinstance(message.body, Refusal):
            return self._fail(f"area {message.area} withdrew: {message.body.reason}")
        return self._collect(message, now)

    def tick(self, now: float) -> list[Parcel]:
        if now < self.deadline:
            return []
        absent = ", ".join(f"area {area}" for area in self.awaited)
        lapse = "never came" if self.phase is Phase.GATHERING else "did not confirm the end of the run"
        return self._fail(f"{absent} {lapse} (the broker waited {self._patience:g} s)")

    def _greet(self, parcel: Parcel, area: int, hello: Hello, now: float) -> list[Parcel]:
        if objection := self.study.objection_to(area, hello):
            return [self._refusal(parcel.route, area, objection)]
        self.bytes_from[area] += len(parcel.frame)
        earlier_route, self._routes[area] = self._routes.get(area), parcel.route
        parcels = [Parcel(parcel.route, encode(Message(self.run, area, 0, self._welcomes[area])))]
        if area in self._questions and area not in self._replies:
            parcels.append(Parcel(parcel.route, self._questions[area].frame))
        if earlier_route is not None:
            self.retransmissions += len(parcels)
        if earlier_route not in (None, parcel.route):
            self.restarts += 1
            parcels.append(self._refusal(earlier_route, area, f"another agent has taken over area {area}"))
        if self.phase is Phase.GATHERING and not self.awaited:
            self.phase, self.deadline, self._began = Phase.RUNNING, math.inf, now
            parcels += self._advance(None, now)
        return parcels

    def _collect(self, message: Message, now: float) -> list[Parcel]:
        area, reply = message.area, message.body
        if message.round != self._round or area not in self._questions or area in self._replies:
            return []
        try:
            self._check(area, reply)
        except ProtocolError as error:
            # The frame arrived as it was sent, so asking again would only bring the same answer.
            return self._fail(f"area {area} broke the protocol in round {self._round}: {error}")
        self._replies[area] = reply
        if len(self._replies) < len(self._questions):
            return []
        if self.phase is Phase.FINISHING:
            self.phase, self.deadline = Phase.DONE, math.inf
            return []
        # The order of arrival must not reach the arithmetic.
        return self._advance({area: self._replies[area] for area in self._questions}, now)

    def _check(self, area: int, reply: Body) -> None:
        expected = self._questions[area].answered_by
        if type(reply) is not expected:
            raise ProtocolError(f"it sent {type(reply).__name__} instead of {expected.__name__}")
        share = self.study.border.shares[area]
        check_lengths(reply, len(share.quantities), len(share.pairs))

    def _advance(self, replies: Mapping[int, Body] | None, now: float) -> list[Parcel]:
        """Let the method take its next step. There are no replies before the first."""
        try:
            exchange = next(self._method) if replies is None else self._method.send(replies)
        except StopIteration as stop:
            self._record(None, now)
            return self._finish(stop.value, now)
        self._record(exchange.residuals, now)
        try:
            return self._ask(exchange.requests)
        except ProtocolError as error:
            reason = f"the method broke down after round {self._round}: {error}."
            return self._finish(Verdict("failed", reason), now)

    def _record(self, residuals: Residuals | None, now: float) -> None:
        if self._round > 0:
            self.history.append(CompletedRound(self._round, now - self._began, residuals))

    def _finish(self, verdict: Verdict, now: float) -> list[Parcel]:
        self.phase, self.deadline, self.verdict = Phase.FINISHING, now + self._patience, verdict
        return self._ask(dict.fromkeys(self.study.areas, Finish(verdict.status, verdict.reason)))

    def _ask(self, requests: Mapping[int, Request | Finish]) -> list[Parcel]:
        self._questions = {
            area: _Question(
                encode(Message(self.run, area, self._round + 1, request)),
                Finished if isinstance(request, Finish) else REPLY_TO[type(request)],
            )
            for area, request in sorted(requests.items())
        }
        self._replies = {}
        self._round += 1
        return [Parcel(self._routes[area], question.frame) for area, question in self._questions.items()]

    def _fail(self, reason: str) -> list[Parcel]:
        self.phase, self.deadline, self.failure = Phase.FAILED, math.inf, reason
        return [self._refusal(route, area, reason) for area, route in self._routes.items()]

    def _refusal(self, route: bytes, area: int, reason: str) -> Parcel:
        _log.warning("Refused an agent: %s", reason)
        return Parcel(route, encode(Message(self.run, area, 0, Refusal(reason[:MAX_TEXT_LENGTH]))))
