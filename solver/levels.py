"""Solving with sparse LU factors for many right-hand sides at once, in single precision.

The rows of one level of a triangular factor depend only on earlier levels, so a level is one product of a
sparse matrix and a dense block. The last rows form a long chain of tiny levels, and are inverted instead.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, tril
from scipy.sparse.linalg import SuperLU

Singles = NDArray[np.float32]
_DENSE_ROWS = 4.0  # as a multiple of the square root of all rows


class LevelSolver:
    def __init__(self, factors: "SuperLU[np.float64]") -> None:
        lower, upper, size = csr_array(factors.L), csr_array(factors.U), factors.shape[0]
        needs = csr_array(tril(abs(lower) + abs(upper).T, -1)).sign()
        levels, is_left = [], np.ones(size, bool)
        while is_left.sum() > _DENSE_ROWS * size**0.5:
            levels.append(np.flatnonzero(is_left & (needs @ is_left == 0)))
            is_left[levels[-1]] = False
        order = np.concatenate([*levels, np.flatnonzero(is_left)])
        lower, upper = lower[order][:, order], upper[order][:, order]
        self._rows, self._columns = np.argsort(factors.perm_r)[order], np.argsort(order)[factors.perm_c]
        starts = np.cumsum([0, *map(len, levels)]).tolist()
        self._dense = dense = starts[-1]
        self._inverse = np.linalg.inv((lower[dense:, dense:] @ upper[dense:, dense:]).toarray()).astype("f4")
        self._pivots = (1 / upper.diagonal()[:dense, None]).astype("f4")
        left = csr_array(lower.astype("f4"))
        right = csr_array((diags_array(1 / upper.diagonal()) @ upper).astype("f4"))
        self._forward = [
            (start, end, left[start:end, :start]) for start, end in pairwise([*starts[1:], size])
        ]
        self._backward = [(start, end, right[start:end, end:]) for start, end in pairwise(starts)][::-1]

    def solve(self, right: NDArray[np.floating]) -> Singles:
        x = right.astype(np.float32)[self._rows]
        for start, end, block in self._forward:
            x[start:end] -= block @ x[:start]
        x[self._dense :] = self._inverse @ x[self._dense :]
        x[: self._dense] *= self._pivots
        for start, end, block in self._backward:
            x[start:end] -= block @ x[end:]
        return np.asarray(x[self._columns])
