"""The fast iteration of a scan. It factors the intact Jacobian once, and steps many snapshots at a time.

An outage changes only a few rows of the Jacobian, which the Woodbury formula takes care of. Mismatches are
exact, and steps are in single precision.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline.agents.flow.equations import HELD, Batch, Equations, factors_of
from tieline.agents.flow.newton import response_of
from tieline.grid.table import Floats, Integers
from tieline.solver.levels import LevelSolver

MOST_ROWS = 24  # with more changed rows, new factors take less time


class Chord:
    def __init__(self, equations: Equations, state: Floats) -> None:
        intact = Batch(equations, [equations.intact])
        self.equations, self.was_free = equations, intact.controls.is_free
        self.jacobian = equations.jacobian(state, intact)
        self.gradients = equations.network.gradients(state[equations.places])
        factors = factors_of(self.jacobian, self.was_free[:, 0])
        self.solver, self.response = LevelSolver(factors), response_of(equations, factors)


class Steps:
    """Solves with the Jacobian of each snapshot of a batch, at the intact grid's state."""

    def __init__(self, chord: Chord, batch: Batch) -> None:
        self._chord, count, size = chord, len(batch.snapshots), chord.equations.size
        self._is_free = batch.controls.is_free
        snapshots, rows, self._variables, self._values = _changes(chord, batch)
        changed, of_entries = np.unique(snapshots * size + rows, return_inverse=True)
        places = np.arange(len(changed)) - np.searchsorted(changed, changed // size * size)  # in its snapshot
        self.is_too_changed = np.bincount(changed // size, minlength=count) > MOST_ROWS
        self._values[self.is_too_changed[snapshots]], places = 0, places % MOST_ROWS
        self._rank = rank = places.max(initial=-1) + 1
        if rank:
            self._snapshots, self._slots = snapshots, snapshots * rank + places[of_entries]
            units = np.zeros((size, rank, count), np.float32)
            units[changed % size, places, changed // size] = 1
            self._solved = chord.solver.solve(units.reshape(size, -1)).reshape(units.shape)
            capacitance = np.tile(np.eye(rank), (count, 1))
            np.add.at(
                capacitance, self._slots, self._values[:, None] * self._solved[self._variables, :, snapshots]
            )
            self._inverse = np.linalg.pinv(capacitance.reshape(count, rank, rank), 1e-12)

    def for_residuals(self, residuals: Floats) -> NDArray[Any]:
        return self._corrected(self._chord.solver.solve(residuals))

    def for_moves(self, moves: Floats) -> NDArray[Any]:
        """Of the free variables, when the inputs move."""
        return self._corrected(self._chord.response @ moves)

    def _corrected(self, steps: NDArray[Any]) -> NDArray[Any]:
        if self._rank:
            terms = self._values * steps[self._variables, self._snapshots]
            excess = np.bincount(self._slots, terms, self._rank * steps.shape[1]).reshape(-1, self._rank)
            factors = np.einsum("sij,sj->is", self._inverse, excess).astype(np.float32)
            steps -= np.einsum("vis,is->vs", self._solved, factors)
        steps *= self._is_free.astype(steps.dtype)
        return steps


def _changes(chord: Chord, batch: Batch) -> tuple[Integers, Integers, Integers, Floats]:
    """Each change of an entry of the Jacobian: its snapshot, row, variable and size.

    A dead bus keeps its rows. No live bus depends on it, and its steps are dropped.
    """
    equations, controls, count = chord.equations, batch.controls, len(batch.snapshots)
    rows, entries, factors = batch.lost_terms
    flows, lost = np.divmod(entries, max(1, len(batch.branches)))
    branches, snapshots = batch.branches[lost], batch.columns[lost]
    factors = factors * np.broadcast_to(controls.is_free, (equations.size, count))[rows, snapshots]
    places = [np.array([np.tile(snapshots, 4), np.tile(rows, 4), equations.places[:, branches].ravel()])]
    values = [-(factors * chord.gradients[flows, :, branches].T).ravel()]
    if controls is not equations.intact_controls:
        freed = controls.is_free - chord.was_free  # and −1 where it is now held
        freed[: 2 * equations.buses] *= np.tile(controls.is_live, (2, 1))
        rows, snapshots = np.nonzero(freed)
        signs, whole = freed[rows, snapshots], chord.jacobian[rows].tocoo()
        places += [
            np.array([snapshots[whole.row], rows[whole.row], whole.col]),
            np.array([snapshots, rows, rows]),
        ]
        values += [signs[whole.row] * whole.data, -HELD * signs]
    sizes = np.concatenate(values)
    snapshots, rows, variables = np.hstack(places)[:, sizes != 0]
    return snapshots, rows, variables, sizes[sizes != 0]
