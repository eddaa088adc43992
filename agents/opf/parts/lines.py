"""The limits of branches, the DC lines, and the schedules for the flows across a border."""

import numpy as np

from tieline.agents.opf.model import SHORTFALL_PRICE, Model, P, Q
from tieline.agents.opf.snapshot_stack import NONE
from tieline.grid.limits import ANGLE, DC_FLOW, DC_REACTIVE_FROM, DC_REACTIVE_TO
from tieline.grid.ratings import end_shares
from tieline.grid.table import Floats, Integers

LINK_COST = 1e-4  # per p.u., in the model's cost unit


def flow_limits(model: Model) -> None:
    """|S|, |P| or |I| ≤ its rating at each branch end. The `Network` has the function and its derivatives."""
    rate_a = np.tile(model.case.branches.flow_limit_mva / model.case.base_mva, 2)
    for rated, shares in end_shares(model.case.branches).items():
        if np.isfinite(ratings := rate_a * shares).any():
            model.flow_ratings[rated] = ratings


def angle_limits(model: Model) -> None:
    """angmin ≤ θ_from − θ_to ≤ angmax."""
    branches, network, va = model.case.branches, model.network, model.variables["va"]
    rows = np.arange(len(branches))
    difference = (va[network.near[rows]], 1.0), (va[network.far[rows]], -1.0)
    model.add_limits(ANGLE, rows, difference, *branches.angle_limits_rad)


def dc_lines(model: Model) -> None:
    """A DC line takes in its flow, and delivers flow − (loss0 + loss1 · flow). Each end also injects Q.

    The areas of a DC tie share only its flow.
    """
    case, lines, base = model.case, model.case.dc_lines, model.case.base_mva
    sends, receives = (model.owned[case.buses.rows_of(end)] for end in (lines.from_bus, lines.to_bus))
    pmin, pmax = np.array(lines.flow_limits_mw) / base
    qminf, qmaxf = np.where(sends, [lines.qminf_mvar, lines.qmaxf_mvar], 0) / base
    qmint, qmaxt = np.where(receives, [lines.qmint_mvar, lines.qmaxt_mvar], 0) / base
    flow = model.add_variables("dc_flow", lines.from_bus, pmin, pmax, DC_FLOW)
    qf = model.add_variables("dc_qf", lines.from_bus, qminf, qmaxf, DC_REACTIVE_FROM)
    qt = model.add_variables("dc_qt", lines.to_bus, qmint, qmaxt, DC_REACTIVE_TO)
    model.inject(P, lines.from_bus[sends], flow[sends], -1.0)
    model.inject(Q, lines.from_bus[sends], qf[sends])
    model.inject(P, lines.to_bus[receives], flow[receives], 1 - lines.loss1[receives])
    model.inject(Q, lines.to_bus[receives], qt[receives])
    np.add.at(model.constants, model.balance_at(P, lines.to_bus[receives]), lines.loss0_mw[receives] / base)


def link_directions(model: Model) -> None:
    """A link cannot flow both ways. Where power is free, only this small cost keeps its two lines from that.

    A limit on the product of the two flows took several times the rounds, and gave false optima.
    """
    flows = model.variables["dc_flow"][model.case.dc_lines.opposite_rows].ravel()
    # It must stay small beside the generators' costs, which an elastic model counts in a larger unit.
    unit = SHORTFALL_PRICE if model.is_elastic and model.stack.has_costs else 1
    model.add_cost(flows, np.array([[0.0], [LINK_COST / unit]]))


def schedules(model: Model) -> None:
    """An area's export is the flow at the middle of its ties: Σ (P at its own end − P at the far end) / 2.

    Where a tie is one of two halves, its middle is the point at which they meet.
    """
    case, network, lines, exports = model.case, model.network, model.case.dc_lines, model.stack.exports
    scheduled = np.array([each.mw for each in exports]) / case.base_mva
    freedom = np.array([0.0 if each.is_held else np.inf for each in exports])
    buses = case.buses.number[[each.buses[0] for each in exports]]
    export = model.add_variables("export", buses, scheduled - freedom, scheduled + freedom)
    if not exports:
        return
    row_of_bus, own_rows = np.full(len(case.buses), NONE), model.add_equalities(export, np.zeros(len(export)))
    for row, each in zip(own_rows, exports, strict=True):
        row_of_bus[each.buses] = row
    rows, ends, signs = _crossings(row_of_bus[network.near], row_of_bus[network.far])
    is_point = case.buses.is_tie_point.astype(float)
    model.add_flow_terms(
        P, rows, ends, signs * (1 + is_point[network.near[ends]] - is_point[network.far[ends]]) / 2
    )
    senders, receivers = row_of_bus[case.buses.rows_of(np.array([lines.from_bus, lines.to_bus]))]
    rows, ties, signs = _crossings(senders, receivers)
    model.add_terms(rows, model.variables["dc_flow"][ties], signs * (1 - lines.loss1[ties] / 2))
    np.subtract.at(model.constants, rows, signs * lines.loss0_mw[ties] / 2 / case.base_mva)
    model.add_terms(own_rows, export, -1.0)


def _crossings(near: Integers, far: Integers) -> tuple[Integers, Integers, Floats]:
    """Given the equality of the area at each side of some flows, list the flows that cross each border.

    Return the equality, the flow, and +1 if it leaves that area or −1 if it enters.
    """
    leaving, entering = (np.flatnonzero((side != NONE) & (near != far)) for side in (near, far))
    signs = np.repeat([1.0, -1.0], [len(leaving), len(entering)])
    return np.append(near[leaving], far[entering]), np.append(leaving, entering), signs
