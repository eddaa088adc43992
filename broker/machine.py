"""The broker's side of the protocol, without I/O: a frame or a clock tick goes in, and frames come out.

    joining ──all Hellos agree──▶ rounds ──the method ends──▶ finishing ──all have sent Finished──▶ over

If any party cannot replay its journal, all go back together, and the method starts again from there.
The run fails if an area withdraws, breaks the protocol or times out, but never on foreign or damaged frames.
"""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from tieline.broker.agreement import agree
from tieline.broker.agreement.admission import area_of, reason_to_refuse
from tieline.broker.algorithms.rounds import Rounds, Termination
from tieline.broker.connection import Connection
from tieline.broker.coordinator import Coordinator
from tieline.broker.going_back import going_back
from tieline.broker.records import is_finished_reply, since_going_back
from tieline.broker.study import Study
from tieline.files.errors import InputError
from tieline.files.text import sentence
from tieline.protocol.codec import Envelope, check_lengths, decode, encode
from tieline.protocol.errors import DisagreementError, PeerError, ProtocolError, VersionError
from tieline.protocol.fields import MAX_TEXT_LENGTH
from tieline.protocol.journal import Compactor, Record, Recorder
from tieline.protocol.messages import (
    Body,
    Dismiss,
    Finished,
    Heartbeat,
    Hello,
    Located,
    Message,
    Outdated,
    Probe,
    Probed,
    Refusal,
    Waiting,
)
from tieline.protocol.stored_frames import is_of_this_version, stored_message

HEARTBEATS_PER_PATIENCE = 12
RETRIES_PER_PATIENCE = 120
GRACE = 0.5  # the extra wait for late areas, as a fraction of the time that the quorum took to reply

Wait = tuple[int, int, float, float]  # area, round, and the times in seconds of the request and the reply
# Starts the method from the journal's records that are to be replayed, or else cold from this period.
Method = Callable[[Sequence[Record], int], Rounds[Termination]]

_log = logging.getLogger(__name__)


class Broker:
    def __init__(
        self,
        study: Study,
        run: str,
        now: float,
        patience: float,
        record: Recorder,
        method: Method,
        compact: Compactor = lambda *records: None,
    ) -> None:
        """`patience` is the timeout for a silent area, in seconds. `record` journals what `replay` needs."""
        self.study, self.run = study, run  # the study gains what the parties agree on
        self.connections = {
            area: Connection(now, patience / RETRIES_PER_PATIENCE) for area in sorted(study.areas)
        }
        self.coordinator = Coordinator(run, method((), 0), self.connections)
        self.deadline = now + patience  # `tick` has nothing to do before this
        self.is_over = False
        self.failure = ""
        self.retransmissions = self.restarts = 0
        self.waits: list[Wait] = []

        self._patience, self._record, self._compact, self._method = patience, record, compact, method
        self._hellos: dict[int, Hello] = {}
        self._welcomes: dict[int, bytes] = {}  # the frames, once the parties agree
        self._refusals: dict[int, str] = {}  # why an agent that came for an area was last refused
        self._rewound: dict[int, bytes | None] = {}  # by area: its route when it was last sent Rewind
        self._began = self._round_began = now
        self._next_round_at = math.inf
        # This round's replies, not yet journalled. After a crash the agents can send them again.
        self._unrecorded: list[Record] = []

    @property
    def absent(self) -> list[int]:
        return [area for area in self.connections if area not in self._hellos]

    @property
    def unconfirmed(self) -> list[int]:
        """Once the method has ended, the areas that have not said that their results are stored."""
        return [area for area, connection in self.connections.items() if connection.pending]

    def resume(self, records: Sequence[Record], clock: Callable[[], float]) -> None:
        """Replay the journal after a restart. If that gives other requests than before, go back."""
        is_replayed = self._replay(records)
        self._record(["restart"], sync=True)
        self.restarts += 1
        if not is_replayed:
            _log.info("The journal cannot be replayed here, so all parties will go back together.")
            self._go_back()
        now = clock()  # the replay's duration must not count as the areas' silence
        self._began, self._round_began, self.deadline = self._began + now - self._round_began, now, now
        for connection in self.connections.values():
            connection.resume(now)
        if not is_replayed:
            self._next_round(now)

    def record_with_round(self, record: Record) -> None:
        """Journal one of the method's own records, but only together with the round that it leads to."""
        self._unrecorded.append(record)

    def dismissals(self) -> list[Envelope]:
        """Call once the broker's result is stored. Until all have theirs, any agent may be needed again."""
        if self.unconfirmed:
            return []
        return [envelope for area in self.connections for envelope in self._message(area, 0, Dismiss())]

    def _replay(self, records: Sequence[Record]) -> bool:
        """Return whether the method asks what it asked before. All records count towards the statistics."""
        coordinator, now, latest = self.coordinator, self._round_began, since_going_back(records)
        is_replaying = False
        for place, record in enumerate(records):
            kind, *content = record
            if place == len(records) - len(latest):
                is_replaying = self._start_from(latest)
            if kind == "restart":
                self.restarts += 1
            elif kind == "hello":
                self._readmit(Envelope(*content))
            elif kind == "checkpoint":
                coordinator.round, self.restarts, received, _ = content
                for connection, size in zip(self.connections.values(), received, strict=True):
                    connection.bytes_received = size
            elif kind == "back":
                [coordinator.round], self.waits = content, []
            elif kind == "reply":
                frame = content[-1]
                message = stored_message(frame)
                self.connections[message.area].bytes_received += len(frame)
                if not is_finished_reply(record):
                    asked, answered, _ = content
                    self.waits.append((message.area, message.round, asked, answered))
                if is_replaying:
                    coordinator.receive_reply(message.area, message.body, now)
            elif kind == "round":
                seconds, self.retransmissions = content
                self._began = now - seconds
                if is_replaying:
                    coordinator.next_round(seconds, now)
                else:
                    coordinator.round += 1
            elif kind == "asked" and content[0] != coordinator.checksum:
                is_replaying = False
        return is_replaying or not records

    def _readmit(self, envelope: Envelope) -> None:
        """A Hello of an earlier protocol version has no border, so its agent must send another."""
        message = stored_message(envelope.frame)
        assert isinstance(message.body, Hello)
        area = area_of(self.study, message.area, message.body)
        self._admit(area, envelope, message.body)
        if not is_of_this_version(envelope.frame):
            del self._hellos[area]
        elif not (self.absent or self._welcomes):
            with suppress(DisagreementError):  # the next Hello will bring it up again
                self._agree()

    def _start_from(self, records: Sequence[Record]) -> bool:
        """Start the method for a replay of these records, unless they are of an earlier protocol version."""
        if not all(is_of_this_version(record[-1]) for record in records if record[0] == "hello"):
            return False
        start_at = partial(self._method, records)
        self.coordinator.start(going_back(self.study, start_at) if records[0][0] == "back" else start_at(0))
        return True

    def _go_back(self) -> None:
        self.coordinator.start(going_back(self.study, partial(self._method, ())))
        self._unrecorded, self.waits = [["back", self.coordinator.round]], []

    def receive(self, envelope: Envelope, now: float) -> list[Envelope]:
        if self.is_over:
            return []
        try:
            message = decode(envelope.frame)
        except VersionError as error:
            return [self._refuse(envelope.route, "", 0, str(error))]
        except ProtocolError as error:
            _log.warning("Refused a frame: %s.", error)
            return []
        area, body, holder = message.area, message.body, envelope.authenticated_area
        title = self._title(area)
        if isinstance(body, Hello) and body.name:
            area, title = area_of(self.study, area, body), body.name[:100]
        connection = self.connections.get(area)
        if holder is not None and holder != area:
            reason = f"the key of {self._title(holder)} may not speak for {title}"
        elif message.run != self.run and (message.run or not isinstance(body, Hello)):
            reason = f"{title} is in another run than the broker. Start its agent with --fresh"
        elif isinstance(body, Hello):
            if not (reason := self._reason_to_refuse(area, envelope, body)):
                return self._receive_hello(area, envelope, body, now)
        elif connection is None or connection.route != envelope.route:
            reason = f"the broker knows another agent for {title}, or none"
        else:
            connection.received_at = now
            connection.bytes_received += len(envelope.frame)
            return self._receive_from_agent(connection, message, envelope.frame, now)
        if isinstance(body, Hello):
            self._refusals[area if connection else -1] = reason
        return [self._refuse(envelope.route, message.run, message.area, reason)]

    def tick(self, now: float) -> list[Envelope]:
        if self.is_over:
            return []
        coordinator = self.coordinator
        envelopes = self._next_round(now) if now >= self._next_round_at else self._next_round_if_due(now)
        if self.failure:
            return envelopes
        if coordinator.termination and coordinator.is_complete:
            self.is_over = True
        watched = {
            area: connection
            for area, connection in self.connections.items()
            if connection.pending or not coordinator.termination
        }
        if silent := [area for area, each in watched.items() if now >= each.received_at + self._patience]:
            return self._give_up(silent)
        for area, connection in watched.items():
            if now >= connection.retry_at and connection.is_lossy:
                envelopes += self._retransmit(connection, now)
            elif now >= connection.retry_at:
                envelopes += self._probe(area, connection, now)
        deadlines = (min(each.retry_at, each.received_at + self._patience) for each in watched.values())
        self.deadline = min([self._next_round_at, *deadlines])
        return envelopes

    def _reason_to_refuse(self, area: int, envelope: Envelope, hello: Hello) -> str:
        if reason := reason_to_refuse(self.study, area, hello):
            return reason
        connection, title = self.connections[area], self._title(area)
        if connection.route != envelope.route and hello.started < connection.started:
            return f"a later agent has taken over {title}"
        if self._welcomes and _declared(hello) != _declared(self._hellos[area]):
            return f"the inputs of {title} have changed since the run began. Give every party --fresh"
        return ""

    def _receive_hello(self, area: int, envelope: Envelope, hello: Hello, now: float) -> list[Envelope]:
        connection = self.connections[area]
        connection.received_at = now
        self._refusals.pop(area, None)
        if connection.route == envelope.route and area in self._hellos:
            self.retransmissions += bool(self._welcomes)
        else:
            _log.info(
                "%s has %s.", sentence(self._title(area)), "reconnected" if connection.route else "joined"
            )
            self._admit(area, envelope, hello)
            if self._welcomes:
                self._record(["hello", envelope.route, envelope.frame], sync=True)
        if self._welcomes:
            return self._welcome(area, now) + self._next_round_if_due(now)
        if self.absent:
            return self._message(area, 0, Waiting(tuple(map(self._title, self.absent))))
        try:
            self._agree()
        except DisagreementError as error:
            return self._fail(str(error))
        # Hellos are journalled only once they agree, so that operators can mend their inputs and start again.
        welcomes = (["welcome", frame] for frame in self._welcomes.values())
        self._record(*self._hello_records(), *welcomes, sync=True)
        envelopes = [envelope for each in self.connections for envelope in self._welcome(each, now)]
        return envelopes + self._next_round_if_due(now)

    def _admit(self, area: int, envelope: Envelope, hello: Hello) -> None:
        connection, self._hellos[area] = self.connections[area], hello
        self.restarts += connection.route not in (None, envelope.route)
        connection.route, connection.started = envelope.route, hello.started
        connection.hello = envelope.frame
        connection.bytes_received += len(envelope.frame)

    def _agree(self) -> None:
        try:
            study, terms = agree(self.study, self._hellos)
            welcomes = {area: study.welcome(area, self._patience / HEARTBEATS_PER_PATIENCE) for area in terms}
            self._welcomes = {
                area: encode(Message(self.run, area, 0, replace(welcome, terms=terms[area])))
                for area, welcome in welcomes.items()
            }
        except (ArithmeticError, ProtocolError):
            raise DisagreementError("a base, an impedance or a price scale is far out of range") from None
        except InputError as error:  # the formulation cannot model a tie
            raise DisagreementError(str(error)) from None
        self.study = study

    def _welcome(self, area: int, now: float) -> list[Envelope]:
        connection = self.connections[area]
        assert connection.route
        connection.received_at = now
        return [Envelope(connection.route, self._welcomes[area]), *self._retransmit(connection, now)]

    def _hello_records(self) -> list[Record]:
        return [["hello", each.route, each.hello] for each in self.connections.values()]

    def _title(self, area: int) -> str:
        return self.study.title(area) if area in self.connections else f"area {area}"

    def _receive_from_agent(
        self, connection: Connection, message: Message, frame: bytes, now: float
    ) -> list[Envelope]:
        area, body, pending = message.area, message.body, connection.pending
        if isinstance(body, Refusal):
            return self._fail(f"{self._title(area)} withdrew: {body.reason}")
        if isinstance(body, Heartbeat):
            return self._message(area, 0, Heartbeat())
        if pending is None or message.round != pending.round:
            return []
        if isinstance(body, Outdated) and not self.coordinator.is_locating:
            if self._rewound.get(area) == connection.route:
                return self._fail(
                    f"{self._title(area)} cannot go on in round {message.round}, though it has gone back"
                )
            _log.info("%s cannot go on, so all parties will go back together.", sentence(self._title(area)))
            self._go_back()
            return self._next_round(now)
        if isinstance(body, Probed):
            was_lossy, connection.is_lossy = connection.is_lossy, True
            return [] if was_lossy else self._retransmit(connection, now)
        if isinstance(body, Located) != self.coordinator.is_locating:
            return []  # it answers what an earlier process of the broker asked under this round's number
        exchange = self.coordinator.exchange
        shared, snapshots = (exchange.relaxation or self.study.consensus).shared[area], exchange.snapshots
        try:
            if type(body) is not pending.reply_type:
                raise ProtocolError(f"it sent {body.NAME} instead of {pending.reply_type.NAME}")
            check_lengths(body, snapshots * len(shared.positions), snapshots * len(shared.pairs))
        except ProtocolError as error:
            # The frame was not damaged in transit, so a retransmission would bring the same reply.
            return self._fail(f"{self._title(area)} broke the protocol in round {message.round}: {error}")
        self.coordinator.receive_reply(area, body, now)
        if isinstance(body, Finished):
            self._record(["reply", frame], sync=True)
            self.is_over = self.coordinator.is_complete
            return []
        wait = connection.sent_at - self._began, now - self._began
        self.waits.append((area, message.round, *wait))
        self._unrecorded.append(["reply", *wait, frame])
        return self._next_round_if_due(now)

    def _next_round_if_due(self, now: float) -> list[Envelope]:
        coordinator = self.coordinator
        if coordinator.termination or not self._welcomes:
            return []
        if coordinator.is_complete:
            return self._next_round(now)
        if self._next_round_at == math.inf and coordinator.has_quorum:
            self._next_round_at = now + GRACE * (now - self._round_began)
            self.deadline = min(self.deadline, self._next_round_at)
        return []

    def _next_round(self, now: float) -> list[Envelope]:
        coordinator = self.coordinator
        if coordinator.round == 0:
            self._began = now
        self._round_began, self._next_round_at = now, math.inf
        if coordinator.is_locating:
            self._rewound = {area: connection.route for area, connection in self.connections.items()}
        try:
            coordinator.next_round(now - self._began, now)
        except PeerError as error:
            return self._fail(str(error))
        records = ["round", now - self._began, self.retransmissions], ["asked", coordinator.checksum]
        unrecorded, self._unrecorded = self._unrecorded, []
        if coordinator.is_locating:
            # Until every area has answered, the journal stays as the first machine could resume it.
            self._unrecorded = [*unrecorded, *records]
        elif state := coordinator.exchange.checkpoint:
            received = [each.bytes_received for each in self.connections.values()]
            checkpoint = ["checkpoint", coordinator.round - 1, self.restarts, received, state]
            self._record(*unrecorded)  # for the audit's totals
            self._compact(["run", self.run], *self._hello_records(), checkpoint, *records)
            self.waits = []
        else:
            # A power cut must not take the broker back to a round that the agents have left behind.
            self._record(*unrecorded, *records, sync=coordinator.is_final)
        connections = [self.connections[area] for area in coordinator.asked]
        self.deadline = min([self.deadline, *(connection.retry_at for connection in connections)])
        return [
            Envelope(each.route, each.pending.frame) for each in connections if each.route and each.pending
        ]

    def _probe(self, area: int, connection: Connection, now: float) -> list[Envelope]:
        connection.retried(now, retransmitted=False)
        return self._message(area, connection.pending.round, Probe()) if connection.pending else []

    def _retransmit(self, connection: Connection, now: float) -> list[Envelope]:
        if not (connection.route and connection.pending):
            return []
        self.retransmissions += 1
        connection.retried(now, retransmitted=True)
        return [Envelope(connection.route, connection.pending.frame)]

    def _give_up(self, silent: Sequence[int]) -> list[Envelope]:
        if self.coordinator.termination:
            self.is_over = True
            return []
        names, waited = ", ".join(map(self._title, silent)), f"{self._patience:g} s"
        if refusals := [self._refusals[area] for area in (*silent, -1) if area in self._refusals]:
            return self._fail(f"the broker waited {waited} for {names}, and refused an agent: {refusals[0]}")
        what_happened = "was lost" if any(self.connections[area].route for area in silent) else "never came"
        return self._fail(f"{names} {what_happened}: the broker received nothing for {waited}")

    def _fail(self, reason: str) -> list[Envelope]:
        self.is_over, self.failure = True, reason
        refusal = Refusal(reason[:MAX_TEXT_LENGTH])
        return [envelope for area in self.connections for envelope in self._message(area, 0, refusal)]

    def _message(self, area: int, number: int, body: Body) -> list[Envelope]:
        route = self.connections[area].route
        return [Envelope(route, encode(Message(self.run, area, number, body)))] if route else []

    def _refuse(self, route: bytes, run: str, area: int, reason: str) -> Envelope:
        _log.warning("Refused an agent: %s.", reason.rstrip("."))
        return Envelope(route, encode(Message(run, area, 0, Refusal(reason[:MAX_TEXT_LENGTH]))))


def _declared(hello: Hello) -> tuple[object, ...]:
    return hello.base_mva, hello.analysis, hello.border
