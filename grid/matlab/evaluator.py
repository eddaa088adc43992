"""A syntax tree to values. Nothing in the file is ever run."""

import math
from collections import Counter
from typing import TypeAlias

import numpy as np

from tieline.grid.case import Floats
from tieline.grid.matlab.syntax import (
    CellArray,
    Expression,
    MatlabError,
    Matrix,
    Number,
    NumberBlock,
    Program,
    Reference,
    Row,
    Signed,
    Text,
    not_followed,
)

# A matrix always has two dimensions, and a cell array is a list of rows.
Value: TypeAlias = "float | Floats | str | list[list[Value]] | Struct"
Struct: TypeAlias = dict[str, Value]

_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": 1.0, "false": 0.0}


def evaluate(program: Program) -> Struct:
    """The program's variables when it ends."""
    variables: Struct = {}
    for statement in program.statements:
        _assign(variables, statement.target, _value(statement.value))
    return variables


def _assign(variables: Struct, target: Reference, value: Value) -> None:
    *parents, field = target.path
    if target.path[0] in _CONSTANTS:
        raise not_followed(target.line, f"a new meaning for {target.path[0]}")
    struct = variables
    for name in parents:
        inner = struct.setdefault(name, {})
        if isinstance(inner, np.ndarray) and inner.size == 0:  # `mpc = []` is a way to begin a struct
            inner = struct[name] = {}
        if not isinstance(inner, dict):
            raise MatlabError(
                target.line, f"{name} is not a struct, so it has no fields. Rename one of them."
            )
        struct = inner
    struct[field] = value


def _value(expression: Expression) -> Value:
    match expression:
        case Number() | Text() | NumberBlock():
            return expression.value
        case Reference(path, line):
            name = ".".join(path)
            if name not in _CONSTANTS:
                raise not_followed(line, f"`{name[:40]}`")
            return _CONSTANTS[name]
        case Signed(sign, operand, line):
            number = _number(operand, line)
            return -number if sign == "-" else number
        case Matrix(rows):
            return _matrix(rows)
        case CellArray(rows):
            return [[_value(element) for element in row.elements] for row in rows]


def _number(expression: Expression, line: int) -> float:
    value = _value(expression)
    if not isinstance(value, float):
        raise not_followed(line, "text or brackets in place of a number")
    return value


def _matrix(rows: tuple[Row, ...]) -> Floats | list[list[Value]]:
    if not rows:
        return np.empty((0, 0))
    if all(isinstance(element, Text) for row in rows for element in row.elements):
        return [
            [_value(element) for element in row.elements] for row in rows
        ]  # names, as older cases list them
    numbers = [[_number(element, row.line) for element in row.elements] for row in rows]
    [(width, _)] = Counter(map(len, numbers)).most_common(1)
    for position, row in enumerate(rows, start=1):
        if len(row.elements) != width:
            raise MatlabError(
                row.line,
                f"row {position} has {len(row.elements)} values where the others have {width}. "
                "Give every row of a table the same columns.",
            )
    return np.array(numbers)
