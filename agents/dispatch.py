"""The variables beside the voltages: what each injects, its bounds and its cost, in p.u."""

from dataclasses import dataclass

import numpy as np

from tieline.agents.constraints import Injections
from tieline.grid.case import Case, Floats, Integers


@dataclass(frozen=True)
class _Block:
    lower: Floats
    upper: Floats
    polynomials: Floats


class Dispatch:
    def __init__(self, case: Case, own_rows: Integers, cost_unit: float, is_elastic: bool) -> None:
        self._case, self._cost_unit = case, cost_unit
        self._own_rows = own_rows
        self._first = self._next = 2 * len(case.buses)
        self._blocks: list[_Block] = []
        self._injections: list[Injections] = []

        self.pg, self.qg = self._add_generators()
        self.shortfall, self.surplus = self._add_shortfall(is_elastic)

        self.variables = np.arange(self._first, self._next)
        self.lower = np.concatenate([block.lower for block in self._blocks])
        self.upper = np.concatenate([block.upper for block in self._blocks])
        self.injections = Injections(
            np.concatenate([part.rows for part in self._injections]),
            np.concatenate([part.variables for part in self._injections]),
            np.concatenate([part.factors for part in self._injections]),
        )
        terms = max(3, *(len(block.polynomials) for block in self._blocks))
        self._cost = np.hstack(
            [
                np.pad(block.polynomials, ((0, terms - len(block.polynomials)), (0, 0)))
                for block in self._blocks
            ]
        )
        self._marginal = _derivative(self._cost)
        self._real_count = len(self.variables) - 2 * len(self.shortfall)
        self._curvature = _derivative(self._marginal)

    def cost(self, x: Floats) -> float:
        return float(_horner(self._cost, x[self._first :]).sum())

    def real_cost(self, x: Floats) -> float:
        """Without what falling short is charged."""
        return float(_horner(self._cost, x[self._first :])[: self._real_count].sum())

    def marginal_cost(self, x: Floats) -> Floats:
        return _horner(self._marginal, x[self._first :])

    def cost_curvature(self, x: Floats) -> Floats:
        return _horner(self._curvature, x[self._first :])

    def _add_generators(self) -> tuple[Integers, Integers]:
        generators, base = self._case.generators, self._case.base_mva
        polynomials = self._case.costs.polynomials
        per_unit = polynomials * base ** np.arange(len(polynomials))[:, None] / self._cost_unit
        pg = self._add(generators.pmin_mw / base, generators.pmax_mw / base, per_unit)
        # A load at a constant power factor has no Q of its own: its P draws that too.
        ratio = generators.mvar_per_mw
        qmin, qmax = (np.where(ratio, 0, q) for q in (generators.qmin_mvar, generators.qmax_mvar))
        qg = self._add(qmin / base, qmax / base)
        p_rows = np.searchsorted(self._own_rows, self._case.buses.rows_of(generators.bus))
        self._inject(p_rows, pg, 1.0)
        self._inject(p_rows + len(self._own_rows), qg, 1.0)
        loads = np.flatnonzero(ratio)
        self._inject(p_rows[loads] + len(self._own_rows), pg[loads], ratio[loads])
        return pg, qg

    def _add_shortfall(self, is_elastic: bool) -> tuple[Integers, Integers]:
        rows = np.arange(2 * len(self._own_rows) if is_elastic else 0)
        cost = np.outer([0.0, 1.0], np.ones(len(rows)))
        shortfall, surplus = (
            self._add(np.zeros(len(rows)), np.full(len(rows), np.inf), cost) for _ in range(2)
        )
        self._inject(rows, shortfall, 1.0)
        self._inject(rows, surplus, -1.0)
        return shortfall, surplus

    def _add(self, lower: Floats, upper: Floats, polynomials: Floats | None = None) -> Integers:
        self._blocks.append(
            _Block(lower, upper, np.zeros((1, len(lower))) if polynomials is None else polynomials)
        )
        self._next += len(lower)
        return np.arange(self._next - len(lower), self._next)

    def _inject(self, rows: Integers, variables: Integers, factors: Floats | float) -> None:
        self._injections.append(Injections(rows, variables, np.ones(len(rows)) * factors))


def _derivative(polynomials: Floats) -> Floats:
    return polynomials[1:] * np.arange(1, len(polynomials))[:, None]


def _horner(polynomials: Floats, x: Floats) -> Floats:
    value: Floats = polynomials[-1]
    for coefficients in polynomials[-2::-1]:
        value = value * x + coefficients
    return value
