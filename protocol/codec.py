"""Messages as bytes. A frame is one msgpack map, followed by its CRC-32 in little-endian order.

The map is {"version", "run", "area", "round", "type", "body"}. Every version of the protocol keeps the
checksum, the key "version" and the form of a Refusal, so that any two can tell each other why they part.
"""

import zlib
from collections.abc import Mapping
from typing import Any, get_args, get_type_hints

import msgpack

from tieline.protocol.errors import ProtocolError, VersionError
from tieline.protocol.fields import MAX_ITEMS, field, marks_of, record
from tieline.protocol.messages import VERSION, Body, Mark, Message, Refusal

MAX_FRAME_BYTES = 64 * 2**20

_CHECKSUM_BYTES = 4
_MAX_FIELDS = 64

_HEADER = {
    name: field(hint) for name, hint in get_type_hints(Message, include_extras=True).items() if name != "body"
}
_KEYS = ("version", *_HEADER, "type", "body")
_BODIES = {kind.__name__: record(kind) for kind in get_args(Body)}
_LENGTH_MARKS = {
    kind: [
        (name, mark)
        for name, hint in get_type_hints(kind, include_extras=True).items()
        for mark in marks_of(hint)
        if mark in (Mark.PER_QUANTITY, Mark.PER_PAIR, Mark.TRIANGLE)
    ]
    for kind in get_args(Body)
}


def encode(message: Message) -> bytes:
    """What the receiver would have to drop, such as a NaN, raises ProtocolError here, where it arose."""
    kind = type(message.body).__name__
    wire = {
        "version": VERSION,
        **{name: header.pack(getattr(message, name)) for name, header in _HEADER.items()},
        "type": kind,
        "body": _BODIES[kind].pack(message.body),
    }
    _message(wire)
    payload: bytes = msgpack.packb(wire)
    return _within_limit(payload + _checksum(payload))


def decode(frame: bytes) -> Message:
    """Any bytes give a valid message or a ProtocolError. Only the arrays' lengths are left to check."""
    wire = _unpacked(_within_limit(frame))
    if type(wire) is not dict or type(wire.get("version")) is not int:
        raise ProtocolError("the frame names no protocol version")
    if wire["version"] == VERSION:
        return _message(wire)
    if wire.get("type") == Refusal.__name__:
        return Message("", 0, 0, _BODIES[Refusal.__name__].unpack(wire.get("body")))
    raise VersionError(
        f"protocol version {wire['version']} was sent to a party that speaks version {VERSION}. "
        "Install the same release of Tieline on both."
    )


def check_lengths(body: Body, quantities: int, pairs: int) -> None:
    """Insist that the arrays fit an area with this many boundary quantities and pairs."""
    lengths = {
        Mark.PER_QUANTITY: quantities,
        Mark.PER_PAIR: pairs,
        Mark.TRIANGLE: quantities * (quantities + 1) // 2,
    }
    for name, mark in _LENGTH_MARKS[type(body)]:
        if (found := len(getattr(body, name))) != lengths[mark]:
            raise ProtocolError(f"{type(body).__name__}.{name} has {found} values instead of {lengths[mark]}")


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(_CHECKSUM_BYTES, "little")


def _within_limit(frame: bytes) -> bytes:
    if len(frame) > MAX_FRAME_BYTES:
        raise ProtocolError(f"the frame has {len(frame)} bytes, and the limit is {MAX_FRAME_BYTES}")
    return frame


def _unpacked(frame: bytes) -> Any:
    payload = frame[:-_CHECKSUM_BYTES]
    if frame[-_CHECKSUM_BYTES:] != _checksum(payload):
        raise ProtocolError("the frame fails its checksum")
    try:
        return msgpack.unpackb(payload, max_array_len=MAX_ITEMS, max_map_len=_MAX_FIELDS, max_ext_len=0)
    except (msgpack.UnpackException, ValueError, TypeError):
        raise ProtocolError("the frame is not msgpack within the protocol's limits") from None


def _message(wire: Mapping[str, Any]) -> Message:
    if wire.keys() != set(_KEYS):
        raise ProtocolError(f"a message must have exactly the fields [{', '.join(_KEYS)}]")
    if type(wire["type"]) is not str or wire["type"] not in _BODIES:
        raise ProtocolError("the message is of no known type")
    values = {}
    for name, header in _HEADER.items():
        try:
            values[name] = header.unpack(wire[name])
        except ProtocolError as error:
            raise ProtocolError(f"the message's {name} {error}") from None
    return Message(**values, body=_BODIES[wire["type"]].unpack(wire["body"]))
