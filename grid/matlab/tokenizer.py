"""Text to tokens. Comments and line continuations end here."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from tieline.grid.case import Floats
from tieline.grid.matlab.syntax import MatlabError


class Kind(Enum):
    NUMBER = auto()
    NUMBER_BLOCK = auto()
    NAME = auto()
    TEXT = auto()
    SYMBOL = auto()
    NEWLINE = auto()
    END_OF_FILE = auto()


@dataclass(frozen=True, slots=True, eq=False)
class Token:
    kind: Kind
    text: str
    line: int
    follows_space: bool  # `[1 -2]` has two elements and `[1-2]` has one
    block: Floats | None = None


# A comment takes the comment lines after it along, since some files end in tens of thousands of them.
_TOKEN = re.compile(
    r"""
      (?P<block_comment> ^[ \t]*+[%\#]\{[ \t]*$ )
    | (?P<space>   [^\S\n]+ | \.\.\..*\n? | [%\#].*+ (?: \n[ \t]*+%(?!\{).*+ )*+ )
    | (?P<NEWLINE> \n )
    | (?P<NUMBER>  (?: [0-9]++ (?:\.(?!\.\.)[0-9]*+)? | \.[0-9]++ ) (?:[eEdD][-+]?[0-9]++)? )
    | (?P<NAME>    [A-Za-z][A-Za-z0-9_]* )
    | (?P<TEXT>    (?<![\w.)\]}']) '(?:[^'\n]|'')*+' | "(?:[^"\n]|"")*+" )
    | (?P<SYMBOL>  [=~<>]= | . )
    """,
    re.VERBOSE | re.MULTILINE,
)
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*$", re.MULTILINE)
_PLAIN_MATRIX = re.compile(r"\[((?:[-+0-9.eE \t\n;,Iinf]++|%(?!\{).*+)*+)\]")
_COMMENT = re.compile(r"%.*")


def tokenize(source: str) -> Iterator[Token]:
    """Lazily, so that a file which is no case at all fails at its first line."""
    position, line, follows_space = 0, 1, False
    while match := _TOKEN.match(source, position):
        group, end = str(match.lastgroup), match.end()
        if group == "block_comment":
            end = _end_of_block_comment(source, position, line)
        elif match[0] == "[" and (plain := _plain_matrix(source, position)):
            block, end = plain
            yield Token(Kind.NUMBER_BLOCK, "[…]", line, follows_space, block)
        elif group != "space":
            yield Token(Kind[group], match[0], line, follows_space)
        follows_space = group == "space"
        line += source.count("\n", position, end)
        position = end
    yield Token(Kind.END_OF_FILE, "", line - source.endswith("\n"), follows_space)


def _end_of_block_comment(source: str, start: int, line: int) -> int:
    depth = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(source, start):
        depth += 1 if mark[1] == "{" else -1
        if depth == 0:
            return mark.end()
    raise MatlabError(line, "this block comment never ends. Close it with %} on a line of its own.")


def _plain_matrix(source: str, start: int) -> tuple[Floats, int] | None:
    """The matrix that opens at `start`, and its end, if it is nothing but equal rows of numbers.

    Nearly all of a case is such matrices, and numpy reads them some fifty times faster than the parser.
    Anything else, mistakes included, is left to the parser, which can name the line.
    """
    match = _PLAIN_MATRIX.match(source, start)
    if not match:
        return None
    body = _COMMENT.sub("", match[1]).replace(",", " ").replace(";\n", "\n").replace(";", "\n")
    if not body or body.isspace():
        return None
    try:
        return np.loadtxt(body.split("\n"), ndmin=2, comments=None), match.end()
    except ValueError:
        return None
