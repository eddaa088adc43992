"""How each kind of field travels and is validated, worked out once from its annotation."""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from tieline.protocol.errors import ProtocolError
from tieline.protocol.messages import Floats, Mark

MAX_TEXT_LENGTH = 2000
MAX_ITEMS = 2**16  # in one list

_WIRE_FLOAT = np.dtype("<f8")


@dataclass(frozen=True)
class Field:
    pack: Callable[[Any], Any]  # to what msgpack can write
    unpack: Callable[[Any], Any]  # from whatever msgpack has read, or ProtocolError


def marks_of(annotation: Any) -> tuple[Mark, ...]:
    return get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()


def record(kind: type[Any]) -> Field:
    """A dataclass travels as a map of exactly its fields."""
    members = {name: field(hint) for name, hint in get_type_hints(kind, include_extras=True).items()}

    def unpack(wire: Any) -> Any:
        if type(wire) is not dict or wire.keys() != members.keys():
            raise ProtocolError(f"{kind.__name__} must have exactly the fields [{', '.join(members)}]")
        values = {}
        for name, member in members.items():
            try:
                values[name] = member.unpack(wire[name])
            except ProtocolError as error:
                raise ProtocolError(f"{kind.__name__}.{name} {error}") from None
        return kind(**values)

    return Field(
        lambda value: {name: each.pack(getattr(value, name)) for name, each in members.items()}, unpack
    )


def field(annotation: Any) -> Field:
    marks = marks_of(annotation)
    kind = get_args(annotation)[0] if marks else annotation
    origin, arguments = get_origin(kind), get_args(kind)
    if kind == Floats:
        return _signed(_ARRAY, marks, lambda values: values.min(initial=math.inf))
    if kind in _SCALARS:
        return _signed(_SCALARS[kind], marks, float)
    if origin is Literal:
        return _choice(arguments)
    if origin is tuple:
        return _list(field(arguments[0])) if arguments[-1] is ... else _row([*map(field, arguments)])
    if origin in (Union, UnionType) and arguments[1:] == (NoneType,):
        return _optional(field(arguments[0]))
    raise TypeError(f"{annotation} has no form on the wire")


def _signed(plain: Field, marks: Collection[Mark], least: Callable[[Any], float]) -> Field:
    if Mark.POSITIVE in marks:
        compare, complaint = operator.gt, "must be positive"
    elif Mark.NOT_NEGATIVE in marks:
        compare, complaint = operator.ge, "must not be negative"
    else:
        return plain

    def unpack(wire: Any) -> Any:
        value = plain.unpack(wire)
        if not compare(least(value), 0):
            raise ProtocolError(complaint)
        return value

    return Field(plain.pack, unpack)


def _choice(options: Sequence[str]) -> Field:
    def unpack(wire: Any) -> Any:
        if wire not in options:
            raise ProtocolError(f"must be one of {', '.join(options)}")
        return wire

    return Field(str, unpack)


def _list(item: Field) -> Field:
    def unpack(wire: Any) -> tuple[Any, ...]:
        if type(wire) is not list or len(wire) > MAX_ITEMS:
            raise ProtocolError(f"must be a list of at most {MAX_ITEMS} items")
        return tuple(map(item.unpack, wire))

    return Field(lambda values: list(map(item.pack, values)), unpack)


def _row(items: Sequence[Field]) -> Field:
    def unpack(wire: Any) -> tuple[Any, ...]:
        if type(wire) is not list or len(wire) != len(items):
            raise ProtocolError(f"must be a list of {len(items)} items")
        return tuple(item.unpack(value) for item, value in zip(items, wire, strict=True))

    return Field(lambda values: [item.pack(value) for item, value in zip(items, values, strict=True)], unpack)


def _optional(present: Field) -> Field:
    return Field(
        lambda value: None if value is None else present.pack(value),
        lambda wire: None if wire is None else present.unpack(wire),
    )


def _unpack_array(wire: Any) -> Floats:
    if type(wire) is not bytes or len(wire) % _WIRE_FLOAT.itemsize:
        raise ProtocolError("must be the bytes of 64-bit floats")
    values = np.frombuffer(wire, _WIRE_FLOAT).astype(np.float64)  # a copy, so aligned and writable
    if not np.isfinite(values).all():
        raise ProtocolError("must hold only finite numbers")
    return values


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
    # A peer's words end up on the operator's terminal, so they may hold no control characters.
    if type(wire) is not str or len(wire) > MAX_TEXT_LENGTH or not wire.replace("\n", "").isprintable():
        raise ProtocolError(f"must be printable text of at most {MAX_TEXT_LENGTH} characters")
    return wire


_ARRAY = Field(lambda values: np.asarray(values, _WIRE_FLOAT).tobytes(), _unpack_array)
_SCALARS = {
    float: Field(float, _unpack_float),
    int: Field(operator.index, _unpack_integer),
    bool: Field(bool, _unpack_flag),
    str: Field(str, _unpack_text),
}
