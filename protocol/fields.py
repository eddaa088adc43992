"""Serialisation and validation of message fields, derived once from their type annotations."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from tieline.protocol.errors import ProtocolError
from tieline.protocol.messages import Body, Floats, Mark

MAX_TEXT_LENGTH = 2000
MAX_ITEMS = 2**16  # in one list

_WIRE_FLOAT = np.dtype("<f8")
_SIGNS = {
    Mark.POSITIVE: (operator.gt, "must be positive"),
    Mark.NOT_NEGATIVE: (operator.ge, "must not be negative"),
}


@dataclass(frozen=True)
class Field:
    """A field's two conversions. Both raise ProtocolError on a value that the protocol does not allow."""

    pack: Callable[[Any], Any]  # to what msgpack can write
    unpack: Callable[[Any], Any]  # from whatever msgpack has read


def annotations_of(kind: type[Body]) -> dict[str, Any]:
    """By key on the wire."""
    hints = get_type_hints(kind, include_extras=True)
    return {key: hints[attribute] for key, attribute in kind.ATTRIBUTES.items()}


def marks_of(annotation: Any) -> tuple[Mark, ...]:
    return get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()


def record(kind: type[Body]) -> Field:
    """Return the conversions for a message's body, which is sent as a map with exactly its keys."""
    name = kind.NAME or kind.__name__
    members = [(key, kind.ATTRIBUTES[key], field(each)) for key, each in annotations_of(kind).items()]
    packers = [(attribute, key, member.pack, key) for key, attribute, member in members]
    unpackers = [(key, attribute, member.unpack, key) for key, attribute, member in members]

    def unpack(wire: Any) -> Any:
        if type(wire) is not dict or wire.keys() != kind.ATTRIBUTES.keys():
            raise ProtocolError(f"{name} must have exactly the fields [{', '.join(kind.ATTRIBUTES)}]")
        body = object.__new__(kind)  # a frozen dataclass's __init__ would double the unpacking time
        vars(body).update(converted(wire, unpackers))
        return body

    def converted(values: Mapping[str, Any], steps: Sequence[tuple[str, str, Any, str]]) -> dict[str, Any]:
        results = {}
        for source, target, convert, key in steps:
            try:
                results[target] = convert(values[source])
            except ProtocolError as error:
                raise ProtocolError(f"{name}.{key} {error}") from None
        return results

    return Field(lambda value: converted(vars(value), packers), unpack)


def field(annotation: Any) -> Field:
    marks = marks_of(annotation)
    kind = get_args(annotation)[0] if marks else annotation
    origin, arguments = get_origin(kind), get_args(kind)
    sign = next((mark for mark in marks if mark in _SIGNS), None)
    if kind == Floats:
        return _array(sign)
    if kind in _SCALARS:
        return _scalar(*_SCALARS[kind], sign)
    if origin is None and issubclass(kind, Body):
        return record(kind)
    if origin is None and issubclass(kind, tuple):
        return _row([*map(field, get_type_hints(kind).values())], kind._make)
    if origin is Literal:
        return _choice(arguments)
    if origin is tuple:
        return _list(field(arguments[0])) if arguments[-1] is ... else _row([*map(field, arguments)])
    raise TypeError(f"{annotation} has no form on the wire")


def _check_sign(least: float, sign: Mark) -> None:
    compare, complaint = _SIGNS[sign]
    if not compare(least, 0):
        raise ProtocolError(complaint)


def _scalar(convert: Callable[[Any], Any], check: Callable[[Any], Any], sign: Mark | None) -> Field:
    def unpack(wire: Any) -> Any:
        value = check(wire)
        if sign:
            _check_sign(value, sign)
        return value

    return Field(lambda value: unpack(convert(value)), unpack)


def _array(sign: Mark | None) -> Field:
    """Return the conversions for an array of floats. An unpacked array is read-only."""

    def checked(wire: Any) -> bytes:
        if type(wire) is not bytes or len(wire) % _WIRE_FLOAT.itemsize:
            raise ProtocolError("must be the bytes of 64-bit floats")
        # A float's last byte holds its sign and most of its exponent. That byte nearly always suffices,
        # and testing it is ten times as fast as numpy on a short array.
        tops = wire[7::8]
        if (0x7F in tops or 0xFF in tops) and not np.isfinite(np.frombuffer(wire, _WIRE_FLOAT)).all():
            raise ProtocolError("must hold only finite numbers")
        if sign and (0 in tops or not tops.isascii()):
            _check_sign(np.frombuffer(wire, _WIRE_FLOAT).min(), sign)
        return wire

    return Field(
        lambda values: checked(np.asarray(values, _WIRE_FLOAT).tobytes()),
        lambda wire: np.frombuffer(checked(wire), _WIRE_FLOAT),
    )


def _choice(options: Sequence[str]) -> Field:
    def unpack(wire: Any) -> Any:
        if wire not in options:
            raise ProtocolError(f"must be one of {', '.join(options)}")
        return wire

    return Field(unpack, unpack)


def _list(item: Field) -> Field:
    def unpack(wire: Any) -> tuple[Any, ...]:
        if type(wire) is not list or len(wire) > MAX_ITEMS:
            raise ProtocolError(f"must be a list of at most {MAX_ITEMS} items")
        return tuple(map(item.unpack, wire))

    return Field(lambda values: list(map(item.pack, values)), unpack)


def _row(items: Sequence[Field], make: Callable[[Any], Any] = tuple) -> Field:
    def unpack(wire: Any) -> Any:
        if type(wire) is not list or len(wire) != len(items):
            raise ProtocolError(f"must be a list of {len(items)} items")
        return make([item.unpack(value) for item, value in zip(items, wire, strict=True)])

    return Field(lambda values: [item.pack(value) for item, value in zip(items, values, strict=True)], unpack)


def _unpack_float(wire: Any) -> float:
    # Many msgpack libraries write a whole number as an integer, whatever its type.
    if type(wire) not in (float, int) or not math.isfinite(wire):
        raise ProtocolError("must be a finite number")
    return float(wire)


def _unpack_integer(wire: Any) -> int:
    if type(wire) is not int or not -(2**63) <= wire < 2**63:
        raise ProtocolError("must be a 64-bit integer")
    return wire


def _unpack_flag(wire: Any) -> bool:
    if type(wire) is not bool:
        raise ProtocolError("must be true or false")
    return wire


def _unpack_text(wire: Any) -> str:
    # A peer's text is shown on the operator's terminal, so it may hold no control characters.
    if type(wire) is not str or len(wire) > MAX_TEXT_LENGTH or not wire.replace("\n", "").isprintable():
        raise ProtocolError(f"must be printable text of at most {MAX_TEXT_LENGTH} characters")
    return wire


_SCALARS: dict[type[Any], tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    float: (float, _unpack_float),
    int: (operator.index, _unpack_integer),
    bool: (bool, _unpack_flag),
    str: (str, _unpack_text),
}
