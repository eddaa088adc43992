import zlib
from dataclasses import fields
from typing import Annotated, Literal, get_args, get_origin

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.protocol.codec import MAX_FRAME_BYTES, check_lengths, decode, encode
from tieline.protocol.errors import ProtocolError, VersionError
from tieline.protocol.messages import MESSAGES, Body, Floats, Mark, Message, SolveReply


def values_of(hint):
    kind, *marks = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    is_signed = Mark.POSITIVE not in marks and Mark.NOT_NEGATIVE not in marks
    numbers = st.floats(None if is_signed else 1e-300, allow_nan=False, allow_infinity=False)
    origin, arguments = get_origin(kind), get_args(kind)
    if kind == Floats:
        return st.lists(numbers, max_size=5).map(lambda items: np.array(items, dtype=float))
    if origin is Literal:
        return st.sampled_from(arguments)
    if origin is tuple and arguments[-1] is ...:
        return st.lists(values_of(arguments[0]), max_size=3).map(tuple)
    if origin is tuple:
        return st.tuples(*map(values_of, arguments))
    if issubclass(kind, Body):
        return instances_of(kind)
    if issubclass(kind, tuple):
        return st.builds(kind, *map(values_of, kind.__annotations__.values()))
    text = st.text(st.characters(categories=["L", "N"]), max_size=9)
    return {
        float: numbers,
        int: st.integers(0, 2**62),
        bool: st.booleans(),
        str: text,
    }[kind]


def instances_of(kind):
    return st.builds(kind, **{each.name: values_of(each.type) for each in fields(kind)})


messages = st.builds(
    Message, values_of(str), values_of(int), values_of(int), st.one_of(map(instances_of, MESSAGES.values()))
)
junk = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text() | st.integers(0, 9), inner, max_size=3)
    ),
    max_leaves=5,
)
SOLVED = Message("run", 1, 2, SolveReply(np.array([1.0, 0.5]), "optimal"))


def framed(content):
    payload = content if isinstance(content, bytes) else msgpack.packb(content)
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def wire_of(message):
    return msgpack.unpackb(encode(message)[:-4])


@given(messages)
def test_a_message_comes_back_as_it_went(message):
    back = decode(encode(message))
    assert (back.run, back.area, back.round) == (message.run, message.area, message.round)
    assert type(back.body) is type(message.body)
    for field in fields(message.body):
        np.testing.assert_equal(getattr(back.body, field.name), getattr(message.body, field.name))


@given(messages, st.data())
def test_any_damaged_byte_is_noticed(message, data):
    frame = bytearray(encode(message))
    frame[data.draw(st.integers(0, len(frame) - 1))] ^= data.draw(st.integers(1, 255))
    with pytest.raises(ProtocolError):
        decode(bytes(frame))


@given(st.binary() | junk)
def test_junk_with_a_good_checksum_is_refused(content):
    with pytest.raises(ProtocolError):
        decode(framed(content))


@pytest.mark.parametrize("kind", MESSAGES.values())
@settings(max_examples=20)
@given(value=junk, data=st.data())
def test_junk_in_one_field_is_refused_or_is_valid(kind, value, data):
    wire = wire_of(Message("run", 1, 1, data.draw(instances_of(kind))))
    in_header = [wire | {key: value} for key in wire]
    in_body = [wire | {"body": wire["body"] | {key: value}} for key in wire["body"]]
    for damaged in in_header + in_body:
        try:
            accepted = decode(framed(damaged))
        except ProtocolError:
            continue
        assert encode(decode(encode(accepted))) == encode(accepted)


@pytest.mark.parametrize(
    ("field", "value", "complaint"),
    [
        ("values", np.array([np.nan]).tobytes(), "Solved.values must hold only finite numbers"),
        ("values", b"1234567", "bytes of 64-bit floats"),
        ("values", [1.0], "bytes of 64-bit floats"),
        ("outcome", "fine", "must be one of optimal"),
        ("cost", 1.0, "exactly the fields"),
    ],
)
def test_a_bad_field_is_named(field, value, complaint):
    wire = wire_of(SOLVED)
    wire["body"][field] = value
    with pytest.raises(ProtocolError, match=complaint):
        decode(framed(wire))


def test_another_version_is_named_beside_ours():
    with pytest.raises(VersionError, match=r"version 99 .* only version 3"):
        decode(framed(wire_of(SOLVED) | {"version": 99}))


def test_sizes_are_limited():
    with pytest.raises(ProtocolError, match="the limit is"):
        decode(bytes(MAX_FRAME_BYTES + 1))
    with pytest.raises(ProtocolError, match="has 2 values instead of 3"):
        check_lengths(SOLVED.body, variables=3, pairs=0)
