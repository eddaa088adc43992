"""A handle on the nursery: one fresh interpreter that imports the numerics once, and forks each party.

It never sees a case, so a party inherits nothing that it may not know. Orders and events are lines of JSON.
This module imports nothing heavy, so that the nursery can start before its caller has loaded numpy.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

from tieline.protocol.errors import PeerError

_ENVIRONMENT = {
    # The parties share the machine's cores, and a process that has threads cannot safely fork.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Or glibc hands each factorisation's work space back to the kernel, and faults it in again.
    "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
}
# With its caller's search path, it runs the same Tieline from any folder.
_PROGRAM = (
    "import sys; _, scratch, *sys.path = sys.argv; "
    "from tieline.scenarios.nursery_process import serve; serve(scratch)"
)
_GRACE_SECONDS = 1.0


class Order(NamedTuple):
    party: str  # its name in events and errors
    role: Literal["broker", "agent"]
    folder: str
    address: str  # where the broker listens


class Event(NamedTuple):
    """The detail is, by kind: a process id, an address, a Progress, a Failure, or an exit code."""

    party: str
    kind: Literal["started", "listening", "progress", "failed", "exited"]
    detail: Any


class Failure(NamedTuple):
    blame: Literal["input", "peer", "itself"]
    cause: str
    traceback: str


class Nursery:
    def __init__(self) -> None:
        self._has_parties = False
        try:
            self._scratch = tempfile.TemporaryDirectory(prefix="tieline-", ignore_cleanup_errors=True)
            self.scratch = Path(self._scratch.name)  # goes with the nursery, even if this process is killed
            self._log = self.scratch / "stderr"
            with self._log.open("ab") as log:
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _PROGRAM, self.scratch, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=os.environ | _ENVIRONMENT,
                    start_new_session=True,  # Ctrl-C is for the caller, who then ends them all
                )
        except OSError as error:
            raise PeerError(f"the parties could not be started: {error}") from None
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._orders, self._events = self._process.stdin, self._process.stdout

    def start(self, orders: Sequence[Order]) -> None:
        """Wait for an event between two calls: the nursery takes one line at a time."""
        self._has_parties = True
        with suppress(BrokenPipeError):  # `next_event` has the explanation
            self._orders.write(json.dumps(orders).encode() + b"\n")
            self._orders.flush()

    def next_event(self) -> Event:
        line = self._events.readline()
        if not line.endswith(b"\n"):
            last_words = "".join(self._log.read_text(errors="replace").strip().splitlines()[-1:])
            raise PeerError(
                f"the process that starts the broker and the agents was lost. {last_words}".strip()
            )
        return Event(*json.loads(line))

    def close(self) -> None:
        """End the nursery and all that it has started."""
        try:
            self._events.close()
            with suppress(BrokenPipeError):
                self._orders.close()
            if self._has_parties:  # it then kills and reaps them, so that not even a zombie remains
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_GRACE_SECONDS)
        finally:
            if self._process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
                self._process.wait()
            self._scratch.cleanup()
