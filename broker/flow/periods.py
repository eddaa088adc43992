"""A power flow's rounds, period by period: the intact flow, the batches of outages, and the hard outages."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from tieline.broker.algorithms.rounds import Exchange, Replies, Rounds, Termination, relayed
from tieline.broker.flow import methods
from tieline.broker.flow.batch import Batch, Verdicts
from tieline.broker.flow.border import Border, shaped
from tieline.broker.flow.methods import Attempt, together
from tieline.broker.flow.secant import SecantModel
from tieline.broker.plan import Plan
from tieline.broker.study import Study
from tieline.protocol.formulations import FORMULATIONS
from tieline.protocol.messages import NO_FLOW, UNFINISHED_SHARE, Decide, Floats, Open
from tieline.protocol.packing import pack_state, unpack_state

_Start = Literal["file", "dc", "last"]
_BORDER_CELLS = 2**21  # for a batch's points, which bounds the broker's memory and the frames
_HARD_AT_ONCE = 32
_START_TOLERANCE = 1.0  # in p.u., of a DC flow that only gives the angles to start from


class _TooManyRoundsError(Exception):
    pass


class PowerFlow:
    def __init__(self, study: Study, checkpoint: bytes | None = None, period: int = 0) -> None:
        """Go on from the checkpoint, or else start at this period."""
        self._study, self._plan, self._settings = study, study.plan or Plan(), study.settings
        self._border = self._intact_border = Border(study)
        self._is_newton = study.settings.method == "newton"
        self._is_ac = FORMULATIONS[study.settings.formulation].has_reactive_power
        # All that a checkpoint holds. `model` is that of the last flow that converged.
        self._kept: dict[str, Any] = {
            "period": period,
            "rounds": 0,
            "failure": "",
            "model": None,
            "scan": None,
        }
        self._verdicts = Verdicts()
        self._new_checkpoint: bytes | None = None
        if checkpoint:
            self._kept = unpack_state(checkpoint)

    def run(self) -> Rounds[Termination]:
        return relayed(self._periods(), self._annotated)

    def _annotated(self, exchange: Exchange) -> Rounds[Replies]:
        checkpoint, self._new_checkpoint, scan = self._new_checkpoint, None, self._kept["scan"]
        self._kept["rounds"] += 1
        done = scan and scan["done"] + len(self._verdicts)
        return (
            yield replace(
                exchange, periods_done=self._kept["period"], outages_done=done, checkpoint=checkpoint
            )
        )

    def _periods(self) -> Rounds[Termination]:
        while (kept := self._kept)["period"] < self._plan.periods:
            decision, where = Decide(1, "converged", "", 0, (), (), (), -1), None
            if kept["scan"] is None and (failure := (yield from self._intact())):
                reason, where, closest = failure
                if self._plan.periods > 1:
                    reason = f"In period {kept['period'] + 1}: {reason}"
                decision = replace(
                    decision, periods=0, status="not_converged", reason=reason, closest=closest
                )
                kept["failure"] = kept["failure"] or reason
            elif not (yield from self._scan()):
                decision = replace(decision, periods=0)
            yield from self._decide(decision, where)
        status: Literal["converged", "not_converged"] = "not_converged" if kept["failure"] else "converged"
        return Termination(status, kept["failure"], periods_done=kept["period"])

    def _decide(self, decision: Decide, where: int | None) -> Rounds[None]:
        kept, found = self._kept, self._verdicts
        lists: dict[str, Any] = {name: tuple(listed) for name, listed in vars(found).items()}
        decision = replace(decision, rounds=kept["rounds"] + 1, **lists)
        requests = dict.fromkeys(self._border.areas, replace(decision, closest=-1))
        yield from self._border.exchange(requests | ({} if where is None else {where: decision}))
        if decision.periods or decision.status != "converged":
            kept.update(period=kept["period"] + 1, rounds=0, scan=None)
        else:
            kept["scan"]["done"] += len(found)
        # Go on from the checkpoint, exactly as a restarted broker would.
        self._verdicts, self._new_checkpoint = Verdicts(), pack_state(kept)
        self._kept = unpack_state(self._new_checkpoint)

    def _model(self) -> SecantModel:
        references, stored = self._kept["model"]
        model = SecantModel(self._intact_border, references)
        model.restore(stored)
        return model

    def _intact(self) -> Rounds[tuple[str, int, int] | None]:
        """Try each start. If all fail, return why, the area to ask, and its step that came closest."""
        trail, tried = list[tuple[float, int]](), list[_Start]()
        start: _Start | None = "last" if self._kept["model"] else "file"
        while start:
            attempt, replies = yield from self._open(start)
            tried.append(start)
            references = [area for area, each in replies.items() if each.has_reference]
            model = self._model() if start == "last" else SecantModel(self._intact_border, references)
            # Without angles, and behind a transformer that shifts by 150°, a DC flow is the surer start.
            if (
                start == "file"
                and self._is_ac
                and "dc" not in tried
                and not all(each.has_angles for each in replies.values())
            ):
                start, tried = "dc", tried[:-1]
                continue
            is_started = True
            if start == "dc":
                attempt = yield from self._dc_start(attempt, references, trail)
                is_started = attempt.has_passed
                attempt, _ = yield from self._open("last", attempt.point)
            if (
                is_started
                and (reason := (yield from self._solve(0, attempt, model))) == ""
                and attempt.has_passed
            ):
                batch = min(
                    _BORDER_CELLS // max(1, self._border.size), *(each.batch for each in replies.values())
                )
                self._kept["model"] = references, model.stored()
                self._kept["scan"] = {
                    "intact": attempt.point,
                    "size": max(1, batch),
                    "next": 0,
                    "done": 0,
                    "hard": [],
                }
                self._kept["scan"] |= {"numbers": np.empty(0, np.int64), "points": np.empty(0)}
                return None
            trail += attempt.trail
            if is_started and reason:
                return reason, self._border.areas[0], -1
            untried: list[_Start] = ["file", "dc"] if self._is_ac else ["file"]
            start = next((each for each in untried if each not in tried), None)
        return self._failure(trail)

    def _open(self, start: _Start, point: Floats | None = None) -> Rounds[tuple[Attempt, Replies]]:
        before, self._border = (
            self._border,
            Border(self._study, is_start=True) if start == "dc" else self._intact_border,
        )
        inputs = {area: np.empty(0) if point is None else point[each] for area, each in before.inputs.items()}
        replies = yield from before.exchange({area: Open(start, each) for area, each in inputs.items()})
        border = self._border
        outputs = {
            area: shaped(each.values, (1, len(border.outputs[area])), area) for area, each in replies.items()
        }
        return Attempt(border.gathered(outputs)[0]), replies

    def _dc_start(
        self, attempt: Attempt, references: list[int], trail: list[tuple[float, int]]
    ) -> Rounds[Attempt]:
        border, model = self._border, SecantModel(self._border, references)
        if self._is_newton:
            steps = methods.newton(border, model, 0, attempt, 0.0, is_linear=True)
        else:
            steps = methods.admm(border, model, 0, attempt, _START_TOLERANCE, is_start=True)
        yield from together(border, {0: (attempt, steps)})
        trail += [(math.inf, area) for _, area in attempt.trail]
        return attempt

    def _steps(self, number: int, attempt: Attempt, model: SecantModel) -> methods.Steps:
        given = self._border, model, number, attempt, self._settings.tolerance
        if self._is_newton:
            return methods.newton(*given, is_linear=not self._is_ac)
        return methods.admm(*given, is_start=False)

    def _solve(self, number: int, attempt: Attempt, model: SecantModel) -> Rounds[str]:
        """Return the reason, if the run may not go on."""

        def limited(exchange: Exchange) -> Rounds[Replies]:
            if self._kept["rounds"] >= self._settings.max_rounds:
                raise _TooManyRoundsError
            return (yield exchange)

        try:
            yield from relayed(
                together(self._border, {number: (attempt, self._steps(number, attempt, model))}), limited
            )
        except _TooManyRoundsError:
            return f"The limit of {self._settings.max_rounds} rounds was reached."
        return ""

    def _failure(self, trail: list[tuple[float, int]]) -> tuple[str, int, int]:
        """Under admm, an area that found no flow of its own says most. Otherwise the best step does."""
        stuck = [] if self._is_newton else [step for step, (size, _) in enumerate(trail) if size == NO_FLOW]
        closest = stuck[0] if stuck else min(range(len(trail)), key=lambda step: trail[step][0])
        size, area = trail[closest]
        reason = "The power flow diverges."
        if len(self._border.areas) > 1 and size >= NO_FLOW:
            reason += f" Area {area} finds none, with its neighbours' voltages held."
        elif len(self._border.areas) > 1:
            reason += f" At its best, the mismatch was largest in area {area}."
        advice = "Check the loads, the set points and the impedances there"
        return f"{reason} {advice}{'' if self._is_newton else ', or try --method newton'}.", area, closest

    def _scan(self) -> Rounds[bool]:
        """Solve the next batch, or the next hard outages. Return whether all outages are then decided."""
        scan, border, model = self._kept["scan"], self._border, self._model()
        # A batch has outages from all over the list, so that every area has its share of the work.
        batches = math.ceil(self._plan.outages / scan["size"])
        if scan["next"] < batches:
            scan["next"] += 1
            new = np.arange(scan["next"], self._plan.outages + 1, batches)
            earlier = scan["points"].reshape(len(scan["numbers"]), border.size)
            numbers, points = (
                np.append(scan["numbers"], new),
                np.vstack([earlier, np.tile(scan["intact"], (len(new), 1))]),
            )
            batch = Batch(
                border,
                model,
                numbers,
                points,
                scan["intact"],
                learns=not self._is_newton and scan["next"] == 1,
            )
            leaving = int(UNFINISHED_SHARE * len(new)) * (scan["next"] < batches)
            yield from batch.run(self._settings.tolerance, self._verdicts, leaving)
            scan["hard"] += numbers[batch.hard].tolist()
            scan.update(numbers=numbers[batch.unfinished], points=batch.points[batch.unfinished].ravel())
            self._kept["model"] = self._kept["model"][0], model.stored()
        elif scan["hard"]:
            count = min(_HARD_AT_ONCE, scan["size"])
            attempts = {number: Attempt(scan["intact"]) for number in scan["hard"][:count]}
            del scan["hard"][:count]
            model.doubt(0.3)
            yield from together(
                border, {n: (each, self._steps(n, each, model.copy())) for n, each in attempts.items()}
            )
            for number, attempt in attempts.items():
                place = number, min(attempt.areas, default=-1)
                if attempt.has_passed and not attempt.violates:
                    self._verdicts.secure.append(number)
                else:
                    (self._verdicts.violating if attempt.has_passed else self._verdicts.diverged).append(
                        place
                    )
        return scan["next"] >= batches and not scan["hard"]
