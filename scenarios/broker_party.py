"""The broker's process, from its folder to its result."""

import secrets
import time
from collections.abc import Callable
from pathlib import Path

from tieline.broker.driver import run_broker
from tieline.broker.machine import Broker, CompletedRound
from tieline.protocol.links import BrokerLink
from tieline.scenarios.broker_folder import BrokerResult, read_broker_folder, write_broker_result
from tieline.scenarios.progress import OnProgress, Progress


def serve_as_broker(
    folder: Path, address: str, on_listening: Callable[[str], None], on_progress: OnProgress
) -> None:
    broker = Broker(read_broker_folder(folder), run=secrets.token_hex(8), now=time.monotonic())
    with BrokerLink(address) as link:
        on_listening(link.address)
        verdict = run_broker(broker, link, lambda completed: on_progress(_progress(completed)))
    result = BrokerResult(
        run=broker.run,
        status=verdict.status,
        reason=verdict.reason,
        rounds=len(broker.history),
        retransmissions=broker.retransmissions,
        restarts=broker.restarts,
        bytes_sent=broker.bytes_from,
        history=tuple(map(_progress, broker.history)),
    )
    write_broker_result(folder, result)


def _progress(completed: CompletedRound) -> Progress:
    if (residuals := completed.residuals) is None:
        return Progress(completed.number, completed.seconds)
    measured = residuals.disagreement, residuals.mismatch_pu, residuals.dual
    return Progress(completed.number, completed.seconds, *map(float, measured))
