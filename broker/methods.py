"""The methods by name, and the terms on which each is run."""

from tieline.broker.accelerated import AcceleratedUpdate
from tieline.broker.admm import admm
from tieline.broker.border import Border
from tieline.broker.newton import newton
from tieline.broker.plain import PlainUpdate
from tieline.broker.rounds import Rounds, Verdict
from tieline.broker.settings import Settings
from tieline.protocol.messages import Welcome


def welcome(
    border: Border, area: int, settings: Settings, cost_unit: float, heartbeat_seconds: float = 1.0
) -> Welcome:
    pairs = tuple((first, second) for first, second in border.shares[area].pairs.tolist())
    return Welcome(
        settings.method, settings.local_solver, settings.tolerance, cost_unit, pairs, heartbeat_seconds
    )


def coordinate(border: Border, settings: Settings, cost_unit: float) -> Rounds[Verdict]:
    """Run the chosen method until it has a verdict or has used up its rounds."""
    method, residuals = _method(border, settings, cost_unit), None
    try:
        exchange = next(method)
        for _ in range(settings.max_rounds):
            exchange = method.send((yield exchange))
            residuals = exchange.residuals or residuals
    except StopIteration as stop:
        verdict: Verdict = stop.value
        return verdict
    return Verdict.unsettled(
        f"The areas did not settle in {settings.max_rounds} rounds.", settings, residuals
    )


def _method(border: Border, settings: Settings, cost_unit: float) -> Rounds[Verdict]:
    if settings.method == "newton":
        return newton(border, settings)
    if settings.method == "plain-admm":
        return admm(border, settings, PlainUpdate(border, settings.rho / cost_unit))
    return admm(border, settings, AcceleratedUpdate(border))
