"""One area's side of a power flow. It answers Open, Flow and Decide, and keeps what has been decided."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tieline.agents.flow.balances import Rules
from tieline.agents.flow.equations import Batch, Equations, Snapshot
from tieline.agents.flow.newton import Newton
from tieline.agents.flow.outages import Topology
from tieline.agents.flow.points import Meters, Points
from tieline.agents.flow.scan import Scan, batch_size
from tieline.agents.flow.solution import diagnosis, lost_mw, solution_of
from tieline.agents.opf.border import boundary_buses
from tieline.grid.checks.equations import modelled_case
from tieline.grid.inputs import Inputs
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import Outage
from tieline.grid.operation.periods import PeriodSolution
from tieline.grid.solution import NO_AREA, ScannedOutages, Solution, load_mw
from tieline.grid.table import Floats, Integers
from tieline.protocol.errors import OutOfOrderError, ProtocolError
from tieline.protocol.formulations import FORMULATIONS
from tieline.protocol.messages import (
    NO_FLOW,
    Decide,
    DecideReply,
    Flow,
    FlowReply,
    Open,
    OpenReply,
    Reply,
    Request,
    Welcome,
)
from tieline.protocol.packing import pack_state, unpack_state

STATUSES = "secure", "violations", "diverged"
_EXACT = 1e-4  # of the tolerance: the intact flow's own mismatch, since the broker learns from its replies
_MOST_LINEARISED = 64  # since the last Decide. Each keeps a dense matrix


class _Period:
    """A period's equations, its intact flow, and the outages that have been decided."""

    def __init__(self, equations: Equations, state: Floats, tolerance: float) -> None:
        self.equations, self.topology, self.meters = (
            equations,
            Topology(equations),
            Meters(equations, tolerance),
        )
        equations.with_intact(equations.intact.at_limits, self.topology.references(equations.intact))
        self.intact = Newton(equations, equations.intact, state)
        self.point: Points | None = None  # once the intact flow has passed its check
        self.scan: Scan | None = None
        self.violations = [np.empty((0, 5))]  # as `Meters.exceeded` gives them, but by the outage's number
        self.outages = [np.empty((0, 5))]  # number, area, status, load and generation lost

    def hold(self, at_limits: tuple[Integers, Integers]) -> None:
        self.equations.with_intact(at_limits, self.equations.intact.references)
        self.intact = Newton(self.equations, self.equations.intact, self.intact.state)

    def accept(self, point: Points) -> None:
        self.point = point
        self.meters.note_intact(point)


class FlowPlan:
    REQUESTS = Open, Flow, Decide
    problem = None  # it poses none to a method's handlers

    def __init__(
        self,
        inputs: Inputs,
        number: int | None,
        welcome: Welcome,
        store: Callable[[Sequence[PeriodSolution[Solution]]], None],
    ) -> None:
        """A central solve passes None for `number`."""
        self._inputs, self._number, self._welcome, self._store = inputs, number, welcome, store
        self._operation = operation = inputs.operation or Operation()
        border = set() if number is None else set(boundary_buses(inputs.case).tolist())
        islands = {node.number: node.island for node in welcome.terms.nodes if node.number in border}
        self._rules = Rules(welcome.slack == "shared", operation.export_mw, islands)
        self._is_ac = FORMULATIONS[welcome.formulation].has_reactive_power
        self.start_at(0, None)

    def start_at(self, period: int, before: object) -> None:
        self.next_period, self._last = period, np.empty(0)  # the state of the last period that converged
        self._period: _Period | None = None
        self._diagnoses: list[str] = []  # for each step of the period's intact flow
        self._forget()

    def state(self) -> dict[str, Any]:
        return {}

    def checkpoint(self) -> bytes:
        scanned = None
        if period := self._period:
            found = (np.vstack(each).ravel() for each in (period.violations, period.outages))
            scanned = [period.intact.state, period.equations.intact.at_limits, *found]
        return pack_state([self.next_period, self._last, scanned])

    def restore(self, checkpoint: bytes) -> None:
        self.next_period, self._last, scanned = unpack_state(checkpoint)
        if scanned:
            state, (low, high), violations, outages = scanned
            self._period = period = _Period(
                self._equations(is_ac=self._is_ac), state, self._welcome.tolerance
            )
            period.hold((low, high))
            period.accept(Points(period.meters, period.intact.batch, state[:, None].copy()))
            period.violations, period.outages = [violations.reshape(-1, 5)], [outages.reshape(-1, 5)]

    def answer(self, request: Request) -> Reply:
        if self.next_period >= len(self._operation.series or [0]):
            raise OutOfOrderError(f"{request.NAME} came after the last period")
        if isinstance(request, Open):
            return self._open(request)
        if self._period is None:
            raise OutOfOrderError(f"{request.NAME} came before an Open")
        if isinstance(request, Flow):
            return self._flow(request, self._period)
        assert isinstance(request, Decide)
        return self._decide(request, self._period)

    def _forget(self) -> None:
        self._passed: dict[int, Floats] = {}  # the violations of each snapshot whose last check passed
        self._beyond: dict[int, tuple[Integers, Integers]] = {}  # or else the buses that must be held
        self._linearised: set[int] = set()

    def _equations(self, *, is_ac: bool) -> Equations:
        case = self._operation.case_at(self._inputs.case, self.next_period)
        return Equations(
            modelled_case(self._welcome.formulation, case), self._number, self._rules, is_ac=is_ac
        )

    def _open(self, request: Open) -> OpenReply:
        earlier = self._last
        if (period := self._period) and request.start == "last":
            period.intact.follow(_rows(request.z, 1, len(period.equations.inputs), "Open.targets")[0])
            earlier = period.intact.state
        equations = self._equations(is_ac=self._is_ac and request.start != "dc")
        state = equations.start(earlier if request.start == "last" else None)
        self._period = _Period(equations, state, self._welcome.tolerance)
        self._forget()
        has_angles = (
            np.count_nonzero(equations.case.buses.va_deg[equations.is_own]) >= equations.is_own.sum() // 2
        )
        has_reference = equations.balances.has_reference
        return OpenReply(state[equations.outputs], bool(has_angles), has_reference, batch_size(equations))

    def _flow(self, request: Flow, period: _Period) -> FlowReply:
        equations, numbers = period.equations, [*request.solve, *request.linearise, *request.check]
        self._require_valid(request, numbers, period)
        inputs = _rows(
            request.z, len(request.solve + request.linearise), len(equations.inputs), "Flow.targets"
        )
        values = _rows(
            request.values, len(request.check), len(equations.inputs) + len(equations.outputs), "Flow.values"
        )
        for number in request.hold:
            if (at_limits := self._beyond.get(number)) and number:
                self._scan(period).hold(number, at_limits)
            elif at_limits:
                period.hold(at_limits)
        for number in numbers if self._passed or self._beyond else ():
            self._passed.pop(number, None)
            self._beyond.pop(number, None)
        outputs, mismatch = np.zeros((len(inputs), len(equations.outputs))), np.zeros(len(inputs))
        sensitivities, solved = [np.empty(0)], len(request.solve)
        if numbers == [0]:
            period.point = None
        elif solved:
            found = self._scan(period).solve(request.solve, inputs[:solved], self._welcome.tolerance)
            outputs[:solved], mismatch[:solved] = found
        for place, number in enumerate(request.solve + request.linearise):
            if number == 0 or place >= solved:
                newton = self._scan(period).newton(number) if number else period.intact
                is_step = place >= solved
                size = (
                    newton.step(inputs[place])
                    if is_step
                    else newton.solve(inputs[place], _EXACT * self._welcome.tolerance)
                )
                if size is not None:
                    outputs[place] = newton.state[equations.outputs]
                mismatch[place] = np.inf if size is None else size
                if is_step:
                    response = (
                        np.zeros((equations.size, inputs.shape[1])) if size is None else newton.response
                    )
                    sensitivities.append(np.ravel(np.asarray(response)[equations.outputs]))
                if number == 0:
                    self._diagnoses.append(diagnosis(equations, *newton.closest))
        failed = self._check(request.check, values, period) if request.check else []
        return FlowReply(
            np.nan_to_num(outputs).ravel(),
            _rounded(mismatch),
            np.concatenate(sensitivities),
            own=tuple(filter(self._operation.outages.__contains__, numbers)),
            failed=tuple(failed),
            holding=tuple(filter(self._beyond.__contains__, request.check)),
            violating=tuple(
                number for number in request.check if number and len(self._passed.get(number, ()))
            ),
        )

    def _require_valid(self, request: Flow, numbers: list[int], period: _Period) -> None:
        if request.linearise and self._number is not None and self._welcome.method != "newton":
            raise ProtocolError(f"{self._welcome.method} does not linearise")
        self._linearised.update(request.linearise)
        is_known = 0 <= min(numbers, default=-1) <= max(numbers, default=0) <= self._operation.outage_count
        if not is_known or len(set(numbers)) < len(numbers) or len(self._linearised) > _MOST_LINEARISED:
            raise ProtocolError("Flow lists no outage, an unknown one, one twice, or too many to linearise")
        if (
            (0 in numbers) != (numbers == [0])
            or (0 in numbers and period.scan)
            or (0 not in numbers and not period.point)
        ):
            raise OutOfOrderError("the intact flow comes first, and must pass its check before any outage")
        if not set(request.hold) <= {*request.solve, *request.linearise}:
            raise ProtocolError("Flow holds the buses of an outage that it does not solve")

    def _scan(self, period: _Period) -> Scan:
        def snapshot_of(number: int) -> Snapshot:
            listed, dead = (each.get(number) for each in (self._operation.outages, self._operation.dead_ties))
            if dead:  # it is listed once more than it has circuits, which takes out all that are left
                circuits = int(period.equations.case.branches.circuits.max(initial=1))
                listed = (listed or Outage()) + replace(dead, branches=dead.branches * circuits)
            return period.topology.after(listed) if listed else period.equations.intact

        try:
            period.scan = period.scan or Scan(period.equations, period.intact.state, snapshot_of)
        except RuntimeError:
            raise ProtocolError("the area's Jacobian is singular at the intact flow") from None
        return period.scan

    def _check(self, numbers: Sequence[int], values: Floats, period: _Period) -> list[int]:
        """Return the snapshots that fail."""
        equations, tolerance, failed = period.equations, self._welcome.tolerance, list[int]()
        for chosen, batch, state in self._states(numbers, values, period):
            points = Points(period.meters, batch, state)
            found = period.meters.exceeded(points, is_after_outage=numbers[0] != 0)
            found = found[np.argsort(found[:, 0], kind="stable")]
            starts = np.searchsorted(found[:, 0], np.arange(len(chosen) + 1)).tolist()
            found[:, 0] = np.array(numbers)[chosen][found[:, 0].astype(np.int64)]
            beyond = points.beyond_q_limits(equations.units.bus, tolerance) & self._welcome.q_limits
            passes = points.mismatch <= tolerance
            if numbers[0] == 0:
                passes &= points.net_share() <= tolerance
            verdicts = zip(chosen.tolist(), passes, np.ravel(beyond.any(axis=(0, 1))), strict=True)
            for column, (position, has_passed, must_hold) in enumerate(verdicts):
                if not has_passed:
                    failed.append(numbers[position])
                elif must_hold:
                    sides = zip(batch.snapshots[column].at_limits, beyond[..., column], strict=True)
                    low, high = (np.union1d(held, equations.units.bus[each]) for held, each in sides)
                    self._beyond[numbers[position]] = low, high
                else:
                    self._passed[numbers[position]] = found[starts[column] : starts[column + 1]]
            if 0 in self._passed and numbers[0] == 0:
                period.intact.state, period.violations = state[:, 0].copy(), [self._passed[0]]
                period.accept(points)
        if period.scan:
            period.scan.distrust(failed)
        return failed

    def _states(
        self, numbers: Sequence[int], values: Floats, period: _Period
    ) -> Iterator[tuple[Integers, Batch, Floats]]:
        if numbers[0]:
            yield from self._scan(period).at_border(numbers, values)
            return
        equations, newton = period.equations, period.intact
        if newton.response is not None:
            newton.follow(values[0, : len(equations.inputs)])
        state = newton.state.copy()
        state[np.append(equations.inputs, equations.outputs)] = values[0]
        shares = equations.outputs[equations.outputs >= 2 * equations.buses]
        state[shares] = newton.state[
            shares
        ]  # the broker adds these up, and only the reference's area has one
        yield np.zeros(1, np.int64), newton.batch, state[:, None]

    def _decide(self, request: Decide, period: _Period) -> DecideReply:
        has_failed = request.status != "converged"
        if request.periods + has_failed > 1 or request.periods < 0 or not (has_failed or period.point):
            raise OutOfOrderError("Decide is for more than one period, or for a flow that has not passed")
        if not has_failed:
            self._keep_outages(request, period)
        if has_failed or request.periods:
            self._store([self._failed(request) if has_failed else self._solved(request, period)])
            last = self._last if has_failed else period.intact.state
            self.start_at(self.next_period + 1, None)
            self._last = last
        elif period.scan:
            period.scan.clear()
        self._forget()
        return DecideReply()

    def _keep_outages(self, request: Decide, period: _Period) -> None:
        decided = [(number, NO_AREA, 0) for number in request.secure]
        decided += [(*each, 1) for each in request.violating] + [(*each, 2) for each in request.diverged]
        rows = []
        for number, area, status in decided:
            if not 0 < number <= self._operation.outage_count or (status < 2 and number not in self._passed):
                raise OutOfOrderError("Decide keeps an outage whose flow has not passed its check")
            found, lost = self._passed.get(number, ()) if status < 2 else (), (0.0, 0.0)
            if len(found) and status == 0:
                raise ProtocolError("Decide calls an outage secure that violates a limit")
            if len(found):
                period.violations.append(np.asarray(found))
            if period.scan and period.point and number in period.scan:
                lost = lost_mw(period.equations, period.point, period.scan.snapshot(number))
            if number in self._operation.outages or len(found) or any(lost) or status == 2:
                rows.append((number, area, status, *lost))
        period.outages.append(np.array(rows).reshape(-1, 5))

    def _failed(self, request: Decide) -> PeriodSolution[Solution]:
        where = self._diagnoses[request.closest] if 0 <= request.closest < len(self._diagnoses) else ""
        return PeriodSolution(self.next_period, request.status, request.reason, where, request.rounds)

    def _solved(self, request: Decide, period: _Period) -> PeriodSolution[Solution]:
        assert period.point
        equations, rows = period.equations, np.vstack(period.outages)
        numbers, areas, statuses = rows.T[:3].astype(np.int64)
        if self._operation.outages.keys() - set(numbers.tolist()):
            raise OutOfOrderError("Decide ends a period in which an outage has not been decided")
        known = [self._operation.outages.get(number, Outage()) for number in numbers.tolist()]
        areas = np.array(
            [self._area_of(each, area) for each, area in zip(known, areas.tolist(), strict=True)], np.int64
        )
        names, words = (np.array(each, object) for each in ([outage.name for outage in known], STATUSES))
        solution = replace(
            solution_of(equations, period.point, equations.case.area_names),
            violations=period.meters.violations(np.vstack(period.violations)),
            scanned=ScannedOutages(numbers, areas, words[statuses], rows[:, 3], rows[:, 4], names),
        )
        load = load_mw(equations.case, solution.buses)
        return PeriodSolution(self.next_period, "converged", "", "", request.rounds, load, solution)

    def _area_of(self, outage: Outage, told: int) -> int:
        """The area that listed it, or else that of its first element. The broker tells of the others'."""
        if outage.area != NO_AREA:
            return outage.area
        return next(
            (areas[rows[0]] for areas, rows in zip(self._areas, outage.rows, strict=True) if rows), told
        )

    @cached_property
    def _areas(self) -> list[dict[int, int]]:
        case = self._inputs.case
        places = (case.branches, "from_bus"), (case.generators, "bus"), (case.dc_lines, "from_bus")
        return [
            dict(
                zip(
                    table.index.tolist(),
                    case.buses.area[case.buses.rows_of(table[end])].tolist(),
                    strict=True,
                )
            )
            for table, end in places
        ]


def _rows(values: Floats, count: int, width: int, name: str) -> Floats:
    if len(values) != count * width:
        raise ProtocolError(f"{name} has {len(values)} values instead of {count * width}")
    return values.reshape(count, width)


def _rounded(mismatch: Floats) -> Floats:
    """Up to a power of two, since a large mismatch is about one bus's load."""
    return np.asarray(np.minimum(2 ** np.ceil(np.log2(mismatch + 1e-300)), NO_FLOW))
