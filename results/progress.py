"""How far a run has come."""

from collections.abc import Callable
from dataclasses import dataclass

# What each residual is called wherever it is shown, by its attribute of `Progress`.
RESIDUAL_NAMES = {"disagreement": "disagreement", "mismatch_pu": "mismatch", "dual": "dual residual"}


@dataclass(frozen=True)
class Progress:
    """One round, or one iteration of a central solve. A residual that it did not measure is None."""

    round: int
    seconds: float  # since the first round began
    disagreement: float | None = None  # the largest |local copy − consensus value|, in p.u. or radians
    mismatch_pu: float | None = None  # the largest power mismatch at a bus
    dual: float | None = None  # the largest dual residual, relative to the case's price scale
    late: int = 0  # the number of areas whose replies the round did not wait for
    # Only in a run of several snapshots: the number of periods, and how many of them are decided.
    periods: int | None = None
    periods_done: int | None = None
    is_of_bound: bool = False  # whether it solves the relaxation of `--bound`, after the run has converged
    # Only in a scan: the number of outages, and how many of the period's are solved.
    outages: int | None = None
    outages_done: int | None = None

    @property
    def is_measured(self) -> bool:
        return self.mismatch_pu is not None


OnProgress = Callable[[Progress], None]
