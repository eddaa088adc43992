"""Starting the fork server's process.

Every run waits for that process to import the numerics. So this module imports almost nothing, and the
command can start the process before it does anything else.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tieline.files.errors import InputError
from tieline.runs.launchers.local.interpreter import start_interpreter

_SERVERS = {
    "fork": "tieline.runs.launchers.local.forking:serve",
    "spawn": "tieline.runs.launchers.local.spawning:serve",
}
_START_METHOD_VARIABLE = "TIELINE_START_METHOD"

_spare: list[subprocess.Popen[bytes]] = []


def start_method() -> str:
    # On macOS, numpy loads Apple's Accelerate framework, which can crash or hang in a forked child.
    usable = ["fork", "spawn"] if hasattr(os, "fork") and sys.platform != "darwin" else ["spawn"]
    if (method := os.environ.get(_START_METHOD_VARIABLE) or usable[0]) not in usable:
        raise InputError(
            f"{_START_METHOD_VARIABLE} is {method!r}, and on this system must be {' or '.join(usable)}."
        )
    return method


def server_process() -> subprocess.Popen[bytes]:
    """Return the spare process if there is one, or else a new one. All three of its streams are pipes."""
    return _spare.pop() if _spare else start_interpreter(_SERVERS[start_method()], log=subprocess.PIPE)


@contextmanager
def spare_server_process() -> Iterator[None]:
    """Start a process now, for the first ForkServer in the block."""
    with suppress(InputError, OSError):  # that ForkServer will try again, and report the failure
        _spare.append(server_process())
    try:
        yield
    finally:
        if _spare:
            with _spare.pop() as unused:
                unused.kill()
