"""Run one agent: load its folder, resume its journal, and write its result."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import cast

from tieline.agents.area import Area
from tieline.agents.driver import run_agent
from tieline.agents.flow.plan import FlowPlan
from tieline.agents.machine import Agent
from tieline.agents.periods.plan import AreaPlan
from tieline.agents.subproblem import area_formulation
from tieline.broker.algorithms.registry import METHODS, STOPPING_REQUESTS
from tieline.files.text import sentence
from tieline.grid.border import whole_prices
from tieline.grid.case import Case
from tieline.grid.renumbering import Renumbering
from tieline.grid.solution import Solution, load_mw
from tieline.protocol.analyses import ANALYSES, FLOW
from tieline.protocol.errors import OutOfOrderError, ProtocolError
from tieline.protocol.journal import Journal
from tieline.protocol.literals import Status
from tieline.protocol.messages import Finish, Pose, Reply, Request, Settlement, Welcome
from tieline.protocol.packing import pack_state, unpack_state
from tieline.protocol.stored_frames import is_agent_done
from tieline.protocol.transport.address import Address
from tieline.protocol.transport.sockets import AgentLink
from tieline.results.audit import with_totals
from tieline.results.file_names import JOURNAL_FILE, PARTY_OUTPUT_FILES, PERIODS_FILE, RESULT_FILE
from tieline.results.ownership import remove_own, require_replaceable
from tieline.results.party_results import AreaResult, write_area_result
from tieline.results.periods_file import Period, PeriodsWriter
from tieline.results.result import WITHOUT_PRICES
from tieline.runs.folders.area_folder import (
    AreaInputs,
    area_layout,
    is_of_session,
    neighbours_of,
    read_next_case,
)
from tieline.runs.folders.fingerprint import fingerprint
from tieline.runs.folders.key_files import agent_keys
from tieline.runs.folders.warm_start import State, warm_start, write_state
from tieline.runs.joining import TERMS, Joining

_log = logging.getLogger(__name__)


class AgentRun:
    """An agent's state machine and its journal. The caller must release the journal."""

    def __init__(
        self,
        folder: Path,
        inputs: AreaInputs,
        patience: float,
        now: float,
        *,
        started: float,
        fresh: bool = False,
    ) -> None:
        state = warm_start(folder)
        require_replaceable(folder, PARTY_OUTPUT_FILES)
        journal = self.journal = Journal(
            folder / JOURNAL_FILE,
            fingerprint([inputs.fingerprint, state.arrays]),
            fresh=fresh,
            has_begun=lambda record: record[0] == "in",
            is_complete=is_agent_done,
        )
        for name in (RESULT_FILE, PERIODS_FILE) if fresh else ():
            (folder / name).unlink(missing_ok=True)
        # A restarted agent must report a later start time, even if the clock has been set back.
        started = max([started, *(record[1] + 1 for record in journal.past if record[0] == "started")])
        journal.append(["started", started])
        self.started = started
        joining = Joining(inputs)
        self.agent: Agent = Agent(
            0 if inputs.own_model else inputs.area,
            joining.hello(started),
            lambda welcome: Worker(folder, joining, self.agent.area, welcome, state, self.agent.run),
            now,
            patience,
            journal.append,
            journal.past,
            inputs.policy,
            lambda *records: journal.rewrite(partial(with_totals, "agent", [["started", started], *records])),
        )

    def conclude(self) -> None:
        """Mark the journal finished, but only after a Dismiss.

        Without one, the broker may still need the agent, which must be able to resume.
        """
        if self.agent.is_dismissed:
            self.journal.mark_finished()


def serve_as_agent(
    folder: Path,
    inputs: AreaInputs,
    broker: Address,
    patience: float,
    *,
    fresh: bool = False,
    insecure: bool = False,
) -> None:
    keys = agent_keys(folder, broker, insecure)
    agent_run = AgentRun(folder, inputs, patience, time.monotonic(), started=time.time(), fresh=fresh)
    with agent_run.journal, AgentLink(broker, keys) as link:
        title = sentence(agent_run.agent.title)
        _log.info("%s is waiting for the broker at %s, for up to %g s.", title, broker, patience)
        run_agent(agent_run.agent, link)
        agent_run.conclude()


class Worker(Area):
    """An area with its folder: it reads any new inputs there, and stores what it finds.

    It solves under the wire's bus numbers, and stores everything under the area's own.
    """

    def __init__(
        self, folder: Path, joining: Joining, area: int, welcome: Welcome, state: State, run: str
    ) -> None:
        self._folder, self._given, self._is_of_session = folder, joining.inputs, is_of_session(folder)
        agreed = self._agreed = joining.agreed(area, welcome)
        for warning in agreed.case.warnings if self._name else ():
            _log.warning("%s", warning)
        for_the_wire = Renumbering.for_the_wire(agreed.nodes)
        inputs = self._own = for_the_wire(agreed)
        self._in_own_numbers, self._layout = for_the_wire.inverse(), area_layout(agreed)
        self._periods = PeriodsWriter(folder, area, agreed.labels(), run, self._name)
        warm = state.fitting(self._layout)
        allowed = METHODS[welcome.method].requests + STOPPING_REQUESTS
        plan: AreaPlan | FlowPlan | None = None
        if inputs.analysis == FLOW:
            plan = FlowPlan(inputs, inputs.area, welcome, self._append)
        elif inputs.operation:
            plan = AreaPlan(
                *(lru_cache(1)(self._case), inputs.operation, inputs.area, welcome, self._append),
                formulation=inputs.formulation,
                is_open_ended=self._is_of_session,
            )
            if warm:
                plan.start_from(warm)
        else:
            allowed += ANALYSES[inputs.analysis].requests
        super().__init__(
            inputs,
            inputs.area,
            welcome,
            allowed,
            warm,
            inputs.formulation,
            inputs.bound,
            inputs.analysis,
            plan,
        )

    @property
    def _name(self) -> str:
        return self._given.own_model.name if self._given.own_model else ""

    def border_prices(self) -> Mapping[int, float]:
        return {self._in_own_numbers.bus(bus): price for bus, price in super().border_prices().items()}

    def answer(self, request: Request, round_number: int = 0) -> Reply:
        inputs, method = self._own, METHODS[self.welcome.method]
        if isinstance(request, Pose) and method.most_shared and (count := len(request.snapshots)) > 1:
            shared = area_formulation(inputs.formulation).shared_variables(inputs.case, inputs.area)
            if not method.can_solve(count * len(shared), count):
                raise ProtocolError(f"{count} snapshots are more than {method.name} can solve together")
        return super().answer(request, round_number)

    def finish(self, finish: Finish, run: str, rounds: int) -> None:
        inputs, buses = self._own, self._own.case.buses
        result = AreaResult(
            study=inputs.study,
            run=run,
            area=inputs.area,
            name=self._name,
            inputs=self._given.fingerprint,
            status=finish.status,
            reason=finish.reason,
            method=self.welcome.method,
            tolerance=self.welcome.tolerance,
            analysis=inputs.analysis,
            formulation=inputs.formulation,
            slack=self.welcome.slack,
            rounds=rounds - (self.bound_part.rounds if self.bound_part else 0),
            load_mw=float(buses.load_mva().real.sum()),
            neighbours=neighbours_of(self._agreed),
            nodes=inputs.nodes,
            terms=TERMS.pack(self.welcome.terms),
            bound=self.bound_part,
        )
        if self.plan:
            result = self._with_last_period(result, self.plan)
        else:
            result = self._in_own_numbers(self._with_point(result, finish))
        if finish.status in WITHOUT_PRICES and isinstance(result.solution, Solution):
            result = replace(result, solution=result.solution.without_prices())
        write_area_result(self._folder, result)

    def checkpoint(self) -> bytes:
        return pack_state([self._periods.length, self.plan.checkpoint()]) if self.plan else b""

    def restore(self, checkpoint: bytes) -> None:
        if self.plan:
            self._periods.length, state = unpack_state(checkpoint)
            self.plan.restore(state)

    def stored(self) -> tuple[int, Status, str]:
        last = self._periods.last() if self.plan else None
        return (last.period + 1, cast(Status, last.status), last.reason) if last else (0, "converged", "")

    def rewind(self, periods: int) -> None:
        remove_own(self._folder / RESULT_FILE)
        if self.plan:
            self._periods.cut(periods)
            self.plan.start_at(periods, self._periods.last())

    def _with_point(self, result: AreaResult, finish: Finish) -> AreaResult:
        subproblem, case = self.subproblem, self._own.case
        if finish.status == "converged":
            if not subproblem.is_verified:
                raise OutOfOrderError("Finish says converged, but the area's point has not passed a Check")
            write_state(self._folder, self._layout, subproblem.state())
        found = subproblem.solution()
        result = replace(result, solution=found, diagnosis=subproblem.diagnosis, trace=self.tracer.trace())
        if isinstance(found, Solution):
            result = replace(result, load_mw=load_mw(case, found.buses))
        if isinstance(finish, Settlement) and isinstance(found, Solution):
            received = {(sender, name): value for sender, name, value in finish.border_prices}
            limits, far_prices = whole_prices(received, case, found)
            result = replace(result, binding_limits=limits, far_prices=far_prices)
        return result

    def _with_last_period(self, result: AreaResult, plan: AreaPlan | FlowPlan) -> AreaResult:
        last = self._periods.last() if self._periods.length else None
        found = last.solution if last else None
        has_kept_all = last and plan.next_period == len(self._periods.labels.times or [0])
        if result.status == "converged" and not has_kept_all:
            raise OutOfOrderError("Finish says converged, but the area has not kept every period")
        if not last:
            self._append([])
        if result.status == "converged" and (state := plan.state()):
            write_state(self._folder, self._layout, state)
        return replace(result, solution=found or Solution.empty(), has_periods=True)

    def _case(self, period: int) -> Case:
        return read_next_case(self._folder, period) if self._is_of_session else self._own.case

    def _append(self, periods: Sequence[Period]) -> None:
        if self._is_of_session:
            self._periods.length = 0  # a session keeps only the latest
        self._periods.append(list(map(self._in_own_numbers, periods)))
