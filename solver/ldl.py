"""The `Factors` of a KKT matrix by QDLDL. They are K = L D Lᵀ.

QDLDL analyses the pattern once, so it refactors an area's KKT matrix several times faster than SuperLU. But
it chooses its own elimination order, and a KKT matrix needs each multiplier to follow its variable. So the
unknowns are grouped into blocks, and the pattern is padded until a block's members all have the same entries.
They can then change places without changing the pattern, and are placed so that QDLDL takes them in order.
"""

from functools import cached_property

import numpy as np
import qdldl
from scipy.sparse import coo_array, csc_array, csc_matrix, csr_array

from tieline.solver.inverse_block import InverseBlock
from tieline.solver.sparsity import Floats, Integers, Pattern


class LdlFactors:
    def __init__(self, pattern: Pattern, blocks: Integers, boundary: Integers) -> None:
        self.size = size = len(blocks)
        self._upper = upper = _padded_upper_triangle(pattern, blocks)
        rows, columns = upper.indices, np.repeat(np.arange(size), np.diff(upper.indptr))
        upper.data[:] = rows == columns
        self._solver = qdldl.Solver(upper, upper=True)
        self._transpose, self._diagonal_slots = upper.T, upper.indptr[1:] - 1

        eliminated = self._solver.factors()[2]
        places = np.empty(size, dtype=np.int64)  # of each unknown, in QDLDL's matrix
        places[np.argsort(blocks, kind="stable")] = eliminated[np.argsort(blocks[eliminated], kind="stable")]
        self.order = np.argsort(places)
        self._boundary = np.where(boundary >= 0, np.argsort(eliminated)[places[boundary]], -1)

        row, column = places[pattern.rows], places[pattern.columns]
        kept = np.flatnonzero(row <= column)
        numbered = csc_array((np.arange(len(rows), dtype=np.int32), rows, upper.indptr), shape=upper.shape)
        slots = numbered[row[kept], column[kept]]
        self._assembly = coo_array(
            (pattern.factors[kept], (slots, pattern.sources[kept].astype(np.int32))),
            shape=(len(rows), pattern.value_count),
        )

    def factor(self, values: Floats) -> Floats | None:
        self._upper.data = self._transpose.data = np.asarray(self._assembly @ values).reshape(-1)
        self._diagonal = self._upper.data[self._diagonal_slots]
        self._solver.update(self._upper, upper=True)
        self._lower, self._pivots, _ = self._solver.factors()
        return self._pivots if self._pivots.all() else None

    def times(self, vector: Floats) -> Floats:
        return np.asarray(self._upper @ vector + self._transpose @ vector - self._diagonal * vector)

    def solve(self, rhs: Floats) -> Floats:
        solution: Floats = self._solver.solve(rhs)
        return solution

    def inverse_at_boundary(self) -> Floats:
        return self._inverse_block.of(self._lower, self._pivots)

    @cached_property
    def _inverse_block(self) -> InverseBlock:
        return InverseBlock(self._lower, self._boundary)


def _padded_upper_triangle(pattern: Pattern, blocks: Integers) -> csc_matrix:
    """Two unknowns have an entry if any members of their blocks have one."""
    size, count = len(blocks), blocks.max(initial=0) + 1
    tails, heads = blocks[pattern.rows], blocks[pattern.columns]
    between = np.flatnonzero(tails < heads)
    graph = csr_array((np.ones(len(between), bool), (tails[between], heads[between])), shape=(count, count))
    members = csr_array((np.ones(size, bool), blocks, np.arange(size + 1)), shape=(size, count))
    padded = (members @ ((graph + graph.T) @ members.T + members.T)).tocoo()
    rows, columns = padded.coords
    is_upper = rows <= columns
    return csc_matrix((np.ones(is_upper.sum()), (rows[is_upper], columns[is_upper])), shape=(size, size))
