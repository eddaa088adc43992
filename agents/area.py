"""One area's side of a run: it answers the broker's requests from its own data alone.

It has one problem at a time. That is the case itself, until Pose or Relax replaces it.
"""

import math
import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import Enum
from typing import TYPE_CHECKING, cast

import numpy as np

from tieline.agents.handlers.admm import AdmmHandler
from tieline.agents.handlers.newton import NewtonHandler
from tieline.agents.handlers.stopping import StoppingHandler
from tieline.agents.opf.subproblem import OpfSubproblem
from tieline.agents.periods.plan import AreaPlan
from tieline.agents.subproblem import ConvexSubproblem, Subproblem, area_formulation
from tieline.grid.inputs import Inputs
from tieline.grid.solution import BoundPart
from tieline.grid.table import Floats
from tieline.protocol import messages
from tieline.protocol.analyses import OPF
from tieline.protocol.errors import OutOfOrderError, ProtocolError
from tieline.protocol.formulations import DEFAULT_FORMULATION
from tieline.protocol.messages import Reply, Request, Welcome

if TYPE_CHECKING:
    from tieline.agents.flow.plan import FlowPlan

_REQUESTS_OF_A_BOUND = ("Solve", "Check", "Weigh")  # those of admm, by wire name


class Handlers:
    """Passes each request about one problem to the handler for its type."""

    def __init__(self, subproblem: Subproblem, welcome: Welcome, allowed: Collection[str]) -> None:
        """Answer only `allowed`, the wire names of the requests that the method and the analysis use."""
        self.subproblem, self._welcome, self._allowed = subproblem, welcome, allowed
        self._cost_unit = welcome.cost_unit
        self._begin()

    def handle(self, request: Request) -> Reply:
        if request.NAME not in self._allowed:
            raise ProtocolError(f"{self._welcome.method} does not use {request.NAME}")
        match request:
            case messages.Solve():
                return self._admm.handle(request)
            case messages.Start() | messages.Step() | messages.Corrector() | messages.StepLimit():
                return self._newton.handle(request)
            case messages.Check():
                return self._stopping.check(request)
            case messages.CheckTotals():
                return self._stopping.check_totals(request)
            case messages.Rescale():
                return self._rescale(request)
        return self.subproblem.answer(request)

    def _begin(self) -> None:
        self._admm = AdmmHandler(self.subproblem, self._welcome)
        self._newton, self._stopping = NewtonHandler(self.subproblem), StoppingHandler(self.subproblem)

    def _rescale(self, request: messages.Rescale) -> messages.RescaleReply:
        subproblem = self.subproblem
        if not (isinstance(subproblem, OpfSubproblem) and subproblem.has_point):
            raise OutOfOrderError("Rescale came before the area had a point of an OPF")
        subproblem.rescale(request.cost_unit / self._cost_unit)
        self._cost_unit = request.cost_unit
        self._begin()
        return messages.RescaleReply()


class Stage(Enum):
    SOLVING = "while it solves one snapshot"
    PRICED = "after Price, which ends the run"
    RELAXED = "while it solves the relaxation"
    BOUNDED = "after Bound, which ends the run"
    PLANNING = "while it follows a plan"
    PERIODS_PRICED = "after PricePeriods, which only a Keep of those periods may follow"


# By stage, the requests that the area answers, and the stage that follows each. `Request` stands for all
# that are not listed. No solve follows the prices, or a broker could collect them at many operating points.
_TRANSITIONS: Mapping[Stage, Mapping[object, Stage]] = {
    Stage.SOLVING: {
        Request: Stage.SOLVING,
        messages.BorderPrices: Stage.PRICED,
        messages.Relax: Stage.RELAXED,
    },
    Stage.PRICED: {messages.Relax: Stage.RELAXED},
    Stage.RELAXED: {Request: Stage.RELAXED, messages.Bound: Stage.BOUNDED},
    Stage.BOUNDED: {},
    Stage.PLANNING: {Request: Stage.PLANNING, messages.PeriodPrices: Stage.PERIODS_PRICED},
    Stage.PERIODS_PRICED: {messages.Keep: Stage.PLANNING},
}


class Area:
    def __init__(
        self,
        inputs: Inputs,
        number: int,
        welcome: Welcome,
        allowed: Collection[str],
        warm: Mapping[str, Floats] | None = None,
        formulation: str = DEFAULT_FORMULATION,
        bound: str | None = None,
        analysis: str = OPF,
        plan: "AreaPlan | FlowPlan | None" = None,
    ) -> None:
        """Pass only the `allowed` requests to the method. To start `warm`, give an earlier run's state.

        `bound` is the relaxation that the operator allows, if any. With a `plan`, the broker poses problems.
        """
        self.welcome, self.plan = welcome, plan
        self.bound_part: BoundPart | None = None
        self._inputs, self._number, self._allowed, self._bound = inputs, number, allowed, bound
        self._stage = Stage.PLANNING if plan else Stage.SOLVING
        self._handlers: Handlers | None = None  # of the current problem
        if not plan:
            model = area_formulation(formulation, analysis)
            self.subproblem, self.tracer = model.traced_subproblem(inputs, number, welcome)
            if warm:
                self.subproblem.start_from(warm)
            self._handlers = Handlers(self.subproblem, welcome, allowed)

    def answer(self, request: Request, round_number: int = 0) -> Reply:
        transitions = _TRANSITIONS[self._stage]
        following = transitions.get(type(request), transitions.get(Request))
        if following is None:
            raise OutOfOrderError(f"{request.NAME} came {self._stage.value}")
        with np.errstate(all="ignore"):  # every result is tested for overflow
            reply = self._reply(request, round_number, following)
        self._stage = following
        return reply

    def border_prices(self) -> Mapping[int, float]:
        subproblem = self._handlers and self._handlers.subproblem
        return subproblem.border_prices() if subproblem and subproblem.has_point else {}

    def _reply(self, request: Request, round_number: int, following: Stage) -> Reply:
        if self.plan and isinstance(request, self.plan.REQUESTS):
            return self._follow(self.plan, request)
        if self._handlers is None:
            raise OutOfOrderError(f"{request.NAME} came before a Pose")
        if following is not self._stage and isinstance(request, messages.Relax):
            return self._relax(request, round_number)
        if following is not self._stage and isinstance(request, messages.Bound):
            return self._evaluate_bound(request, round_number)
        began = time.perf_counter()
        reply = self._handlers.handle(request)
        if self._stage is Stage.SOLVING:
            self.tracer.record_time(round_number, time.perf_counter() - began)
            if isinstance(request, messages.Solve | messages.Step):
                self.tracer.record_point(round_number, request.multipliers)
        return reply

    def _follow(self, plan: "AreaPlan | FlowPlan", request: Request) -> Reply:
        before, reply = plan.problem, plan.answer(request)
        if plan.problem is not before:
            posed = plan.problem
            self._handlers = Handlers(posed.subproblem, self.welcome, self._allowed) if posed else None
        return reply

    def _relax(self, request: messages.Relax, round_number: int) -> messages.RelaxReply:
        if request.formulation != self._bound:
            raise ProtocolError(f"area {self._number} does not allow the bound {request.formulation[:20]}")
        if not self.subproblem.is_verified:
            raise OutOfOrderError("Relax came before the area's point had passed a Check")
        relaxation = area_formulation(request.formulation)
        variables = relaxation.shared_variables(self._inputs.case, self._number)
        if not all(0 <= place < len(variables) for pair in request.pairs for place in pair):
            raise ProtocolError(f"Relax pairs variables that area {self._number} does not have")
        welcome = replace(self.welcome, method="admm", local_solver="interior-point", pairs=request.pairs)
        relaxed, _ = relaxation.traced_subproblem(self._inputs, self._number, welcome)
        self._handlers, self._relaxed_in = Handlers(relaxed, welcome, _REQUESTS_OF_A_BOUND), round_number
        return messages.RelaxReply(variables)

    def _evaluate_bound(self, request: messages.Bound, round_number: int) -> messages.BoundReply:
        assert self._handlers
        assert self._bound
        value = cast(ConvexSubproblem, self._handlers.subproblem).dual_function(request.multipliers)
        rounds = round_number - self._relaxed_in + 1
        self.bound_part = BoundPart(
            self._bound, value if math.isfinite(value) else None, request.is_solved, rounds
        )
        return messages.BoundReply()
