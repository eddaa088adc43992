"""Writing to stdout and stderr, whatever they lead to and whatever a user's file has put in the text."""

import codecs
import io
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

_IN_ASCII = {"→": "->", "ρ": "rho", "λ": "lambda", "θ": "theta", "−": "-", "²": "^2", "…": "...", "×": "x"}


class OutputError(Exception):
    """What the command prints cannot be written."""


def prepare_streams() -> None:
    """Spell out the characters that a stream's encoding lacks."""
    codecs.register_error("tieline-spelling", _spell_out)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # the caller closed it
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tieline-spelling")


def say(text: str) -> None:
    """Print what the command was asked for. A reader that has left, as `head` does, is no failure."""
    try:
        _write(sys.stdout, printable(text) + "\n")
    except BrokenPipeError:
        pass
    except OSError as error:
        raise OutputError(f"cannot write the output ({error.strerror}).") from None


def note(text: str) -> None:
    """Print progress, a warning or an error."""
    with suppress(OSError):
        _write(sys.stderr, printable(text) + "\n")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


def rewrite_line(text: str) -> None:
    """Replace the last line on stderr, which must be a terminal."""
    with suppress(OSError):
        # A line that wraps cannot be replaced.
        width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        _write(sys.stderr, f"\r{printable(text)[: width - 1]}\x1b[K")


def printable(text: str) -> str:
    """With control characters shown as escapes, so that no name or file can steer the terminal."""
    return "\n".join(
        line if line.isprintable() else "".join(map(_escaped, line)) for line in text.split("\n")
    )


def _escaped(character: str) -> str:
    return character if character.isprintable() else ascii(character)[1:-1]


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    return _IN_ASCII.get(character, ascii(character)[1:-1]), error.start + 1


def _write(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would fail again, aloud.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
