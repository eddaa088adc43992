"""The fast stage of a scan, which solves a batch of outages in the same rounds.

The border moves by the intact grid's derivatives, so those are factored once. Anderson acceleration makes up
for what each outage changes in them.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tieline.broker.algorithms.rounds import Rounds
from tieline.broker.flow.border import ERROR_SHARE, Answers, Border
from tieline.broker.flow.secant import SecantModel
from tieline.protocol.messages import NO_FLOW, Floats

Integers = NDArray[np.int64]

MOST_ROUNDS = 13  # for one outage. It then gets the method's full steps
_DEPTH = 8  # the earlier rounds that Anderson acceleration uses
_LONGEST_STEP = 1.0
_LEARNING_ROUNDS = 12


@dataclass
class Verdicts:
    """The outages that have been decided since the last Decide. The last two have an area for each."""

    secure: list[int] = field(default_factory=list)
    violating: list[tuple[int, int]] = field(default_factory=list)
    diverged: list[tuple[int, int]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.secure) + len(self.violating) + len(self.diverged)


class Batch:
    """Arrays have a row for each outage. Once it has run, `hard` and `unfinished` are rows of those."""

    def __init__(
        self,
        border: Border,
        model: SecantModel,
        numbers: Integers,
        points: Floats,
        intact: Floats,
        *,
        learns: bool,
    ) -> None:
        self._border, self._model, self.numbers, self.points = border, model, numbers, points
        self._intact, self._learning = intact, _LEARNING_ROUNDS * learns
        self._most_rounds = MOST_ROUNDS + self._learning
        self.hard: list[int] = []
        self.unfinished = np.arange(len(numbers))
        self._inverse: Floats | None = None
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_DEPTH)  # changes of u and of G(u) − u

    def run(self, tolerance: float, verdicts: Verdicts, leaving: int) -> Rounds[None]:
        """Go on until at most `leaving` outages are unfinished."""
        border, numbers = self._border, self.numbers
        targets, ages = np.full(len(numbers), ERROR_SHARE * tolerance), np.zeros(len(numbers), np.int64)
        solving, checking, checked = self.unfinished, self.unfinished[:0], self.points[:0]
        last: tuple[Floats, Floats, Answers, Integers] | None = None  # of the first of `solving`, a round ago
        hold: list[int] = []
        while len(solving) + len(checking) > leaving:
            points = self.points[solving]
            answers = yield from border.ask(
                solve=numbers[solving].tolist(),
                points=points,
                hold=hold,
                check=numbers[checking].tolist(),
                checked=checked,
            )
            residuals, mismatch = answers.values - points, answers.mismatch.max(axis=1)
            if last:
                self._remember(points, residuals, last)
                if self._learning:
                    self._learn(numbers[solving], points, answers, last)
            ages[solving] += 1
            is_ready = (border.error(residuals) <= targets[solving]) & (mismatch <= tolerance / 2)
            is_hard = ~is_ready & ((mismatch >= NO_FLOW) | (ages[solving] >= self._most_rounds))
            going = np.flatnonzero(~is_ready & ~is_hard)
            self._history = deque(
                (
                    (moves[going[going < len(moves)]], changes[going[going < len(moves)]])
                    for moves, changes in self._history
                ),
                _DEPTH,
            )
            last = points[going], residuals[going], answers, going
            self.points[solving[going]] += self._steps(residuals[going])
            self.hard += solving[is_hard].tolist()
            failed, holding = (
                np.isin(numbers[checking], list(each)) for each in (answers.failed, answers.holding)
            )
            _note(verdicts, numbers[checking[~failed & ~holding]].tolist(), answers)
            targets[checking[failed]] /= 4
            ages[checking[failed]] += 1
            ages[checking[holding & ~failed]] = 0
            hold, again = numbers[checking[holding & ~failed]].tolist(), checking[failed | holding]
            self.points[again] = checked[failed | holding]
            is_spent = ages[again] > self._most_rounds
            self.hard += again[is_spent].tolist()
            checking, checked = solving[is_ready], border.to_check(points[is_ready], answers.values[is_ready])
            solving = np.append(solving[going], again[~is_spent])
        self.unfinished = np.append(solving, checking)

    def _remember(
        self, points: Floats, residuals: Floats, last: tuple[Floats, Floats, Answers, Integers]
    ) -> None:
        """Outages that have just joined come last, so each entry is for the first so many that are solved."""
        moves, changes = points[: len(last[0])] - last[0], residuals[: len(last[0])] - last[1]
        sizes = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
        self._history.append((moves / sizes, changes / sizes))

    def _steps(self, residuals: Floats) -> Floats:
        if not residuals.size:
            return residuals
        if self._inverse is None:
            self._inverse = self._border.factors(self._model.blocks).solve(np.eye(self._border.size)).T
        moves, changes = np.zeros((2, len(residuals), len(self._history), residuals.shape[1]))
        for place, (move, change) in enumerate(self._history):
            moves[: len(move), place], changes[: len(move), place] = move, change
        products = changes @ changes.transpose(0, 2, 1) + 1e-12 * np.eye(len(self._history))
        weights = np.linalg.solve(products, changes @ residuals[..., None]).transpose(0, 2, 1)
        steps = (residuals - (weights @ changes)[:, 0]) @ self._inverse - (weights @ moves)[:, 0]
        return np.asarray(steps / np.maximum(1, abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP))

    def _learn(
        self,
        numbers: Integers,
        points: Floats,
        answers: Answers,
        last: tuple[Floats, Floats, Answers, Integers],
    ) -> None:
        """An area that an outage is not in answers as it does in the intact grid, so its replies show how."""
        before, _, earlier, rows = last
        self._learning, self._inverse = self._learning - 1, None
        for place, (area, outputs) in enumerate(answers.outputs.items()):
            mismatch = answers.mismatch[: len(rows), place] + earlier.mismatch[rows, place]
            kept = np.flatnonzero(~np.isin(numbers[: len(rows)], answers.own[area]) & (mismatch < NO_FLOW))
            inputs = self._border.inputs[area]
            moves = (points[kept] - before[kept])[:, inputs]
            distances = abs(points[kept] - self._intact)[:, inputs].max(axis=1, initial=0)
            noise = np.linalg.norm(moves, axis=1) * (distances + 1e-3) + 0.01 * mismatch[kept]
            self._model.learn(area, moves, outputs[kept] - earlier.outputs[area][rows[kept]], noise)


def _note(verdicts: Verdicts, passed: list[int], answers: Answers) -> None:
    areas = {number: area for area, own in reversed(list(answers.own.items())) for number in own}
    for number in passed:
        if number in answers.violating:
            verdicts.violating.append((number, areas.get(number, -1)))
        else:
            verdicts.secure.append(number)
