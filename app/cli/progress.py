"""Progress and logs on stderr. A terminal gets one line that is updated, and a file or pipe a few lines."""

import logging
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tieline.cli.terminal import note
from tieline.results.progress import RESIDUAL_NAMES, OnProgress, Progress
from tieline.runs.launchers.supervisor import FAULT_LOG

_LIVE_INTERVAL_S = 0.1
_PLAIN_INTERVAL_S = 5.0
_BAR_WIDTH = 20
_MAX_REMEMBERED_MESSAGES = 1000


class _Lines(logging.Handler):
    def __init__(self, repeat_seconds: float) -> None:
        super().__init__()
        self._repeat_seconds, self._logged_at = repeat_seconds, dict[str, float]()

    def emit(self, record: logging.LogRecord) -> None:
        text, now = record.getMessage(), time.monotonic()
        if now - self._logged_at.get(text, -math.inf) >= self._repeat_seconds:
            if len(self._logged_at) > _MAX_REMEMBERED_MESSAGES:
                self._logged_at.clear()
            self._logged_at[text] = now
            note(text)


def show_log(log: logging.Logger = FAULT_LOG, repeat_seconds: float = 0) -> None:
    """Print its messages, by default each kill, pause, cut and restart. Drop any that repeats too soon."""
    log.setLevel(logging.INFO)
    log.propagate = False  # or a parent's log would print it again
    log.handlers = [_Lines(repeat_seconds)]


def _is_live() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function of a text, the steps done and their total. A file or a pipe gets only the text."""
    if not _is_live():
        yield lambda text, done, total: note(text)
        return
    from rich import progress  # only a terminal waits for these
    from rich.console import Console

    console = Console(stderr=True)
    vars(console)["show_cursor"] = lambda show: False  # or it would stay hidden if the command is killed
    words = progress.TextColumn("{task.description}", markup=False)
    bar = progress.Progress(words, console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    task = bar.add_task("")

    def show(text: str, done: int, total: int) -> None:
        bar.columns = (progress.BarColumn(_BAR_WIDTH), words) if total > 1 else (words,)
        bar.update(task, description=text, completed=done, total=total)
        with suppress(OSError):  # a run goes on after its terminal has closed
            bar.start()
            bar.refresh()

    try:
        yield show
    finally:
        with suppress(OSError):
            bar.stop()


@contextmanager
def progress_shown(step_name: str, *, every_step: bool = False) -> Iterator[OnProgress]:
    interval_s, last_shown = _LIVE_INTERVAL_S if _is_live() else _PLAIN_INTERVAL_S, -math.inf

    def on_progress(progress: Progress) -> None:
        nonlocal last_shown
        if every_step:
            note(_in_words(step_name, progress))
        elif time.monotonic() - last_shown < interval_s:
            return
        elif progress.is_measured or progress.periods_done or progress.outages_done is not None:
            last_shown, done, total = time.monotonic(), progress.periods_done or 0, progress.periods or 1
            counts = f"{done} of {total} periods, " if total > 1 else ""
            if progress.outages and progress.outages_done is not None:
                counts += f"{progress.outages_done} of {progress.outages} outages, "
                done, total = done * progress.outages + progress.outages_done, total * progress.outages
            show(counts + _in_words(step_name, progress), done, total)

    show_log()
    with progress_bar() as show:
        yield on_progress


def _in_words(step_name: str, progress: Progress) -> str:
    step = f"{step_name} {progress.round}{' (bound)' if progress.is_of_bound else ''}"
    sizes = {name: getattr(progress, key) for key, name in RESIDUAL_NAMES.items()}
    residuals = ", ".join(f"{name} {size:.1e}" for name, size in sizes.items() if size is not None)
    return f"{step}: {residuals}" if residuals else step
