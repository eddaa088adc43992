"""One step of the primal-dual interior-point method. Every solver and method is built from it.

With prices y on the balances g(x) = 0, and slacks s and multipliers m on the limits h(x) ≤ 0, a step is
Newton's for

    ∇cost + Jgᵀ y + Jhᵀ m + ∇coupling = 0,    g = 0,    h + s = 0,    s · m = target.
"""

from dataclasses import dataclass

import numpy as np

from tieline.agents.coupling import Boundary, Coupling
from tieline.agents.kkt import KktSystem
from tieline.agents.model import Model, Point
from tieline.agents.sparsity import RefreshedMatrix
from tieline.grid.case import Floats

FIRST_BARRIER = 1.0
FIRST_SLACK_SHARE = 0.1  # of a flow limit, so that an overloaded start does not jam the first step
FIRST_SHIFT, SHIFT_GROWTH, SHIFT_DECAY, LARGEST_SHIFT = 1e-2, 8.0, 3.0, 1e12


class BreakdownError(ArithmeticError):
    """The iterate has left the range in which a step can be computed."""


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Point
    prices: Floats
    slacks: Floats
    multipliers: Floats

    @property
    def gap(self) -> float:
        """By how much keeping clear of the limits may have raised the cost."""
        return float(self.slacks @ self.multipliers)

    @property
    def infeasibility(self) -> float:
        return max(_largest(self.point.balance), _largest(self.point.limits + self.slacks))


@dataclass(frozen=True, eq=False)
class Direction:
    x: Floats
    prices: Floats
    slacks: Floats
    multipliers: Floats


class InteriorPoint:
    def __init__(self, model: Model, boundary: Boundary) -> None:
        self.model, self.boundary = model, boundary
        self._kkt = KktSystem(model, boundary)
        self._balance_jacobian = RefreshedMatrix(
            model.balance.jacobian_pattern, (model.balance.count, model.size)
        )
        self._limit_jacobian = RefreshedMatrix(model.limit_pattern, (model.limit_count, model.size))
        self._last_shift = 0.0
        self.shift = 0.0
        self.iterate: Iterate

    def start(self, x: Floats) -> None:
        model, point = self.model, self.model.at(x)
        least = np.append(
            FIRST_SLACK_SHARE * model.flow_limits.limits, np.full(model.linear_limits.count, 1e-4)
        )
        slacks = np.maximum(abs(point.limits), least)
        prices = np.repeat([1.0, 0.0], len(model.own_rows))
        self.iterate, self._last_shift = Iterate(point, prices, slacks, FIRST_BARRIER / slacks), 0.0

    def linearise(self, coupling: Coupling) -> float:
        """Take the derivatives at the iterate, and return the largest imbalance of prices there."""
        model, iterate = self.model, self.iterate
        self._jacobian_values = model.balance.jacobian(iterate.point.flows)
        self._balance_jacobian.refresh(self._jacobian_values)
        self._limit_jacobian.refresh(model.limit_jacobian(iterate.point))
        self._weights = coupling.weights
        self._gradient = model.cost_gradient(iterate.point) + self._balance_jacobian.transposed_times(
            iterate.prices
        )
        self._gradient[self.boundary.variables] += coupling.gradient(iterate.point.x)
        self._stiffness = iterate.multipliers / iterate.slacks
        self._slack_error = iterate.point.limits + iterate.slacks
        stationarity = self._gradient + self._limit_jacobian.transposed_times(iterate.multipliers)
        return _largest(stationarity[model.free])

    def factor(self) -> None:
        """Shift the Hessian until the step heads for a minimum, as in Wächter and Biegler (2006)."""
        iterate = self.iterate
        hessian = self.model.hessian(iterate.point, iterate.prices, iterate.multipliers, self._stiffness)
        if not np.isfinite(hessian).all():
            raise BreakdownError
        self.shift = 0.0
        while not self._kkt.factor(hessian, self._weights, self._jacobian_values, self.shift):
            self.shift = self.shift * SHIFT_GROWTH or self._last_shift / SHIFT_DECAY or FIRST_SHIFT
            if self.shift > LARGEST_SHIFT:
                raise BreakdownError
        self._last_shift = self.shift or self._last_shift

    def sensitivity(self) -> Floats:
        return self._kkt.sensitivity()

    def direction(self, target: Floats | float, pull: Floats | float = 0.0) -> Direction:
        """The step towards s · m = target, when the boundary also bears the prices `pull`."""
        iterate = self.iterate
        centring = target / iterate.slacks
        force = self._gradient + self._limit_jacobian.transposed_times(
            centring + self._stiffness * self._slack_error
        )
        force[self.boundary.variables] += pull
        x, prices = self._kkt.solve(-force, -iterate.point.balance)
        slacks = -self._slack_error - self._limit_jacobian.times(x)
        return Direction(x, prices, slacks, centring - iterate.multipliers - self._stiffness * slacks)

    def longest_steps(self, direction: Direction, share: float = 1.0) -> tuple[float, float]:
        """The primal and dual step lengths, up to 1, that use at most `share` of any slack or multiplier."""
        primal = -(direction.slacks / self.iterate.slacks).min(initial=0)
        dual = -(direction.multipliers / self.iterate.multipliers).min(initial=0)
        return share / max(share, primal), share / max(share, dual)

    def advance(self, direction: Direction, primal: float, dual: float) -> None:
        iterate = self.iterate
        self.iterate = Iterate(
            self.model.at(iterate.point.x + primal * direction.x),
            iterate.prices + dual * direction.prices,
            iterate.slacks + primal * direction.slacks,
            iterate.multipliers + dual * direction.multipliers,
        )


def _largest(values: Floats) -> float:
    return float(abs(values).max(initial=0))
