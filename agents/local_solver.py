"""Solving one area's problem to the end, by Mehrotra's predictor and corrector."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tieline.agents.coupling import Boundary, Coupling
from tieline.agents.interior_point import BreakdownError, InteriorPoint
from tieline.agents.model import Model
from tieline.agents.start import IdleNetwork
from tieline.grid.case import Floats

TO_BOUNDARY = 0.995
WARM_ITERATIONS, COLD_ITERATIONS = 40, 200
STATS = [0, 0, 0]
P = dict(jam=0.3, cap=1e-2, eps=1e-6)


@dataclass(frozen=True, eq=False)
class LocalSolution:
    x: Floats
    prices: Floats
    gap: float
    optimal: bool


class LocalSolver(Protocol):
    def solve(self, coupling: Coupling, barrier: float) -> LocalSolution: ...


class InteriorPointSolver:
    """Each solve starts from the one before."""

    def __init__(self, model: Model, boundary: Boundary, on_iteration=None) -> None:
        self._method = InteriorPoint(model, boundary)
        self._is_warm = False

    def solve(self, coupling: Coupling, barrier: float) -> LocalSolution:
        method = self._method
        STATS[0] += 1
        optimal = self._is_warm and self._iterate(coupling, barrier, WARM_ITERATIONS, True)
        if not optimal:
            STATS[2] += 1
            method.start(IdleNetwork(method.model, coupling).start())
            optimal = self._iterate(coupling, barrier, COLD_ITERATIONS, False)
        self._is_warm = optimal
        return LocalSolution(method.iterate.point.x, method.iterate.prices, method.iterate.gap, optimal)

    def _iterate(self, coupling, barrier, iterations, warm) -> bool:
        method = self._method
        count = max(1, method.model.limit_count)
        for k in range(iterations):
            STATS[1] += 1
            dual_residual = method.linearise(coupling)
            try:
                method.factor()
            except BreakdownError:
                return False
            it = method.iterate
            mean = it.gap / count
            if mean < 3 * barrier:
                step = method.direction(barrier)
                lengths = method.longest_steps(step, TO_BOUNDARY)
                if warm and min(lengths) < P["jam"]:
                    warm = False
                    level = min(P["cap"], abs(step.slacks * step.multipliers).max())
                    if level > 10 * barrier:
                        self._loosen(level)
                        continue
                if (
                    lengths == (1, 1)
                    and abs(step.x).max() < 1e-3
                    and abs(step.slacks * step.multipliers).max(initial=0) < 0.1 * barrier
                    and abs(step.x[: 2 * method.model.bus_count]).max() < P["eps"]
                ):
                    method.advance(step, 1, 1)
                    return True
                if min(lengths) < 1:
                    p, d = method.longest_steps(step)
                    second = method.direction(barrier - p * d * step.slacks * step.multipliers)
                    l2 = method.longest_steps(second, TO_BOUNDARY)
                    if min(l2) >= min(lengths):
                        step, lengths = second, l2
                method.advance(step, *lengths)
                continue
            affine = method.direction(0.0)
            p, d = method.longest_steps(affine)
            after = (it.slacks + p * affine.slacks) @ (it.multipliers + d * affine.multipliers) / count
            target = max(barrier, mean * min(1, after / mean) ** 3)
            step = method.direction(target - affine.slacks * affine.multipliers)
            method.advance(step, *method.longest_steps(step, TO_BOUNDARY))
        return False

    def _loosen(self, level: float) -> None:
        it = self._method.iterate
        root = np.sqrt(level)
        slacks = np.maximum(it.slacks, level / np.maximum(it.multipliers, root))
        multipliers = np.maximum(it.multipliers, level / np.maximum(it.slacks, root))
        self._method.iterate = replace(it, slacks=slacks, multipliers=multipliers)
