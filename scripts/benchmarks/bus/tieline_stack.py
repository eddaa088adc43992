"""The rounds over all of Tieline's messaging: CURVE, the codec, the state machines and the journals."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.bus.pattern import AREAS, Pattern, free_ports, run_parties
from tieline.agents.driver import run_agent
from tieline.agents.machine import Agent
from tieline.broker.algorithms.rounds import Exchange, Rounds, Termination
from tieline.broker.algorithms.settings import Settings
from tieline.broker.driver import BrokerDriver
from tieline.broker.machine import Broker
from tieline.broker.study import Study
from tieline.broker.ties import Tie
from tieline.protocol.border import Line, Node, Part
from tieline.protocol.codec import encode
from tieline.protocol.journal import Journal
from tieline.protocol.literals import Status
from tieline.protocol.messages import Border, Finish, Hello, Message, Request, Solve, SolveReply
from tieline.protocol.transport.address import Address
from tieline.protocol.transport.faults import Faults
from tieline.protocol.transport.keys import AgentKeys, BrokerKeys, KeyPair
from tieline.protocol.transport.sockets import AgentLink, BrokerLink

_RUN = "0123456789abcdef"
_PATIENCE_SECONDS = 60
# A ring, with three ties between neighbours.
_TIES = tuple(
    Tie(10 * area + k, 10 * (area % 4 + 1) + k + 5, area, area % 4 + 1, 0.01, 0.1, 0, 0, 0)
    for area in AREAS
    for k in range(3)
)
_STUDY = Study("bus", 100.0, AREAS, _TIES, Settings(), 1.0)


def pattern_of(rounds: int) -> Pattern:
    """Return the exchange with the sizes of Tieline's own messages, for the other buses to carry."""
    request = _request()
    bodies = request, _IdleArea().answer(request, rounds)
    return Pattern(rounds, *(len(encode(Message(_RUN, 1, rounds, body))) for body in bodies))


def time_tieline(pattern: Pattern) -> float:
    own, theirs = KeyPair.new(), {area: KeyPair.new() for area in AREAS}
    keys = BrokerKeys(own, {pair.public: area for area, pair in theirs.items()})
    address = Address("127.0.0.1", free_ports(1))
    with tempfile.TemporaryDirectory() as folder:
        agents = [
            partial(_agent, folder, address, AgentKeys(theirs[area], own.public), area) for area in AREAS
        ]
        return run_parties(partial(_broker, folder, address, keys, pattern.rounds), agents)


def _broker(folder: str, address: Address, keys: BrokerKeys, rounds: int) -> float:
    with BrokerLink(address, keys) as link, _journal(folder, 0) as journal:
        broker = Broker(
            _STUDY, _RUN, time.monotonic(), _PATIENCE_SECONDS, journal.append, lambda *_: _idle(rounds + 1)
        )
        driver = BrokerDriver(broker, link, Faults(), lambda _: None, lambda _: None)
        driver.run()
        driver.dismiss()
    history = broker.coordinator.history
    return (history[rounds].seconds - history[0].seconds) / rounds


def _request() -> Solve:
    shared = _STUDY.consensus.shared[1]
    ones = np.ones(len(shared.positions))
    return Solve(ones, ones, ones, shared.pair_scales, 1.0)


def _idle(rounds: int) -> Rounds[Termination]:
    request = _request()
    for _ in range(rounds):
        yield Exchange(dict.fromkeys(AREAS, request))
    return Termination("failed", "There was nothing to solve.")


class _IdleArea:
    def answer(self, request: Request, number: int) -> SolveReply:
        assert isinstance(request, Solve)
        return SolveReply(request.z, "optimal")

    def border_prices(self) -> dict[int, float]:
        return {}

    def finish(self, finish: Finish, run: str, rounds: int) -> None:
        """It has no result to store."""

    def rewind(self, periods: int) -> None:
        """It has no state."""

    def checkpoint(self) -> bytes:
        return b""

    def restore(self, checkpoint: bytes) -> None:
        """It has no state."""

    def stored(self) -> tuple[int, Status, str]:
        return 0, "converged", ""


def _agent(folder: str, address: Address, keys: AgentKeys, area: int) -> None:
    ties = [tie for tie in _TIES if area in (tie.from_area, tie.to_area)]
    owners = {tie.from_bus: tie.from_area for tie in ties} | {tie.to_bus: tie.to_area for tie in ties}
    nodes = tuple(
        Node(bus, "", "self" if owner == area else "neighbour", 0.0, (0.9, 1.1, 0.9, 1.1), 0, 0.0)
        for bus, owner in owners.items()
    )
    border = Border(nodes, (Part(True, True),), tuple(Line(*tie[:2], *tie[4:]) for tie in ties))
    hello = Hello(_STUDY.name, _STUDY.base_mva, ("admm",), 0.0, border)
    with AgentLink(address, keys) as link, _journal(folder, area) as journal:
        run_agent(
            Agent(area, hello, lambda _: _IdleArea(), time.monotonic(), _PATIENCE_SECONDS, journal.append),
            link,
        )


def _journal(folder: str, party: int) -> Journal:
    return Journal(Path(folder, str(party)), "", fresh=True, has_begun=bool)
