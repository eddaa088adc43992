"""The broker's state machine on a fake clock, with a scripted method and no sockets."""

import zlib
from itertools import pairwise
from typing import NamedTuple

import msgpack
import numpy as np
import pytest

from tieline.broker.algorithms.rounds import Exchange, Termination
from tieline.broker.algorithms.settings import Settings
from tieline.broker.machine import Broker
from tieline.broker.study import Study
from tieline.broker.ties import Tie
from tieline.protocol.border import Line, Node, Part
from tieline.protocol.codec import Envelope, decode, encode
from tieline.protocol.messages import (
    Border,
    Dismiss,
    Finish,
    Finished,
    Heartbeat,
    Hello,
    Locate,
    Located,
    Message,
    Outdated,
    Probe,
    Probed,
    Refusal,
    Rewind,
    Rewound,
    Solve,
    SolveReply,
    Waiting,
    Welcome,
)

# The harness. The tests below it use none of the machine's own names.

RUN, AREAS, PATIENCE = "run", (1, 2, 3), 60.0
TIES = ((1, 2, 1, 2, 0.01, 0.1, 0.0, 0.0, 0.0), (2, 3, 2, 3, 0.01, 0.1, 0.0, 0.0, 0.0))
BUSES = {1: (1, 2), 2: (1, 2, 3), 3: (2, 3)}


def hello(area, started=0.0, study="study"):
    nodes = tuple(
        Node(bus, "", "self" if bus == area else "neighbour", 0, (0.9, 1.1) * 2, 0 if bus == area else -1, 0)
        for bus in BUSES[area]
    )
    lines = tuple(Line(*tie[:2], *tie[4:]) for tie in TIES if area in tie[2:4])
    return Hello(study, 100.0, ("admm",), started, Border(nodes, (Part(area == 1, True),), lines))


def solve(area, target):
    ones = np.ones(2 * len(BUSES[area]))
    return Solve(target * ones, 0 * ones, ones, ones[2:], 1.0)


def solved(area, value=1.0):
    return SolveReply(np.full(2 * len(BUSES[area]), float(value)), "optimal")


def located(number):
    return Located(number, 0, 0, "converged", "")


def scripted_method(heard, rounds, excused, first_target):
    """Send each idle area the sum of all replies so far, so that a reply that counts twice shows."""
    target, idle = first_target, AREAS
    heard.clear()
    for _ in range(rounds):
        replies = yield Exchange({area: solve(area, target) for area in idle}, None, frozenset(excused))
        heard.append([(area, float(reply.values[0])) for area, reply in replies.items()])
        target, idle = target + sum(value for _, value in heard[-1]), list(replies)
    return Termination("converged")


class Sent(NamedTuple):
    time: float
    route: bytes
    round: int
    body: object
    frame: bytes


class Harness:
    def __init__(self, past=None, *, rounds=2, excused=(), first_target=0.0, now=0.0):
        self.now, self.journal = now, []
        self.heard = []  # the (area, value) pairs that the method was given in each round
        study = Study("study", 100.0, AREAS, tuple(Tie(*tie) for tie in TIES), Settings(), 1000.0)
        self._machine = Broker(
            study,
            RUN,
            now,
            PATIENCE,
            lambda *new, sync=False: self.journal.extend(new),
            lambda *_: scripted_method(self.heard, rounds, excused, first_target),
        )
        if past is not None:
            self.journal += past
            self.now += 2 * PATIENCE  # a slow replay
            self._machine.resume(past, lambda: self.now)

    is_over = property(lambda self: self._machine.is_over)
    failure = property(lambda self: self._machine.failure)
    restarts = property(lambda self: self._machine.restarts)
    retransmissions = property(lambda self: self._machine.retransmissions)
    status = property(lambda self: self._machine.coordinator.termination.status)
    late_counts = property(lambda self: [each.late for each in self._machine.coordinator.history])

    def deliver(self, frame, route, key=None):
        return self._sent(self._machine.receive(Envelope(route, frame, key), self.now))

    def send(self, area, number, body, *, route=None, run=RUN, key=None):
        return self.deliver(frame_of(area, number, body, run), route or route_of(area), key)

    def wait(self, seconds):
        """Advance the clock, ticking only at the deadlines that the machine gives, as its driver does."""
        end, sent = self.now + seconds, []
        for _ in range(10_000):
            if self.is_over or self._machine.deadline > end:
                self.now = end
                return sent
            self.now = max(self.now, self._machine.deadline)
            sent += self._sent(self._machine.tick(self.now))
        raise AssertionError("the deadline does not advance")

    def dismiss(self):
        return self._sent(self._machine.dismissals())

    def join(self, areas=AREAS):
        return [each for area in areas for each in self.send(area, 0, hello(area), run="")]

    def reply(self, number, areas=AREAS):
        return [each for area in areas for each in self.send(area, number, solved(area, area * number))]

    def _sent(self, envelopes):
        return [Sent(self.now, route, *decode(frame)[2:], frame) for route, frame, _ in envelopes]


def route_of(area):
    return b"agent %d" % area


def frame_of(area, number, body, run=RUN):
    return encode(Message(run, area, number, body))


def of_version_99(frame):
    payload = msgpack.packb(msgpack.unpackb(frame[:-4]) | {"version": 99})
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def kinds(sent):
    return [(each.route, type(each.body)) for each in sent]


def to(areas, kind):
    return [(route_of(area), kind) for area in areas]


def frames(sent):
    return [each.frame for each in sent]


def requests(number, target, areas=AREAS):
    return [frame_of(area, number, solve(area, target)) for area in areas]


def assert_refused(sent, route, word):
    assert kinds(sent) == [(route, Refusal)]
    assert word in sent[0].body.reason


def assert_round_1_is_undisturbed(broker):
    sent = broker.reply(1)
    assert (kinds(sent), frames(sent)) == (to(AREAS, Solve), requests(2, 6))


@pytest.fixture
def broker():
    """In round 1 of 2, with a request pending for every area."""
    harness = Harness()
    harness.join()
    return harness


@pytest.fixture
def finishing(broker):
    """The method has ended, and every area has been sent Finish, as round 3."""
    broker.reply(1)
    broker.reply(2)
    return broker


# Lost, repeated, late, reordered and damaged frames


def test_a_run_without_faults():
    broker = Harness()
    assert kinds(broker.join([3, 1])) == to([3, 1], Waiting)
    assert broker.wait(1) == []
    assert kinds(broker.join([2])) == to(AREAS, Welcome) + to(AREAS, Solve)
    assert frames(broker.reply(1)) == requests(2, 6)
    assert frames(broker.reply(2)) == [frame_of(area, 3, Finish("converged", "")) for area in AREAS]
    for area in AREAS:
        assert (broker.is_over, broker.dismiss()) == (False, [])
        assert broker.send(area, 3, Finished()) == []
    assert kinds(broker.dismiss()) == to(AREAS, Dismiss)
    assert (broker.is_over, broker.failure, broker.retransmissions, broker.restarts) == (True, "", 0, 0)


def test_a_lost_welcome_is_sent_again_with_the_pending_request(broker):
    welcome, request = broker.join([2])
    assert kinds([welcome]) == to([2], Welcome)
    assert frames([request]) == requests(1, 0, [2])
    assert broker.restarts == 0


def test_the_method_gets_reordered_replies_in_order_of_area(broker):
    broker.reply(1, [3, 1, 2])
    assert broker.heard == [[(1, 1), (2, 2), (3, 3)]]


def test_only_the_first_copy_of_a_reply_counts(broker):
    assert broker.reply(1, [1, 1, 1]) == []
    assert broker.send(1, 1, solved(1, 99)) == []
    assert frames(broker.reply(1, [2, 3])) == requests(2, 6)


@pytest.mark.parametrize("number", [1, 3], ids=["past", "future"])
def test_a_reply_to_another_round_is_ignored(broker, number):
    broker.reply(1)
    assert broker.reply(number) == []
    assert broker.send(1, number, Probed()) == []
    broker.reply(2)
    assert broker.heard[1] == [(1, 2), (2, 4), (3, 6)]


def test_a_damaged_frame_is_dropped(broker):
    frame = frame_of(1, 1, solved(1, 99))
    for place in range(len(frame)):
        flipped = frame[:place] + bytes([frame[place] ^ 1]) + frame[place + 1 :]
        assert broker.deliver(flipped, route_of(1)) == []
        assert broker.deliver(frame[:place], route_of(1)) == []
    assert_round_1_is_undisturbed(broker)


# Probes and retries


def test_a_slow_area_is_probed_and_its_request_is_not_sent_again(broker):
    broker.reply(1, [1, 3])
    sent = broker.wait(10)
    assert set(frames(sent)) == {frame_of(2, 1, Probe())}
    assert broker.retransmissions == 0


def test_an_answered_probe_shows_a_loss_and_brings_one_retry(broker):
    broker.wait(1)
    assert frames(broker.send(2, 1, Probed())) == requests(1, 0, [2])
    assert broker.send(2, 1, Probed()) == []  # the answer to a second probe
    assert broker.retransmissions == 1


def test_only_a_connection_that_has_lost_a_frame_is_retried_without_a_probe(broker):
    broker.send(2, 1, Probed())
    broker.reply(1)
    expected = {frame_of(1, 2, Probe()), *requests(2, 6, [2]), frame_of(3, 2, Probe())}
    assert set(frames(broker.wait(1))) == expected


@pytest.mark.parametrize("kind", [Probe, Solve])
def test_retries_back_off_up_to_a_limit(broker, kind):
    broker.reply(1, [1, 3])
    if kind is Solve:
        broker.send(2, 1, Probed())
    sent = broker.wait(10)
    assert set(kinds(sent)) == {(route_of(2), kind)}
    pauses = [round(later.time - earlier.time, 9) for earlier, later in pairwise(sent)]
    assert pauses == sorted(pauses)
    assert pauses[0] < 0.1
    assert pauses[-1] == pauses[-2] == PATIENCE / 120


def test_the_timeout_follows_the_time_that_replies_take(broker):
    broker.wait(2)
    broker.reply(1)
    assert broker.wait(2) == []
    assert kinds(broker.wait(1)) == to(AREAS, Probe)


def test_a_reply_to_a_retried_request_is_not_taken_as_a_round_trip_time(broker):
    broker.wait(2)
    broker.send(2, 1, Probed())
    broker.reply(1)
    assert set(kinds(broker.wait(0.1))) == {(route_of(2), Solve)}


# Who may speak for an area


def test_a_later_agent_takes_over_the_pending_request(broker):
    sent = broker.send(2, 0, hello(2, started=5.0), route=b"later", run="")
    assert kinds(sent) == [(b"later", Welcome), (b"later", Solve)]
    assert frames(sent[1:]) == requests(1, 0, [2])
    assert broker.restarts == 1
    assert_refused(broker.send(2, 1, solved(2, 99)), route_of(2), "another agent")
    assert_refused(broker.join([2]), route_of(2), "later")
    broker.reply(1, [1, 3])
    sent = broker.send(2, 1, solved(2, 2), route=b"later")
    assert frames(sent) == requests(2, 6)
    assert sent[1].route == b"later"


@pytest.mark.parametrize(
    ("frame", "key", "word"),
    [
        pytest.param(frame_of(2, 0, hello(2, -5.0), ""), None, "later", id="an earlier agent"),
        pytest.param(frame_of(2, 0, hello(2, 5.0), ""), 1, "key", id="another area's key"),
        pytest.param(frame_of(2, 0, hello(2, 5.0), "old"), None, "run", id="another run"),
        pytest.param(frame_of(2, 0, hello(2, 5.0, "other"), ""), None, "study", id="another study"),
        pytest.param(of_version_99(frame_of(2, 0, hello(2, 5.0), "")), None, "version", id="another version"),
        pytest.param(frame_of(9, 0, hello(2), ""), None, "area 9", id="Hello of an unknown area"),
        pytest.param(frame_of(9, 1, solved(2)), None, "area 9", id="reply of an unknown area"),
        pytest.param(frame_of(2, 1, solved(2, 99)), None, "area 2", id="reply without Hello"),
        pytest.param(frame_of(2, 0, Refusal("no")), None, "area 2", id="Refusal without Hello"),
    ],
)
def test_an_unknown_peer_is_refused_and_the_run_goes_on(broker, frame, key, word):
    assert_refused(broker.deliver(frame, b"unknown", key), b"unknown", word)
    assert_round_1_is_undisturbed(broker)


@pytest.mark.parametrize(("run", "key", "word"), [(RUN, 1, "key"), ("old", 2, "run"), ("", 2, "run")])
def test_a_reply_on_the_right_connection_needs_the_right_key_and_run(broker, run, key, word):
    assert_refused(broker.send(2, 1, solved(2, 99), run=run, key=key), route_of(2), word)
    assert broker.send(2, 1, solved(2, 2), key=2) == []
    assert frames(broker.reply(1, [1, 3])) == requests(2, 6)


@pytest.mark.parametrize(
    ("body", "word"),
    [(Finished(), "Finished"), (solved(1), "4 values"), (Refusal("disk full"), "disk full")],
    ids=["wrong type", "wrong length", "withdrawal"],
)
def test_a_bad_reply_fails_the_run_and_every_area_is_told(broker, body, word):
    sent = broker.send(2, 1, body)
    assert kinds(sent) == to(AREAS, Refusal)
    assert broker.is_over
    assert all(word in text and "area 2" in text for text in (broker.failure, sent[0].body.reason))
    assert broker.reply(1) == broker.join() == broker.heard == []


def test_a_request_that_cannot_be_encoded_ends_the_run_as_failed(broker):
    sent = [each for area in AREAS for each in broker.send(area, 1, solved(area, 1e308))]
    assert kinds(sent) == to(AREAS, Finish)
    assert broker.status == "failed"


# Silence


def test_an_area_that_never_connects_fails_the_run():
    broker = Harness()
    broker.wait(PATIENCE - 1)
    broker.join([1, 3])
    assert kinds(broker.wait(1)) == to([1, 3], Refusal)
    assert "area 2 never" in broker.failure


@pytest.mark.parametrize("has_replied", [False, True])
def test_a_silent_area_fails_the_run(broker, has_replied):
    broker.reply(1, [2] if has_replied else [])
    broker.wait(PATIENCE - 1)
    for area in (1, 3):
        broker.send(area, 0, Heartbeat())
    # Neither of these is a sign of life from area 2's agent.
    broker.send(2, 0, Heartbeat(), route=b"unknown")
    broker.deliver(b"damaged", route_of(2))
    assert not broker.is_over
    assert kinds(broker.wait(1))[-3:] == to(AREAS, Refusal)
    assert [area for area in AREAS if f"area {area}" in broker.failure] == [2]


def test_heartbeats_are_answered_and_keep_a_long_round_alive(broker):
    for _ in range(6):
        broker.wait(PATIENCE / 2)
        for area in AREAS:
            assert kinds(broker.send(area, 0, Heartbeat())) == to([area], Heartbeat)
    assert_round_1_is_undisturbed(broker)


def test_silence_after_the_method_has_ended_is_no_failure(finishing):
    for area in (1, 3):
        finishing.send(area, 3, Finished())
    sent = finishing.wait(PATIENCE - 1)
    assert not finishing.is_over
    assert set(kinds(sent + finishing.wait(1))) == {(route_of(2), Probe)}
    assert (finishing.is_over, finishing.failure, finishing.status) == (True, "", "converged")


def test_a_lost_finish_is_sent_again_long_after_the_other_areas_have_finished(finishing):
    for area in (1, 3):
        finishing.send(area, 3, Finished())
    for _ in range(4):
        finishing.wait(PATIENCE / 2)
        finishing.send(2, 0, Heartbeat())
    assert kinds(finishing.send(2, 3, Probed())) == to([2], Finish)
    finishing.send(2, 3, Finished())
    assert kinds(finishing.dismiss()) == to(AREAS, Dismiss)
    assert (finishing.is_over, finishing.failure) == (True, "")


# Areas that a round may end without


def solves(sent):
    return [each for each in sent if isinstance(each.body, Solve)]


def test_a_round_ends_without_an_excused_area_whose_reply_then_counts_in_the_next():
    broker = Harness(excused=[3])
    broker.join()
    broker.wait(2)
    assert broker.reply(1, [1, 2]) == []
    sent = solves(broker.wait(2))
    assert frames(sent) == requests(2, 3, [1, 2])
    assert sent[0].time == 3  # half as long again as the quorum took
    broker.reply(1, [3])
    assert kinds(broker.reply(2, [1, 2])) == to(AREAS, Finish)
    assert broker.heard == [[(1, 1), (2, 2)], [(1, 2), (2, 4), (3, 3)]]
    assert broker.late_counts == [1, 0]


def test_an_excused_area_that_replies_within_the_grace_period_is_not_late():
    broker = Harness(excused=[3])
    broker.join()
    broker.wait(2)
    broker.reply(1, [1, 2])
    broker.wait(0.9)
    assert frames(broker.reply(1, [3])) == requests(2, 6)
    broker.wait(10)
    assert broker.late_counts == [0]


@pytest.mark.parametrize(("excused", "replying"), [([3], [1, 3]), (AREAS, [1])], ids=["required", "minority"])
def test_a_round_waits_for_every_required_area_and_for_half_of_all(excused, replying):
    broker = Harness(excused=excused)
    broker.join()
    broker.reply(1, replying)
    broker.wait(PATIENCE - 1)
    assert broker.heard == []


def test_a_late_reply_after_the_method_has_ended_is_ignored():
    broker = Harness(rounds=1, excused=[3])
    broker.join()
    broker.reply(1, [1, 2])
    assert kinds(broker.wait(0)) == to(AREAS, Finish)
    assert broker.reply(1, [3]) == []
    for area in AREAS:
        broker.send(area, 2, Finished())
    assert kinds(broker.dismiss()) == to(AREAS, Dismiss)


# Replay from the journal


def run_to_the_end(broker):
    """Act as agents that answer everything. Return the request that each area got in each round."""
    asked, inbox = {}, broker.wait(0) + broker.join()
    while inbox:
        _, route, number, body, frame = inbox.pop(0)
        area = next(area for area in AREAS if route_of(area) == route)
        if isinstance(body, Locate | Rewind):
            inbox += broker.send(area, number, located(number - 1) if type(body) is Locate else Rewound())
        if isinstance(body, Solve | Finish):
            assert asked.setdefault((number, area), frame) == frame
            inbox += (
                broker.reply(number, [area]) if type(body) is Solve else broker.send(area, number, Finished())
            )
    assert (broker.is_over, broker.failure) == (True, "")
    return asked


def test_a_broker_cut_off_after_any_record_asks_the_same_again():
    whole = Harness(rounds=3)
    expected = run_to_the_end(whole)
    assert len(expected) == 4 * len(AREAS)
    for length in range(len(whole.journal) + 1):
        past = whole.journal[:length]
        resumed = Harness(past, rounds=3, now=1000.0)
        answered = sum(kind == "reply" for kind, *_ in past)
        assert run_to_the_end(resumed) == dict(list(expected.items())[answered:]), length
        assert (resumed.heard, resumed.restarts) == (whole.heard, 1)
        again = Harness(resumed.journal, rounds=3)
        assert run_to_the_end(again) == {}
        assert (again.heard, again.restarts) == (whole.heard, 2)


def test_a_resumed_broker_recovers_replies_that_it_had_not_recorded_without_a_new_hello(broker):
    broker.send(2, 0, hello(2, started=5.0), route=b"later", run="")
    broker.reply(1, [1])
    resumed = Harness(broker.journal)
    assert set(kinds(resumed.wait(1))) == {(route_of(1), Probe), (b"later", Probe), (route_of(3), Probe)}
    assert frames(resumed.send(1, 1, Probed())) == requests(1, 0, [1])
    assert_refused(resumed.join([2]), route_of(2), "later")


def test_replay_leaves_a_late_area_out_of_the_same_round():
    broker = Harness(rounds=3, excused=[3])
    broker.join()
    broker.reply(1, [1, 2])
    broker.wait(0)
    resumed = Harness(broker.journal, rounds=3, excused=[3])
    assert (resumed.heard, resumed.late_counts) == ([[(1, 1), (2, 2)]], [1])
    assert frames(solves(resumed.join())) == requests(2, 3, [1, 2]) + requests(1, 0, [3])


def test_a_replay_that_differs_takes_every_area_back_and_round_numbers_go_on(finishing):
    resumed = Harness(finishing.journal, first_target=0.5)
    assert resumed.heard == []  # the recorded replies were to other requests
    assert list(run_to_the_end(resumed).values())[:6] == requests(6, 0.5) + requests(7, 36.5)
    assert resumed.journal[: len(finishing.journal)] == finishing.journal
    again = Harness(resumed.journal, first_target=0.5)
    assert (run_to_the_end(again), again.heard) == ({}, resumed.heard)


def test_until_every_area_has_come_the_first_machine_can_still_resume(broker):
    broker.reply(1)
    moved = Harness(broker.journal, first_target=0.5)
    assert kinds(moved.join([1])) == to([1], Welcome) + to([1], Locate)
    assert moved.send(1, 3, located(2)) == []
    moved.wait(PATIENCE)
    assert "was lost" in moved.failure
    assert list(run_to_the_end(Harness(moved.journal)).values())[:3] == requests(2, 6)


def test_a_broker_cut_off_after_any_record_of_going_back_ends_the_run(finishing):
    whole = Harness(finishing.journal, first_target=0.5)
    run_to_the_end(whole)
    for length in range(len(finishing.journal), len(whole.journal)):
        for target in (0.5, 0.25):
            resumed = Harness(whole.journal[:length], first_target=target)
            run_to_the_end(resumed)
            assert (resumed.status, len(resumed.heard)) == ("converged", 2)


def test_an_area_that_cannot_go_on_takes_all_back_but_only_once(broker):
    broker.reply(1, [1])
    assert frames(broker.send(2, 1, Outdated())) == [frame_of(area, 2, Locate()) for area in AREAS]
    assert broker.reply(1, [3]) == broker.reply(2, [3]) == []  # these do not answer Locate
    sent = [each for area in AREAS for each in broker.send(area, 2, located(10 * area))]
    assert frames(sent) == [frame_of(area, 31, Rewind(0)) for area in AREAS]
    assert frames([each for area in AREAS for each in broker.send(area, 31, Rewound())]) == requests(32, 0)
    assert kinds(broker.send(2, 32, Outdated())) == to(AREAS, Refusal)
    assert "area 2 cannot go on" in broker.failure


def test_an_agent_that_took_over_after_the_replay_ends_is_still_known():
    first = Harness()
    first.join()
    first.send(2, 0, hello(2, 5.0), route=b"later", run="")
    second = Harness(first.journal, first_target=0.5)
    for broker in (second, Harness(second.journal, first_target=0.5)):
        assert [each.body for each in broker.send(2, 0, Heartbeat(), route=b"later")] == [Heartbeat()]
