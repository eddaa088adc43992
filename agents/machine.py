"""An agent's side of the protocol, without I/O: a frame or a clock tick goes in, and frames come out.

It says Hello until it is welcomed, answers each round once, and is over after a Finish or a Refusal.
"""

import logging
import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from tieline.protocol.codec import check_lengths, decode, encode
from tieline.protocol.errors import ProtocolError, VersionError
from tieline.protocol.messages import (
    REQUESTS_OF,
    Body,
    Finish,
    Finished,
    Hello,
    Message,
    Refusal,
    Reply,
    Request,
    Welcome,
)

PATIENCE_SECONDS = 300.0

_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 16.0

_log = logging.getLogger(__name__)


class Answerer(Protocol):
    def answer(self, request: Request, /) -> Reply: ...


Worker = TypeVar("Worker", bound=Answerer)


class Agent(Generic[Worker]):
    def __init__(
        self,
        area: int,
        hello: Hello,
        begin: Callable[[Welcome], Worker],
        now: float,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        """`begin` makes what does the area's computing. `patience` is the time the broker has to come."""
        self.area = area
        self.run = ""
        self.worker: Worker | None = None
        self.deadline = now  # when `tick` next has something to do
        self.finish: Finish | None = None
        self.failure = ""

        self._hello = hello
        self._begin = begin
        self._patience = patience
        self._give_up_at = now + patience
        self._pause = _FIRST_PAUSE_SECONDS
        self._pairs = 0
        self._allowed: tuple[type[Request], ...] = ()
        self._round = 0
        self._last_answer: list[bytes] = []  # to `_round`; a repeated round must not move the solver on

    @property
    def is_over(self) -> bool:
        return self.finish is not None or bool(self.failure)

    def tick(self, now: float) -> list[bytes]:
        if now < self.deadline:
            return []
        if now >= self._give_up_at:
            return self._fail(f"the broker never answered (area {self.area} waited {self._patience:g} s)")
        self.deadline = min(now + self._pause, self._give_up_at)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        return [self._frame(self._hello)]

    def receive(self, frame: bytes) -> list[bytes]:
        if self.failure:
            return []
        try:
            message = decode(frame)
        except VersionError as error:
            return self._withdraw(str(error))
        except ProtocolError as error:
            _log.warning("Dropped a frame: %s", error)
            return []
        body = message.body
        # A Refusal from a broker of another version names no run.
        if isinstance(body, Refusal) and (not self.run or message.run in ("", self.run)):
            return [] if self.finish else self._fail(f"the broker refused area {self.area}: {body.reason}")
        if message.area != self.area:
            return []
        if self.worker is None:
            return self._join(message.run, body) if isinstance(body, Welcome) else []
        if message.run != self.run or message.round < self._round:
            return []
        if message.round == self._round or self.finish:
            return list(self._last_answer)
        return self._answer(self.worker, message)

    def _join(self, run: str, welcome: Welcome) -> list[bytes]:
        self.run = run
        if welcome.method not in self._hello.methods:
            return self._withdraw(f"area {self.area} does not allow the method {welcome.method}")
        if not all(0 <= place < len(self._hello.quantities) for pair in welcome.pairs for place in pair):
            return self._withdraw(f"the broker pairs quantities that area {self.area} does not have")
        self._allowed = REQUESTS_OF[welcome.method]
        self.worker, self._pairs, self.deadline = self._begin(welcome), len(welcome.pairs), math.inf
        return []

    def _answer(self, worker: Worker, message: Message) -> list[bytes]:
        request = message.body
        reply: Body
        if isinstance(request, Finish):
            self.finish, reply = request, Finished()
        elif isinstance(request, self._allowed):
            try:
                check_lengths(request, len(self._hello.quantities), self._pairs)
                reply = worker.answer(request)
            except ProtocolError as error:
                return self._withdraw(f"the broker broke the protocol in round {message.round}: {error}")
        else:
            return self._withdraw(
                f"the broker sent {type(request).__name__} which the method does not call for"
            )
        self._round = message.round
        self._last_answer = [self._frame(reply)]
        return list(self._last_answer)

    def _withdraw(self, reason: str) -> list[bytes]:
        self._fail(reason)
        return [self._frame(Refusal(reason))]

    def _fail(self, reason: str) -> list[bytes]:
        self.failure, self.deadline = reason, math.inf
        return []

    def _frame(self, body: Body) -> bytes:
        return encode(Message(self.run, self.area, self._round, body))
