"""Solved snapshots as the independent check sees them: their flows, their units' outputs and their limits."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tieline.agents.flow.balances import NONE
from tieline.agents.flow.equations import Batch, Equations
from tieline.agents.flow.network import phasor_parts
from tieline.grid import limits
from tieline.grid.checks import ac, dc
from tieline.grid.checks.flow import demand_mva
from tieline.grid.limits import LimitKind
from tieline.grid.ratings import end_shares, with_emergency_ratings
from tieline.grid.solution import VOLTAGE_STEP_PU, Violations
from tieline.grid.table import Floats, Integers, Mask

WORSE_SHARE = 0.01  # of a rating
KINDS = (
    *(limits.LOADING, limits.VOLTAGE, limits.ANGLE, limits.ACTIVE_POWER, limits.REACTIVE_POWER),
    *(limits.DC_FLOW, limits.DC_REACTIVE_FROM, limits.DC_REACTIVE_TO),
)


class Points:
    """Every array has a column for each snapshot, and is in p.u."""

    def __init__(self, meters: "Meters", batch: Batch, state: Floats) -> None:
        equations, controls = meters.equations, batch.controls
        case, units, count = equations.case, equations.units, equations.buses
        self.batch, self.va, self.vm = batch, state[:count], state[count : 2 * count]
        if equations.is_ac:
            voltage = np.empty(self.va.shape, complex)
            voltage.real, voltage.imag = phasor_parts(self.va, self.vm)
            flows = ac.branch_flows_mva(case, voltage.T)
        else:
            flows = dc.branch_flows_mva(case, self.va.T)
        self.flows_mva = [np.ascontiguousarray(each.T) for each in flows]
        need = np.ascontiguousarray(demand_mva(case, self.vm.T).T)
        for at_buses, each in zip(meters.at_ends, self.flows_mva, strict=True):
            each[batch.branches, batch.columns] *= 1 - batch.lost
            need += (at_buses @ each.view(float)).view(complex)
        shared = np.vstack([state[2 * count :], np.zeros(state.shape[1])])[
            equations.balances.of_buses[units.bus]
        ]
        p = controls.p + controls.unit_weights * shared
        scale = self.vm[units.bus] ** units.q_exponent[:, None]
        q, self.q_limits = controls.q + controls.q_at_limits * scale, units.q_limits[..., None] * scale
        lack = need / case.base_mva - units.at_buses @ (p + 1j * q)
        # As in MATPOWER, the first generator at the reference takes up its P, and all that regulate a bus
        # stand at the same place in their ranges of Q.
        takes_p = controls.runs & controls.is_reference[units.bus] & meters.may_take_p
        takes_p &= meters.before @ takes_p == 0
        lower, upper = self.q_limits * controls.regulates
        width = upper - lower + 1e-12 * controls.regulates
        spare = (lack.imag - units.at_buses @ lower)[units.bus]
        taken = takes_p * lack.real[units.bus] + 1j * (
            lower + spare * width / (meters.at_same_bus @ width + 1e-300)
        )
        self.outputs = p + 1j * q + taken
        self.below, self.above = -spare, spare - meters.at_same_bus @ width  # by how much each unit's bus is
        lack -= units.at_buses @ taken
        self._equations, self._lack = equations, lack * (controls.is_live & equations.is_own[:, None])
        sizes = np.maximum(abs(self._lack.real), abs(self._lack.imag) * equations.is_ac)
        off = abs(self.vm[units.bus] - units.set_point[:, None]) * controls.regulates
        self.mismatch: Floats = np.maximum(sizes.max(axis=0), off.max(axis=0, initial=0))
        self.mismatch[~(self.vm.min(axis=0) > 0)] = np.inf

    def net_share(self) -> Floats:
        """The sum of the mismatches of P, over the load. On a feeder, each may be small and that large."""
        case = self._equations.case
        load = abs(case.buses.pd_mw + case.buses.ip_mw + case.buses.yp_mw) @ self._equations.is_own
        return np.asarray(abs(self._lack.real.sum(axis=0)) / (load / case.base_mva or 1.0))

    def beyond_q_limits(self, bus: Integers, tolerance: float) -> Mask:
        """By unit, where its bus is below its limits, and then where it is above. A reference has none."""
        controls = self.batch.controls
        return np.asarray(
            (np.array([self.below, self.above]) > tolerance)
            & controls.regulates
            & ~controls.is_reference[bus]
        )


class _Quantity(NamedTuple):
    kind: LimitKind
    rows: Integers  # in the kind's table
    values: Floats  # a column for each snapshot, and NaN where the element is out
    bounds: tuple[Floats, Floats]


class Meters:
    """Finds the limits that points exceed."""

    def __init__(self, equations: Equations, tolerance: float) -> None:
        units, count = equations.units, len(equations.case.branches)
        self.equations, self._tolerance = equations, tolerance
        self.at_ends = [
            csr_array((np.ones(count), (rows, np.arange(count))), (equations.buses, count))
            for rows in equations.places[:2]
        ]
        self.at_same_bus = csr_array(units.at_buses.T @ units.at_buses)
        pairs = self.at_same_bus.tocoo()
        self.before = csr_array(
            (np.less(pairs.col, pairs.row).astype(float), (pairs.row, pairs.col)), pairs.shape
        )
        self.may_take_p = ((units.capacity > -np.inf) & (equations.balances.of_buses[units.bus] == NONE))[
            :, None
        ]
        self._intact: list[Floats] = []

    def note_intact(self, point: Points) -> None:
        self._intact = [each.values for each in self._quantities(point, is_after_outage=True)]

    def exceeded(self, points: Points, *, is_after_outage: bool) -> Floats:
        """A row for each: its snapshot, its place among the kinds' names, its row, value and bound."""
        found = [np.empty((0, 5))]
        for place, (kind, rows, values, bounds) in enumerate(
            self._quantities(points, is_after_outage=is_after_outage)
        ):
            slack = self._tolerance * kind.per_unit(self.equations.case)
            for side, sign in enumerate((-1, 1)):
                bound = sign * bounds[side]
                threshold = bound + slack
                if is_after_outage:
                    before = sign * self._intact[place]
                    threshold = np.where(before > threshold, before + self._worsening(kind, bound), threshold)
                if (
                    np.isfinite(threshold).any()
                    and (is_beyond := values > threshold if side else values < -threshold).any()
                ):
                    at, columns = np.nonzero(is_beyond)
                    names = np.full(len(at), 2 * KINDS.index(kind) + side)
                    limit = np.broadcast_to(bounds[side], values.shape)[at, columns]
                    figures = values[at, columns], limit
                    if kind is limits.LOADING:  # the flow, and the flow at which it would reach its limit
                        flow = np.maximum(*(abs(each[rows[at], columns]) for each in points.flows_mva))
                        figures = flow, flow * limit / figures[0]
                    found.append(np.column_stack([columns, names, rows[at], *figures]))
        return np.vstack(found)

    def _worsening(self, kind: LimitKind, bound: Floats) -> Floats | float:
        """By how much an outage must worsen what the intact grid exceeds too."""
        if kind is limits.VOLTAGE:
            return VOLTAGE_STEP_PU
        least = 0 if kind is limits.LOADING else VOLTAGE_STEP_PU * kind.per_unit(self.equations.case)
        return np.maximum(WORSE_SHARE * abs(bound), least)

    def violations(self, found: Floats) -> Violations:
        """The table of such rows, which start with the outage's number in place of the snapshot."""
        case, (outages, names, rows), (value, bound) = (
            self.equations.case,
            found.T[:3].astype(np.int64),
            found.T[3:],
        )
        index, bus, name = np.zeros_like(rows), np.zeros_like(rows), np.full(len(rows), "", object)
        for place, kind in enumerate(KINDS):
            at = names // 2 == place
            index[at], bus[at] = (each[rows[at]] for each in kind.places(case))
            name[at] = getattr(case, kind.table).name[rows[at]]
        limit = np.array(limits.names_of(*KINDS), object)[names]
        loading = np.divide(100 * value, bound, out=np.full(len(rows), np.nan), where=limit == "flow")
        outage = np.array([each or None for each in outages.tolist()], object)
        return Violations(outage, limit, index, bus, value, bound, loading, name=name)

    @cached_property
    def _ratings(self) -> list[tuple[Integers, Floats, dict[str, Floats]]]:
        """In the intact grid and after an outage: the rated rows, their ratings, and what each end limits."""
        found = []
        for branches in (self.equations.case.branches, with_emergency_ratings(self.equations.case.branches)):
            rows = np.flatnonzero(np.isfinite(branches.flow_limit_mva))
            shares = {
                str(what): 1 / each.reshape(2, -1, 1)[:, rows] for what, each in end_shares(branches).items()
            }
            found.append(
                (
                    rows,
                    branches.flow_limit_mva[rows, None],
                    {what: each for what, each in shares.items() if each.any()},
                )
            )
        return found

    def _loadings(self, points: Points, is_after_outage: bool) -> _Quantity:
        """Each flow as the apparent power that would load its rating as much."""
        (rows, ratings, factors), batch = self._ratings[is_after_outage], points.batch
        loads = np.zeros((len(rows), points.vm.shape[1]))
        for end, flows in enumerate(each[rows] for each in points.flows_mva):
            squares = {"active": flows.real**2}
            squares["apparent"] = squares["active"] + flows.imag**2
            if "current" in factors:
                squares["current"] = squares["apparent"] / points.vm[self.equations.places[end, rows]] ** 2
            for what, factor in factors.items():
                np.maximum(loads, squares[what] * factor[end] ** 2, out=loads)
        np.sqrt(loads, out=loads)
        is_shared = (batch.lost < 1) & np.isin(batch.branches, rows)  # its other circuits carry it all
        loads[np.searchsorted(rows, batch.branches[is_shared]), batch.columns[is_shared]] /= (
            1 - batch.lost[is_shared]
        )
        return _Quantity(limits.LOADING, rows, loads, (np.full_like(ratings, -np.inf), ratings))

    def _quantities(self, points: Points, *, is_after_outage: bool) -> Iterator[_Quantity]:
        equations, batch = self.equations, points.batch
        case, controls, base = equations.case, batch.controls, equations.case.base_mva
        own = np.flatnonzero(equations.is_own)

        def live(values: Floats, buses: Integers) -> Floats:
            return values if controls.is_live.all() else np.where(controls.is_live[buses], values, np.nan)

        def of_units(kind: LimitKind, first: int, values: Floats, bounds: Floats) -> _Quantity:
            rows = np.arange(len(getattr(case, kind.table)))
            rows = rows[equations.is_own[equations.units.bus[first + rows]]]
            values = np.where(controls.runs[first + rows], values[first + rows] * base, np.nan)
            return _Quantity(kind, rows, values, (bounds[0][rows], bounds[1][rows]))

        loadings = self._loadings(points, is_after_outage)
        yield loadings._replace(values=live(loadings.values, equations.places[0, loadings.rows]))
        lower, upper = np.rad2deg(case.branches.angle_limits_rad)
        rows = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        across = np.rad2deg(np.subtract(*points.va[equations.places[:2, rows]]))
        if equations.is_ac:
            across -= 360 * np.round(across / 360)
        is_gone = (batch.lost == 1) & np.isin(batch.branches, rows)
        across[np.searchsorted(rows, batch.branches[is_gone]), batch.columns[is_gone]] = np.nan
        yield _Quantity(
            limits.ANGLE,
            rows,
            live(across, equations.places[0, rows]),
            (lower[rows, None], upper[rows, None]),
        )
        generators, lines, outputs = case.generators, case.dc_lines, points.outputs
        first = len(generators)
        yield of_units(
            limits.ACTIVE_POWER,
            0,
            outputs.real,
            np.array([generators.pmin_mw, generators.pmax_mw])[..., None],
        )
        yield of_units(limits.DC_FLOW, first, -outputs.real, np.array(lines.flow_limits_mw)[..., None])
        if equations.is_ac:
            buses = case.buses.with_emergency_limits() if is_after_outage else case.buses
            yield _Quantity(
                limits.VOLTAGE,
                own,
                live(points.vm[own], own),
                (buses.vmin_pu[own, None], buses.vmax_pu[own, None]),
            )
            for kind, start in (
                (limits.REACTIVE_POWER, 0),
                (limits.DC_REACTIVE_FROM, first),
                (limits.DC_REACTIVE_TO, first + len(lines)),
            ):
                yield of_units(kind, start, outputs.imag, points.q_limits[:, start:] * base)
