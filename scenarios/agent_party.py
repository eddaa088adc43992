"""An agent in one of its lives, from its folder to its result."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from tieline.agents.area import Area, boundary_quantities
from tieline.agents.driver import run_agent
from tieline.agents.machine import Agent
from tieline.protocol.address import Address
from tieline.protocol.journal import Journal
from tieline.protocol.links import AgentLink
from tieline.protocol.messages import Finish, Hello, Welcome
from tieline.scenarios.area_folder import AreaInputs, AreaResult, write_area_result
from tieline.scenarios.folders import JOURNAL_FILE, RESULT_FILE
from tieline.scenarios.key_files import agent_keys
from tieline.scenarios.study import dc_ties_of, ties_of

_log = logging.getLogger(__name__)


class _StoringArea(Area):
    def __init__(self, folder: Path, inputs: AreaInputs, welcome: Welcome) -> None:
        super().__init__(inputs.case, inputs.area, welcome)
        self._folder, self._inputs = folder, inputs

    def finish(self, finish: Finish, run: str, rounds: int) -> None:
        inputs, buses = self._inputs, self._inputs.case.buses
        result = AreaResult(
            study=inputs.study,
            run=run,
            area=inputs.area,
            inputs=inputs.fingerprint,
            status=finish.status,
            reason=finish.reason,
            remark=self.remark,
            method=self._welcome.method,
            tolerance=self._welcome.tolerance,
            rounds=rounds,
            load_mw=float(buses.pd_mw[buses.area == inputs.area].sum()),
            neighbours={
                n: buses.number[buses.area == n].tolist() for n in {*buses.area.tolist()} - {inputs.area}
            },
            solution=self.solution(),
        )
        write_area_result(self._folder, result)


def agent_in(
    folder: Path,
    inputs: AreaInputs,
    journal: Journal,
    patience: float,
    clock: Callable[[], float],
    started: float,
) -> Agent:
    # A later life must say so even if the clock has been put back.
    started = max([started, *(record[1] + 1 for record in journal.past if record[0] == "started")])
    journal.append(["started", started])
    hello = Hello(
        study=inputs.study,
        base_mva=inputs.case.base_mva,
        methods=inputs.methods,
        quantities=boundary_quantities(inputs.case),
        ties=ties_of(inputs.case),
        dc_ties=dc_ties_of(inputs.case),
        started=started,
    )
    return Agent(
        inputs.area,
        hello,
        lambda welcome: _StoringArea(folder, inputs, welcome),
        clock(),
        patience,
        journal.append,
        journal.past,
    )


def agent_journal(folder: Path, inputs: AreaInputs, *, fresh: bool = False) -> Journal:
    return Journal(
        folder / JOURNAL_FILE, inputs.fingerprint, fresh=fresh, has_begun=lambda record: record[0] == "in"
    )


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
    with agent_journal(folder, inputs, fresh=fresh) as journal, AgentLink(broker, keys) as link:
        if fresh:
            (folder / RESULT_FILE).unlink(missing_ok=True)
        _log.info("Area %d is waiting for the broker at %s, for up to %g s.", inputs.area, broker, patience)
        run_agent(agent_in(folder, inputs, journal, patience, time.monotonic, time.time()), link)
        journal.mark_finished()
