"""A model in terms of W = V Vᴴ, in which the flows are linear. All is in p.u. and radians.

The model's θ and V give way to w = |V|² at each bus, wr + j wi = V_i conj(V_k) for each pair of buses, and
the flow at each branch end. A relaxation adds the cones that take the place of "W has rank one". A pair is
two bus numbers, the lower first.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, NoReturn, cast

import numpy as np
from scipy.sparse import csr_array

from tieline.agents.conic.cuts import Cuts
from tieline.agents.networks.ac import AcNetwork
from tieline.agents.opf.constraints import LinearLimits, NormLimits, SquaredCurrents, VoltageDependentLimits
from tieline.agents.opf.model import FIXED_RANGE, Inequalities, Model, P, Q
from tieline.agents.opf.parts import PARTS
from tieline.agents.opf.parts.lines import angle_limits, link_directions
from tieline.agents.opf.parts.reactive_limits import hulls_of_curves, piecewise_curves
from tieline.files.errors import InputError
from tieline.grid.case import Case
from tieline.grid.elements import Branches
from tieline.grid.ratings import Rated
from tieline.grid.table import Complexes, Floats, Integers, Mask
from tieline.solver.conic.affine import Affine
from tieline.solver.conic.program import Program
from tieline.solver.conic.safe_dual import lower_bound
from tieline.solver.conic.solver import ConicSolution
from tieline.solver.coupling import Coupling
from tieline.solver.local_solver import LocalSolution
from tieline.solver.sparsity import Pattern

NO_PAIRS: Integers = np.empty((0, 2), dtype=np.int64)

# A limit beyond this would spoil the solver's scaling, so it is left out. The check still applies it.
UNLIMITED_PU = 1e5


def pairs_of(branches: Branches, more: Integers = NO_PAIRS) -> Integers:
    """The distinct pairs, in order. Parallel branches have one pair, whichever way each of them runs."""
    ends = np.sort(np.vstack([np.column_stack([branches.from_bus, branches.to_bus]), more]), axis=1)
    return np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0)


def positions_in(pairs: Integers, first: Integers, second: Integers) -> Integers:
    """Where each pair of buses is listed, in either order. A bus paired with itself gets `len(pairs)`."""
    position = {(low, high): k for k, (low, high) in enumerate(pairs.tolist())}
    ends = zip(np.minimum(first, second).tolist(), np.maximum(first, second).tolist(), strict=True)
    return np.array([len(pairs) if i == j else position[i, j] for i, j in ends], dtype=np.int64)


def tightest_angle_limits(branches: Branches) -> tuple[Floats, Floats]:
    """For each branch, the tightest limits on θ_from − θ_to of all branches between its two buses."""
    pairs, is_forward = pairs_of(branches), branches.from_bus < branches.to_bus
    pair = positions_in(pairs, branches.from_bus, branches.to_bus)

    def turned(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return np.where(is_forward, lower, -upper), np.where(is_forward, upper, -lower)

    lower, upper = turned(*branches.angle_limits_rad)
    greatest, least = np.full(len(pairs) + 1, -np.inf), np.full(len(pairs) + 1, np.inf)
    np.maximum.at(greatest, pair, lower)
    np.minimum.at(least, pair, upper)
    return turned(greatest[pair], least[pair])


class Rows(NamedTuple):
    """Some of the program's rows, and the variable or the row of a table that each belongs to."""

    rows: Integers
    members: Integers

    def spread(self, multipliers: Floats, count: int) -> Floats:
        """Each of `count` members' multiplier, or 0 if it has no row."""
        return np.bincount(self.members, multipliers[self.rows], count).astype(float)


class ConicProblem:
    def __init__(self, case: Case, owned: Mask, cost_unit: float, more_pairs: Integers = NO_PAIRS) -> None:
        """W has an entry for the two ends of each branch, and for each of `more_pairs` of bus numbers."""
        # Angle limits are written in terms of W here. A cost that is not the case's would spoil the bound.
        parts = [part for part in PARTS if part not in (angle_limits, link_directions)]
        parts[parts.index(piecewise_curves)] = hulls_of_curves
        self.model = model = Model(parts, AcNetwork, case, owned, cost_unit)
        self.case = case
        self.program = program = Program()
        kept = np.delete(np.arange(model.size), model.voltages.ravel())
        self.columns = np.full(model.size, -1)  # the program's variable for each of the model's, or −1
        self.columns[kept] = columns = program.add_variables(len(kept))
        self.w = program.add_variables(len(case.buses))
        self.pairs = pairs_of(case.branches, more_pairs)
        self.wr, self.wi = (program.add_variables(len(self.pairs)) for _ in range(2))

        nothing, costed = np.zeros(model.size), self._columns_of(model.cost.variables, "a cost of voltages")
        program.constant_cost = model.cost.value(nothing)
        program.linear_cost[costed] = model.cost.slopes(nothing)
        program.curvature[costed] = model.cost.curvatures(nothing)

        self.vmin, self.vmax = case.buses.vmin_pu.clip(0), case.buses.vmax_pu
        self.lower, self.upper = np.full(program.size, -np.inf), np.full(program.size, np.inf)
        self.lower[columns], self.upper[columns] = model.lower[kept], model.upper[kept]
        self.lower[self.w], self.upper[self.w] = self.vmin**2, self.vmax**2
        self.fixed, self.bounds = self._add_bounds()
        self._flows = self._add_flows()
        self.secants = self._add_magnitudes()
        self._balance = self._add_equalities()[model.balance]
        self.flow_limits = {
            rated: self._add_flow_limits(each, rated) for rated, each in model.flow_ratings.items()
        }
        self.angle_limits: list[Rows] = []  # the lower, and the upper
        self.cuts: list[tuple[Cuts, Integers]] = []  # each with its rows of the program
        self._add_angle_limits()
        self.rows = {each.function: self._add_inequalities(each) for each in model.inequalities}

    def flat_solution(self) -> ConicSolution:
        x, bounded = np.zeros(self.program.size), slice(len(self.lower))
        x[self.w] = x[self.wr] = 1
        x[bounded] = np.clip(x[bounded], self.lower, self.upper)
        return ConicSolution(x, np.empty(0), np.zeros(self.program.row_count), gap=0.0, optimal=False)

    def model_point(self, x: Floats) -> Floats:
        """W has no angles, so θ is NaN. A fixed variable has its exact value, which the solver only nears."""
        point = np.where(self.model.free, x[self.columns], self.model.lower)
        vm = np.sqrt(x[self.w].clip(0))
        vm[self.secants.members] = self.model.vm(point)[self.secants.members]
        self.model.va(point)[:], self.model.vm(point)[:] = np.nan, vm
        return point

    def balance_prices(self, found: LocalSolution) -> Floats:
        return found.m[self._balance]

    def dual_function(self, coupling: Coupling) -> float:
        """A lower bound on the least cost + λᵀx, in $/h, or NaN if the solver fails."""
        upper = np.full(self.program.size, np.inf)
        upper[self.wr] = upper[self.wi] = self.vmax[self.case.buses.rows_of(self.pairs)].prod(axis=1)
        upper[self._flows[:, : 2 * len(self.case.branches)]] = self.model.flow_ratings.get("apparent", np.inf)
        lower, listed = -upper, slice(len(self.lower))
        lower[listed], upper[listed] = np.fmax(lower[listed], self.lower), np.fmin(upper[listed], self.upper)
        lower[lower < -UNLIMITED_PU], upper[upper > UNLIMITED_PU] = -np.inf, np.inf
        return self.model.cost_unit * lower_bound(self.program, coupling, lower, upper)

    def across_branches(self, x: Floats) -> Complexes:
        return self.entries(self.case.branches.from_bus, self.case.branches.to_bus).at(x)

    def entries(self, first: Integers, second: Integers) -> Affine:
        """W's complex entries V_first conj(V_second), for buses given by number."""
        pair, rows = positions_in(self.pairs, first, second), self.case.buses.rows_of(first)
        real = np.where(first == second, self.w[rows], np.append(self.wr, 0)[pair])
        signs: Integers = np.sign(second - first)
        return Affine.of(real) + Affine.of(np.append(self.wi, 0)[pair]) * signs * 1j

    def _add_bounds(self) -> tuple[Rows, list[Rows]]:
        """Return the rows of the fixed variables, and those of the lower and the upper bounds."""
        is_fixed, sides = abs(self.upper - self.lower) <= FIXED_RANGE, []
        fixed = np.flatnonzero(is_fixed)
        rows = self.program.add_zero(Affine.of(fixed) - self.lower[fixed])
        for sign, bounds in ((1, self.lower), (-1, self.upper)):
            bounded = np.flatnonzero(~is_fixed & (sign * bounds > -UNLIMITED_PU))
            slacks = (Affine.of(bounded) - bounds[bounded]) * sign
            sides.append(Rows(self.program.add_nonnegative(slacks), bounded))
        return Rows(rows, fixed), sides

    def _add_flows(self) -> Integers:
        """S = conj(y_self) w_near + conj(y_mutual) W at each end. Return the variables of P, and those of Q.

        The flows are variables, and their equations are divided by |y|, since admittances span many decades.
        """
        ends = cast(AcNetwork, self.model.network)
        near, far = self.case.buses.number[ends.near], self.case.buses.number[ends.far]
        flows = self.program.add_variables(2 * len(ends)).reshape(2, -1)
        by_law = (
            self.entries(near, near) * ends.y_self.conj() + self.entries(near, far) * ends.y_mutual.conj()
        )
        error = (Affine.of(flows[P]) + Affine.of(flows[Q]) * 1j - by_law) * (1 / abs(ends.y_mutual).clip(1))
        self.program.add_zero(Affine.stacked([error.real, error.imag]))
        return flows

    def _add_magnitudes(self) -> Rows:
        """Keep V where a load is in proportion to it: V² ≤ w ≤ the secant of V² between the limits."""
        rows = np.flatnonzero(self.model.owned & self.case.buses.is_extended("ip_mw", "iq_mvar"))
        self.columns[self.model.variables["vm"][rows]] = variables = self.program.add_variables(len(rows))
        vm, w = Affine.of(variables), Affine.of(self.w[rows])
        vmin, vmax = self.vmin[rows], self.vmax[rows].clip(max=UNLIMITED_PU)
        self._add_products(w, Affine.fixed(np.ones(len(rows))), [vm])
        return Rows(self.program.add_nonnegative(vm * (vmin + vmax) - w - vmin * vmax), rows)

    def _add_products(self, a: Affine, b: Affine, parts: Sequence[Affine]) -> Integers:
        """Σ part² ≤ a b."""
        return self.program.add_second_order((a + b) * 0.5, [*parts, (a - b) * 0.5])

    def _add_flow_limits(self, ratings: Floats, rated: Rated) -> Rows:
        p, q = map(Affine.of, self._flows[:, : len(ratings)])
        if rated != "current":
            return self._add_ratings(ratings, [p, q] if rated == "apparent" else [p])
        ends = np.flatnonzero(ratings < UNLIMITED_PU)
        w, current = Affine.of(self.w[self.model.network.near[ends]]), ratings[ends]
        return Rows(self._add_products(w * current, Affine.fixed(current), [p[ends], q[ends]]), ends)

    def _add_equalities(self) -> Integers:
        model = self.model
        entries = [(rows, self._flows[k, ends], factors) for k, rows, ends, factors in model.flow_terms]
        for part, rows, function in model.nonlinear_terms:
            if not isinstance(function, SquaredCurrents):
                _refuse(part)
            squared, (p, q, vm) = self.program.add_variables(len(rows)), function.variables
            w = Affine.of(self.w[model.variable_buses[vm]])
            self._add_products(Affine.of(squared), w, [Affine.of(self.columns[each]) for each in (p, q)])
            entries.append((rows, squared, np.full(len(rows), -1.0)))
        for part, rows, variables, factors in model.terms:
            entries.append((rows, self._columns_of(variables, part), factors))
        terms, shape = Pattern.constant(entries), (len(model.constants), self.program.size)
        matrix = csr_array((terms.factors, (terms.rows, terms.columns)), shape)
        return self.program.add_zero(-Affine(matrix, model.constants))  # so that a multiplier is a price

    def _add_inequalities(self, inequalities: Inequalities) -> Integers:
        function = inequalities.function
        if not len(function.anchors):
            return np.empty(0, np.int64)
        if isinstance(function, VoltageDependentLimits):
            return self._add_voltage_dependent_limits(function)
        if not isinstance(function, LinearLimits | NormLimits):
            _refuse(inequalities.part)
        values = list(map(Affine.of, self._columns_of(function.variables, inequalities.part)))
        if isinstance(function, LinearLimits):
            return self.program.add_nonnegative(-_weighted_sum(values, function.factors) + function.bounds)
        components = [_weighted_sum(values, row) for row in function.matrix]
        return self._add_ratings(function.ratings, components).rows

    def _add_voltage_dependent_limits(self, function: VoltageDependentLimits) -> Integers:
        """V² is w. A limit in V gets a variable v with v² ≤ w, which is exact: a larger v only eases it."""
        (q, vm), is_linear = function.variables, function.exponents == 1
        powers = self.w[self.model.variable_buses[vm]]
        v = self.program.add_variables(int(is_linear.sum()))
        self._add_products(Affine.of(powers[is_linear]), Affine.fixed(np.ones(len(v))), [Affine.of(v)])
        powers[is_linear] = v
        slacks = Affine.of(powers) * function.limits - Affine.of(self.columns[q]) * function.factors
        return self.program.add_nonnegative(slacks)

    def _add_ratings(self, ratings: Floats, components: Sequence[Affine]) -> Rows:
        rated = np.flatnonzero(ratings < UNLIMITED_PU)
        bounds = Affine.fixed(ratings[rated])
        return Rows(self.program.add_second_order(bounds, [each[rated] for each in components]), rated)

    def _add_angle_limits(self) -> None:
        """wr tan(lower) ≤ wi ≤ wr tan(upper). That holds only where both limits are within ±90°."""
        branches = self.case.branches
        lower, upper = tightest_angle_limits(branches)
        is_limited = (lower >= -np.pi / 2) & (upper <= np.pi / 2)
        across, own_limits = self.entries(branches.from_bus, branches.to_bus), branches.angle_limits_rad
        for sign, limit, own in zip((1, -1), (lower, upper), own_limits, strict=True):
            chosen = np.flatnonzero(is_limited & (limit == own))
            slacks = (across[chosen] * np.exp(-1j * limit[chosen])).imag * sign
            self.angle_limits.append(Rows(self.program.add_nonnegative(slacks), chosen))
        limited = np.flatnonzero(is_limited)
        pair = positions_in(self.pairs, branches.from_bus[limited], branches.to_bus[limited])
        chosen = limited[np.unique(pair, return_index=True)[1]]
        self._add_cuts(chosen, lower, upper)

    def _add_cuts(self, chosen: Integers, lower: Floats, upper: Floats) -> None:
        """The two lifted nonlinear cuts, for the pair of buses of each chosen branch.

        With the cone and the angle limits they imply PGLib's bounds on wr and wi, so those need no rows.
        """
        first, second = self.case.branches.from_bus, self.case.branches.to_bus
        ends = np.array([self.case.buses.rows_of(first), self.case.buses.rows_of(second)])
        kept = chosen[self.vmax[ends[:, chosen]].prod(axis=0) < UNLIMITED_PU]
        across, ends = self.entries(first[kept], second[kept]), ends[:, kept]
        vmin, vmax = self.vmin[ends], self.vmax[ends]
        for corner, opposite in ((vmax, vmin), (vmin, vmax)):
            cuts = Cuts(
                kept, across, self.w[ends], lower[kept], upper[kept], corner, opposite, corner is vmax
            )
            self.cuts.append((cuts, self.program.add_nonnegative(cuts.slacks)))

    def _columns_of(self, variables: Integers, part: str) -> Integers:
        if (self.columns[variables] < 0).any():
            _refuse(part)
        return self.columns[variables]


def _weighted_sum(values: Sequence[Affine], factors: Floats) -> Affine:
    return reduce(Affine.__add__, map(Affine.__mul__, values, factors))


def _refuse(part: str) -> NoReturn:
    raise InputError(
        f"A relaxation cannot model {part.replace('_', ' ')}. Use --formulation ac, without --bound."
    )
