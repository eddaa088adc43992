"""Consensus ADMM, the paper's Algorithm 1: offer z and λ, hear each area's x, update, and repeat."""

import math

import numpy as np

from tieline.broker.border import Border
from tieline.broker.confirm import Finding, StoppingRule
from tieline.broker.offer import Update
from tieline.broker.rounds import Exchange, Rounds, Verdict
from tieline.broker.settings import Settings

DUAL_TOLERANCE = 10.0  # times the tolerance
REACH = 0.1  # how far z may be from the optimum when the prices nearly balance, in p.u. or radians
PATIENCE_ROUNDS = 600  # without the residuals falling to PROGRESS of their least so far
PROGRESS = 0.8
RUNAWAY_PRICE = 1e5  # times the price scale


def admm(border: Border, settings: Settings, update: Update) -> Rounds[Verdict]:
    stopping = StoppingRule(border, settings.tolerance)
    offer, residuals = update.first(), None
    least_error, idle_rounds = math.inf, 0
    while idle_rounds < PATIENCE_ROUNDS:
        replies = yield Exchange(offer.requests(border, stopping.barrier), residuals)
        if hopeless := [area for area, reply in replies.items() if reply.outcome == "infeasible"]:
            return Verdict.infeasible(f"Area {hopeless[0]} has no solution, whatever its neighbours do.")
        x = np.concatenate([reply.values for reply in replies.values()])
        residuals, prices = offer.residuals(border, x), offer.prices_at(x)
        error = max(residuals.mismatch_pu, residuals.dual / DUAL_TOLERANCE)

        is_exact = offer.barrier <= stopping.barrier and all(r.outcome == "optimal" for r in replies.values())
        if is_exact and stopping.is_near(error):
            cost_error = REACH * float(np.linalg.norm(border.total(prices)))
            finding = yield from stopping.confirm(x, prices, cost_error, residuals)
            if finding is Finding.SOLVED:
                return Verdict("converged")
        if border.price_level(prices) > RUNAWAY_PRICE and residuals.mismatch_pu > settings.tolerance:
            return Verdict.infeasible(
                f"The prices at bus {border.dearest_bus(prices)} grow without bound and the areas still "
                "disagree, so the ties cannot carry what they need."
            )
        idle_rounds += 1
        # Under a large ρ, equation 21 creeps on in full agreement with no residual falling, and does arrive.
        is_creeping = settings.method == "plain-admm" and residuals.mismatch_pu < settings.tolerance
        if error < PROGRESS * least_error or is_creeping:
            least_error, idle_rounds = error, 0
        offer = update.after(offer, x)
    return Verdict.unsettled(
        f"The areas have come no closer in {PATIENCE_ROUNDS} rounds.", settings, residuals
    )
