"""The penalty matrices W_i, and the weighted average that they define."""

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from tieline.broker.border import Border
from tieline.protocol.messages import Floats


class Weights:
    """W_i = own · I + Σ_ties across · d dᵀ, with d = e_from − e_to. Equation 21 has own = ρ and across = 0.

    Vectors here hold all areas' copies end to end, so `matrix` is block diagonal.
    """

    def __init__(self, border: Border, own: Floats, across: Floats) -> None:
        self.own, self.across = own, across
        self._border = border
        # W = RᵀR
        self.root: csr_array = csr_array(diags_array(np.sqrt(np.append(own, across))) @ border.terms)
        self.matrix = csr_array(self.root.T @ self.root)
        self._total = splu((border.copying.T @ self.matrix @ border.copying).tocsc())

    def __matmul__(self, copies: Floats) -> Floats:
        return self.matrix @ copies

    def settle(self, forces: Floats) -> Floats:
        """The z at which Σ W_i z_i = Σ forces_i."""
        return self._total.solve(self._border.total(forces))
