"""Splits a case file into tokens, dropping comments and line continuations."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from tieline.formats.matlab.syntax import FatalError, MatlabError
from tieline.grid.table import Floats

MAX_TOKENS = 200_000  # outside the plain rows of tables


class Kind(Enum):
    NUMBER = auto()
    NAME = auto()
    TEXT = auto()
    BLOCK = auto()
    SYMBOL = auto()
    NEWLINE = auto()
    END_OF_FILE = auto()


class Token(NamedTuple):
    kind: Kind
    text: str
    line: int
    follows_space: bool  # `[1 -2]` has two elements and `[1-2]` has one
    precedes_space: bool = False  # `[1 - 2]` also has one
    block: Floats | list[str] | None = None


# Consecutive comment lines match as one token, since some files end in tens of thousands of them.
_TOKEN = re.compile(
    r"""
      (?P<block_comment> ^[ \t]*+[%\#]\{[ \t]*$ )
    | (?P<space> [^\S\n]*+ ) (?:
        (?P<comment> \.\.\..*\n? | [%\#].*+ (?: \n[ \t]*+%(?!\{).*+ )*+ )
      | (?P<NEWLINE> \n++ )
      | (?P<NUMBER>  (?: [0-9]++ (?:\.(?!\.\.|[*/^'])[0-9]*+)? | \.[0-9]++ ) (?:[eEdD][-+]?[0-9]++)? )
      | (?P<NAME>    [A-Za-z][A-Za-z0-9_]* )
      | (?P<TEXT>    (?<![\w.)\]}']) '(?:[^'\n]++|'')*+' | "(?:[^"\n]++|"")*+" )
      | (?P<SYMBOL>  [=~!<>]= | && | \|\| | \.[*/^'] | . ) )
    """,
    re.VERBOSE | re.MULTILINE,
)
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(r"%.*")
_NAME = r"[ \t]*+'((?:[^'\n]++|'')*+)'[ \t]*+;?[ \t]*+\n"
_PLAIN_LINES = {
    "[": re.compile(r"(?:(?:[-+0-9eE \t;,Iinf]++|NaN|\.(?!\.))*+(?:%(?!\{).*+)?\n){1,256}+"),
    "{": re.compile(rf"(?:{_NAME}){{1,256}}"),
}
_CLOSING = frozenset(")]}")


def tokenize(source: str) -> Iterator[Token]:
    """Yield tokens lazily, so that a file which is not a case fails at its first line.

    Nearly all of a case is rows of plain numbers, which numpy reads about fifty times faster than the parser.
    Any other rows, mistakes included, are left to the parser, which can name the line.
    """
    position, line, follows_space = 0, 1, False
    open_brackets, starts_row, slow_until = [""], False, 0
    for _ in range(MAX_TOKENS):
        plain = _PLAIN_LINES.get(open_brackets[-1]) if starts_row and position >= slow_until else None
        if lines := plain and plain.match(source, position):
            block = _numbers(lines[0]) if open_brackets[-1] == "[" else _names(lines[0])
            if block is not None:
                if len(block):
                    yield Token(Kind.BLOCK, "…", line, False, block=block)
                position, line = lines.end(), line + lines[0].count("\n")
                continue
            slow_until = lines.end()
        if not (match := _TOKEN.match(source, position)):
            yield Token(Kind.END_OF_FILE, "", line - source.endswith("\n"), follows_space)
            return
        group, end = str(match.lastgroup), match.end()
        if group == "block_comment":
            end = _end_of_block_comment(source, position, line)
        elif group != "comment":
            text = "\n" if group == "NEWLINE" else match[group]
            follows_space = follows_space or bool(match["space"])
            yield Token(Kind[group], text, line, follows_space, source[end : end + 1].isspace())
            starts_row = text in "[{\n;"
            if text in "([{":
                open_brackets.append(text)
            elif text in _CLOSING and len(open_brackets) > 1:
                open_brackets.pop()
        follows_space = group == "comment"
        line += source.count("\n", position, end)
        position = end
    raise FatalError(
        line, f"more than {MAX_TOKENS:,} words and symbols outside plain rows. Write the tables as numbers."
    )


def _end_of_block_comment(source: str, start: int, line: int) -> int:
    depth = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(source, start):
        depth += 1 if mark[1] == "{" else -1
        if depth == 0:
            return mark.end()
    raise MatlabError(line, "this block comment never ends. Close it with %} on a line of its own.")


def _numbers(lines: str) -> Floats | None:
    if len(lines) > 2**24:  # numpy's allocation is not checked against the memory limit, so keep it small
        return None
    body = _COMMENT.sub("", lines).replace(",", " ").replace(";\n", "\n").replace(";", "\n")
    if body.isspace():
        return np.empty((0, 0))
    try:
        return np.loadtxt(body.split("\n"), ndmin=2, comments=None)
    except ValueError:
        return None


def _names(lines: str) -> list[str]:
    return [name.replace("''", "'") for name in re.findall(_NAME, lines)]
