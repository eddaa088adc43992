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
PATIENCE_ROUNDS = 600  # without the mismatch falling to PROGRESS of its least so far
PROGRESS = 0.8
RUNAWAY_PRICE = 1e5  # times the price scale


def admm(border: Border, settings: Settings, update: Update) -> Rounds[Verdict]:
    stopping = StoppingRule(border, settings.tolerance)
    offer, residuals = update.first(), None
    least_mismatch, idle_rounds = math.inf, 0
    while idle_rounds < PATIENCE_ROUNDS:
        replies = yield Exchange(offer.requests(border, stopping.barrier), residuals)
        if hopeless := [area for area, reply in replies.items() if reply.outcome == "infeasible"]:
            return Verdict.infeasible(f"Area {hopeless[0]} has no solution, whatever its neighbours do.")
        x = np.concatenate([reply.values for reply in replies.values()])
        residuals, prices = offer.residuals(border, x), offer.prices_at(x)

        is_exact = offer.barrier <= stopping.barrier and all(r.outcome == "optimal" for r in replies.values())
        if is_exact and stopping.is_near(max(residuals.mismatch_pu, residuals.dual / DUAL_TOLERANCE)):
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
        if residuals.mismatch_pu < max(PROGRESS * least_mismatch, settings.tolerance):
            least_mismatch, idle_rounds = residuals.mismatch_pu, 0
        offer = update.after(offer, x)
    return Verdict.unsettled(
        f"The areas have come no closer in {PATIENCE_ROUNDS} rounds.", settings, residuals
    )
