"""The rolling horizon: solve some periods together, keep the first, and move on."""

from dataclasses import replace
from functools import partial

import numpy as np

from tieline.broker.algorithms.rounds import (
    Exchange,
    Replies,
    Rounds,
    Run,
    Termination,
    WarmStart,
    relayed,
    run_method,
)
from tieline.broker.analyses.opf import exchange_prices
from tieline.broker.plans.problems import Problem, ProblemSolver
from tieline.broker.plans.security import Screening, secure
from tieline.broker.study import Study
from tieline.protocol.messages import Keep, PeriodPrices
from tieline.protocol.packing import pack_state, unpack_state
from tieline.protocol.snapshots import Snapshot


class RollingHorizon:
    def __init__(
        self,
        study: Study,
        checkpoint: bytes | None = None,
        method: Run = run_method,
        period: int = 0,
        warm: WarmStart | None = None,
    ) -> None:
        """Go on from the checkpoint, or else start at this period. Only the first can start `warm`."""
        assert study.plan
        self._study, self._plan, self._areas = study, study.plan, sorted(study.areas)
        self._solver = ProblemSolver(study, method)
        self._screenings = [Screening.empty(), Screening.empty()]  # free of the schedule, and on it
        self._period, self._rounds = period, 0
        self._new_checkpoint: bytes | None = None
        if checkpoint:
            self._restore(checkpoint)
        elif warm and not period:
            arrays = dict(warm)
            self._solver.optima = [(arrays.pop("snapshots").tolist(), arrays)] * 2

    def run(self) -> Rounds[Termination]:
        return relayed(self._horizons(), self._annotated)

    def _annotated(self, exchange: Exchange) -> Rounds[Replies]:
        """Add to a round what the state machine needs to know of the plan."""
        checkpoint, self._new_checkpoint = self._new_checkpoint, None
        snapshots, done = self._solver.snapshots, self._period
        self._rounds += 1
        return (yield replace(exchange, snapshots=snapshots, periods_done=done, checkpoint=checkpoint))

    def _horizons(self) -> Rounds[Termination]:
        plan = self._plan
        while True:
            end = self._period + 1 if plan.is_open_ended else min(self._period + plan.horizon, plan.periods)
            periods = range(self._period, end)
            outcome = yield from self._solve(periods)
            kept = len(periods) if end >= plan.periods else plan.step
            if outcome.status != "converged":
                kept, outcome = yield from self._up_to_failure(periods, outcome)
            yield from self._keep(kept, outcome)
            has_failed = outcome.status != "converged"
            if has_failed:
                self._solver.optima = [None, None]  # the areas start cold too
            self._period, self._rounds = self._period + kept + has_failed, 0
            if not plan.is_open_ended and (has_failed or self._period == plan.periods):
                return Termination(
                    outcome.status, outcome.reason, warm_start=self._state(), periods_done=self._period
                )
            # Go on from the checkpoint, exactly as a restarted broker would.
            self._new_checkpoint = pack_state([self._period, self._solver.optima, self._screenings])
            self._restore(self._new_checkpoint)

    def _solve(self, periods: range, *, is_cut_short: bool = False) -> Rounds[Termination]:
        """A horizon that is cut short by a failure is not the end of the day, so storage may end it empty."""
        plan = self._plan
        for on_schedule in [False, True] if plan.has_savings else [plan.has_schedule]:
            intact = Problem(tuple(map(Snapshot, periods)), "cost", on_schedule, not is_cut_short)
            screening = Screening.empty() if is_cut_short else self._screenings[on_schedule].within(periods)
            self._screenings[on_schedule] = screening
            outcome = yield from secure(self._solver, plan, intact, screening, is_doubtful=is_cut_short)
            if outcome.status == "converged":
                continue
            if not on_schedule:
                return outcome
            prefix = "The schedule cannot be met." if outcome.status == "infeasible" else "On the schedule:"
            return replace(outcome, reason=f"{prefix} {outcome.reason}")
        return outcome

    def _up_to_failure(self, periods: range, failure: Termination) -> Rounds[tuple[int, Termination]]:
        """Find the first period that fails, by bisection. Solve those before it, and count them."""
        if self._plan.periods == 1:
            return 0, failure
        solved, failed, tried = 0, len(periods), 0
        while failed - solved > 1:
            tried = (solved + failed) // 2
            outcome = yield from self._solve(periods[:tried], is_cut_short=True)
            if outcome.status == "converged":
                solved = tried
            else:
                failed, failure = tried, outcome
        if solved not in (0, tried):  # the areas hold a later attempt
            outcome = yield from self._solve(periods[:solved], is_cut_short=True)
            if outcome.status != "converged":
                failure = replace(outcome, status="not_converged")
                return (yield from self._up_to_failure(periods[:solved], failure))
        return solved, replace(failure, reason=f"In period {periods[solved] + 1}: {failure.reason}")

    def _keep(self, count: int, outcome: Termination) -> Rounds[None]:
        areas = self._areas if count else ()
        prices = yield from exchange_prices(self._study, areas, partial(PeriodPrices, periods=count))
        kept = range(self._period, self._period + count)
        free, scheduled = (tuple(each.within(kept).unsecured) for each in self._screenings)
        reported = self._screenings[self._plan.has_schedule and not self._plan.has_savings]
        conflicts = tuple(reported.within(kept).conflicts)
        keep = Keep(count, outcome.status, outcome.reason, self._rounds + 1, free, scheduled, (), conflicts)
        yield Exchange(
            {area: replace(keep, border_prices=tuple(prices.get(area, ()))) for area in self._areas}
        )

    def _state(self) -> WarmStart:
        """The last optimum, for a warm start of another run."""
        for snapshots, arrays in filter(None, self._solver.optima):
            return {**arrays, "snapshots": np.array(snapshots)}
        return {}

    def _restore(self, checkpoint: bytes) -> None:
        self._period, self._solver.optima, screenings = unpack_state(checkpoint)
        self._screenings = [Screening.restored(*each) for each in screenings]
