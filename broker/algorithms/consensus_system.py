"""The update of z and λ when each area's cost is modelled as a quadratic function of its shared variables.

Area i is optimal at x_i for the multipliers λ_i, and its cost has the Hessian H_i there. The area would be
optimal at the consensus z for the multipliers λ_i + H_i (x_i − z). At the solution these sum to zero for
every variable, so

    z = (Σ H_i)⁻¹ Σ (H_i x_i + λ_i),    λ_i += H_i (x_i − z).

That is the paper's equation 21, with a dense H_i in place of the penalty ρ.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tieline.broker.algorithms.block_sum import block_sum
from tieline.broker.algorithms.consensus import Consensus
from tieline.protocol.messages import Floats


class LowRank(NamedTuple):
    """A term Σ sign · v vᵀ of one area's Hessian."""

    vectors: Floats  # a column for each v
    signs: Floats

    def times(self, values: Floats) -> Floats:
        return self.vectors @ (self.signs * (values @ self.vectors))


class ConsensusSystem:
    """Σ H_i has a dense block for each area and zeros between areas that are not adjacent."""

    def __init__(self, consensus: Consensus, spans: Iterable[slice]) -> None:
        """`spans` gives the copies that each H_i covers."""
        self._consensus, self._spans = consensus, list(spans)
        self._sum = block_sum(consensus.size, [consensus.positions[span] for span in self._spans])
        self._hessians: Sequence[Floats] = ()
        self._corrections: Sequence[LowRank] = ()

    def factor(
        self, hessians: Sequence[Floats], shift: float = 0.0, corrections: Sequence[LowRank] = ()
    ) -> bool:
        """Take the blocks in order, and any correction for each area.

        True if the sum of the blocks, plus shift · I, is positive definite.
        """
        self._hessians, self._corrections = hessians, corrections
        return self._sum.factor(np.concatenate([block.ravel() for block in hessians]), shift)

    def update(self, x: Floats, z: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return the new z and λ, one entry per copy. Solving for the change in z limits rounding error."""
        consensus = self._consensus
        z = z + self._solve(consensus.total(self._times_hessians(x - z) + multipliers))[consensus.positions]
        return z, multipliers + self._times_hessians(x - z)

    def _solve(self, rhs: Floats) -> Floats:
        """The corrections are left out of the factors, and applied by the Woodbury identity."""
        solution = self._sum.solve(rhs)
        if not self._corrections:
            return solution
        signs = np.concatenate([each.signs for each in self._corrections])
        vectors, first = np.zeros((len(rhs), len(signs)), order="F"), 0
        for part, each in zip(self._consensus.shared.values(), self._corrections, strict=True):
            vectors[part.positions, first : (first := first + len(each.signs))] = each.vectors
        solved = self._sum.solve(vectors)
        return solution - solved @ np.linalg.solve(np.diag(signs) + vectors.T @ solved, solution @ vectors)

    def _times_hessians(self, copies: Floats) -> Floats:
        parts = (copies[span] for span in self._spans)
        product = np.concatenate([block @ part for block, part in zip(self._hessians, parts, strict=True)])
        for span, correction in zip(self._consensus.spans.values(), self._corrections, strict=False):
            product[span] += correction.times(copies[span])
        return product
