"""The server that imports the numerics once, and forks each child. It has no threads, so that it can fork."""

import os
import selectors
import signal
import socket
import sys
from dataclasses import dataclass
from typing import NoReturn

from tieline.runs.launchers.launcher import Signal
from tieline.runs.launchers.local.child import run_child
from tieline.runs.launchers.local.fork_server import ProcessSpec
from tieline.runs.launchers.local.pipes import Lines
from tieline.runs.launchers.local.preloading import preload
from tieline.runs.launchers.local.server import Received, Server

assert sys.platform != "win32"  # mypy skips the rest when it checks for Windows

_SIGNALS = {"kill": signal.SIGKILL, "pause": signal.SIGSTOP, "resume": signal.SIGCONT}


def serve() -> NoReturn:
    preload()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if SIGCHLD stays ignored, exit codes are lost
    _ForkingServer().serve()


@dataclass(frozen=True)
class _ForkedChild:
    pid: int
    channel: socket.socket

    def signal(self, signal: Signal) -> None:
        os.kill(self.pid, _SIGNALS[signal])

    def acknowledge(self) -> None:
        self.channel.send(b"\n")

    def wait(self) -> int:
        self.channel.close()
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


class _ForkingServer(Server):
    def __init__(self) -> None:
        super().__init__()
        self._selector = selectors.PollSelector()  # unlike epoll, it shares nothing with a fork
        self._selector.register(self.commands, selectors.EVENT_READ, (None, Lines(self.commands.fileno())))

    def start(self, spec: ProcessSpec) -> _ForkedChild:
        ours, theirs = socket.socketpair()
        self._selector.register(ours, selectors.EVENT_READ, (spec.name, Lines(ours.fileno())))
        if (pid := os.fork()) == 0:
            exit_code = 1
            try:
                # If the child kept these pipes open, the processes at their other ends would not notice the
                # server's exit.
                os.close(self.events.fileno())
                for key in self._selector.get_map().values():
                    os.close(key.fd)
                exit_code = run_child(spec, iter(Lines(theirs.fileno())), theirs.makefile("wb"))
            finally:
                os._exit(exit_code)  # the child must never return to the server's loop
        theirs.close()
        return _ForkedChild(pid, ours)

    def receive(self) -> list[Received]:
        received = []
        for key, _ in self._selector.select():
            name, pipe = key.data
            if (lines := pipe.read()) is None:
                self._selector.unregister(key.fileobj)
            received.append((name, lines))
        return received
