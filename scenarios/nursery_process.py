"""Inside the nursery: fork a party for each order on stdin, and pass its reports to stdout.

Nothing outlives the caller. When stdin closes, the nursery kills its parties, whatever they are doing.
Should the nursery itself be killed, the lifeline closes, and each party ends itself.
"""

import gc
import json
import os
import selectors
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NoReturn

from tieline.grid.errors import InputError
from tieline.protocol.errors import PeerError
from tieline.scenarios.agent_party import serve_as_agent
from tieline.scenarios.broker_party import serve_as_broker
from tieline.scenarios.nursery import Event, Failure, Order

_READ_BYTES = 2**16


@dataclass
class _Child:
    party: str
    pid: int
    unfinished_line: bytes = b""


def serve(scratch: str) -> NoReturn:
    gc.freeze()  # or each party's collector would touch, and so copy, every page that the imports filled
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if the caller ignores it, exit codes are lost
    forker = _Forker()
    try:
        with suppress(BrokenPipeError):
            forker.run()
    finally:
        forker.kill_all()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)  # the caller is waiting, and unloading scipy takes a while


class _Forker:
    def __init__(self) -> None:
        # Events get a descriptor of their own, so that nothing that is printed can be taken for one.
        self._events = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        self._lifeline, self._lifeline_holder = os.pipe()
        self._children: dict[int, _Child] = {}  # by the pipe on which each reports
        self._selector = selectors.PollSelector()  # unlike epoll, it shares nothing with a fork
        self._selector.register(sys.stdin, selectors.EVENT_READ)

    def run(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if key.fd in self._children:
                    self._relay(key.fd)
                elif (line := sys.stdin.buffer.readline()).endswith(b"\n"):
                    for order in json.loads(line):
                        self._fork(Order(*order))
                else:
                    return

    def kill_all(self) -> None:
        for child in self._children.values():
            os.kill(child.pid, signal.SIGKILL)
        for child in self._children.values():
            os.waitpid(child.pid, 0)

    def _fork(self, order: Order) -> None:
        listening_end, reporting_end = os.pipe()
        if (pid := os.fork()) == 0:
            exit_code = 1
            try:
                for inherited in (
                    self._events.fileno(),
                    self._lifeline_holder,
                    listening_end,
                    *self._children,
                ):
                    os.close(inherited)
                os.dup2(self._lifeline, sys.stdin.fileno())
                exit_code = _live(order, self._lifeline, os.fdopen(reporting_end, "wb", closefd=False))
            finally:
                os._exit(exit_code)  # never back into the nursery's loop
        os.close(reporting_end)
        self._children[listening_end] = _Child(order.party, pid)
        self._selector.register(listening_end, selectors.EVENT_READ)
        _send(self._events, Event(order.party, "started", pid))

    def _relay(self, pipe: int) -> None:
        child = self._children[pipe]
        if chunk := os.read(pipe, _READ_BYTES):
            lines, newline, child.unfinished_line = (child.unfinished_line + chunk).rpartition(b"\n")
            self._events.write(lines + newline)
            self._events.flush()
            return
        self._selector.unregister(pipe)
        os.close(pipe)
        _, status = os.waitpid(self._children.pop(pipe).pid, 0)
        _send(self._events, Event(child.party, "exited", os.waitstatus_to_exitcode(status)))


def _live(order: Order, lifeline: int, reports: BinaryIO) -> int:
    """A party's whole life. Returns its exit code."""
    threading.Thread(target=_exit_when_closed, args=(lifeline,), daemon=True).start()
    try:
        if order.role == "broker":
            serve_as_broker(
                Path(order.folder),
                order.address,
                lambda address: _send(reports, Event(order.party, "listening", address)),
                lambda progress: _send(reports, Event(order.party, "progress", vars(progress))),
            )
        else:
            serve_as_agent(Path(order.folder), order.address)
    except Exception as error:
        _send(reports, Event(order.party, "failed", _failure(error)))
        return 1
    return 0


def _failure(error: Exception) -> Failure:
    if isinstance(error, InputError | PeerError):
        return Failure("input" if isinstance(error, InputError) else "peer", str(error), "")
    place = traceback.extract_tb(error.__traceback__)[-1]
    cause = f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"
    return Failure("itself", cause, "".join(traceback.format_exception(error)))


def _exit_when_closed(lifeline: int) -> NoReturn:
    os.read(lifeline, 1)
    os._exit(1)


def _send(pipe: BinaryIO, event: Event) -> None:
    pipe.write(json.dumps(event).encode() + b"\n")
    pipe.flush()
