"""The KKT system of an interior-point step, K = [[H + W, Jᵀ], [J, 0]], factored without pivoting.

H is the Hessian of the Lagrangian, W the penalty matrix on the boundary variables, and J the Jacobian of the
equalities. The elimination order is fixed. Without pivoting, the signs of the pivots give the inertia.

A variable's pivot may be almost zero while J's entries are 1e4. So each equality is paired with one of its
variables, v, and the unknown for its multiplier y is Δy − PIVOT_BOOST · Δv instead of Δy. That adds a
multiple of J's row to row and column v of H, which makes v's pivot large. It changes neither the solution,
the inertia nor the fill.
"""

from typing import Protocol

import numpy as np

from tieline.solver.coupling import Boundary
from tieline.solver.ldl import LdlFactors
from tieline.solver.problem import Problem
from tieline.solver.sparsity import Floats, Integers, Pattern

PIVOT_BOOST = 10.0
MULTIPLIER_DIAGONAL = -1e-12  # keeps K nonsingular when an equality involves no free variable
VARIABLE_DIAGONAL = 1e-9  # keeps K nonsingular when a variable has no bounds and no curvature
REFINEMENT_TOLERANCE = 1e-9
MAX_REFINEMENTS = 3


class Factors(Protocol):
    """A symmetric matrix of a fixed pattern, and its factors."""

    order: Integers  # the unknowns, in the order that `times` and `solve` take them
    size: int  # the length of their vectors, which end with zeros if it is more

    def __init__(self, pattern: Pattern, blocks: Integers, boundary: Integers) -> None:
        """The pattern is in a valid elimination order. Another order must keep that within each block.

        `boundary` has each boundary variable's row, or −1 if it is fixed.
        """

    def factor(self, values: Floats) -> Floats | None:
        """Factor the matrix that the pattern makes of `values`. Return the pivots, or None if one is zero."""

    def times(self, vector: Floats) -> Floats: ...

    def solve(self, rhs: Floats) -> Floats: ...


class KktSystem:
    def __init__(self, problem: Problem, boundary: Boundary, factors: type[Factors]) -> None:
        self._problem = problem
        self._paired = problem.pivot_variables
        order = problem.elimination_order()
        is_unknown = np.append(problem.free, np.ones(problem.equality_count, bool))
        unknowns, positions = order[is_unknown[order]], np.full(len(order), -1)
        positions[unknowns] = np.arange(len(unknowns))
        self._factors = factors(
            self._pattern(boundary).renumbered(positions),
            problem.elimination_blocks()[unknowns],
            positions[boundary.variables],
        )
        self._unknowns, self._size = unknowns[self._factors.order], len(unknowns)

    def factor(
        self, hessian: Floats, weights: Floats, jacobian: Floats, shift: float, share: float = 1.0
    ) -> bool:
        """Factor K with shift · I added to H. True if H + W is then positive definite on J's null space.

        The problem's regularised variables get only this share of the shift.
        """
        values = np.concatenate([hessian, weights, jacobian, [shift, share * shift, 1.0]])
        pivots, variables = self._factors.factor(values), self._size - self._problem.equality_count
        return pivots is not None and bool(np.count_nonzero(pivots > 0) == variables)

    def solve(self, dual_rhs: Floats, primal_rhs: Floats) -> tuple[Floats, Floats]:
        """Δx and Δy with (H + W) Δx + Jᵀ Δy = dual_rhs and J Δx = primal_rhs."""
        problem = self._problem
        natural = np.concatenate([dual_rhs, primal_rhs])
        natural[self._paired] += PIVOT_BOOST * primal_rhs
        rhs = np.concatenate([natural[self._unknowns], np.zeros(self._factors.size - self._size)])
        solution = self._factors.solve(rhs)
        tolerance = REFINEMENT_TOLERANCE * max(1.0, abs(rhs).max())
        for _ in range(MAX_REFINEMENTS):
            residual = rhs - self._factors.times(solution)
            if abs(residual).max() <= tolerance:
                break
            solution += self._factors.solve(residual)
        natural = np.zeros(len(natural))
        natural[self._unknowns] = solution[: self._size]
        dx = natural[: problem.size]
        return dx, natural[problem.size :] + PIVOT_BOOST * dx[self._paired]

    def sensitivity(self) -> Floats:
        """The boundary's block of K⁻¹: minus the derivative of Δx with respect to the cost's gradient."""
        assert isinstance(self._factors, LdlFactors)
        return self._factors.inverse_at_boundary()

    def _pattern(self, boundary: Boundary) -> Pattern:
        problem = self._problem
        jacobian = problem.equality_pattern
        variables = np.arange(problem.size)
        multipliers = problem.size + np.arange(problem.equality_count)
        below, paired = multipliers[jacobian.rows], self._paired[jacobian.rows]
        regularised = np.concatenate([problem.regularised_variables, multipliers])
        constants = np.repeat(
            [VARIABLE_DIAGONAL, MULTIPLIER_DIAGONAL], [len(problem.regularised_variables), len(multipliers)]
        )
        return Pattern.total(
            [
                problem.hessian_pattern,
                boundary.weight_pattern(),
                Pattern.of(
                    [below, jacobian.columns, paired, jacobian.columns],
                    [jacobian.columns, below, jacobian.columns, paired],
                    jacobian.sources,
                    jacobian.value_count,
                    np.outer([1, 1, PIVOT_BOOST, PIVOT_BOOST], jacobian.factors),
                ),
                Pattern.of(variables, variables, np.isin(variables, problem.regularised_variables) * 1, 2),
                Pattern.of(regularised, regularised, 0, 1, constants),
            ]
        )
