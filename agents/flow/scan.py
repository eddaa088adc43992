"""The outages that an area is working on, from one Decide to the next."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tieline.agents.flow.chord import Chord, Steps
from tieline.agents.flow.equations import Batch, Equations, Snapshot, has_same_controls
from tieline.agents.flow.newton import Newton
from tieline.grid.table import Floats, Integers
from tieline.protocol.errors import ProtocolError
from tieline.protocol.messages import UNFINISHED_SHARE

MOST_BYTES, MOST_OUTAGES = 96 * 2**20, 4096  # for the states of one batch
OWN_SHARE = 0.3  # of the tolerance, for the area's own mismatch. The rest is for its far ends' error
_CELLS = 100_000  # of the states that are stepped together, so that they stay in the processor's cache
_STEPS, _PASSES, _SLOWEST_RATE = 3, 8, 0.7  # of the fast iteration in a round. Newton-Raphson follows
# While the border still moves, a mismatch of this many p.u. for each p.u. or radian of that move will do.
_INEXACT, _FIRST_INEXACT = 0.1, 1e-4
_CURVATURE = 100.0  # the mismatch after a linear step, over the square of the move, until it is measured


def batch_size(equations: Equations) -> int:
    """A power of two, so that it says little of the area's size."""
    return int(min(MOST_OUTAGES, 2 ** max(0, int(np.log2(MOST_BYTES / (8 * equations.size))))))


class Scan:
    """Each outage has a place in these arrays. Its state may lag behind the inputs, if those hardly move."""

    def __init__(self, equations: Equations, intact: Floats, snapshot_of: Callable[[int], Snapshot]) -> None:
        self._equations, self._intact, self._snapshot_of = equations, intact, snapshot_of
        self._chord, size = Chord(equations, intact), int((1 + UNFINISHED_SHARE) * batch_size(equations))
        self._states, self._inputs = np.empty((size, equations.size)), np.empty((size, len(equations.inputs)))
        self._mismatch, self._gain = np.zeros((2, size))  # an estimate, and what each unit of a move adds
        self._is_hard = np.zeros(size, bool)
        self.clear()

    def clear(self) -> None:
        self._places: dict[int, int] = {}
        self._snapshots: list[Snapshot] = []
        self._stepped: dict[int, Newton] = {}  # by place, those that take the broker's Newton-Raphson steps

    def __contains__(self, number: int) -> bool:
        return number in self._places

    def snapshot(self, number: int) -> Snapshot:
        return self._snapshots[self._places[number]]

    def hold(self, number: int, at_limits: tuple[Integers, Integers]) -> None:
        place = self._places[number]
        self._snapshots[place] = snapshot = replace(self._snapshots[place], at_limits=at_limits)
        self._mismatch[place] = np.inf
        if place in self._stepped:
            self._stepped[place] = Newton(self._equations, snapshot, self._stepped[place].state)

    def distrust(self, numbers: Sequence[int]) -> None:
        self._mismatch[self._admitted(numbers)] = np.inf

    def newton(self, number: int) -> Newton:
        """It starts from the intact grid."""
        [place] = self._admitted([number]).tolist()
        if place not in self._stepped:
            self._stepped[place] = Newton(self._equations, self._snapshots[place], self._intact)
        return self._stepped[place]

    def solve(self, numbers: Sequence[int], inputs: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Return the outputs, and an estimate of each mismatch. That is infinite if there is no flow."""
        equations, places, enough = self._equations, self._admitted(numbers), OWN_SHARE * tolerance
        moves = inputs - self._states[np.ix_(places, equations.inputs)]
        sizes, changes = (abs(each).max(axis=1, initial=0) for each in (moves, inputs - self._inputs[places]))
        gain = np.where(self._gain[places] > 0, self._gain[places], _CURVATURE * sizes)
        mismatch = self._mismatch[places] + gain * sizes
        is_changed = self._kinds(places) > 0
        due = np.flatnonzero(~(mismatch <= enough) | (is_changed & (sizes > 0)))
        targets = np.maximum(enough, _INEXACT * changes)
        mismatch[due], moves[due] = self._iterate(places[due], inputs[due], targets[due]), 0
        self._inputs[places] = np.where(np.isfinite(mismatch)[:, None], inputs, self._inputs[places])
        outputs = self._states[np.ix_(places, equations.outputs)]
        return outputs + moves @ self._chord.response[equations.outputs].T, mismatch

    def at_border(self, numbers: Sequence[int], values: Floats) -> Iterator[tuple[Integers, Batch, Floats]]:
        """In parts: some positions among the numbers, and their states with these inputs and outputs."""
        equations, places = self._equations, self._admitted(numbers)
        for position, place in enumerate(places.tolist() if self._stepped else ()):
            if newton := self._stepped.get(place):
                newton.follow(values[position, : len(equations.inputs)])
                self._states[place], self._inputs[place] = newton.state, newton.state[equations.inputs]
        for chosen, batch in self._batches(places):
            state = self._states[places[chosen]].T.copy()
            if (moves := self._inputs[places[chosen]].T - state[equations.inputs]).any():
                state += self._chord.response @ moves
            state[np.append(equations.inputs, equations.outputs)] = values[chosen].T
            yield chosen, batch, state

    def _admitted(self, numbers: Sequence[int]) -> Integers:
        first, intact = len(self._places), self._equations.intact
        places = np.array(
            [self._places.setdefault(number, len(self._places)) for number in numbers], np.int64
        )
        if len(self._places) > len(self._states):
            raise ProtocolError(f"there are over {len(self._states)} outages since the last Decide")
        new = slice(first, len(self._places))
        self._snapshots += map(self._snapshot_of, list(self._places)[new])
        self._states[new], self._inputs[new] = self._intact, self._intact[self._equations.inputs]
        self._mismatch[new] = [0.0 if each is intact else np.inf for each in self._snapshots[new]]
        self._gain[new], self._is_hard[new] = 0, False
        return places

    def _kinds(self, places: Integers) -> Integers:
        """0 where the area is intact, 1 where it has only lost branches, and otherwise 2 or more."""
        intact, snapshots = self._equations.intact, map(self._snapshots.__getitem__, places.tolist())
        kinds = (
            0 if each is intact else len(each.branches) + (0 if has_same_controls(each, intact) else 100)
            for each in snapshots
        )
        return np.fromiter(kinds, np.int64, len(places))

    def _batches(self, places: Integers) -> Iterator[tuple[Integers, Batch]]:
        """Those of one kind go together, since a batch costs as much as its most changed snapshot."""
        kinds, width = self._kinds(places), max(8, _CELLS // self._equations.size)
        order = np.argsort(kinds, kind="stable")
        for alike in np.split(order, np.searchsorted(kinds[order], [1, 100])):
            for start in range(0, len(alike), width):
                chosen = alike[start : start + width]
                yield chosen, Batch(self._equations, [self._snapshots[each] for each in places[chosen]])

    def _iterate(self, places: Integers, inputs: Floats, targets: Floats) -> Floats:
        """Step until each mismatch is within its target."""
        rows, mismatch = self._equations.inputs, np.full(len(places), np.inf)
        active = np.flatnonzero(~self._is_hard[places])
        for _ in range(_PASSES):
            for chosen, batch in self._batches(places[active]):
                at = active[chosen]
                mismatch[at], targets[at] = self._steps(places[at], batch, inputs[at], targets[at])
            active = active[(mismatch[active] > targets[active]) & ~self._is_hard[places[active]]]
        for position in np.flatnonzero(~(mismatch <= targets)):
            place = places[position]
            newton = Newton(self._equations, self._snapshots[place], self._states[place])
            found = newton.solve(inputs[position], targets[position])
            self._states[place], self._is_hard[place] = newton.state, True
            mismatch[position] = np.inf if found is None else found
        self._mismatch[places] = np.where(
            (self._states[np.ix_(places, rows)] == inputs).all(axis=1), mismatch, np.inf
        )
        return mismatch

    def _steps(
        self, places: Integers, batch: Batch, inputs: Floats, targets: Floats
    ) -> tuple[Floats, Floats]:
        """Take a few steps. Return the mismatches, as estimated after the last, and their targets."""
        equations, steps, state = self._equations, Steps(self._chord, batch), self._states[places].T.copy()
        if (moves := inputs.T - state[equations.inputs]).any():
            state += steps.for_moves(moves)
            state[equations.inputs] = inputs.T
        is_slow, before = steps.is_too_changed, np.full(len(places), np.inf)
        for count in range(_STEPS):
            residuals = equations.residuals(state, batch)
            found = np.maximum(residuals.max(axis=0), -residuals.min(axis=0))
            if count == 0:
                sizes = abs(moves).max(axis=0, initial=0)
                is_first = (sizes == 0) & np.isinf(self._mismatch[places]) & (len(equations.inputs) > 0)
                targets = np.maximum(targets, _FIRST_INEXACT * found * is_first)
                self._gain[places] = np.maximum(
                    self._gain[places], np.divide(2 * found, sizes, out=0 * sizes, where=sizes > 0)
                )
            rate = (
                found / before
                if count
                else np.minimum(0.5, 0.01 + np.sqrt(found) + 0.2 * (len(batch.branches) > 0))
            )
            is_slow = is_slow | ~((found <= targets) | (rate <= _SLOWEST_RATE))
            mismatch, before = found, found
            if ((found <= targets) | is_slow).all():
                break
            state -= steps.for_residuals(residuals)
            mismatch = found * np.minimum(1, 2 * rate)
            if ((mismatch <= targets) | is_slow).all():
                break
        self._states[places[~is_slow]], self._is_hard[places[is_slow]] = state.T[~is_slow], True
        return np.where(is_slow, np.inf, np.nan_to_num(mismatch)), targets
