"""A kill, a power cut, a cut link, a full disk and a --fresh, at every message and write of every party.

The parties are the real ones, with real folders and journals, on a virtual clock. An operator starts them
again with the same commands. The oracle is the independent check. For speed, the deterministic numerics are
cached by their inputs. TIELINE_SCHEDULES=100000 runs more random schedules, and a failure names its seed.
"""

import errno
import itertools
import json
import math
import os
import random
import shutil
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import pytest

import tieline
from tieline.agents import machine as agent_machine
from tieline.broker import machine as broker_machine
from tieline.broker.algorithms.rounds import run_method
from tieline.files import atomic
from tieline.files.errors import InputError
from tieline.grid.inputs import Inputs
from tieline.grid.join import joined_case
from tieline.protocol import journal
from tieline.protocol.codec import Envelope, decode, encode
from tieline.protocol.errors import FinishedError, JournalError
from tieline.protocol.messages import Message
from tieline.protocol.transport import faulty_network
from tieline.protocol.transport.faults import Faults, LinkFault
from tieline.protocol.transport.faulty_network import FaultyNetwork
from tieline.results.assemble import assemble
from tieline.results.file_names import party_folder
from tieline.runs import agent_run, broker_run
from tieline.runs.folders.area_folder import read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.merge import merge_study, stored_parts

PARTIES, PATIENCE, TOLERANCE = ("broker", 1, 2), 40.0, 1e-3
KINDS = ("kill", "power cut", "cut", "full disk", "fresh")
SCHEDULES, BATCH = int(os.environ.get("TIELINE_SCHEDULES", 200)), 100
USERS_FILES = ("generators.csv", "area-1/notes.txt", "area-2/result.json.partial", "broker/report.html")
REAL_AREA = agent_run.Worker


class Fault(NamedTuple):
    party: int | str
    operation: int  # which of the party's sends, receives and writes it interrupts, counted from 1
    kind: str
    seconds: float  # until the party is started again, or its link is mended. inf: until all others stop


class Killed(BaseException):
    pass


class Node(dict):
    """In a tree of the histories of a deterministic computation."""

    outcome = state = None


def key_of(body):
    return encode(Message("", 0, 0, body))


def cached_area(tree):
    class CachedArea:
        def __init__(self, folder, joining, *others):
            self.given, self.history, self.real = (folder, joining, *others), [], None
            self.node = tree.setdefault(id(joining.inputs), Node())

        def materialised(self):
            if self.real is None:
                self.real = REAL_AREA(*self.given)
                for step in self.history:
                    self.real.answer(*step)
            return self.real

        def answer(self, request, number):
            if (key := (key_of(request), number)) not in self.node:
                outcome = self.materialised().answer(request, number)
                self.node[key] = Node()
                self.node[key].outcome = outcome
            else:
                self.real = None
            self.node = self.node[key]
            self.history.append((request, number))
            return self.node.outcome

        def finish(self, *arguments):
            if self.node.state is None:
                self.node.state, self.real = self.materialised(), None
                subproblem, tracer = self.node.state.subproblem, self.node.state.tracer
                subproblem.solution, tracer.trace = (
                    cache(subproblem.solution),
                    cache(tracer.trace),
                )
            self.node.state._folder = self.given[0]
            self.node.state.finish(*arguments)

    return CachedArea


def cached_method(root):
    def run(context, own=None):
        node, history, real, replies = root, [], None, None
        while True:
            key = replies and tuple((area, key_of(reply)) for area, reply in replies.items())
            if key not in node:
                if real is None:
                    real = run_method(context, own)
                    for earlier in history:
                        real.send(earlier)
                node[key] = Node()
                try:
                    node[key].outcome = real.send(replies)
                except StopIteration as stop:
                    node[key].state = stop.value
            else:
                real = None
            node = node[key]
            history.append(replies)
            if node.state:
                return node.state
            replies = yield node.outcome

    return run


@dataclass
class Host:
    name: int | str
    inputs: object
    operations: int = 0
    starts: int = 0
    start_at: float = math.inf
    cut_until: float = 0.0
    is_full: bool = False
    is_fresh: bool = False
    has_succeeded: bool = False
    synced_bytes: int = 0
    journal_descriptor: int = -1
    run: object = None
    machine: object = None
    inbox: list = field(default_factory=list)

    @property
    def wakes_at(self):
        return self.start_at if self.machine is None else 0.0 if self.inbox else self.machine.deadline


class Deployment:
    """Also stands in for the module `os` where files are written, so that a fault can strike there."""

    def __init__(self, study, folder, faults=(), links=(), seed=0):
        self.study, self.folder, self.faults, self.now = study, folder, list(faults), 0.0
        self.hosts = {party: Host(party, study.inputs[party]) for party in PARTIES}
        self.network, self.host = FaultyNetwork(Faults(tuple(links), seed=seed)), None
        study.patch.setattr(journal, "os", self)
        study.patch.setattr(atomic, "os", self)
        for party in PARTIES:
            for name in ("journal", "result.json", "state.npz"):
                (party_folder(folder, party) / name).unlink(missing_ok=True)

    def __getattr__(self, name):
        return getattr(os, name)

    def write(self, descriptor, data):
        self.host.journal_descriptor = descriptor
        try:
            self.operation(is_write=True)
        except (Killed, OSError):
            os.write(descriptor, data[: len(data) // 2])
            raise
        return os.write(descriptor, data)

    def fsync(self, descriptor):
        self.operation(is_write=True)
        if descriptor == self.host.journal_descriptor:
            self.host.synced_bytes = os.fstat(descriptor).st_size

    def operation(self, is_write=False):
        host = self.host
        host.operations += 1
        for fault in [each for each in self.faults if each[:2] == (host.name, host.operations)]:
            if fault.kind == "cut":
                host.cut_until = self.now + fault.seconds
            elif fault.kind == "full disk":
                host.is_full = True
            else:
                raise Killed(fault)
        if is_write and host.is_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def run_all(self, fresh=False):
        """Start every party, and return once all have exited. True if all succeeded."""
        for host in self.hosts.values():
            host.start_at, host.cut_until, host.is_full, host.has_succeeded = self.now, 0.0, False, False
            host.is_fresh = fresh
        for _ in range(50_000):
            moment = min(self.network.next_arrival, *(host.wakes_at for host in self.hosts.values()))
            if moment == math.inf:
                return all(host.has_succeeded for host in self.hosts.values())
            self.now = max(self.now, moment)
            for direction, envelope in self.network.arrivals(self.now):
                host = self.hosts["broker" if direction == "to-broker" else int(envelope.route[:1])]
                is_for_it = direction == "to-broker" or envelope.route == self.route(host)
                if host.machine and is_for_it and self.now >= host.cut_until:
                    host.inbox.append(envelope)
            for host in self.hosts.values():
                if host.wakes_at <= self.now:
                    self.serve(host)
        raise AssertionError("the parties hang")

    def route(self, host):
        return f"{host.name}.{host.starts}".encode()

    def serve(self, host):
        self.host, fault = host, None
        try:
            if host.machine is None:
                self.start(host)
            self.step(host)
            if not host.machine.is_over:
                return
            if not host.machine.failure:
                host.run.conclude(*[Faults()] * (host.name == "broker"))
                self.send(host, host.machine.dismissals() if host.name == "broker" else ())
                host.has_succeeded = not getattr(host.machine, "unconfirmed", ())
        except FinishedError:
            host.has_succeeded = True
        except (InputError, JournalError) as error:
            if "No space left" not in str(error):
                raise
        except Killed as killed:
            [fault] = killed.args
        self.stop(host, fault)

    def start(self, host):
        folder, fresh = party_folder(self.folder, host.name), host.is_fresh
        host.starts, host.start_at = host.starts + 1, math.inf
        host.synced_bytes *= not fresh
        if host.name == "broker":
            host.run = broker_run.BrokerRun.__new__(broker_run.BrokerRun)
            host.run.__init__(folder, host.inputs, PATIENCE, lambda: self.now, None, fresh=fresh)
        else:
            host.run = agent_run.AgentRun.__new__(agent_run.AgentRun)
            host.run.__init__(folder, host.inputs, PATIENCE, self.now, started=self.now, fresh=fresh)
        host.machine, host.is_fresh = getattr(host.run, "broker", None) or host.run.agent, False

    def step(self, host):
        if host.inbox:
            self.operation()
            envelope = host.inbox.pop(0)
            sent = host.machine.receive(envelope if host.name == "broker" else envelope.frame, self.now)
        else:
            sent = host.machine.tick(self.now)
        self.send(host, sent)

    def send(self, host, sent):
        for each in sent:
            self.operation()
            if self.now >= host.cut_until and host.name == "broker":
                self.network.send(each, "to-agent", self.now)
            elif self.now >= host.cut_until:
                self.network.send(Envelope(self.route(host), each, host.name), "to-broker", self.now)

    def stop(self, host, fault):
        if held := getattr(host.run, "journal", None):
            held.release()
        host.run, host.machine, host.inbox, host.journal_descriptor = None, None, [], -1
        if fault:
            host.start_at = self.now + fault.seconds
        if fault and fault.kind == "fresh":
            host.is_fresh, host.inputs = True, self.study.edited_inputs[host.name]
        if fault and fault.kind == "power cut":
            path = party_folder(self.folder, host.name) / "journal"
            content = path.read_bytes()
            path.write_bytes(content[: host.synced_bytes].ljust(len(content), b"\0"))

    def solutions(self):
        paths = {area: party_folder(self.folder, area) / "result.json" for area in PARTIES[1:]}
        return {area: json.loads(path.read_text()) for area, path in paths.items() if path.exists()}

    def assert_no_false_verdict(self):
        """Results that are those of the undisturbed run need no second check."""
        stored = self.solutions()
        assert {each["status"] for each in stored.values()} <= {"converged"}
        if all(each["solution"] == self.study.clean[area] for area, each in stored.items()):
            return
        solved_for = {area: self.study.by_fingerprint[each["inputs"]].case for area, each in stored.items()}
        for area, each in stored.items():
            buses, solution = solved_for[area].buses, each["solution"]
            flows, own = solution["branches"], set(solution["buses"]["bus"])
            outflow = sum(
                mw
                for end in "ft"
                for bus, mw in zip(
                    flows["from_bus" if end == "f" else "to_bus"], flows[f"p{end}_mw"], strict=True
                )
                if bus in own
            )
            surplus = sum(solution["generators"]["pg_mw"]) - buses.pd_mw.sum() - outflow
            assert abs(surplus) <= 100 * TOLERANCE * len(own), "an area stored a point that is out of balance"
        if len(stored) == 2 and merge_study(self.folder).converged:
            assert assemble(stored_parts(self.folder)[0], Inputs(joined_case(solved_for))).converged


class Study:
    """The paper's case in two areas. To keep its run short, admm starts warm."""

    def __init__(self, method, folder, patch):
        self.folder, self.patch = folder / "study", patch
        options = {"method": method, "tol": TOLERANCE, "transport": "sim"}
        tieline.solve("ieee14", out=folder / "earlier", **options)
        warm_start = folder / "earlier" if method == "admm" else None
        tieline.solve("ieee14", out=folder / "clean", warm_start=warm_start, **options)
        for party in PARTIES:
            party_folder(self.folder, party).mkdir(parents=True)
            if warm_start:
                shutil.copy(
                    party_folder(folder / "clean", party) / "warm-start.npz", party_folder(self.folder, party)
                )
        for name in USERS_FILES:
            (self.folder / name).write_text("mine")

        areas = {area: read_area_folder(party_folder(folder / "clean", area)) for area in PARTIES[1:]}
        self.inputs = {"broker": read_broker_folder(folder / "clean/broker")[0], **areas}
        self.edited_inputs = self.inputs | {area: with_more_load(inputs) for area, inputs in areas.items()}
        self.by_fingerprint = {
            inputs[area].fingerprint: inputs[area]
            for inputs in (self.inputs, self.edited_inputs)
            for area in areas
        }
        patch.setattr(agent_run, "Worker", cached_area({}))
        patch.setattr(broker_run, "run_method", cached_method(Node()))
        patch.setattr(agent_run, "Joining", cache(agent_run.Joining))
        for module in (agent_run, broker_run):
            patch.setattr(module, "warm_start", cache(module.warm_start))
        cached_decode = lru_cache(1000)(decode)
        for module in (agent_machine, broker_machine, faulty_network):
            patch.setattr(module, "decode", cached_decode)
        undisturbed = Deployment(self, self.folder)
        assert undisturbed.run_all()
        self.clean = {area: each["solution"] for area, each in undisturbed.solutions().items()}
        self.operations = {party: host.operations for party, host in undisturbed.hosts.items()}
        assert self.clean[1] == json.loads((folder / "clean/area-1/result.json").read_text())["solution"]

    def assert_survives(self, faults, links=(), seed=0):
        deployment, kinds = Deployment(self, self.folder, faults, links, seed), {each.kind for each in faults}
        deployment.run_all()
        deployment.assert_no_false_verdict()
        deployment.faults, deployment.network = [], FaultyNetwork(Faults())
        # The same commands again. A party that was to start afresh and did not get that far still does.
        for host in deployment.hosts.values():
            if host.is_fresh:
                (party_folder(self.folder, host.name) / "journal").unlink(missing_ok=True)
        is_complete = all(host.has_succeeded for host in deployment.hosts.values()) or deployment.run_all()
        deployment.assert_no_false_verdict()
        if "fresh" in kinds and not is_complete:  # one party has thrown its part of the run away
            is_complete = deployment.run_all(fresh=True)
            deployment.assert_no_false_verdict()
        assert is_complete
        stored = {area: each["solution"] for area, each in deployment.solutions().items()}
        assert stored.keys() == self.clean.keys()
        assert (self.folder / "broker/result.json").exists()
        assert stored == self.clean or kinds & {"fresh", "power cut"}
        assert all((self.folder / name).read_text() == "mine" for name in USERS_FILES)


def with_more_load(inputs):
    buses = inputs.case.buses
    return replace(
        inputs, case=replace(inputs.case, buses=replace(buses, pd_mw=np.round(buses.pd_mw * 1.02, 2)))
    )


@pytest.fixture(scope="module", params=["admm", "newton"])
def short_run(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        yield Study(request.param, tmp_path_factory.mktemp(request.param), patch)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("party", PARTIES)
def test_a_fault_at_every_message_and_write(short_run, party, kind):
    assert short_run.operations[party] > 20
    for operation in range(1, short_run.operations[party] + 1):
        fault = Fault(party, operation, kind, math.inf if kind == "cut" else 1.0)
        try:
            short_run.assert_survives([fault])
        except AssertionError as error:
            raise AssertionError(f"after {fault}") from error


@pytest.mark.parametrize("first_seed", range(0, SCHEDULES // 2, BATCH))
def test_random_schedules(short_run, first_seed):
    for seed in range(first_seed, first_seed + BATCH):
        chance = random.Random(f"{seed} {short_run.inputs['broker'].settings.method}")
        faults = []
        for party in chance.choices(PARTIES, k=chance.randint(1, 4)):
            last = short_run.operations[party]
            operation = chance.randint(chance.choice([1, last - 20]), last + 10)
            [kind] = chance.choices(KINDS, weights=[10, 1, 10, 5, 1])
            faults.append(Fault(party, operation, kind, chance.choice([0, 0.01, 1, 15, 60, math.inf])))
        link = LinkFault(
            area=chance.choice([None, 1, 2]),
            **{key: chance.choice([0, chance.uniform(0, 300)]) for key in ("delay_ms", "jitter_ms")},
            **{key: chance.choice([0, chance.uniform(0, 0.2)]) for key in ("drop", "duplicate", "corrupt")},
        )
        try:
            short_run.assert_survives(faults, [link] * chance.randint(0, 1), seed)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {faults}") from error


def test_a_kill_between_a_write_and_its_sync_and_then_a_power_cut(short_run):
    for kill, delay in itertools.product(range(7, 13), range(7, 12)):
        short_run.assert_survives([Fault(2, kill, "kill", 1.0), Fault(2, kill + delay, "power cut", 1.0)])
