"""An agent's side of the protocol, without I/O: a frame or a clock tick goes in, and frames come out.

The agent repeats Hello until it gets a Welcome, computes each reply once, and stops on a Dismiss or a
Refusal. Its worker is deterministic, so replaying the journalled requests restores its state. If the replay
gives other replies than the journal has, the agent answers Outdated until the broker takes all parties back.
After a Keep, a checkpoint replaces the journal so far.
"""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Protocol

from tieline.agents.past import Past
from tieline.agents.policy import NO_LIMITS, Policy, Priced
from tieline.agents.rewind_guard import RewindGuard
from tieline.files.errors import InputError
from tieline.files.text import sentence
from tieline.protocol.codec import check_lengths, decode, encode
from tieline.protocol.errors import DisagreementError, NotReadyError, ProtocolError, VersionError
from tieline.protocol.journal import Compactor, Record, Recorder
from tieline.protocol.literals import Status
from tieline.protocol.messages import (
    Body,
    Bound,
    Check,
    Dismiss,
    Finish,
    Finished,
    Heartbeat,
    Hello,
    Locate,
    Located,
    Message,
    Outdated,
    Pose,
    Probe,
    Probed,
    Refusal,
    Relax,
    RelaxReply,
    Reply,
    Request,
    Rewind,
    Rewound,
    Store,
    Waiting,
    Welcome,
)
from tieline.protocol.stored_frames import is_of_this_version

FIRST_PAUSE_SECONDS, BACK_OFF = 0.25, 1.5  # between one Hello and the next
WAITING_PAUSE_SECONDS = 2.0  # the same, once the broker has answered that it waits for other areas
HEARTBEATS_PER_PATIENCE = 12
LINGER_SECONDS = 10.0  # once its result is stored, the agent exits if the broker is silent for this long
HEARTBEATS_PER_LINGER = 4
# While it waits for its next inputs, the agent looks for them after this share of the time waited so far.
POLL_SHARE, FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 0.01, 0.002, 0.05

_log = logging.getLogger(__name__)


class Worker(Priced, Protocol):
    def answer(self, request: Request, number: int, /) -> Reply:
        """Compute the reply for round `number`. Raise ProtocolError if the method has no such request."""

    def finish(self, finish: Finish, run: str, rounds: int, /) -> None:
        """Store the result."""

    def rewind(self, periods: int, /) -> None:
        """Make a new worker go on after this many stored periods. Discard any later ones, and any result."""

    def checkpoint(self) -> bytes: ...

    def restore(self, checkpoint: bytes, /) -> None: ...

    def stored(self) -> tuple[int, Status, str]:
        """The number of periods on the disk, and the status and the reason of the last."""


class Agent:
    def __init__(
        self,
        area: int,
        hello: Hello,
        begin: Callable[[Welcome], Worker],
        now: float,
        patience: float,
        record: Recorder,
        past: Sequence[Record] = (),
        policy: Policy = NO_LIMITS,
        compact: Compactor = lambda *records: None,
    ) -> None:
        """`begin` creates the worker. The agent fails if the broker is silent for `patience` seconds.

        If the Hello has a name, the Welcome gives the area its number.
        """
        self._past = Past.of(past)
        self.area, self.run = area, self._past.run
        requests = (each.request.body for each in self._past.since)
        self.finish = next((request for request in requests if isinstance(request, Finish)), None)
        self.failure = ""
        self.is_admitted = self.is_over = self.is_dismissed = False
        self.heartbeat_seconds = patience / HEARTBEATS_PER_PATIENCE

        self.title = hello.name or f"area {area}"
        self._hello, self._awaited = hello, tuple[str, ...]()
        self._begin, self._patience, self._record, self._compact = begin, patience, record, compact
        self._welcome_frame = b""
        self._answers: dict[bytes, bytes] = {}  # cached by request, so that a repeat is not solved again
        self._policy, self._guard = policy, RewindGuard()
        self._has_diverged = False  # whether the worker failed to repeat the journal's replies
        self._last_round = 0
        # Includes the rounds that were replayed or taken back. The agent keeps its own count, since the
        # broker chooses round numbers.
        self._rounds = 0
        self._received_at = self._send_at = now
        self._pause = FIRST_PAUSE_SECONDS
        self._snapshots, self._problem_round = 1, 0  # a request from before that round is for another problem
        self._lengths = 0, 0  # the numbers of shared variables and of pairs, in one snapshot
        # A request that awaits the area's inputs, and since when.
        self._deferred: tuple[bytes, float] | None = None
        self._retry_at = math.inf

    @property
    def deadline(self) -> float:
        """The time at which `tick` next has something to do."""
        return min(self._send_at, self._give_up_at, self._retry_at)

    def tick(self, now: float) -> list[bytes]:
        if self.is_over or now < self.deadline:
            return []
        if now >= self._give_up_at:
            cause = "was lost" if self.run or self._awaited else "never came"
            return self._end(f"the broker {cause}: {self.title} received nothing for {self._patience:g} s")
        if self._deferred and now < self._send_at:
            return self._serve(self._deferred[0], decode(self._deferred[0]), now)
        if self.is_admitted:
            self._send_at = now + self._heartbeat_interval
            return self.heartbeat()
        self._send_at = now + self._pause
        self._pause = min(BACK_OFF * self._pause, self.heartbeat_seconds)
        return self._send_body(0, self._hello)

    def heartbeat(self) -> list[bytes]:
        """Return a heartbeat to send. Another thread may call this while `receive` is computing."""
        return self._send_body(0, Heartbeat()) if self.run else []

    def receive(self, frame: bytes, now: float) -> list[bytes]:
        if self.is_over:
            return []
        try:
            message = decode(frame)
        except VersionError as error:
            return self._refuse(str(error))
        except ProtocolError as error:
            _log.warning("Refused a frame: %s.", error)
            return []
        body, is_of_this_run = message.body, not self.run or message.run == self.run
        if isinstance(body, Refusal) and (is_of_this_run or not message.run):
            # Before a Welcome, a stored result may belong to another run.
            self.finish = self.finish if self.is_admitted else None
            return self._end(f"the broker stopped {self.title}: {body.reason}")
        is_unnumbered = self._hello.name and not self.is_admitted
        if (message.area != self.area and not is_unnumbered) or not is_of_this_run:
            _log.warning("Refused a message for another run or area.")
            return []
        self._received_at = now
        if isinstance(body, Dismiss):
            self.is_dismissed = True
            return self._end("the broker ended the run without a result")
        if not self.is_admitted:
            if isinstance(body, Waiting):
                return self._wait(body, now)
            # Anything else but a Welcome means that the Welcome was lost, or is still on its way.
            if not isinstance(body, Welcome):
                return self._send_body(0, self._hello)
            self.area = message.area
            return self._join(frame, message.run, body)
        if type(body) in (Welcome, Waiting, Heartbeat):
            return []
        if self._deferred and (isinstance(body, Probe) or frame == self._deferred[0]):
            return []  # the request was not lost, and heartbeats show that the agent is alive
        self._send_at = now + self._heartbeat_interval
        if isinstance(body, Probe):
            return self._send_body(message.round, Probed())
        if isinstance(body, Locate):
            stored, status, reason = self._worker.stored()
            located = Located(self._last_round, stored, self._guard.earliest(stored), status, reason)
            return self._send_body(message.round, located)
        if frame in self._answers:
            return self._send(self._answers[frame])
        if isinstance(body, Rewind) and message.round > self._last_round:
            return self._rewind(frame, message.round, body)
        if self._has_diverged or isinstance(body, Rewind) or message.round < self._problem_round:
            return self._send_body(message.round, Outdated())
        return self._serve(frame, message, now)

    def _serve(self, frame: bytes, message: Message, now: float) -> list[bytes]:
        body, worker, deferred = message.body, self._worker, self._deferred
        self._deferred, self._retry_at = None, math.inf
        try:
            answer = self._answer(frame, message)
        except NotReadyError:
            self._deferred = _, since = deferred or (frame, now)
            self._retry_at = now + min(max(FIRST_POLL_SECONDS, POLL_SHARE * (now - since)), LAST_POLL_SECONDS)
            return []
        except ProtocolError as error:
            return self._refuse(f"round {message.round} broke the protocol: {error}")
        if isinstance(body, Request) and (breach := self._policy.breach(self._rounds, worker)):
            return self._refuse(
                breach.reason,
                f"{self.title} withdrew: {breach.reason}. {breach.detail}. "
                "To resume the run, raise that limit in area.toml and start every party again",
            )
        self._note(message)
        if isinstance(body, Finish):
            self._send_at = now + self._heartbeat_interval
        if isinstance(body, Store):
            checkpoint = ["checkpoint", frame, answer, self._rounds, worker.checkpoint()]
            self._compact(["in", self._welcome_frame], checkpoint, ["out", answer])
            return [answer]
        # Sync a problem's Pose and first replies, and those that later requests depend on, so that they
        # survive a power cut. After a restart, Check needs a solved point, and Finish the last Check.
        is_early = len(self._answers) <= 2 + bool(self._problem_round)
        self._record(
            ["in", frame], ["out", answer], sync=isinstance(body, Check | Relax | Bound | Finish) or is_early
        )
        return [answer]

    def _note(self, answered: Message) -> None:
        self._guard.note(answered.body)
        self._last_round = max(self._last_round, answered.round)

    def _rewind(self, frame: bytes, number: int, rewind: Rewind) -> list[bytes]:
        try:
            self._guard.allow(rewind, self._worker.stored()[0])
        except ProtocolError as error:
            return self._refuse(f"round {number} broke the protocol: {error}")
        _log.info(
            "%s goes back with all parties, and keeps %d periods.", sentence(self.title), rewind.periods
        )
        self._start_worker()
        self._worker.rewind(rewind.periods)
        answer = encode(Message(self.run, self.area, number, Rewound()))
        self._answers, self._problem_round, self._has_diverged = {frame: answer}, number, False
        self.finish, self._deferred, self._retry_at = None, None, math.inf
        self._note(Message(self.run, self.area, number, rewind))
        # The earlier records stay, as evidence of what the broker asked.
        checkpoint = ["checkpoint", frame, answer, self._rounds, self._worker.checkpoint()]
        self._record(checkpoint, ["out", answer], sync=True)
        return [answer]

    @property
    def _heartbeat_interval(self) -> float:
        if self.finish:  # the broker's answers keep the agent here, for as long as it may be needed
            return min(self.heartbeat_seconds, LINGER_SECONDS / HEARTBEATS_PER_LINGER)
        return self.heartbeat_seconds

    @property
    def _give_up_at(self) -> float:
        is_lingering = self.finish and self.is_admitted
        return self._received_at + (min(LINGER_SECONDS, self._patience) if is_lingering else self._patience)

    def _wait(self, waiting: Waiting, now: float) -> list[bytes]:
        if waiting.areas != self._awaited:
            _log.info("The broker is waiting for %s.", ", ".join(waiting.areas))
        self._awaited, self._send_at = waiting.areas, now + min(self.heartbeat_seconds, WAITING_PAUSE_SECONDS)
        return []

    def _join(self, frame: bytes, run: str, welcome: Welcome) -> list[bytes]:
        self.run = run
        if welcome.method not in self._hello.methods:
            return self._refuse(f"{self.title} does not allow the method {welcome.method}")
        if not all(0 <= place < len(welcome.variables) for pair in welcome.pairs for place in pair):
            return self._refuse(f"the broker pairs variables that {self.title} does not have")
        if self._hello.formulation not in ("", welcome.formulation):
            return self._refuse(f"{self.title} does not allow the formulation {welcome.formulation[:20]}")
        self.heartbeat_seconds = min(self.heartbeat_seconds, max(welcome.heartbeat_seconds, 0.01))
        self._welcome = welcome
        try:
            self._start_worker()
        except (ProtocolError, DisagreementError) as error:
            return self._refuse(str(error))
        except InputError as error:  # which may quote the area's data
            return self._refuse("the study's settings do not fit its model. Its own log says why", str(error))
        verb = "rejoined" if self._past.run else "joined"
        _log.info("%s has %s run %s, by %s.", sentence(self.title), verb, run, welcome.method)
        self._record(["in", frame], sync=True)  # an earlier process may have died before it could sync
        self._welcome_frame, self._send_at = frame, self._received_at + self._heartbeat_interval
        past, self._past = self._past, Past()
        self._has_diverged = not self._replay(past)
        if self._has_diverged:
            _log.info("The journal of %s cannot be replayed here.", self.title)
            self._answers = {each.frame: each.reply for each in past.answered if each.reply}
        for each in past.answered:
            self._note(each.request)
        self._rounds = past.rounds + sum(isinstance(each.request.body, Request) for each in past.since)
        return []

    def _start_worker(self) -> None:
        self._worker, self.is_admitted = self._begin(self._welcome), True
        self._snapshots, self._lengths = 1, (len(self._welcome.variables), len(self._welcome.pairs))

    def _replay(self, past: Past) -> bool:
        """Return whether the worker gives the same replies as before. It stops at the first that differs."""
        if not all(is_of_this_version(each.frame) for each in past.answered):
            return False
        if past.checkpoint:
            frame, request, reply = past.checkpoint
            assert reply
            self._answers, self._problem_round = {frame: reply}, request.round
            self._worker.restore(past.state)
        try:
            for frame, request, reply in past.since:
                if reply not in (self._answer(frame, request), None):
                    return False
        except ProtocolError:
            return False
        return True

    def _answer(self, frame: bytes, message: Message) -> bytes:
        request = message.body
        reply: Body
        if isinstance(request, Finish):
            self._worker.finish(request, self.run, message.round - 1)
            self.finish, reply = request, Finished()
        elif isinstance(request, Request):
            check_lengths(request, *(self._snapshots * length for length in self._lengths))
            reply = self._worker.answer(request, message.round)
            self._rounds += 1
            if isinstance(request, Relax) and isinstance(reply, RelaxReply):
                self._lengths = len(reply.variables), len(request.pairs)
            if isinstance(request, Pose | Store | Relax):
                self._answers, self._problem_round = {}, message.round
                self._snapshots = len(request.snapshots) if isinstance(request, Pose) else 1
        else:
            raise ProtocolError(f"{request.NAME} is not a request")
        answer = self._answers[frame] = encode(Message(self.run, self.area, message.round, reply))
        return answer

    def _refuse(self, reason: str, for_operator: str = "") -> list[bytes]:
        self._end(for_operator or reason)
        return self._send_body(0, Refusal(reason))

    def _end(self, reason: str) -> list[bytes]:
        """Stop the agent. The reason counts as a failure unless the result is already stored."""
        self.is_over, self.failure = True, "" if self.finish else reason
        return []

    def _send_body(self, number: int, body: Body) -> list[bytes]:
        return self._send(encode(Message(self.run, self.area, number, body)))

    def _send(self, frame: bytes) -> list[bytes]:
        self._record(["out", frame])
        return [frame]
