"""The last word on convergence, the same for every method."""

from dataclasses import dataclass

from tieline.broker.border import Border
from tieline.broker.rounds import Exchange, Residuals, Rounds
from tieline.protocol.messages import Check, Floats, Weigh

MARGIN = 0.9  # of the tolerance, left for rounding when results are stored and merged


@dataclass(frozen=True)
class Confirmation:
    balanced: bool  # every bus balances, and the grid as a whole, and every limit holds
    optimal: bool

    def __bool__(self) -> bool:
        return self.balanced and self.optimal


def confirm(
    border: Border, copies: Floats, cost_error: float, tolerance: float, residuals: Residuals
) -> Rounds[Confirmation]:
    """Have each area test the point that would be reported, and judge the total errors by its own size.

    No one knows the grid's load or cost. But an error that is negligible for one area is so for the grid.
    """
    owners, heard = border.by_area(border.as_owned(copies)), border.by_area(copies)
    replies = yield Exchange({area: Check(owners[area], heard[area]) for area in border.shares}, residuals)
    checks = replies.values()
    worst = max(max(check.mismatch, check.violation) for check in checks)
    if worst > MARGIN * tolerance or any(check.distortion > 1e-5 * tolerance for check in checks):
        return Confirmation(balanced=False, optimal=True)
    totals = Weigh(
        net_mismatch=abs(sum(check.net_mismatch for check in checks)) / MARGIN,
        cost_error=cost_error + sum(check.gap for check in checks),
    )
    answers = (yield Exchange(dict.fromkeys(border.shares, totals))).values()
    return Confirmation(
        balanced=any(answer.mismatch_negligible for answer in answers),
        optimal=any(answer.cost_negligible for answer in answers),
    )
