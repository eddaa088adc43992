"""The median time of repeated runs, which count only if every one of them is solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from benchmarks.record import Record
from benchmarks.runs import Outcome, Run, complete, period_of, recorded


@dataclass(frozen=True)
class Timing:
    outcomes: list[Outcome]
    repeats: int  # how many were asked for

    @property
    def failure(self) -> Outcome | None:
        return next((outcome for outcome in self.outcomes if not outcome.is_solved), None)

    @property
    def seconds(self) -> float | None:
        if self.failure or len(self.outcomes) < self.repeats:
            return None
        return median(outcome.seconds for outcome in self.outcomes)

    @property
    def shown_seconds(self) -> str:
        if self.seconds is not None:
            return rounded(self.seconds)
        if self.failure is None:
            return "not run"
        limit = self.failure.timed_out_at
        return f"**{self.failure.verdict}**" if limit is None else f"timed out at {limit:g}"

    @property
    def shown_rounds(self) -> str:
        return "" if self.seconds is None else f"{median(outcome.rounds for outcome in self.outcomes):g}"


def rounded(figure: float) -> str:
    """Format with two decimals below 10, one below 100, and none above."""
    return f"{figure:.{2 if figure < 10 else 1 if figure < 100 else 0}f}"


def time_in_turn(record: Record, runs: Sequence[Run], repeats: int, limit: float) -> dict[Run, Timing]:
    """Interleave the repeats, so that a slow spell affects every run. A run that fails is not repeated."""
    timings = {run: Timing([], repeats) for run in runs}
    for repeat in range(repeats):
        due = {run: run._replace(repeat=repeat) for run, timing in timings.items() if not timing.failure}
        complete(record, due.values(), limit)
        for run, repeated in due.items():
            if outcome := recorded(record, repeated):
                timings[run].outcomes.append(outcome)
    return timings


def print_notes(timings: Mapping[Run, Timing]) -> None:
    print(f"\n{period_of([outcome for timing in timings.values() for outcome in timing.outcomes])}")
    for run, timing in timings.items():
        if timing.failure:
            print(f"{run.spec}, {run.solver}: {timing.failure.described}")
