"""Newton-Raphson for one snapshot of an area, with its inputs held."""

import math

import numpy as np
from scipy.sparse.linalg import SuperLU

from tieline.agents.flow.equations import HELD, Batch, Equations, Snapshot, factors_of
from tieline.grid.table import Floats

MOST_STEPS = 25
_LARGEST_MISMATCH = 1e9  # in p.u. Beyond it, the iteration is lost
_ROUNDING_PU = 1e-7  # a mismatch below this that stops falling is a rounding error
_LOW_PU = 0.7
_STALE_RATE = 0.05  # factors serve again while a step leaves less than this share of the mismatch


def response_of(equations: Equations, factors: "SuperLU[np.float64]") -> Floats:
    moves = np.zeros((equations.size, len(equations.inputs)), order="F")
    moves[equations.inputs, np.arange(len(equations.inputs))] = HELD
    response = factors.solve(moves)
    response[equations.inputs] = np.eye(len(equations.inputs))
    return response


class Newton:
    """Its methods return the mismatch, or None if they find no flow."""

    def __init__(self, equations: Equations, snapshot: Snapshot, state: Floats) -> None:
        self._equations, self.batch, self.state = equations, Batch(equations, [snapshot]), state.copy()
        self._start = self.state  # for `solve`
        self._is_free = self.batch.controls.is_free[:, 0]
        self._factors: SuperLU[np.float64] | None = None
        self.response: Floats | None = None  # the derivatives of the state by the inputs, after a `step`
        # The last call's least residuals, and the state that had them.
        self.closest = np.zeros(equations.size), self.state

    def follow(self, inputs: Floats) -> None:
        """Complete the last `step`, now that the neighbours' steps are known."""
        if self.response is not None:
            self.state += self.response @ (inputs - self.state[self._equations.inputs])
        self.state[self._equations.inputs], self.response = inputs, None

    def step(self, inputs: Floats) -> float | None:
        """The mismatch is that before the step."""
        self.follow(inputs)
        residuals = self._residuals(self.state)
        self.closest = residuals, self.state
        if (factors := self._factored(self.state, residuals)) is None:
            return None
        self.state -= factors.solve(residuals) * self._is_free
        self.response, self._factors = response_of(self._equations, factors), None
        return float(abs(residuals).max()) if np.isfinite(self.state.sum() + self.response.sum()) else None

    def solve(self, inputs: Floats, tolerance: float) -> float | None:
        """The mismatch is within the tolerance, unless rounding prevents that. A failure changes nothing."""
        # Far ends that are still wrong can push a bus to the flow's low solution, where it would then stay.
        if self.state[self._equations.buses : 2 * self._equations.buses].min() > _LOW_PU:
            self._start = self.state
        rows, state, before, least = self._equations.inputs, self._start.copy(), math.inf, math.inf
        for _ in range(MOST_STEPS):
            residuals = self._residuals(state)
            mismatch, move = float(abs(residuals).max()), inputs - state[rows]
            if not move.any() and mismatch < least:
                least, self.closest = mismatch, (residuals.copy(), state)
                if mismatch <= tolerance or before / 2 < mismatch < _ROUNDING_PU:
                    break
            elif not move.any() and mismatch < _ROUNDING_PU:
                break
            is_stale = self._factors is None or not mismatch <= _STALE_RATE * before
            if (factors := self._factored(state, residuals) if is_stale else self._factors) is None:
                return None
            residuals[rows] = -HELD * move
            state = state - factors.solve(residuals) * self._is_free
            state[rows], before = inputs, math.inf if move.any() else mismatch
        else:
            self._factors = None
            return None
        self.state = state
        return mismatch

    def _residuals(self, state: Floats) -> Floats:
        return self._equations.residuals(state[:, None], self.batch)[:, 0]

    def _factored(self, state: Floats, residuals: Floats) -> "SuperLU[np.float64] | None":
        self._factors = None
        if abs(residuals).max() < _LARGEST_MISMATCH:
            try:
                self._factors = factors_of(self._equations.jacobian(state, self.batch), self._is_free)
            except RuntimeError:
                return None
        return self._factors
