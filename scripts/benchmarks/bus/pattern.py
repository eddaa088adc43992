"""The exchange that every bus carries, and the processes that take part in it."""

import multiprocessing
import random
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

from tieline.protocol.errors import PeerError

AREAS = (1, 2, 3, 4)

_PROCESSES = multiprocessing.get_context("spawn")
_LIMIT_SECONDS = 300
_EXIT_SECONDS = 2


class Pattern(NamedTuple):
    """In each round the coordinator sends a request to every area, and waits for all their replies."""

    rounds: int  # after a first one, which is not timed since the areas may still be starting
    request_bytes: int
    reply_bytes: int

    def seconds_per_round(self, exchange: Callable[[bytes], list[bytes]]) -> float:
        """Time `exchange`, which returns the replies to a request. Each must echo the request's start."""
        for number in range(self.rounds + 1):
            if number == 1:
                began = time.perf_counter()
            request = (b"%d" % number).ljust(self.request_bytes, b".")
            if exchange(request) != [request[: self.reply_bytes]] * len(AREAS):
                raise PeerError(f"round {number} did not get every area's reply to its own request.")
        return (time.perf_counter() - began) / self.rounds


def run_parties(coordinator: Callable[[], float], others: Sequence[Callable[[], None]]) -> float:
    """Run each function in a process of its own, and return the coordinator's result."""
    receiver, sender = _PROCESSES.Pipe(duplex=False)
    processes = [_PROCESSES.Process(target=_report, args=(coordinator, sender), daemon=True)]
    processes += [_PROCESSES.Process(target=other, daemon=True) for other in others]
    deadline = time.monotonic() + _LIMIT_SECONDS
    try:
        for process in processes:
            process.start()
        while not receiver.poll(0.2):
            if any(process.exitcode for process in processes) or time.monotonic() > deadline:
                raise PeerError(f"a party failed, or the rounds took more than {_LIMIT_SECONDS} s.")
        for process in processes:
            wait([process.sentinel], _EXIT_SECONDS)
        return float(receiver.recv())
    finally:
        for process in processes:
            if process.pid:
                process.kill()
                process.join()


def _report(coordinator: Callable[[], float], sender: Connection) -> None:
    sender.send(coordinator())


def free_ports(count: int) -> int:
    """Return the first of several free loopback ports in a row, below those that the system hands out."""
    for first in random.sample(range(24_000, 32_000), 100):
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise PeerError("no loopback ports are free.")
