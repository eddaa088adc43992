"""Executing a run in this process, with the whole grid as one area. A plan is the same as the broker's."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from tieline.agents.subproblem import ConvexSubproblem, area_formulation
from tieline.broker.algorithms.registry import CENTRAL
from tieline.broker.algorithms.rounds import Context, Rounds, Termination
from tieline.broker.algorithms.settings import Settings
from tieline.broker.algorithms.stopping import UNBALANCED
from tieline.grid.operation.periods import PeriodSolution
from tieline.grid.solution import BoundPart
from tieline.protocol.analyses import FLOW
from tieline.results.assemble import Parts, with_summed_bound
from tieline.results.progress import OnProgress, Progress
from tieline.results.result import Result
from tieline.runs.folders.out_folder import KindOfRun
from tieline.runs.prepare import Prepared

_WHOLE_GRID = 0


def central_executor(prepared: Prepared) -> "CentralExecutor":
    return (CentralFlow if prepared.study.settings.analysis == FLOW else CentralExecutor)(prepared)


class CentralExecutor:
    """The settings of the rounds do not apply."""

    def __init__(self, prepared: Prepared) -> None:
        self._whole, self._settings = prepared.whole, prepared.study.settings
        self._slack_areas, plan = prepared.study.slack_areas, prepared.study.plan
        settings = replace(self._settings, method=Settings.method, bound=None)
        self._study = replace(
            prepared.study, areas=(_WHOLE_GRID,), ties=(), dc_ties=(), settings=settings, area_names=()
        )
        self._welcome = self._study.welcome(_WHOLE_GRID)
        self.resumes: KindOfRun | None = "central" if plan and plan.periods > 1 else None
        self._history: list[Progress] = []  # the iterations of the last horizon
        self._iterations = 0
        self._periods_done: int | None = None

    @contextmanager
    def execute(self, out: Path | None, on_progress: OnProgress | None) -> Iterator[Parts]:
        """With `out`, store a series' periods there as they are kept, and go on from any that it holds."""
        self._began, self._on_progress = time.monotonic(), on_progress
        periods = self._planned(out if self.resumes else None) if self._study.plan else [self._snapshot()]
        run = Result(self._whole.case.name, "converged", "", CENTRAL, self._settings)
        yield Parts(run, [_WHOLE_GRID], ([each] for each in periods), concluded=self._concluded)

    def _snapshot(self) -> PeriodSolution[Any]:
        model = area_formulation(self._settings.formulation, self._settings.analysis)
        whole, _ = model.traced_subproblem(self._whole, None, self._welcome)
        with np.errstate(all="ignore"):  # the solvers test their results for overflow
            status, reason = model.solve_alone(whole, self._welcome, self._on_iteration)
            return PeriodSolution(0, status, reason, solution=whole.solution())

    def _planned(self, folder: Path | None) -> Iterator[PeriodSolution[Any]]:
        """Yield the periods that are already stored, and then each of the rest as soon as it is kept."""
        # These are imported late, to spare a snapshot the time.
        from tieline.agents.opf.analysis import solve_alone
        from tieline.agents.periods.plan import AreaPlan
        from tieline.broker.plans.horizons import RollingHorizon
        from tieline.runs.folders.central_run import CentralStore

        case, operation, plan = self._whole.case, self._whole.operation, self._study.plan
        assert operation
        assert plan
        store = folder and CentralStore(folder, self._whole, plan, self._settings)
        kept: list[PeriodSolution[Any]] = []
        grid = AreaPlan(
            lambda _: case,
            operation,
            None,
            self._welcome,
            kept.extend,
            self._slack_areas,
            self._settings.formulation,
        )

        def method(context: Context) -> Rounds[Termination]:
            yield from ()  # it takes no rounds
            assert grid.problem
            self._periods_done, whole = grid.next_period, grid.problem.subproblem
            status, reason = solve_alone(whole, self._welcome, self._on_iteration, may_relax=False)
            return (
                Termination.infeasible(UNBALANCED) if status == "infeasible" else Termination(status, reason)
            )

        for period in store.earlier_periods() if store else ():
            grid.start_at(period.period + 1, period)
            yield period
        if store and store.has_ended:
            return
        rounds = RollingHorizon(self._study, method=method, period=grid.next_period).run()
        exchange = next(rounds, None)
        while exchange:
            if exchange.checkpoint:
                self._history = []
            with np.errstate(all="ignore"):
                reply = grid.answer(exchange.requests[_WHOLE_GRID])
            decided, kept[:] = [replace(each, rounds=len(self._history)) for each in kept], []
            if store and decided:
                store.append(decided)
            yield from decided
            try:
                with np.errstate(all="ignore"):
                    exchange = rounds.send({_WHOLE_GRID: reply})
            except StopIteration:
                return

    def _on_iteration(
        self, mismatch_pu: float | None, dual: float | None, outages_done: int | None = None
    ) -> None:
        self._iterations += 1
        progress = Progress(self._iterations, time.monotonic() - self._began, None, mismatch_pu, dual)
        if plan := self._study.plan:
            progress = replace(progress, periods=plan.periods, periods_done=self._periods_done)
            if plan.outages and outages_done is not None:
                progress = replace(progress, outages=plan.outages, outages_done=outages_done)
        self._history.append(progress)
        if self._on_progress:
            self._on_progress(progress)

    def _concluded(self, result: Result) -> Result:
        result = replace(result, history=tuple(self._history), rounds=0)
        if not ((bound := self._settings.bound) and result.converged):
            return result
        relaxed, _ = area_formulation(bound).traced_subproblem(self._whole, None, self._welcome)
        with np.errstate(all="ignore"):
            value = cast(ConvexSubproblem, relaxed).dual_function(np.empty(0))
        part = BoundPart(bound, value if math.isfinite(value) else None, is_solved=True, rounds=0)
        return with_summed_bound(result, {_WHOLE_GRID: part})


class CentralFlow(CentralExecutor):
    """The broker's Newton-Raphson, with no border."""

    def __init__(self, prepared: Prepared) -> None:
        super().__init__(prepared)
        self._study = replace(self._study, settings=replace(self._study.settings, method="newton"))
        self.resumes = self.resumes or ("central" if self._study.plan and self._study.plan.outages else None)

    def _planned(self, folder: Path | None) -> Iterator[PeriodSolution[Any]]:
        from tieline.agents.flow.plan import FlowPlan
        from tieline.broker.flow.periods import PowerFlow
        from tieline.runs.folders.central_run import CentralStore

        assert self._study.plan
        store = folder and CentralStore(folder, self._whole, self._study.plan, self._settings)
        kept: list[PeriodSolution[Any]] = []
        grid, checkpoint = FlowPlan(self._whole, None, self._welcome, kept.extend), None
        for period in store.earlier_periods() if store else ():
            grid.start_at(period.period + 1, period)
            yield period
        if store and (scan := store.scan_in(grid.next_period)):
            checkpoint = scan[0]
            grid.restore(scan[1])
        rounds = PowerFlow(self._study, checkpoint, grid.next_period).run()
        exchange = next(rounds, None)
        while exchange:
            if exchange.checkpoint:
                self._history = []
            if store and exchange.checkpoint and exchange.outages_done is not None:
                store.keep_scan(grid.next_period, exchange.checkpoint, grid.checkpoint())
            with np.errstate(all="ignore"):
                reply = grid.answer(exchange.requests[_WHOLE_GRID])
            if store and kept:
                store.append(kept)
            yield from kept
            kept.clear()
            try:
                exchange = rounds.send({_WHOLE_GRID: reply})
            except StopIteration:
                return
            self._periods_done = exchange.periods_done
            if exchange.residuals or exchange.outages_done:
                mismatch = exchange.residuals.mismatch_pu if exchange.residuals else None
                self._on_iteration(mismatch, None, exchange.outages_done)
