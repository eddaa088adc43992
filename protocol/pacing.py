"""When an interior-point run has lost its way, and how the next attempt takes more care.

An area that solves alone and the broker that leads `newton` follow the same rules.
"""

import math

PATIENCE_ITERATIONS = 30  # without the error halving
JAMMED_STEP, JAMMED_ITERATIONS = 1e-3, 6


class Headway:
    def __init__(self) -> None:
        self._least_error = math.inf
        self._idle = self._jammed = 0

    def is_lost(self, error: float, step: float) -> bool:
        """Take note of one iteration."""
        self._idle += 1
        if error < self._least_error / 2:
            self._least_error, self._idle = error, 0
        self._jammed = self._jammed + 1 if step < JAMMED_STEP else 0
        return self._idle > PATIENCE_ITERATIONS or self._jammed > JAMMED_ITERATIONS


def cautious_barrier(infeasibility: float, barrier: float) -> float:
    """A floor under the next barrier, which then falls no faster than the power flow is being met."""
    return min(infeasibility / 10, barrier / 2)
