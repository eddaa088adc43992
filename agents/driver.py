"""An agent's state machine on a ZeroMQ link and the real clock."""

import time
from collections.abc import Callable

from tieline.agents.machine import Agent, Worker
from tieline.protocol.errors import PeerError
from tieline.protocol.links import AgentLink
from tieline.protocol.messages import Finish


def run_agent(agent: Agent[Worker], link: AgentLink, store: Callable[[Worker, Finish], None]) -> None:
    """Answer until the run ends, or raise PeerError. The broker hears of the end only after `store`."""
    while not agent.is_over:
        arrived = link.receive(agent.deadline - time.monotonic())
        answers = [] if arrived is None else agent.receive(arrived)
        if agent.finish and agent.worker:
            store(agent.worker, agent.finish)
        for frame in answers + agent.tick(time.monotonic()):
            link.send(frame)
    if agent.failure:
        raise PeerError(agent.failure)
