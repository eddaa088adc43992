"""From a command's options to the settings that they stand for."""

import typer

from tieline.broker.settings import PAPER_RHO, Settings
from tieline.protocol.messages import LocalSolver, Method
from tieline.scenarios.plan import conflict


def settings_from(
    method: Method | None,
    rho: float | None,
    tolerance: float,
    max_rounds: int,
    local_solver: LocalSolver,
    staleness: int,
    *,
    has_network: bool = False,
) -> Settings:
    """A method of None is `central`."""
    is_slsqp = local_solver == "slsqp"
    found = conflict(
        method or "central", rho=rho is not None, staleness=staleness > 0, slsqp=is_slsqp, network=has_network
    )
    if found:
        raise typer.BadParameter(f"--{found[0].replace('_', '-')} {found[1]}.")
    return Settings(
        method or Settings.method, rho or PAPER_RHO, tolerance, max_rounds, local_solver, staleness
    )
