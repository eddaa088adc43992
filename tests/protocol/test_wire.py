"""What crosses the wire, and what the broker makes of things that should not."""

import json
import re
import socket
import struct
import sys
import threading
import time
import tomllib
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from tieline.formats.sources import load_case
from tieline.formats.writer import case_text
from tieline.protocol.codec import MAX_FRAME_BYTES, encode
from tieline.protocol.messages import MESSAGES, Heartbeat, Message

PAIR = """function mpc = pair
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.1 0.9; 2 2 150 0 0 0 2 1 0 138 1 1.1 0.9];
mpc.gen = [1 0 0 300 -300 1 100 1 300 0; 2 0 0 300 -300 1 100 1 300 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.05 20 0; 2 0 0 3 0.1 20 0];
"""


def documented():
    """The protocol page's table: by message, who sends it and its fields."""
    page = (Path(__file__).parents[2] / "docs/protocol.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\w+) \| (agent|broker|either) \|(.*)\|$", page, re.MULTILINE)
    return {name: (sender, re.findall(r"`(\w+)`", listed)) for name, sender, listed in rows}


def test_the_page_and_the_code_have_the_same_messages():
    in_code = {name: list(kind.ATTRIBUTES) for name, kind in MESSAGES.items()}
    assert {name: names for name, (_, names) in documented().items()} == in_code


def test_an_agent_written_from_the_page(start, tieline, tmp_path, free_port):
    (tmp_path / "pair.m").write_text(PAIR)
    tieline("split", "pair.m", "--out", "study", "--broker", f"127.0.0.1:{free_port}")
    parties = [start("broker", "study/broker"), start("agent", "study/area-1")]
    status, generation = tieline(
        "study/area-2", command=(sys.executable, Path(__file__).with_name("bare_agent.py"))
    ).stdout.split()
    assert (status, float(generation)) == (
        "converged",
        pytest.approx(50, abs=0.1),
    )  # where the marginal costs meet
    assert [party.wait() for party in parties] == [0, 0]


class Tap:
    """Forwards one TCP connection to the broker, and keeps what the agent sends."""

    def __init__(self, port):
        self.sent, self._listener = bytearray(), socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._connect, args=(port,), daemon=True).start()

    def _connect(self, port):
        with (
            self._listener,
            self._listener.accept()[0] as agent,
            socket.create_connection(("127.0.0.1", port)) as broker,
        ):
            threading.Thread(target=self._forward, args=(broker, agent, bytearray()), daemon=True).start()
            self._forward(agent, broker, self.sent)

    def _forward(self, source, sink, kept):
        with suppress(OSError):
            while chunk := source.recv(2**16):
                kept += chunk
                sink.sendall(chunk)

    def frames(self):
        """ZMTP has a greeting of 64 bytes, and then frames with flags and a length."""
        position = 64
        while position < len(self.sent):
            flags, width = self.sent[position], 8 if self.sent[position] & 2 else 1
            start = position + 1 + width
            position = start + int.from_bytes(self.sent[position + 1 : start])
            if not flags & 4:
                yield bytes(self.sent[start:position])


def floats_in(value):
    if isinstance(value, dict | list):
        return [
            each for item in (value.values() if type(value) is dict else value) for each in floats_in(item)
        ]
    return np.frombuffer(value).tolist() if type(value) is bytes else [value] * (type(value) is float)


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_only_the_documented_fields_cross_and_no_private_value(start, tieline, tmp_path, free_port, method):
    case = load_case("ieee14")
    loads, costs = case.buses.pd_mw + 0.123456789, case.costs.parameters + 0.00987654321
    planted = replace(
        case, buses=replace(case.buses, pd_mw=loads), costs=replace(case.costs, parameters=costs)
    )
    (tmp_path / "planted.m").write_text(case_text(planted))
    tieline(
        "split",
        "planted.m",
        "--out",
        "study",
        "--no-keys",
        "--method",
        method,
        "--broker",
        f"127.0.0.1:{free_port}",
    )
    broker = start("broker", "study/broker")
    assert any("listening" in line for line in broker.stderr)
    taps = {area: Tap(free_port) for area in (1, 2)}
    agents = [start("agent", f"study/area-{area}", "--broker", tap.address) for area, tap in taps.items()]
    assert [party.wait() for party in (broker, *agents)] == [0, 0, 0]

    result = json.loads(tieline("merge", "study", "--json").stdout)
    dispatch = [generator["pg_mw"] for generator in result["generators"] if generator["pg_mw"] > 1]
    secrets = np.outer(
        [*loads, *costs.ravel(), *dispatch, result["objective"]], 10.0 ** np.arange(-6, 5)
    ).ravel()
    audit = json.loads(tieline("audit", "study", "--json").stdout)["areas"]
    for tap, audited in zip(taps.values(), audit, strict=True):
        numbers = []
        for message in (msgpack.unpackb(frame[:-4]) for frame in tap.frames()):
            sender, names = documented()[message["type"]]
            assert sender != "broker"
            assert list(message["body"]) == names == list(audited["messages"][message["type"]]["values"])
            numbers += floats_in(message["body"])
        assert len(numbers) > 500
        assert not np.isclose(np.abs(numbers)[:, None], secrets, rtol=1e-9, atol=0).any()
        assert (
            struct.pack(">d", 0.20912) in tap.sent
        )  # a tie's reactance, so such a value would have been seen
        assert audited["bytes"] == sum(map(len, tap.frames()))
        assert audited["buses"] == [4, 5, 6, 7, 9]


def test_strangers_and_rubbish_are_refused_and_logged_while_the_run_goes_on(
    start, tieline, study, tmp_path, free_port
):
    def key(name):
        return tomllib.loads((study / name).read_text())["key"].encode()

    def framed(**content):
        return (payload := msgpack.packb(content)) + zlib.crc32(payload).to_bytes(4, "little")

    (tmp_path / "slow.toml").write_text("[[link]]\ndelay_ms = 70")
    broker = start("broker", "study/broker", "--faults", "slow.toml")
    agents = [start("agent", f"study/area-{area}") for area in (1, 2)]
    assert any("round 1" in line for line in broker.stderr)
    known = key("area-1/public.key"), key("area-1/secret.key")
    attempts = [
        (zmq.curve_keypair(), b"x", "Refused an unknown key"),
        (known, encode(Message("", 2, 0, Heartbeat())), "the key of area 1 may not speak for area 2"),
        (known, framed(version=7), "protocol version 7 was sent to a party that speaks only version 3"),
        (known, encode(Message("earlier", 1, 3, Heartbeat())), "area 1 is in another run"),
        (known, b"garbage", "fails its checksum"),
        (known, bytes(MAX_FRAME_BYTES + 1), f"the limit is {MAX_FRAME_BYTES}"),
    ]
    with zmq.Context() as context:
        for pair, frame, complaint in attempts:
            with context.socket(zmq.DEALER) as dealer:
                dealer.linger, dealer.curve_serverkey = 0, key("broker/public.key")
                dealer.curve_publickey, dealer.curve_secretkey = pair
                dealer.connect(f"tcp://127.0.0.1:{free_port}")
                dealer.send(frame)
                assert any(complaint in line for line in broker.stderr)
    assert [party.wait() for party in (broker, *agents)] == [0, 0, 0]
    assert json.loads(tieline("merge", study, "--json").stdout)["objective"] == pytest.approx(
        8081.52, rel=1e-4
    )


def test_heartbeats_go_on_during_a_long_local_solve(start, tieline, study):
    slow_agent = (
        "import time, tieline.agents.area as area, tieline.__main__ as command; "
        "answer = area.Area.answer; naps = [4]; "
        "area.Area.answer = lambda *given: (time.sleep(naps.pop() if naps else 0), answer(*given))[1]; "
        "command.main()"
    )
    agents = [
        start("agent", "study/area-1"),
        start("agent", "study/area-2", command=(sys.executable, "-c", slow_agent)),
    ]
    for agent in agents:
        assert any("waiting" in line for line in agent.stderr)
    began = time.monotonic()
    tieline("broker", "study/broker", "--patience", 2)
    assert time.monotonic() - began > 4
