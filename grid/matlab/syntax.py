"""The syntax tree of a case file, and the error for text that does not make one."""

from dataclasses import dataclass

from tieline.grid.case import Floats


class MatlabError(Exception):
    """A line that cannot be read or followed. Whoever knows the file's name reports it."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line
        self.cause = cause


def not_followed(line: int, what: str) -> MatlabError:
    return MatlabError(
        line,
        f"cannot follow {what}: only assignments of literal values are read. "
        "Load the case in MATPOWER and write it out with savecase.",
    )


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Text:
    value: str


@dataclass(frozen=True, slots=True, eq=False)
class NumberBlock:
    """A matrix of plain numbers, which the tokenizer has read in one go."""

    value: Floats


@dataclass(frozen=True, slots=True)
class Reference:
    """A variable or a field of one: `mpc.bus` is ("mpc", "bus")."""

    path: tuple[str, ...]
    line: int


@dataclass(frozen=True, slots=True)
class Signed:
    sign: str
    operand: "Expression"
    line: int


@dataclass(frozen=True, slots=True)
class Row:
    elements: tuple["Expression", ...]
    line: int


@dataclass(frozen=True, slots=True)
class Matrix:
    rows: tuple[Row, ...]


@dataclass(frozen=True, slots=True)
class CellArray:
    rows: tuple[Row, ...]


Expression = Number | Text | NumberBlock | Reference | Signed | Matrix | CellArray


@dataclass(frozen=True, slots=True)
class Assignment:
    target: Reference
    value: Expression


@dataclass(frozen=True, slots=True)
class Program:
    outputs: tuple[str, ...]  # what the function returns; a script has none
    statements: tuple[Assignment, ...]
