"""Running a solver as a process of its own, with a time limit."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import psutil

from benchmarks.judge import source_of
from benchmarks.memory import PeakMemory
from benchmarks.specs import areas_of, name_of

TIMED_OUT = "timed out"

_POLL_SECONDS = 0.1  # between checks of the time limit and memory. The end of a run is seen at once


@dataclass(frozen=True)
class Measured:
    answer: dict[str, Any]  # in the form of `result.json`
    seconds: float
    processor_seconds: float  # of all its processes
    total_mb: float  # the most that all held together, with shared pages counted once. 0 if not watched


def tieline_command(spec: str, method: str, changed: Path | None = None) -> list[str]:
    """Build the command that solves the case in `spec`, or a `changed` copy of it."""
    source = str(changed or source_of(name_of(spec)))
    options = ["--areas", str(areas_of(spec)), "--method", method, "--json"]
    return [sys.executable, "-m", "tieline", "solve", source, *options]


def measure(
    command: list[str], limit: float, *, watch_memory: bool = False, stop: Event | None = None
) -> Measured:
    """Run a command until it ends, `limit` seconds have passed, or another thread sets `stop`."""
    stop = stop or Event()
    with (
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as errors,
        ThreadPoolExecutor(1) as waiter,
    ):
        began = time.perf_counter()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)
        root = psutil.Process(process.pid)
        ended, memory = waiter.submit(_wait_for, process), PeakMemory(root)
        try:
            while not wait([ended], _POLL_SECONDS).done and not stop.is_set():
                if time.perf_counter() - began >= limit:
                    break
                if watch_memory:
                    memory.sample()
        finally:
            if is_late := not ended.done():
                with suppress(psutil.NoSuchProcess):
                    root.kill()  # Tieline's other processes end when the command does
        ended_at, processor_seconds = ended.result()
        output.seek(0)
        errors.seek(0)
        answer = {"status": TIMED_OUT, "reason": f"the limit was {limit:g} s"}
        if not is_late:
            answer = _answer(output.read(), errors.read())
    return Measured(answer, ended_at - began, processor_seconds, memory.bytes / 1e6)


def _wait_for(process: subprocess.Popen[bytes]) -> tuple[float, float]:
    """Return when the process ended, and its processor time, with that of the children it waited for."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return time.perf_counter(), usage.ru_utime + usage.ru_stime


def _answer(output: bytes, errors: bytes) -> Any:
    # A peer may print lines before its answer, and the answer for a series takes many lines.
    printed = b"".join((b"\n" + output).partition(b"\n{")[1:])
    try:
        return json.loads(printed)
    except ValueError:
        return {"status": "crashed", "reason": b"".join(errors.splitlines()[-1:]).decode(errors="replace")}
