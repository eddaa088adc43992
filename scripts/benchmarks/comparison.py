"""Tieline's whole command beside the central solvers' solve time."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.markdown import print_table
from benchmarks.plot import plot_times
from benchmarks.record import Record
from benchmarks.runs import PEERS, Run, complete, recorded
from benchmarks.specs import OWN_AREAS, areas_of, name_of
from benchmarks.timing import Timing, print_notes, rounded, time_in_turn

_REFERENCE = "ipopt"  # each ratio is Tieline's time over this peer's


def compare(
    record: Record,
    specs: list[str],
    methods: list[str],
    peers: list[str],
    repeats: int,
    limit: float,
    *,
    watch_memory: bool = False,
    plot: Path | None = None,
) -> None:
    timings: dict[Run, Timing] = {}
    for name in dict.fromkeys(map(name_of, specs)):  # a peer runs once, whatever the areas
        ours = [Run(spec, method) for spec in specs if name_of(spec) == name for method in methods]
        if watch_memory:  # in separate runs, since sampling the memory slows a run
            complete(record, [run._replace(watch_memory=True) for run in ours], limit)
        timings |= time_in_turn(record, [*ours, *(Run(name, peer) for peer in peers)], repeats, limit)

    _print_times(timings, specs, methods, peers)
    headings = "Case", "Areas", "Method", "Fastest s", "Slowest s", "Processor s", "MB sent", "Memory MB"
    print_table(headings, _details(record, timings, specs, methods))
    print_notes(timings)
    if plot:
        # Only the default areas are plotted, so that each solver has one point for each case.
        plot_times(
            {run: each for run, each in timings.items() if run.spec in specs and "/" not in run.spec}, plot
        )


def _print_times(
    timings: Mapping[Run, Timing], specs: list[str], methods: list[str], peers: list[str]
) -> None:
    headings = ["Case", "Areas", *(f"{PEERS[peer]} s" for peer in peers)]
    for method in methods:
        headings += [f"`{method}` rounds", f"`{method}` s", *(["Ratio"] if _REFERENCE in peers else [])]
    rows = []
    for spec in specs:
        theirs = {peer: timings[Run(name_of(spec), peer)] for peer in peers}
        ours = [timings[Run(spec, method)] for method in methods]
        row = [name_of(spec), _areas(spec, ours), *(timing.shown_seconds for timing in theirs.values())]
        for timing in ours:
            row += [timing.shown_rounds, timing.shown_seconds]
            if reference := theirs.get(_REFERENCE):
                row.append(
                    rounded(timing.seconds / reference.seconds)
                    if timing.seconds and reference.seconds
                    else ""
                )
        rows.append(row)
    print_table(headings, rows)


def _details(
    record: Record, timings: Mapping[Run, Timing], specs: list[str], methods: list[str]
) -> Iterator[list[str]]:
    for spec, method in product(specs, methods):
        if (timing := timings[Run(spec, method)]).seconds is None:
            continue
        seconds = [outcome.seconds for outcome in timing.outcomes]
        figures = [
            min(seconds),
            max(seconds),
            median(outcome.processor_seconds for outcome in timing.outcomes),
            median(outcome.sent_mb for outcome in timing.outcomes),
        ]
        watched = recorded(record, Run(spec, method, watch_memory=True))
        memory = f"{watched.total_mb:,.0f}" if watched and watched.is_solved else ""
        yield [name_of(spec), _areas(spec, [timing]), f"`{method}`", *map(rounded, figures), memory]


def _areas(spec: str, timings: list[Timing]) -> str:
    if (areas := areas_of(spec)) != OWN_AREAS:
        return str(areas)
    count = max((outcome.areas for timing in timings for outcome in timing.outcomes), default=0)
    return f"its own {count}" if count else "its own"
