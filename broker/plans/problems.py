"""Poses one problem to the areas and solves it, starting warm from the last one."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline.broker.algorithms.rounds import Context, Exchange, Rounds, Run, Termination, WarmStart
from tieline.broker.algorithms.stopping import UNBALANCED
from tieline.broker.study import Study
from tieline.protocol.literals import Goal
from tieline.protocol.messages import Pose, Restrict
from tieline.protocol.snapshots import Snapshot, warm_start_sources

# An outage that has not passed by then joins the problem. A needless one costs only time.
SCREENING_ROUNDS = 50
# ADMM's first barrier parameter after a warm start. It is larger where the binding limits will change more.
WARM_BARRIER, NEW_OUTAGE_BARRIER = 0.0, 1e-3


class Problem(NamedTuple):
    snapshots: tuple[Snapshot, ...]
    goal: Goal = "cost"
    on_schedule: bool = False
    restores_energy: bool = True

    def with_outages(self, outages: Iterable[Snapshot]) -> "Problem":
        return self._replace(snapshots=(*self.snapshots, *outages))


class ProblemSolver:
    def __init__(self, study: Study, method: Run) -> None:
        self.snapshots = 1  # of the problem in hand
        # Free of the schedule and on it: the snapshots of the last optimum, and its warm start.
        self.optima: list[Any] = [None, None]
        self._study, self._areas, self._method = study, sorted(study.areas), method

    def dispatch(self, problem: Problem, is_doubtful: bool) -> Rounds[Termination]:
        """Find the least cost at which no storage unit charges and discharges at once.

        The areas hold a unit that does so to one direction, and the problem is solved again. If the cheapest
        point suggests directions that leave no solution, those of the least imbalance are tried.
        """
        termination = yield from self._least_cost(problem, is_doubtful)
        if termination.status != "converged" or not (yield from self._restrict()):
            return termination
        termination = yield from self._solve_restricted(problem)
        if termination.status != "converged":
            yield from self._restrict(lifts=True)
            termination = yield from self._solve_restricted(problem._replace(goal="feasibility"))
            if termination.status == "converged":
                termination = yield from self._solve_restricted(problem)
        yield from self._restrict(lifts=True)
        return termination

    def is_infeasible(self, problem: Problem) -> Rounds[bool]:
        return (yield from self.solve(problem._replace(goal="feasibility"))).status == "infeasible"

    def solve(self, problem: Problem) -> Rounds[Termination]:
        study, count = self._study, len(problem.snapshots)
        if excess := study.too_large(count):
            return Termination("failed", f"With the outages that need securing, {excess}. Use --method admm.")
        poses = {area: self._pose(problem, area) for area in self._areas}
        if infeasible := [area for area, reply in (yield Exchange(poses)).items() if reply.is_infeasible]:
            if len(poses) == 1:
                return Termination.infeasible(UNBALANCED)
            return Termination.infeasible_alone(infeasible)
        settings, self.snapshots = study.settings, count
        if problem.goal == "screening":
            settings = replace(settings, max_rounds=min(settings.max_rounds, SCREENING_ROUNDS))
        consensus = study.consensus.repeated(count) if count > 1 else study.consensus
        context = Context(consensus, settings, study.cost_unit, self._warm_start(problem), goal=problem.goal)
        termination = yield from self._method(context)
        self.snapshots = 1
        if problem.goal == "cost" and termination.warm_start:
            self.optima[problem.on_schedule] = problem.snapshots, termination.warm_start
        return termination

    def _least_cost(self, problem: Problem, is_doubtful: bool) -> Rounds[Termination]:
        """Only the least power imbalance tells whether a solution exists, since no cost can bias it."""
        feasibility = problem._replace(goal="feasibility")
        test = (yield from self.solve(feasibility)) if is_doubtful else None
        if test and test.status == "infeasible":
            return test
        termination = yield from self.solve(problem)
        if termination.status in ("converged", "failed"):
            return termination
        test = test or (yield from self.solve(feasibility))
        if test.status == "infeasible":
            return test
        if test.status == "converged" and termination.status == "infeasible":
            reason = "A solution exists, but the method did not find the cheapest."
            return Termination("not_converged", reason)
        return termination

    def _solve_restricted(self, problem: Problem) -> Rounds[Termination]:
        """Solve the problem, and again for as long as its solution makes an area add a restriction."""
        while True:
            termination = yield from self.solve(problem)
            if termination.status != "converged" or not (yield from self._restrict()):
                return termination

    def _restrict(self, *, lifts: bool = False) -> Rounds[bool]:
        replies = yield Exchange(dict.fromkeys(self._areas, Restrict(lifts)))
        return any(reply.has_changed for reply in replies.values())

    def _pose(self, problem: Problem, area: int) -> Pose:
        snapshots, goal, on_schedule, restores_energy = problem
        return Pose(snapshots, goal, on_schedule, area in self._study.slack_areas, restores_energy)

    def _warm_start(self, problem: Problem) -> WarmStart:
        if self.optima[problem.on_schedule] is None:
            return {}
        snapshots, stored = self.optima[problem.on_schedule]
        sources = warm_start_sources(problem.snapshots, list(map(Snapshot._make, snapshots)))
        positions, has_multipliers = map(np.array, zip(*sources, strict=True))
        has_multipliers &= problem.goal == "cost"
        consensus, warm = self._study.consensus, dict(stored)
        if not has_multipliers.all():  # a model of an area's cost is no guide to a snapshot that has no cost
            warm.pop("jacobians", None)
        # Each of these arrays is a series of matrices, with a row for each snapshot and this many columns.
        widths = {
            "z": consensus.sizes,
            "prices": consensus.sizes,
            "jacobians": [size**2 for size in consensus.sizes],
            "bus_factors": [len(np.unique(consensus.buses))],
        }
        for key in warm.keys() & widths.keys():
            parts = np.split(stored[key], len(snapshots) * np.cumsum(widths[key])[:-1])
            matrices = [part.reshape(len(snapshots), -1)[positions] for part in parts]
            factors = has_multipliers[:, None] if key == "prices" else 1
            warm[key] = np.concatenate([(matrix * factors).ravel() for matrix in matrices])
        if problem.goal == "cost":
            warm["barrier"] = np.array([WARM_BARRIER if has_multipliers.all() else NEW_OUTAGE_BARRIER])
        return warm
