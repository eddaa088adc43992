"""An agent's state machine on a fake clock, with a worker that only counts and no sockets."""

import zlib
from itertools import pairwise

import msgpack
import numpy as np
import pytest

from tieline.agents.machine import Agent
from tieline.protocol.codec import decode, encode
from tieline.protocol.messages import (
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
    Welcome,
)

# The harness. The tests below it use none of the machine's own names.

RUN, AREA, PATIENCE, LINGER = "run", 1, 60.0, 10.0
HELLO = Hello("study", 100.0, ("admm", "newton"), 0.0)
FINISH = Finish("converged", "")


def welcome(method="admm", pairs=((0, 1), (2, 3)), heartbeat_seconds=2.0):
    return Welcome(
        method, "interior-point", 1e-4, 1000.0, pairs, heartbeat_seconds, ("vm:1", "vm:2", "va:1", "va:2")
    )


def solve(target=1.0, variables=4, pairs=2):
    ones = np.ones(variables)
    return Solve(target * ones, 0 * ones, ones, np.ones(pairs), 1.0)


def solved(count):
    return SolveReply(np.full(4, float(count)), "optimal")


class CountingWorker:
    """Each reply holds the number of computations so far, so that one too many or too few shows."""

    def __init__(self):
        self.rounds, self.results = [], []

    def answer(self, request, number):
        self.rounds.append(number)
        return solved(len(self.rounds))

    def finish(self, finish, run, rounds):
        self.results.append((finish, run, rounds))

    def rewind(self, periods):
        self.rounds, self.results = [], []

    def checkpoint(self):
        return b""

    def restore(self, checkpoint):
        assert checkpoint == b""

    def stored(self):
        return 0, "converged", ""


class Harness:
    def __init__(self, past=()):
        self.now, self.journal, self.worker = 0.0, list(past), CountingWorker()
        self.welcomes = []  # one for each worker that the machine asked for
        self.times = []  # of the frames that ticks sent
        self._machine = Agent(
            AREA,
            HELLO,
            self._make_worker,
            self.now,
            PATIENCE,
            lambda *new, sync=False: self.journal.extend(new),
            past,
        )

    is_over = property(lambda self: self._machine.is_over)
    failure = property(lambda self: self._machine.failure)

    def deliver(self, frame):
        return self._machine.receive(frame, self.now)

    def send(self, number, body, **header):
        return self.deliver(frame_of(number, body, **header))

    def heartbeat_while_computing(self):
        return self._machine.heartbeat()

    def wait(self, seconds):
        """Advance the clock, ticking only at the deadlines that the machine gives, as its driver does."""
        end, sent = self.now + seconds, []
        for _ in range(10_000):
            if self.is_over or self._machine.deadline > end:
                self.now = end
                return sent
            self.now = max(self.now, self._machine.deadline)
            for frame in self._machine.tick(self.now):
                sent.append(frame)
                self.times.append(self.now)
        raise AssertionError("the deadline does not advance")

    def _make_worker(self, terms):
        self.welcomes.append(terms)
        return self.worker


def frame_of(number, body, run=RUN, area=AREA):
    return encode(Message(run, area, number, body))


def of_version_99(frame):
    payload = msgpack.packb(msgpack.unpackb(frame[:-4]) | {"version": 99})
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def assert_withdrawn(agent, sent, word):
    [(*_, body)] = map(decode, sent)
    assert body == Refusal(agent.failure)
    assert word in agent.failure
    assert agent.is_over
    assert agent.worker.rounds == []


@pytest.fixture
def agent():
    """Admitted, and waiting for its first request."""
    harness = Harness()
    harness.send(0, welcome())
    return harness


# The handshake


def test_a_run_without_faults():
    agent = Harness()
    assert agent.wait(0) == [frame_of(0, HELLO, run="")]
    assert agent.send(0, welcome()) == []
    for number in (1, 2):
        assert agent.send(number, solve()) == [frame_of(number, solved(number))]
    assert agent.send(3, FINISH) == [frame_of(3, Finished())]
    assert (agent.worker.results, agent.is_over) == ([(FINISH, RUN, 2)], False)
    assert agent.send(0, Dismiss()) == []
    assert (agent.is_over, agent.failure) == (True, "")


def test_hello_is_retried_with_back_off_up_to_a_limit():
    agent = Harness()
    assert set(agent.wait(PATIENCE - 1)) == {frame_of(0, HELLO, run="")}
    pauses = [round(later - earlier, 9) for earlier, later in pairwise(agent.times)]
    assert pauses == sorted(pauses)
    assert pauses[0] < 0.5
    assert pauses[-1] == pauses[-2] == PATIENCE / 12


@pytest.mark.parametrize("body", [solve(), Probe()], ids=["request", "probe"])
def test_a_frame_that_overtakes_the_welcome_brings_another_hello(body):
    agent = Harness()
    assert agent.send(1, body) == [frame_of(0, HELLO, run="")]
    agent.send(0, welcome())
    assert agent.send(1, solve()) == [frame_of(1, solved(1))]


def test_a_repeated_welcome_does_not_restart_the_worker(agent):
    agent.send(1, solve())
    assert agent.send(0, welcome()) == []
    assert (agent.welcomes, agent.is_over) == ([welcome()], False)


@pytest.mark.parametrize(
    ("terms", "word"), [(welcome("plain-admm"), "plain-admm"), (welcome(pairs=((0, 4),)), "variables")]
)
def test_a_welcome_with_unacceptable_terms_is_refused(terms, word):
    agent = Harness()
    assert_withdrawn(agent, agent.send(0, terms), word)
    assert agent.welcomes == []


# Repeated, late, damaged and misdirected frames


def test_a_repeated_or_late_request_is_answered_from_the_cache(agent):
    for number in (1, 1, 2, 1, 3, 2, 3):
        assert agent.send(number, solve()) == [frame_of(number, solved(number))]
    assert agent.worker.rounds == [1, 2, 3]


def test_a_changed_request_for_the_same_round_is_computed(agent):
    """A resumed broker sends one when its journal's checksum no longer fits."""
    agent.send(1, solve(1.0))
    assert agent.send(1, solve(1.5)) == [frame_of(1, solved(2))]


def test_a_repeated_finish_stores_the_result_once(agent):
    assert agent.send(1, FINISH) == agent.send(1, FINISH) == [frame_of(1, Finished())]
    assert len(agent.worker.results) == 1


def test_a_probe_is_answered_with_its_own_round(agent):
    agent.send(1, solve())
    for number in (2, 1):
        assert agent.send(number, Probe()) == [frame_of(number, Probed())]
    assert agent.worker.rounds == [1]


def test_a_damaged_frame_is_dropped(agent):
    frame = frame_of(1, solve())
    for place in range(len(frame)):
        assert agent.deliver(frame[:place] + bytes([frame[place] ^ 1]) + frame[place + 1 :]) == []
        assert agent.deliver(frame[:place]) == []
    assert agent.deliver(frame) == [frame_of(1, solved(1))]


@pytest.mark.parametrize("header", [{"run": "old"}, {"run": ""}, {"area": 2}], ids=str)
@pytest.mark.parametrize("body", [solve(), Probe(), FINISH, Dismiss()], ids=lambda body: type(body).__name__)
def test_a_frame_for_another_run_or_area_is_ignored(agent, body, header):
    assert agent.send(1, body, **header) == []
    assert agent.send(1, solve(2.0)) == [frame_of(1, solved(1))]


def test_a_broker_of_another_version_is_refused(agent):
    assert_withdrawn(agent, agent.deliver(of_version_99(frame_of(1, solve()))), "version")


@pytest.mark.parametrize(
    ("method", "body", "word"),
    [
        pytest.param("admm", solved(1), "Solved", id="not a request"),
        pytest.param("admm", solve(variables=3), "3 values", id="too few variables"),
        pytest.param("admm", solve(pairs=5), "5 values", id="too many pairs"),
    ],
)
def test_a_request_of_the_wrong_type_or_length_is_refused_and_not_replayed(method, body, word):
    agent = Harness()
    agent.send(0, welcome(method))
    assert_withdrawn(agent, agent.send(1, body), word)
    resumed = Harness(agent.journal)
    assert resumed.send(0, welcome(method)) == resumed.worker.rounds == []


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param(frame_of(0, Refusal("taken over")), id="this run"),
        pytest.param(frame_of(0, Refusal("taken over"), run=""), id="no run"),
        pytest.param(of_version_99(frame_of(0, Refusal("taken over"))), id="another version"),
    ],
)
def test_a_refusal_stops_the_agent(agent, frame):
    assert agent.deliver(frame) == []
    assert agent.is_over
    assert "taken over" in agent.failure
    assert agent.send(1, solve()) == agent.worker.rounds == []


def test_a_refusal_from_another_run_is_ignored(agent):
    agent.send(0, Refusal("no"), run="old")
    assert not agent.is_over


def test_dismiss_before_finish_is_a_failure(agent):
    agent.send(0, Dismiss())
    assert agent.is_over
    assert agent.failure


# Silence


@pytest.mark.parametrize(("is_admitted", "word"), [(False, "never"), (True, "lost")])
def test_a_silent_broker_is_a_failure(is_admitted, word):
    agent = Harness()
    if is_admitted:
        agent.send(0, welcome())
    agent.wait(PATIENCE - 1)
    # Neither of these is a sign of life from this area's broker.
    agent.deliver(b"damaged")
    agent.send(0, Heartbeat(), area=2)
    assert not agent.is_over
    agent.wait(1)
    assert agent.is_over
    assert word in agent.failure


@pytest.mark.parametrize(("asked", "interval"), [(2.0, 2.0), (100.0, PATIENCE / 12)])
def test_heartbeats_are_frequent_enough_for_both_sides(asked, interval):
    agent = Harness()
    agent.send(0, welcome(heartbeat_seconds=asked))
    assert agent.wait(3 * interval) == [frame_of(0, Heartbeat())] * 3
    assert agent.times == [interval, 2 * interval, 3 * interval]


def test_a_reply_postpones_the_next_heartbeat(agent):
    agent.wait(1.5)
    agent.send(1, solve())
    agent.wait(2)
    assert agent.times == [3.5]


def test_a_heartbeat_can_be_sent_between_ticks_once_the_run_is_known(agent):
    assert Harness().heartbeat_while_computing() == []
    assert agent.heartbeat_while_computing() == [frame_of(0, Heartbeat())]


def test_the_brokers_heartbeats_keep_the_agent_alive_and_are_not_echoed(agent):
    for _ in range(6):
        agent.wait(PATIENCE / 2)
        assert agent.send(0, Heartbeat()) == []
    assert agent.send(1, solve()) == [frame_of(1, solved(1))]


def test_a_lost_dismiss_is_no_failure(agent):
    agent.send(1, FINISH)
    agent.wait(LINGER - 1)
    assert not agent.is_over
    agent.wait(1)
    assert (agent.is_over, agent.failure) == (True, "")


def test_a_refusal_after_finish_is_no_failure(agent):
    agent.send(1, FINISH)
    agent.send(0, Refusal("another area withdrew"))
    assert (agent.is_over, agent.failure) == (True, "")


# The journal


def test_every_frame_sent_is_recorded_for_the_audit():
    agent = Harness()
    sent = agent.wait(1) + agent.send(0, welcome())
    for body in (solve(), solve(), Probe()):
        sent += agent.send(1, body)
    sent += agent.wait(2) + agent.send(2, solved(1))
    assert {type(decode(frame)[-1]) for frame in sent} == {Hello, SolveReply, Probed, Heartbeat, Refusal}
    assert [frame for kind, frame in agent.journal if kind == "out"] == sent


def run_to_the_end(agent):
    """Act as a broker that repeats itself, and check every reply."""
    agent.wait(0)
    assert agent.send(0, welcome()) == []
    for number in (1, 1, 2, 3, 2):
        assert agent.send(number, solve()) == [frame_of(number, solved(number))]
    assert agent.send(4, FINISH) == [frame_of(4, Finished())]
    assert (agent.worker.rounds, agent.worker.results) == ([1, 2, 3], [(FINISH, RUN, 3)])


def test_an_agent_cut_off_after_any_record_gives_the_same_replies_and_computes_each_once():
    whole = Harness()
    run_to_the_end(whole)
    for length in range(len(whole.journal) + 1):
        resumed = Harness(whole.journal[:length])
        run_to_the_end(resumed)
        run_to_the_end(Harness(resumed.journal))


def test_replay_restores_the_worker_before_the_next_request(agent):
    for number in (1, 2):
        agent.send(number, solve())
    resumed = Harness(agent.journal)
    assert resumed.send(0, welcome()) == []
    assert resumed.send(3, solve()) == [frame_of(3, solved(3))]


def test_a_resumed_agent_joins_only_its_own_run(agent):
    resumed = Harness(agent.journal)
    assert resumed.wait(0) == [frame_of(0, HELLO)]
    resumed.send(0, welcome(), run="new")
    assert resumed.welcomes == []


def test_an_agent_resumed_after_finish_waits_for_the_broker_but_does_not_need_it(agent):
    agent.send(1, FINISH)
    resumed = Harness(agent.journal)
    resumed.wait(PATIENCE - 1)
    assert not resumed.is_over
    resumed.wait(1)
    assert (resumed.is_over, resumed.failure) == (True, "")


def test_a_finished_agent_stays_while_the_broker_answers(agent):
    agent.send(1, FINISH)
    for _ in range(10):
        assert frame_of(0, Heartbeat()) in agent.wait(LINGER / 2)
        agent.send(0, Heartbeat())
    assert not agent.is_over


# Going back


@pytest.fixture
def diverged(agent):
    """Restarted after rounds 1 and 2, with a worker that computes other replies."""
    for number in (1, 2):
        agent.send(number, solve())
    resumed = Harness(agent.journal)
    resumed.worker.rounds.append(0)
    resumed.send(0, welcome())
    return resumed


def test_after_a_replay_that_differs_only_the_journalled_replies_are_sent(diverged):
    assert diverged.send(2, solve()) == [frame_of(2, solved(2))]
    assert diverged.send(3, solve()) == [frame_of(3, Outdated())]
    assert diverged.send(3, FINISH) == [frame_of(3, Outdated())]
    assert (diverged.worker.rounds, diverged.worker.results) == ([0, 1], [])


def test_rewind_starts_a_new_worker_and_keeps_the_journal(diverged):
    before = list(diverged.journal)
    assert diverged.send(1, Locate()) == [frame_of(1, Located(2, 0, 0, "converged", ""))]
    assert diverged.send(2, Rewind(0)) == [frame_of(2, Outdated())]
    assert diverged.send(4, Rewind(0)) == [frame_of(4, Rewound())]
    assert diverged.send(5, solve()) == [frame_of(5, solved(1))]
    assert diverged.journal[: len(before)] == before
    resumed = Harness(diverged.journal)
    resumed.send(0, welcome())
    for agent in (diverged, resumed):  # late copies change nothing
        assert agent.send(4, Rewind(0)) == [frame_of(4, Rewound())]
        assert agent.send(2, solve()) == [frame_of(2, Outdated())]
        assert agent.send(6, solve()) == [frame_of(6, solved(2))]
