"""Reading the frames in a journal. Unlike a peer's, they may be of an earlier version of the protocol."""

from functools import cache
from typing import Any

from tieline.protocol.codec import message_from, unpacked
from tieline.protocol.errors import JournalError
from tieline.protocol.fields import annotations_of, field
from tieline.protocol.journal import Record
from tieline.protocol.literals import PROTOCOL_VERSION
from tieline.protocol.messages import MESSAGES, Message


@cache
def _defaults(name: str) -> dict[str, Any]:
    """The value on the wire of each of a message's fields that has a default."""
    kind, annotations = MESSAGES[name], annotations_of(MESSAGES[name])
    defaults = {key: getattr(kind, each) for key, each in kind.ATTRIBUTES.items() if hasattr(kind, each)}
    return {key: field(annotations[key]).pack(value) for key, value in defaults.items()}


def stored_message(frame: bytes) -> Message:
    """Return the frame's message, with the fields that it has today. A later field takes its default."""
    wire = unpacked(frame)
    if wire["version"] > PROTOCOL_VERSION:
        raise JournalError(
            f"a journal has protocol version {wire['version']}, and this release reads up to version "
            f"{PROTOCOL_VERSION}. Install the release that wrote it."
        )
    body = _defaults(wire["type"]) | wire["body"]
    if wire["type"] == "Hello" and wire["version"] < 3:
        # It listed texts such as "formulation:dc" and "bound:soc" among its methods.
        body |= dict(method.split(":") for method in body["methods"] if ":" in method)
    return message_from(wire | {"body": {key: body[key] for key in MESSAGES[wire["type"]].ATTRIBUTES}})


def stored_fields(frame: bytes) -> dict[str, Any]:
    """Return the values that the frame carried, as they were on the wire."""
    body: dict[str, Any] = unpacked(frame)["body"]
    return body


def is_of_this_version(frame: bytes) -> bool:
    return bool(unpacked(frame)["version"] == PROTOCOL_VERSION)


def is_agent_done(past: list[Record]) -> bool:
    """Earlier protocol versions dismissed each agent on its own, so the others may still need this one."""
    return is_of_this_version([record[1] for record in past if record[0] == "in"][-1])
