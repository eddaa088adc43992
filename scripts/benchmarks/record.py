"""The file in which a benchmark keeps each outcome as soon as it has it, so that it can be resumed."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from tieline.files.errors import InputError

_HEADER = json.dumps({"format": "tieline-benchmark", "version": 1})

Key = Sequence[object]  # the benchmark's name, and the settings that identify one of its runs
T = TypeVar("T")


class Record:
    """Lines of JSON: a header, and then a key and an outcome on each. The last line with a key counts.

    All benchmarks may share one file. Without a file, the outcomes are kept only in memory.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._outcomes: dict[str, Any] = {}
        if path is None:
            return
        self._append("")  # fail now, rather than after the first run
        lines = path.read_text("utf-8", errors="replace").splitlines()
        if not lines:
            self._append(_HEADER)
        elif lines[0] != _HEADER:
            raise InputError(f"{path}: this is not a benchmark record of version 1. Name a new file.")
        for line in lines[1:]:
            with suppress(json.JSONDecodeError):  # it was cut short, so its run is repeated
                entry = json.loads(line)
                self._outcomes[json.dumps(entry["key"])] = entry["outcome"]

    def get(self, key: Key) -> Any:
        """Return the outcome as JSON gives it back, or None if there is none."""
        return self._outcomes.get(json.dumps(key))

    def add(self, key: Key, outcome: object) -> None:
        line = json.dumps({"key": key, "outcome": outcome})
        self._outcomes[json.dumps(key)] = json.loads(line)["outcome"]
        self._append(f"\n{line}")  # the line before may have been cut short

    def once(self, key: Key, measure: Callable[[], T]) -> T:
        """Return the recorded outcome, after measuring it if there is none."""
        if self.get(key) is None:
            self.add(key, measure())
        outcome: T = self.get(key)
        return outcome

    def all_once(self, key: Key, outcomes: Iterator[T]) -> list[T]:
        """As `once`, for a generator that measures as it goes."""
        return self.once(key, lambda: list(outcomes))

    def _append(self, text: str) -> None:
        if self._path is None:
            return
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written ({error.strerror}).") from None
