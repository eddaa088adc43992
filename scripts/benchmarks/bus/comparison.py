"""Time each bus in turn on the same exchange."""

from functools import partial
from statistics import median

from benchmarks.bus.bare_pyzmq import time_pyzmq
from benchmarks.bus.helics_federation import time_commands, time_values
from benchmarks.bus.tieline_stack import pattern_of, time_tieline
from benchmarks.markdown import print_table
from benchmarks.record import Record

_BUSES = {  # each ratio is to the first
    "Bare pyzmq": time_pyzmq,
    "Tieline": time_tieline,
    "HELICS, values and time steps": time_values,
    "HELICS, commands": time_commands,
}


def compare_buses(record: Record, rounds: int, repeats: int) -> None:
    pattern = pattern_of(rounds)
    times_ms: dict[str, list[float]] = {name: [] for name in _BUSES}
    for repeat in range(repeats):
        for name, time_bus in _BUSES.items():
            seconds = record.once(("bus", name, *pattern, repeat), partial(time_bus, pattern))
            times_ms[name].append(1000 * seconds)
    print(f"A request has {pattern.request_bytes} bytes, and a reply {pattern.reply_bytes}.")
    bare = median(next(iter(times_ms.values())))
    rows = [
        (name, *(f"{figure(times):.2f}" for figure in (median, min, max)), f"{median(times) / bare:.1f}")
        for name, times in times_ms.items()
    ]
    print_table(("Bus", "ms a round", "Fastest", "Slowest", "Ratio to pyzmq"), rows)
