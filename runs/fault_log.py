"""Log each injected kill, pause and cut, and each restart, in the same words on every transport."""

import logging
import math

from tieline.protocol.transport.faults import Event

LOG = logging.getLogger(__name__)

_ACTIONS = {"kill": "killed", "pause": "paused", "cut": "cut off"}


def log_fault(event: Event) -> None:
    duration = f"for {event.seconds:g} s" if math.isfinite(event.seconds) else "for the rest of the run"
    if event.action == "kill":
        duration = f"and stays down {duration}"
    party = party_title(event.target).capitalize()
    LOG.info("%s is %s in round %d, %s.", party, _ACTIONS[event.action], event.round, duration)


def log_restart(party: int | str) -> None:
    LOG.info("%s is restarted.", party_title(party).capitalize())


def party_title(party: int | str) -> str:
    return "the broker" if party == "broker" else f"the agent of area {party}"
