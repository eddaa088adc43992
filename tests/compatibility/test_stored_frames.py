"""The frames of earlier protocol versions are read from journals, and refused from peers."""

from pathlib import Path

import msgpack
import pytest

from tieline.protocol.codec import decode, encode
from tieline.protocol.errors import VersionError
from tieline.protocol.journal import read_journal
from tieline.protocol.messages import Refusal
from tieline.protocol.stored_frames import stored_fields, stored_message

FIXTURES = Path(__file__).parents[1] / "fixtures"
FRAMES = {
    name: bytes.fromhex(text)
    for version in ("v1", "v2")
    for name, text in map(str.split, (FIXTURES / version / "messages.hex").read_text().splitlines())
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_stored_frame_keeps_every_value(name):
    then, now = (msgpack.unpackb(each[:-4]) for each in (FRAMES[name], encode(stored_message(FRAMES[name]))))
    kept = {key: value for key, value in then["body"].items() if key in now["body"]}
    assert then | {"version": now["version"], "body": now["body"] | kept} == now
    assert stored_fields(FRAMES[name]) == then["body"]


@pytest.mark.parametrize("name", sorted(FRAMES.keys() - {"Refusal"}))
def test_a_peer_may_not_send_it(name):
    with pytest.raises(VersionError, match=r"version [12] was sent to a party that speaks only version 3"):
        decode(FRAMES[name])


def test_a_refusal_is_understood_in_any_version():
    assert type(decode(FRAMES["Refusal"]).body) is Refusal


@pytest.mark.parametrize(("run", "formulation", "bound"), [("dc", "dc", ""), ("bound", "ac", "soc")])
def test_a_hello_of_version_2_listed_its_formulation_and_bound_as_methods(run, formulation, bound):
    records = read_journal(FIXTURES / "v2/unfinished" / run / "broker/journal")
    hello = stored_message(next(record[-1] for record in records if record[0] == "hello")).body
    assert (hello.formulation, hello.bound) == (formulation, bound)
