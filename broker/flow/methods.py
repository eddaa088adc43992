"""The two methods for one snapshot. Each is a generator of its steps, so that several can share rounds."""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from tieline.broker.algorithms.rounds import Rounds
from tieline.broker.flow.border import ERROR_SHARE, Answers, Border
from tieline.broker.flow.secant import SecantModel
from tieline.protocol.messages import NO_FLOW, Floats

# For each set of buses that are held at their Q limits: the most steps, and the most in a row that bring no
# lower mismatch. An outage starts near its flow, so it gets fewer of those.
NEWTON_STEPS, _IDLE_STEPS, _IDLE_AFTER_OUTAGE = 30, 8, 4
_GROWTH = 1e5  # of the mismatch above its least, at which Newton-Raphson is lost
_RADIUS, _PROBE = 0.2, 1e-5  # the longest first step of admm, and its first move of a share
_PATIENCE, _MOST_FAILURES = 60, 12  # rounds without progress, and those in which an area finds no flow


class Step(NamedTuple):
    kind: Literal["solve", "linearise", "check"]
    point: Floats
    holds: bool = False


@dataclass
class Attempt:
    """Where a method ended."""

    point: Floats
    has_passed: bool = False
    violates: bool = False
    areas: set[int] = field(default_factory=set)  # those that the outage is in
    # For each step that solved or linearised: the largest mismatch, and the area that has it.
    trail: list[tuple[float, int]] = field(default_factory=list)


# It is sent the round's answers, and its row in their arrays.
Steps = Generator[Step, tuple[Answers, int], None]


def newton(
    border: Border, model: SecantModel, number: int, attempt: Attempt, tolerance: float, *, is_linear: bool
) -> Steps:
    """The areas' steps and the border's together are exactly those of Newton-Raphson on the whole grid."""
    left, least, before, holds, idle = NEWTON_STEPS, math.inf, 0.0, False, 0
    while left := left - 1:
        answers, row = yield Step("linearise", attempt.point, holds)
        mismatch, holds = float(answers.mismatch[row].max()), False
        attempt.trail.append((mismatch, border.areas[answers.mismatch[row].argmax()]))
        idle, least = 0 if mismatch < least else idle + 1, min(least, mismatch)
        if mismatch > min(_GROWTH * max(1, least), NO_FLOW / 2) or idle >= (
            _IDLE_AFTER_OUTAGE if number else _IDLE_STEPS
        ):
            return
        model.take(answers.sensitivities[row])
        if (step := _step(border, model, answers.values[row] - attempt.point)) is None:
            return
        attempt.point = attempt.point + step
        expected, before = mismatch * min(1, (mismatch / before) ** 2 if before else mismatch), mismatch
        if is_linear or expected <= tolerance:
            if not tolerance:
                attempt.has_passed = True
                return
            answers, _ = yield Step("check", attempt.point)
            if _is_settled(number, attempt, answers):
                return
            if holds := number not in answers.failed:
                left, least, before = NEWTON_STEPS, math.inf, 0.0


def admm(
    border: Border, model: SecantModel, number: int, attempt: Attempt, tolerance: float, *, is_start: bool
) -> Steps:
    """Each area solves its own flow with the far ends held. A secant model of the areas gives the next point.

    If it `is_start` for another flow, it need not be checked.
    """
    point, last, holds = attempt.point, None, False
    radius, target, least, left, failures = _RADIUS, ERROR_SHARE * tolerance, math.inf, _PATIENCE, 0
    is_probed = False
    while left := left - 1:
        answers, row = yield Step("solve", point, holds)
        residual, mismatch, holds = answers.values[row] - point, answers.mismatch[row], False
        if mismatch.max() >= NO_FLOW:
            attempt.trail.append((NO_FLOW, border.areas[mismatch.argmax()]))
            if last is None or (failures := failures + 1) > _MOST_FAILURES:
                return
            radius = abs(point - last[0]).max() / 4
            point = last[0] + (point - last[0]) / 4
            continue
        outputs, error = (
            {area: each[row] for area, each in answers.outputs.items()},
            float(border.error(residual)),
        )
        attempt.trail.append((error, _owner_of_worst(border, residual)))
        if last:
            _learn(
                border,
                model,
                point - last[0],
                {area: outputs[area] - last[1][area] for area in outputs},
                mismatch,
            )
        last, attempt.point = (point, outputs), border.to_check(point, answers.values[row])
        if error < 0.8 * least:
            least, left = error, _PATIENCE + max(map(len, border.inputs.values()))
        if error <= target and mismatch.max() <= tolerance:
            if is_start:
                attempt.has_passed = True
                return
            answers, _ = yield Step("check", attempt.point)
            if _is_settled(number, attempt, answers):
                return
            if holds := number not in answers.failed:
                last, least = None, math.inf
                model.doubt(0.03)
                continue
            target = error / 4
        step = _step(border, model, residual)
        if residual[border.voltages :].any() and not is_probed and number == 0:
            step, is_probed = np.where(np.arange(border.size) < border.voltages, 0.0, _PROBE), True
        if step is None:
            return
        size = max(_size(border, step), 1e-300)
        point, radius = point + step * min(1, radius / size), min(_RADIUS, 2 * radius)


def together(border: Border, methods: Mapping[int, tuple[Attempt, Steps]]) -> Rounds[None]:
    """Run the methods for these snapshots, by number, until each has ended."""
    steps = {number: next(method) for number, (_, method) in methods.items()}
    while steps:
        solve, linearise, check = (
            [n for n in steps if steps[n].kind == kind] for kind in ("solve", "linearise", "check")
        )
        points, checked = (
            np.array([steps[n].point for n in each]).reshape(len(each), border.size)
            for each in (solve + linearise, check)
        )
        hold = [number for number, step in steps.items() if step.holds]
        answers = yield from border.ask(
            solve=solve, linearise=linearise, points=points, hold=hold, check=check, checked=checked
        )
        rows = {number: row for row, number in enumerate(solve + linearise)}
        for number in list(steps):
            attempt, method = methods[number]
            attempt.areas |= {area for area, own in answers.own.items() if number in own}
            try:
                steps[number] = method.send((answers, rows.get(number, 0)))
            except StopIteration:
                del steps[number]


def _is_settled(number: int, attempt: Attempt, answers: Answers) -> bool:
    attempt.has_passed = number not in answers.failed and number not in answers.holding
    attempt.violates = number in answers.violating
    return attempt.has_passed


def _step(border: Border, model: SecantModel, residual: Floats) -> Floats | None:
    try:
        step = border.factors(model.blocks).solve(residual) if border.size else residual
    except RuntimeError:
        return None
    return step if abs(step).max(initial=0) < 1e9 else None


def _size(border: Border, step: Floats) -> float:
    """How far a step bends the grid. Turning all angles alike does so only near the reference."""
    angles = step[border.is_angle]
    spread = max(np.ptp(angles) / 2, abs(angles).max() / 2) if len(angles) else 0.0
    return float(max(spread, 4 * abs(step[~border.is_angle]).max(initial=0)))


def _learn(
    border: Border, model: SecantModel, move: Floats, changes: Mapping[int, Floats], mismatch: Floats
) -> None:
    size = _size(border, move)
    model.doubt(size)
    for (area, change), own in zip(changes.items(), mismatch, strict=True):
        model.learn(area, move[None, border.inputs[area]], change[None], np.array([0.1 * own + 1e-14]))


def _owner_of_worst(border: Border, residual: Floats) -> int:
    errors = abs(residual) * border.scales
    return max(border.areas, key=lambda area: errors[border.outputs[area]].max(initial=0))
