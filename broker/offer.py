"""What the broker puts to the areas in one round of ADMM, and what their answers say of it."""

from dataclasses import dataclass
from typing import Protocol

from tieline.broker.border import Border
from tieline.broker.rounds import Residuals
from tieline.broker.weights import Weights
from tieline.protocol.messages import Floats, Solve


@dataclass(frozen=True, eq=False)
class Offer:
    """Vectors hold all areas' copies end to end."""

    z: Floats
    prices: Floats  # λ
    weights: Weights
    barrier: float  # what the areas' solvers may keep, if the stopping rule asks for no less

    def prices_at(self, x: Floats) -> Floats:
        """λ + W (x − z): what an area that answered x pays at the margin, and so minus its own gradient."""
        return self.prices + self.weights @ (x - self.z)

    def residuals(self, border: Border, x: Floats) -> Residuals:
        return Residuals(
            disagreement=float(abs(x - self.z).max(initial=0)),
            mismatch_pu=border.mismatch_pu(x),
            dual=float(abs(border.total(self.prices_at(x))).max(initial=0)),
        )

    def requests(self, border: Border, least_barrier: float) -> dict[int, Solve]:
        z, prices = border.by_area(self.z), border.by_area(self.prices)
        own, across = border.by_area(self.weights.own), border.pairs_by_area(self.weights.across)
        barrier = max(self.barrier, least_barrier)
        return {area: Solve(z[area], prices[area], own[area], across[area], barrier) for area in z}


class Update(Protocol):
    """How one offer leads to the next. This is all that the ADMM methods differ in."""

    def first(self) -> Offer: ...

    def after(self, offer: Offer, x: Floats) -> Offer: ...
