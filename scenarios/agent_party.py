"""An agent's process, from its folder to its result."""

import time
from dataclasses import astuple
from functools import partial
from pathlib import Path

from tieline.agents.area import Area, boundary_quantities
from tieline.agents.driver import run_agent
from tieline.agents.machine import Agent
from tieline.protocol.links import AgentLink
from tieline.protocol.messages import Finish, Hello
from tieline.scenarios.area_folder import AreaResult, read_area_folder, write_area_result
from tieline.scenarios.study import ties_of


def serve_as_agent(folder: Path, broker_address: str) -> None:
    inputs = read_area_folder(folder)
    case, number = inputs.case.in_service(), inputs.area
    hello = Hello(
        study=inputs.study,
        base_mva=case.base_mva,
        methods=inputs.methods,
        quantities=boundary_quantities(case),
        ties=tuple(map(astuple, ties_of(case))),
    )
    agent = Agent(number, hello, partial(Area, case, number), time.monotonic())

    def store(area: Area, finish: Finish) -> None:
        result = AreaResult(agent.run, number, finish.status, finish.reason, area.remark, area.solution())
        write_area_result(folder, result)

    with AgentLink(broker_address) as link:
        run_agent(agent, link, store)
