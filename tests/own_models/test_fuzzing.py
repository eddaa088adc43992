"""Whatever a peer puts in a Hello or a Welcome, the other party agrees, or refuses with a reason."""

import zlib
from functools import cache
from pathlib import Path

import msgpack
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tieline.broker.algorithms.rounds import Exchange
from tieline.broker.machine import Broker
from tieline.protocol.codec import Envelope, decode, encode
from tieline.protocol.messages import Locate, Message, Refusal, Welcome
from tieline.runs.agent_run import AgentRun
from tieline.runs.joining import Joining
from tieline.runs.options import Options
from tieline.runs.prepare import grid_of

MODELS = Path(__file__).parents[1] / "models"
STYLES = st.sampled_from(["overlap", "nodes"])
VALUES = {
    int: st.integers(-2, 8) | st.sampled_from([2**62, -(2**62), 70_000]),
    float: st.sampled_from([0.0, -1.0, 1.0, 1e-320, 1e308, -1e308, 138.0]),
    bool: st.booleans(),
    str: st.sampled_from(
        ["", "X9", "x 9", "West", "self", "neighbour", "point", "open point", "dc", "2030-01-01"]
    ),
}


@cache
def honest(style):
    options = Options(boundary=MODELS / style / "boundary.csv", contingencies="all", schedule="zero")
    models = grid_of([str(MODELS / style / f"{name}.m") for name in ("West", "East")], options)
    hellos = {
        area: encode(Message("", 0, 0, Joining(each.inputs).hello(0))) for area, each in models.models.items()
    }
    return models, hellos, {each.route: each.frame for each in reversed(joined(models.hosted, hellos)[1])}


def joined(study, hellos):
    def method(*_):
        yield Exchange(dict.fromkeys(study.areas, Locate()))

    broker = Broker(study, "run", 0, 60, lambda *records, sync=False: None, method)
    sent = [
        each for area, frame in hellos.items() for each in broker.receive(Envelope(bytes([area]), frame), 0)
    ]
    return broker, [each for each in sent if isinstance(decode(each.frame).body, Welcome | Refusal)]


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def mutated(frame, data):
    wire = msgpack.unpackb(frame[:-4])
    for _ in range(data.draw(st.integers(1, 3))):
        holder, key = data.draw(st.sampled_from(list(places(wire["body"]))))
        if isinstance(item := holder[key], list):
            holder[key] = data.draw(st.sampled_from([item[1:], item + item[:1], item[::-1], []]))
        elif type(item) in VALUES:
            holder[key] = data.draw(VALUES[type(item)])
    payload = msgpack.packb(wire)
    return payload + zlib.crc32(payload).to_bytes(4, "little")


@settings(max_examples=600)
@given(STYLES, st.sampled_from([1, 2]), st.data())
def test_a_broker_takes_any_hello(style, area, data):
    models, hellos, _ = honest(style)
    broker, sent = joined(models.hosted, hellos | {area: mutated(hellos[area], data)})
    kinds = [type(decode(each.frame).body) for each in sent]
    if broker.failure:
        assert kinds == [Refusal] * 2
    elif not broker.absent:
        assert kinds == [Welcome] * 2


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(STYLES, st.sampled_from([1, 2]), st.data())
def test_an_agent_takes_any_welcome(tmp_path, style, area, data):
    models, _, welcomes = honest(style)
    run = AgentRun(tmp_path, models.models[area].inputs, 60, 0, started=0, fresh=True)
    with run.journal:
        sent = run.agent.receive(mutated(welcomes[bytes([area])], data), 0)
    assert [type(decode(frame).body) for frame in sent] == ([Refusal] if run.agent.failure else [])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda terms: terms["lines"][0].__setitem__(3, 0.5), "change a tie by more than rounding"),
        (lambda terms: terms["lines"][0][14].__setitem__(0, 1e9), "relax its limits"),
        (lambda terms: terms["lines"].append([3, 1, *terms["lines"][0][2:]]), "do not fit the area's lines"),
        (lambda terms: terms["nodes"][2].__setitem__(1, 2), "do not fit the area's nodes"),
    ],
)
def test_a_broker_cannot_change_an_areas_model(tmp_path, change, complaint):
    models, _, welcomes = honest("overlap")
    wire = msgpack.unpackb(welcomes[b"\1"][:-4])
    change(wire["body"]["terms"])
    run, payload = AgentRun(tmp_path, models.models[1].inputs, 60, 0, started=0), msgpack.packb(wire)
    with run.journal:
        run.agent.receive(payload + zlib.crc32(payload).to_bytes(4, "little"), 0)
    assert complaint in run.agent.failure
