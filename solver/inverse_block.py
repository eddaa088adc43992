"""A few rows and columns of K⁻¹, from the factors K = L D Lᵀ.

With E the identity's columns for those rows, Eᵀ K⁻¹ E = Yᵀ D⁻¹ Y, where L Y = E. Few rows of Y are nonzero:
those on the elimination tree's paths from E's rows to the root. They are called E's reach.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.sparse import csc_array, csc_matrix, csr_array

from tieline.solver.sparsity import Floats, Integers

PANEL = 64  # the rows of Y that one dense triangular solve finds


class InverseBlock:
    def __init__(self, lower: csc_matrix, wanted: Integers) -> None:
        """`lower` gives the pattern of L, without its unit diagonal. A wanted row of −1 gives zeros."""
        self._reach = _reach(lower, wanted[wanted >= 0])
        self._ones = np.searchsorted(self._reach, wanted[wanted >= 0]), np.flatnonzero(wanted >= 0)
        height = len(self._reach) + -len(self._reach) % PANEL
        self._shape = height, len(wanted)

        numbered = csc_array((np.arange(lower.nnz), lower.indices, lower.indptr), shape=lower.shape)
        within_reach = numbered[:, self._reach].tocsr()[self._reach].tocoo()
        rows, columns, sources = within_reach.row, within_reach.col, within_reach.data

        # Each panel of L has a dense triangle on the diagonal, and sparse rows to the left of it.
        in_triangle = rows // PANEL == columns // PANEL
        self._triangles = np.zeros((height // PANEL, PANEL, PANEL))
        self._triangle_slots = (rows * np.int64(PANEL) + columns % PANEL)[in_triangle]
        self._triangle_sources = sources[in_triangle]
        rows, columns, sources = rows[~in_triangle], columns[~in_triangle], sources[~in_triangle]
        starts = np.searchsorted(rows, np.arange(height + 1)).astype(np.int32)
        self._lefts: list[tuple[csr_array, Integers]] = []
        for top, bottom in pairwise(range(0, height + 1, PANEL)):
            own = slice(starts[top], starts[bottom])
            layout = np.zeros(own.stop - own.start), columns[own], starts[top : bottom + 1] - own.start
            self._lefts.append((csr_array(layout, shape=(PANEL, height)), sources[own]))

    def of(self, lower: csc_matrix, pivots: Floats) -> Floats:
        self._triangles.reshape(-1)[self._triangle_slots] = lower.data[self._triangle_sources]
        y = np.zeros(self._shape)
        y[self._ones] = 1
        panels = y.reshape(len(self._triangles), PANEL, y.shape[1])
        for panel, triangle, (left, sources) in zip(panels, self._triangles, self._lefts, strict=True):
            left.data = lower.data[sources]
            # BLAS takes matrices by columns, so solve the transposed system. Its diagonal is 1.
            panel[:] = dtrsm(1.0, triangle.T, (panel - left @ y).T, side=1, diag=1, overwrite_b=1).T
        y = y[: len(self._reach)]
        return np.asarray((y.T / pivots[self._reach]) @ y)


def _reach(lower: csc_matrix, leaves: Integers) -> Integers:
    """The nodes on the elimination tree's paths from `leaves` to the root, in ascending order."""
    # A column's first entry is in its parent's row. A root counts as its own parent.
    parents, has_parent = np.arange(lower.shape[0]), np.diff(lower.indptr) > 0
    parents[has_parent] = lower.indices[lower.indptr[:-1][has_parent]]
    parent_of, reached = parents.tolist(), set[int]()
    for node in leaves.tolist():
        while node not in reached:
            reached.add(node)
            node = parent_of[node]
    return np.array(sorted(reached), dtype=np.int64)
