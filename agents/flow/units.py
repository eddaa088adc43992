"""What injects power at a set point: the generators, and the two converters of each DC line."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tieline.grid.case import Case
from tieline.grid.curves import LARGEST_MW, curve_points
from tieline.grid.elements import FIXED_Q, PQ_BUS, complexes
from tieline.grid.table import Complexes, Floats, Integers, Mask, Texts


class Units(NamedTuple):
    """All generators, then all from ends and all to ends, in p.u. A neighbour's converter injects nothing."""

    bus: Integers  # the row
    output: Complexes  # its Q counts only if it does not regulate
    regulates: Mask  # whether it holds its bus's voltage
    set_point: Floats
    q_limits: Floats  # at 1 p.u.: a row of lower limits, and one of upper ones
    q_exponent: Integers
    capacity: Floats  # the Pmax of a generator, and -inf for a converter
    at_buses: csr_array  # sums by bus

    @property
    def weights(self) -> Floats:
        """Each unit's part in a balance that is shared."""
        return np.where(self.output.real > 0, self.capacity.clip(0), 0.0)


def units_of(case: Case, is_own: Mask, *, has_reactive_power: bool) -> Units:
    generators, lines, base = case.generators, case.dc_lines, case.base_mva
    bus = case.buses.rows_of(np.r_[generators.bus, lines.from_bus, lines.to_bus])
    p_mw = np.r_[generators.pg_mw, -lines.pf_mw, lines.delivered_mw(lines.pf_mw)]
    ratio, limits = generators.mvar_per_mw, _q_limits_mvar(case, p_mw)
    of_lines = slice(len(generators), None)
    q_mvar = np.r_[
        np.where(ratio != 0, ratio * generators.pg_mw, generators.qg_mvar), lines.qf_mvar, lines.qt_mvar
    ]
    q_mvar[of_lines] = q_mvar[of_lines].clip(*limits[:, of_lines])
    set_point = np.r_[generators.vg_pu, lines.vf_pu, lines.vt_pu]
    regulates = np.r_[
        (case.buses.kind[bus[: len(generators)]] != PQ_BUS) & (generators.control != FIXED_Q) & (ratio == 0),
        limits[0, of_lines] < limits[1, of_lines],
    ]
    regulates &= (set_point > 0) & is_own[bus] & has_reactive_power
    # As in MATPOWER, the last generator at a bus gives its set point. A converter's counts only without one.
    order, of_buses = np.roll(np.arange(len(bus)), 2 * len(lines)), np.ones(len(case.buses))
    of_buses[bus[order[regulates[order]]]] = set_point[order[regulates[order]]]
    return Units(
        bus,
        complexes(p_mw, q_mvar * has_reactive_power) * is_own[bus] / base,
        regulates,
        of_buses[bus],
        limits.clip(-LARGEST_MW, LARGEST_MW) / base,
        np.r_[generators.q_exponent, np.zeros(2 * len(lines), np.int64)],
        np.r_[generators.pmax_mw.clip(None, LARGEST_MW) / base, np.full(2 * len(lines), -np.inf)],
        csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), (len(case.buses), len(bus))),
    )


def _q_limits_mvar(case: Case, p_mw: Floats) -> Floats:
    """Those that the capability curves leave at these outputs."""
    generators, lines = case.generators, case.dc_lines
    lower = np.r_[generators.qmin_mvar, lines.qminf_mvar, lines.qmint_mvar]
    upper = np.r_[generators.qmax_mvar, lines.qmaxf_mvar, lines.qmaxt_mvar]
    for limits, tighter, side in zip(
        (upper, lower), (np.fmin, np.fmax), generators.capability_sides(), strict=True
    ):
        limits[side.rows] = tighter(limits[side.rows], side.at(p_mw))
    curves: Texts = np.r_[generators.curve, lines.from_curve, lines.to_curve]
    for row in np.flatnonzero(curves):
        points, least, most = curve_points(curves[row])
        lower[row] = max(lower[row], np.interp(p_mw[row], points, least))
        upper[row] = min(upper[row], np.interp(p_mw[row], points, most))
    return np.array([np.minimum(lower, upper), upper])
