"""One area's side of the broker's plan. It sets up each problem, and keeps the periods decided."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.agents.networks.interface import network_of
from tieline.agents.periods.horizon import Horizon, State
from tieline.agents.periods.posed_problem import PosedProblem
from tieline.agents.periods.trajectory import Trajectory
from tieline.grid.border import prices_for, whole_prices
from tieline.grid.case import Case
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.periods import PeriodSolution
from tieline.grid.solution import Solution, load_mw
from tieline.protocol.errors import OutOfOrderError, ProtocolError
from tieline.protocol.formulations import DEFAULT_FORMULATION
from tieline.protocol.messages import (
    BorderPricesReply,
    Keep,
    KeepReply,
    PeriodPrices,
    Pose,
    PoseReply,
    Reply,
    Request,
    Restrict,
    RestrictReply,
    Welcome,
)
from tieline.protocol.packing import pack_state, unpack_state
from tieline.protocol.snapshots import Snapshot


class AreaPlan:
    REQUESTS = Pose, Restrict, PeriodPrices, Keep

    def __init__(
        self,
        case_in: Callable[[int], Case],
        operation: Operation,
        number: int | None,
        welcome: Welcome,
        store: Callable[[Sequence[PeriodSolution[Solution]]], None],
        slack_areas: Collection[int] = (),
        formulation: str = DEFAULT_FORMULATION,
        *,
        is_open_ended: bool = False,
    ) -> None:
        """`case_in` gives the in-service case for a period, before any series is applied.

        A central solve passes None for `number`, with the areas whose exports follow from the others'.
        If the run `is_open_ended`, each period is a new case, and one that fails does not end the run.
        """
        self.welcome, self.next_period = welcome, 0
        self._end = math.inf if is_open_ended else len(operation.series or [0])  # the period after the last
        self.problem: PosedProblem | None = None
        self._case_in, self._operation, self._number, self._store = case_in, operation, number, store
        self._slack_areas, self._network = slack_areas, network_of(formulation)
        self._trajectories = {False: Trajectory(), True: Trajectory()}  # by whether it is on the schedule
        self._warm = Trajectory()  # another run's last optimum
        self._priced_periods = 0
        self._directions: dict[tuple[int, int], int] = {}  # see `Horizon`
        self._diagnoses: dict[int, str] = {}  # by the last period of the problem that had no solution

    def answer(self, request: Request) -> Reply:
        match request:
            case Pose():
                return self._pose(request)
            case Restrict():
                return self._restrict(request)
            case PeriodPrices():
                return self._prices(request)
        assert isinstance(request, Keep)
        return self._keep(request)

    def checkpoint(self) -> bytes:
        return pack_state(
            [self.next_period, self._end, [each.stored() for each in self._trajectories.values()]]
        )

    def restore(self, checkpoint: bytes) -> None:
        self.next_period, self._end, stored = unpack_state(checkpoint)
        self._trajectories = dict(zip((False, True), map(Trajectory.restored, stored), strict=True))

    def state(self) -> dict[str, Any]:
        """The last optimum, for a warm start of another run. It is empty if the area has gone back since."""
        last = self._reported
        return {**last.point, "snapshots": np.array(last.snapshots)} if last.snapshots else {}

    def start_from(self, state: Mapping[str, Any]) -> None:
        point = dict(state)
        snapshots = list(map(Snapshot._make, point.pop("snapshots").tolist()))
        self._warm = Trajectory(None, snapshots, point)

    def start_at(self, period: int, before: PeriodSolution[Solution] | None) -> None:
        """Make a new area go on cold from this period, given the one before as it was stored."""
        self.next_period = period
        if period:
            self._trajectories = {False: Trajectory(), True: Trajectory()}
        if before and before.solution:
            for on_schedule, found in ((False, before.solution), (True, before.scheduled or before.solution)):
                state = State(found.generators.pg_mw, found.storage.energy_mwh)
                self._trajectories[on_schedule].state = state
        elif before and self._end < math.inf:  # it failed, which ended the run
            self._end = period

    def _pose(self, pose: Pose) -> PoseReply:
        case, snapshots = self._case_in(self.next_period), list(map(Snapshot._make, pose.snapshots))
        self._close_problem()
        if pose.on_schedule and self._number is not None and self._number not in self._operation.export_mw:
            raise ProtocolError("Pose is on a schedule, and the area has none")
        self._require_next(snapshots, is_screening=pose.goal == "screening")
        trajectory, own = self._trajectories[pose.on_schedule], [] if self._number is None else [self._number]
        given = State(case.generators.pg_mw, case.storage.energy_mwh) if case.step_hours else None
        horizon = Horizon(
            case,
            self._operation,
            snapshots,
            trajectory.state if self._operation.series else given,
            trajectory.solution(Snapshot(snapshots[0].period)) if pose.goal == "screening" else None,
            has_costs=pose.goal == "cost",
            restores_energy=pose.restores_energy,
            scheduled=(own or np.unique(case.buses.area).tolist()) if pose.on_schedule else (),
            slack_areas=own if pose.is_slack else self._slack_areas,
            directions=dict(self._directions),
        )
        if conflict := horizon.ramp_conflict():
            self._diagnoses[max(snapshots).period] = conflict
            return PoseReply(is_infeasible=True)
        self.problem = PosedProblem(self._network, horizon, pose.goal, self._number, self.welcome)
        (trajectory if trajectory.snapshots or self.next_period else self._warm).start_warm(self.problem)
        tests_alone = pose.goal == "feasibility" and self._number is not None
        return PoseReply(tests_alone and self.problem.subproblem.is_infeasible)

    def _restrict(self, request: Restrict) -> RestrictReply:
        if request.lifts:
            self._directions = {}
            return RestrictReply(has_changed=False)
        problem = self.problem
        if problem is None or not problem.subproblem.is_verified:
            raise OutOfOrderError("Restrict came before the area's point had passed a Check")
        added = problem.directions()
        self._directions |= added
        self._close_problem()
        return RestrictReply(bool(added))

    def _require_next(self, snapshots: Sequence[Snapshot], *, is_screening: bool) -> None:
        operation, first = self._operation, self.next_period
        intact = [Snapshot(first + k) for k in range(sum(not each.outage for each in snapshots))]
        after = snapshots[len(intact) :]
        if is_screening:
            is_valid = len(snapshots) == len(after) == 1
        else:
            is_valid = bool(intact) and all(0 <= each.period - first < len(intact) for each in after)
            is_valid &= len(intact) <= min(self._end - first, len(operation.series or [0]))
        is_valid &= list(snapshots[: len(intact)]) == intact and len(set(after)) == len(after)
        if not (is_valid and all(0 < each.outage <= operation.outage_count for each in after)):
            raise OutOfOrderError("Pose lists snapshots that do not follow from the periods kept so far")

    def _close_problem(self) -> None:
        if problem := self.problem:
            if problem.subproblem.is_verified:
                self._trajectories[bool(problem.horizon.scheduled)].record(problem)
            if problem.subproblem.diagnosis and problem.goal != "screening":
                self._diagnoses[max(problem.horizon.snapshots).period] = problem.subproblem.diagnosis
        self.problem = None

    @property
    def _reported(self) -> Trajectory:
        """The free trajectory, unless the run has only the scheduled one."""
        return self._trajectories[not self._trajectories[False].snapshots]

    def _prices(self, request: PeriodPrices) -> BorderPricesReply:
        self._close_problem()
        if request.periods < 1:
            raise ProtocolError("PricePeriods asks for no period")
        case, rows = self._case_in(self.next_period), []
        for period in range(self.next_period, self.next_period + request.periods):
            prices = prices_for(request.neighbours, case, self._reported.solution(Snapshot(period)))
            rows += [(area, f"{period}/{name}", value) for (area, name), value in prices.items()]
        self._priced_periods = request.periods
        return BorderPricesReply(tuple(rows))

    def _keep(self, keep: Keep) -> KeepReply:
        if self._priced_periods not in (0, keep.periods):
            raise OutOfOrderError("only a Keep of those periods may follow PricePeriods")
        self._close_problem()
        case, first = self._case_in(self.next_period), self.next_period
        has_failed = keep.status != "converged"
        if keep.periods < 0 or not first < first + keep.periods + has_failed <= self._end:
            raise ProtocolError("Keep is for no period, or for one past the end of the run")
        periods = [self._kept(keep, case, period) for period in range(first, first + keep.periods)]
        if has_failed:
            failed = first + len(periods)
            periods.append(
                PeriodSolution(
                    failed, keep.status, keep.reason, self._diagnoses.get(failed, ""), keep.rounds, 0.0
                )
            )
        self._store(periods)
        self.next_period, self._priced_periods, self._diagnoses = first + len(periods), 0, {}
        self._directions = {}
        if has_failed and self._end < math.inf:
            self._end = self.next_period
        for trajectory in self._trajectories.values():
            trajectory.solutions = {}  # as after a restart from the checkpoint
            if has_failed:  # its last point may have passed a check without being any optimum
                trajectory.snapshots, trajectory.point = [], {}
        return KeepReply()

    def _kept(self, keep: Keep, case: Case, period: int) -> PeriodSolution[Solution]:
        unsecured = {False: set(keep.unsecured), True: set(keep.unsecured_on_schedule)}
        solved = {
            on_schedule: trajectory.keep(
                period,
                self._operation.outage_count,
                unsecured[on_schedule],
                keep.conflicts if trajectory is self._reported else (),
            )
            for on_schedule, trajectory in self._trajectories.items()
            if trajectory.snapshots or trajectory is self._reported
        }
        if keep.status == "converged" and not all(
            self._trajectories[each].restores_energy for each in solved
        ):
            raise ProtocolError("Keep says converged, for a problem in which storage could end empty")
        if self._operation.export_mw and True not in solved:
            raise ProtocolError("Keep is for a problem that ignores the area's schedule")
        solution, *scheduled = solved.values()
        load = load_mw(self._operation.case_at(case, period), solution.buses)
        kept = PeriodSolution(
            period, "converged", "", "", keep.rounds, load, solution, next(iter(scheduled), None)
        )
        if self._number is None:
            return kept
        prefix = f"{period}/"
        received = {
            (sender, name.removeprefix(prefix)): value
            for sender, name, value in keep.border_prices
            if name.startswith(prefix)
        }
        limits, far_prices = whole_prices(received, case, solution)
        return replace(kept, binding_limits=limits, far_prices=far_prices)
