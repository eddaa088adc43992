"""The `Factors` of a KKT matrix by SuperLU, which keeps the given order. They are K = Uᵀ D⁻¹ U."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from tieline.solver.sparsity import Floats, Integers, Pattern


class LuFactors:
    def __init__(
        self, terms: Sequence[Pattern], positions: Integers, blocks: Integers, boundary: Integers
    ) -> None:
        # Release 0.1.0 bordered K with the identity's columns for the boundary. They change no solution but
        # its rounding, and a journal resumes only if every reply repeats bit for bit.
        self.order, self.size = np.arange(len(blocks)), len(blocks) + len(boundary)
        extra, is_free = np.arange(len(blocks), self.size), boundary >= 0
        border = Pattern.of(np.append(boundary[is_free], extra), np.append(extra[is_free], extra), 0, 1)
        pattern = Pattern.joined(terms).renumbered(positions)
        self._assembly, self._matrix = _assembled(Pattern.total([pattern, border]), self.size)

    def factor(self, values: Floats) -> Floats | None:
        self._matrix.data[:] = self._assembly @ np.append(values, 1.0)
        try:
            self._factors = factor_symmetric(self._matrix)
        except RuntimeError:
            return None
        if not np.array_equal(self._factors.perm_r, self._factors.perm_c):
            return None
        pivots: Floats = self._factors.U.diagonal()[: len(self.order)]
        return pivots

    def times(self, vector: Floats) -> Floats:
        return np.asarray(self._matrix @ vector)

    def solve(self, rhs: Floats) -> Floats:
        return self._factors.solve(rhs)


def _assembled(pattern: Pattern, size: int) -> tuple[csr_array, csc_array]:
    """Return the linear map from the pattern's values to the matrix's stored entries, and the matrix."""
    keys = pattern.columns * size + pattern.rows
    order = np.argsort(keys)
    keys = keys[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    assembly = csr_array(
        (pattern.factors[order], pattern.sources[order], np.append(firsts, len(keys))),
        shape=(len(firsts), pattern.value_count),
    )
    columns, rows = np.divmod(keys[firsts], size)
    starts = np.searchsorted(columns, np.arange(size + 1))
    matrix = csc_array(
        (np.zeros(len(firsts)), rows.astype(np.int32), starts.astype(np.int32)), shape=(size, size)
    )
    return assembly, matrix


def factor_symmetric(
    matrix: csc_array,
    order: Literal["NATURAL", "MMD_AT_PLUS_A"] = "NATURAL",
    *,
    has_dense_blocks: bool = False,
) -> "SuperLU[np.float64]":
    width = None if has_dense_blocks else 1  # wide panels and relaxed supernodes slow a very sparse matrix
    return splu(
        matrix,
        permc_spec=order,
        diag_pivot_thresh=0,
        relax=width,
        panel_size=width,
        options={"SymmetricMode": True, "Equil": False},
    )


def minimum_degree_order(vertices: int, tails: Integers, heads: Integers) -> Integers:
    """SuperLU's fill-reducing order of a graph whose edges are listed in both directions."""
    diagonal = np.arange(vertices)
    dominant = np.append(np.ones(len(tails)), np.full(vertices, len(tails) + 1.0))
    graph = coo_array((dominant, (np.append(tails, diagonal), np.append(heads, diagonal)))).tocsc()
    return np.argsort(factor_symmetric(graph, "MMD_AT_PLUS_A").perm_c)
