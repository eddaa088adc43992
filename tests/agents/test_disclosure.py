"""What a broker that chooses its requests can learn from real agents.

The broker here is written from docs/protocol.md and imports nothing of the agent. It sends the same frames to
area 2 of ieee14, and to a twin with 4 % more load.
"""

import math
import re
import shutil
import subprocess
import sys
import zlib
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq

from tieline.broker.agreement import agree
from tieline.protocol.fields import record
from tieline.protocol.messages import Welcome
from tieline.runs.folders.area_folder import read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.joining import Joining

BUSES = 5  # at the ends of the ties
FLAT, ZEROS = np.repeat([1.0, 0.0], BUSES), np.zeros(2 * BUSES)
PENALTY = {"weights": np.full(2 * BUSES, 1e3), "pair_weights": np.empty(0)}
METHODS = ["admm", "newton"]


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    study = tmp_path_factory.mktemp("twins") / "study"
    split = ["split", "ieee14", "--areas", "2", "--method", "newton", "--no-keys", "--out", study]
    subprocess.run([sys.executable, "-m", "tieline", *split], check=True, capture_output=True)
    grid = shutil.copytree(study / "area-2", study / "heavier") / "grid.m"
    before, buses, after = re.split(r"(?s)(?<=mpc\.bus = \[)(.*?)(?=\])", grid.read_text())
    # Pd is the third column.
    buses, rows = re.subn(
        r"(?m)^(\s*\d+\s+\d+\s+)(\S+)", lambda row: f"{row[1]}{1.04 * float(row[2])}", buses
    )
    assert rows > BUSES
    grid.write_text(before + buses + after)
    return study / "area-2", study / "heavier"


def honest_welcome(study):
    hellos = {area: Joining(read_area_folder(study / f"area-{area}")).hello(0) for area in (1, 2)}
    agreed, terms = agree(read_broker_folder(study / "broker")[0], hellos)
    return record(Welcome).pack(replace(agreed.welcome(2, heartbeat_seconds=60), terms=terms[2]))


class Link:
    def __init__(self, socket):
        self.socket, self.round = socket, 0

    def ask(self, kind, **body):
        """Return the reply's fields, which for a Refusal are just `reason`."""
        self.send(kind, **body)
        while (message := self.receive())["type"] in ("Hello", "Heartbeat"):
            pass
        return message["body"]

    def send(self, kind, **body):
        body = {key: each.tobytes() if isinstance(each, np.ndarray) else each for key, each in body.items()}
        header = {"version": 3, "run": "run", "area": 2, "round": self.round, "type": kind}
        payload = msgpack.packb(header | {"body": body})
        self.socket.send_multipart([self.route, payload + zlib.crc32(payload).to_bytes(4, "little")])
        self.round += 1

    def receive(self):
        self.route, frame = self.socket.recv_multipart()
        return msgpack.unpackb(frame[:-4])


@pytest.fixture
def join(twins, start, tmp_path):
    """Starts an agent for each twin, and gives their links."""
    with zmq.Context() as context:
        links, welcome = [], honest_welcome(twins[0].parent)

        def join_twins(method, tolerance=1e-4, cost_unit=1e4):
            for twin in twins:
                socket = context.socket(zmq.ROUTER)
                socket.rcvtimeo, socket.linger = 60_000, 0
                port = socket.bind_to_random_port("tcp://127.0.0.1")
                start("agent", shutil.copytree(twin, tmp_path / twin.name), "--broker", f"127.0.0.1:{port}")
                links.append(Link(socket))
            for link in links:
                link.receive()
                chosen = {"method": method, "tolerance": tolerance, "cost_unit": cost_unit, "pairs": []}
                link.send("Welcome", **welcome | chosen)
            return links

        yield join_twins
        for link in links:
            link.socket.close()


def first_move(link):
    link.ask("Begin", targets=FLAT, elastic=False, **PENALTY)
    return link.ask("Move", targets=FLAT, prices=ZEROS, primal_step=1, dual_step=1)


def solve(link, method):
    """Bring the area to a solution of its own problem, and return its shared variables."""
    if method == "admm":
        return link.ask("Solve", targets=FLAT, prices=ZEROS, barrier=1e-8, **PENALTY)["values"]
    first_move(link)
    for _ in range(25):
        link.ask("Aim", targets=FLAT, prices=ZEROS, barrier=1e-8)
        moved = link.ask("Move", targets=FLAT, prices=ZEROS, primal_step=1, dual_step=1)
    assert moved["infeasibility"] < 1e-6
    return moved["values"]


def bisect(link, values):
    """Return the largest net mismatch and cost error that the area calls negligible, after 36 Weighs."""
    low, high = np.zeros(2), np.array([1e-2, 1e-2])
    for _ in range(36):
        assert link.ask("Check", values=values, heard=values)["mismatch"] < 1e-4
        middle = (low + high) / 2
        weighed = link.ask("Weigh", net_mismatch=middle[0], cost_error=middle[1])
        is_low = [weighed["mismatch_negligible"], weighed["cost_negligible"]]
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low.tolist()


@pytest.mark.parametrize(("method", "cost_unit"), [("admm", 1e4), ("newton", 7777.7)])
def test_bisecting_finds_only_powers_of_ten(join, method, cost_unit):
    links = join(method, cost_unit=cost_unit)
    light, heavy = (bisect(link, solve(link, method)) for link in links)
    assert light == heavy
    load_mw, cost = light[0] / 1e-4 * 100, light[1] / 0.5e-4 * cost_unit
    assert (load_mw, cost) == pytest.approx((10, 1000))
    for link in links:
        assert "Weigh did not follow" in link.ask("Weigh", net_mismatch=0, cost_error=0)["reason"]


@pytest.mark.parametrize("method", METHODS)
def test_a_check_before_any_point_is_refused(join, method):
    light, heavy = (link.ask("Check", values=FLAT, heard=FLAT) for link in join(method))
    assert light == heavy
    assert "Check came before" in light["reason"]


def test_a_weigh_without_a_check_is_refused(join):
    for link in join("admm"):
        solve(link, "admm")
        assert "Weigh did not follow" in link.ask("Weigh", net_mismatch=0, cost_error=0).get("reason", "")


# The twins' worst mismatches at the starting point lie on either side of the second tolerance.
@pytest.mark.parametrize(("tolerance", "cost_unit"), [(1e9, 0.37), (0.385, 1e4)])
def test_the_starting_point_of_newton_tells_nothing(join, tolerance, cost_unit):
    def answers(link):
        moved = first_move(link)
        yield link.ask("Check", values=moved["values"], heard=moved["values"])
        yield link.ask("Weigh", net_mismatch=0, cost_error=0)
        yield link.ask("Finish", status="converged", reason="")
        yield [math.log2(moved[name]) % 1 for name in ("infeasibility", "price_error")]

    light, heavy = (list(answers(link)) for link in join("newton", tolerance, cost_unit))
    assert light == heavy
    checked, weighed, finished, fractions = light
    assert checked["mismatch"] > tolerance
    assert not any(weighed.values())
    assert "has not passed a Check" in finished["reason"]
    assert fractions == [0, 0]


def test_an_elastic_attempt_reports_no_shortfall_until_it_is_solved(join):
    for link in join("newton"):
        link.ask("Begin", targets=FLAT, elastic=True, **PENALTY)
        link.ask("Move", targets=FLAT, prices=ZEROS, primal_step=1, dual_step=1)
        link.ask("Aim", targets=FLAT, prices=ZEROS, barrier=1)
        values = link.ask("Move", targets=FLAT, prices=ZEROS, primal_step=0.1, dual_step=0.1)["values"]
        assert not link.ask("Check", values=values, heard=values)["falls_short"]
