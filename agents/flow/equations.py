"""The power flow equations of one area, for many snapshots at once.

A state is θ and V at each bus, and then the variables of the balances, with a column for each snapshot. Each
variable has its own equation: θ the bus's P, and V its Q. A variable that is held has none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, coo_array, csc_array, csr_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import SuperLU, splu

from tieline.agents.flow.balances import NONE, Balances, Rules
from tieline.agents.flow.network import AcNetwork, DcNetwork, Network, end_rows
from tieline.agents.flow.units import units_of
from tieline.agents.subproblem import owned_buses
from tieline.grid.case import Case
from tieline.grid.elements import REFERENCE_BUS, complexes
from tieline.grid.table import Floats, Integers, Mask

HELD = 1e6  # on the diagonal of a held variable's row. It is large, so that it is the pivot
_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """How the grid differs from the intact one. All but `lost` are rows."""

    branches: Integers = field(default_factory=lambda: _NO_ROWS)
    lost: Floats = field(default_factory=lambda: np.empty(0))  # the share of each one's circuits
    units: Integers = field(default_factory=lambda: _NO_ROWS)  # that have stopped
    dead: Integers = field(default_factory=lambda: _NO_ROWS)
    references: Integers | None = None  # if they are others
    # The buses whose units are held at a Q limit: first those at the lower one.
    at_limits: tuple[Integers, Integers] = (_NO_ROWS, _NO_ROWS)


class Equations:
    def __init__(self, case: Case, area: int | None, rules: Rules, *, is_ac: bool) -> None:
        buses, count = case.buses, len(case.buses)
        self.case, self.is_ac, self.is_own = case, is_ac, owned_buses(case, area)
        self.network: Network = AcNetwork(case) if is_ac else DcNetwork(case)
        self.units = units_of(case, self.is_own, has_reactive_power=is_ac)
        self.balances = balances = Balances(
            case, self.is_own, self.units.at_buses @ self.units.weights, rules
        )
        self.buses, self.size = count, 2 * count + balances.count
        self.references = np.flatnonzero(self.is_own & (buses.kind == REFERENCE_BUS))
        self.places = np.vstack([end_rows(case), count + end_rows(case)])  # each branch's four variables
        border = buses.rows_of(np.array(sorted(rules.islands), np.int64))
        far, near = border[~self.is_own[border]], border[self.is_own[border]]
        kinds, of_balances = [count, 0] if is_ac else [0], 2 * count + np.arange(balances.inputs)
        self.inputs: Integers = np.r_[np.add.outer(kinds, far).ravel(), of_balances]
        self.outputs: Integers = np.r_[np.add.outer(kinds, near).ravel(), of_balances + balances.inputs]
        stored = case.at_buses(case.storage.bus, complexes(case.storage.ps_mw, case.storage.qs_mvar))
        parts = [
            complexes(buses.pd_mw, buses.qd_mvar) + stored - case.fixed_mva,
            complexes(buses.ip_mw, buses.iq_mvar),
            complexes(buses.yp_mw, buses.yq_mvar),
        ]
        # What each equation of a bus takes in proportion to 1, V and V².
        self.demand = np.hstack([np.real(parts), np.imag(parts)])[..., None] / case.base_mva
        into_balances = coo_array(
            (np.ones(len(balances.references)), (balances.equations, balances.references)),
            (balances.count, 2 * count),
        )
        self._of_buses = csr_array(vstack([eye_array(2 * count), into_balances]))
        self._into_balances = csr_array(into_balances)
        flows, branches = np.arange(self.places.size), len(case.branches)
        at_buses = coo_array((np.ones(len(flows)), (self.places.ravel(), flows)), (2 * count, len(flows)))
        metered, at_ties = coo_array(balances.metered), np.r_[balances.ties, branches + balances.ties]
        exported = coo_array(
            (metered.data, (2 * count + metered.row, at_ties[metered.col])), (self.size, len(flows))
        )
        self.of_flows = csc_array(self._of_buses @ at_buses + exported)  # how each flow enters the equations
        self.intact = Snapshot()

    def start(self, earlier: Floats | None = None) -> Floats:
        """The file's voltages, or an earlier state, with each set point in its place."""
        buses, units, state = self.case.buses, self.units, np.zeros(self.size)
        state[: self.buses] = np.deg2rad(buses.start_deg)
        state[self.buses : 2 * self.buses] = np.where(
            self.is_ac & (buses.vm_pu > 0) & (buses.vm_pu < 10), buses.vm_pu, 1
        )
        if earlier is not None and len(earlier) == self.size:
            state = earlier.copy()
        state[self.buses + units.bus[units.regulates]] = units.set_point[units.regulates]
        return state

    def with_intact(self, at_limits: tuple[Integers, Integers], references: Integers | None) -> None:
        self.intact = replace(self.intact, at_limits=at_limits, references=references)
        vars(self).pop("intact_controls", None)

    @cached_property
    def intact_controls(self) -> "Controls":
        return Controls(self, [self.intact])

    def residuals(self, state: Floats, batch: "Batch") -> Floats:
        count, balances, controls = self.buses, self.balances, batch.controls
        va, vm, shared = state[:count], state[count : 2 * count], state[2 * count :]
        residuals = np.empty(state.shape)
        of_buses = residuals[: 2 * count]
        self.network.outflow(va, vm, residuals[:count], residuals[count : 2 * count])
        of_buses += controls.demand[0]
        for power, rows, demand in controls.by_voltage:
            of_buses[rows] += demand * vm[rows % count] ** power
        if len(rows := controls.sharing):
            residuals[rows] -= controls.weights[rows] * shared[balances.of_buses[rows]]
        residuals[2 * count :] = self._into_balances @ of_buses + balances.linear @ shared + controls.exported
        if len(balances.exports):
            flows = self.network.flows(balances.ties, state[self.places[:, balances.ties]])
            residuals[2 * count :] += balances.metered @ flows[:2].reshape(-1, state.shape[1])
        if len(batch.branches):
            flows = self.network.flows(
                batch.branches, state[self.places[:, batch.branches], batch.columns, None]
            )
            rows, entries, factors = batch.lost_terms
            np.subtract.at(
                residuals,
                (rows, batch.columns[entries % len(batch.columns)]),
                factors * flows.ravel()[entries],
            )
        residuals *= controls.is_free
        return residuals

    def jacobian(self, state: Floats, batch: "Batch") -> csr_array:
        """For a batch of one snapshot. It has the rows of held variables too."""
        count, controls, vm = self.buses, batch.controls, np.tile(state[self.buses : 2 * self.buses], 2)
        gradients = self.network.gradients(state[self.places])
        gradients[:, :, batch.branches] *= 1 - batch.lost
        columns = np.tile(self.places.T.ravel(), 4)
        of_flows = csr_array(
            (gradients.transpose(0, 2, 1).ravel(), columns, np.arange(0, len(columns) + 1, 4)),
            (self.places.size, self.size),
        )
        shunts, sharing = np.append(self.network.shunts.real, self.network.shunts.imag), controls.sharing
        slopes = controls.demand[1, :, 0] + 2 * vm * (controls.demand[2, :, 0] + shunts)
        rows = np.r_[: 2 * count, sharing]
        columns = np.r_[count : 2 * count, count : 2 * count, 2 * count + self.balances.of_buses[sharing]]
        at_buses = coo_array(
            (np.r_[slopes, -controls.weights[sharing, 0]], (rows, columns)), (2 * count, self.size)
        )
        linear = block_diag([coo_array((2 * count, 2 * count)), coo_array(self.balances.linear)])
        return csr_array(self.of_flows @ of_flows + self._of_buses @ at_buses + linear)


def factors_of(jacobian: csr_array, is_free: Floats) -> "SuperLU[np.float64]":
    """Raise RuntimeError if the matrix is singular."""
    matrix = csc_array(diags_array(is_free) @ jacobian + diags_array(HELD * (1 - is_free)))
    return splu(matrix, "MMD_AT_PLUS_A", 0.001, 1, 1, {"SymmetricMode": True, "Equil": False})


class Controls:
    """What the units do in some snapshots, and which variables that leaves free."""

    def __init__(self, equations: Equations, snapshots: Sequence[Snapshot]) -> None:
        units, balances, count = equations.units, equations.balances, equations.buses
        self.is_live = _without([each.dead for each in snapshots], count)
        self.runs = _without([each.units for each in snapshots], len(units.bus)) & self.is_live[units.bus]
        first = len(equations.case.generators)
        dc_runs = self.runs[first:].reshape(2, -1, len(snapshots)).all(axis=0)
        self.runs[first:] = np.tile(dc_runs, (2, 1))
        may_regulate = self.runs & units.regulates[:, None]
        low, high = (
            may_regulate & ~_without([each.at_limits[k] for each in snapshots], count)[units.bus]
            for k in (0, 1)
        )
        self.regulates = may_regulate & ~low & ~high
        self.p = self.runs * units.output.real[:, None]
        self.q = self.runs * np.where(units.regulates, 0, units.output.imag)[:, None]
        self.q_at_limits = low * units.q_limits[0, :, None] + high * units.q_limits[1, :, None]
        self.demand = np.repeat(equations.demand, len(snapshots), axis=2)
        self.demand[0] -= np.vstack([units.at_buses @ self.p, units.at_buses @ self.q])
        for power in np.unique(units.q_exponent[self.q_at_limits.any(axis=1)]):
            self.demand[power, count:] -= units.at_buses @ (
                self.q_at_limits * (units.q_exponent == power)[:, None]
            )
        varying = ((power, np.flatnonzero(self.demand[power].any(axis=1))) for power in (1, 2))
        self.by_voltage = [(power, rows, self.demand[power, rows]) for power, rows in varying if len(rows)]
        self.unit_weights = self.runs * (units.weights * (balances.of_buses[units.bus] != NONE))[:, None]
        self.weights = units.at_buses @ self.unit_weights
        self.sharing = np.flatnonzero(self.weights.any(axis=1))
        self.exported = balances.constant[:, None] + balances.dc_exports @ dc_runs
        references = [
            equations.references if each.references is None else each.references for each in snapshots
        ]
        self.is_reference = ~_without(references, count)
        is_solved = self.is_live & equations.is_own[:, None]
        is_free = np.repeat(~balances.is_held[:, None], len(snapshots), axis=1)
        for row in balances.exports:  # an area that has no unit left cannot hold its export
            is_free[row] = self.weights[balances.of_buses == row].any(axis=0)
        has_free_v = is_solved & (units.at_buses @ self.regulates == 0) & equations.is_ac
        self.is_free: Floats = np.vstack([is_solved & ~self.is_reference, has_free_v, is_free]).astype(float)


class Batch:
    """Snapshots that are worked on together."""

    def __init__(self, equations: Equations, snapshots: Sequence[Snapshot]) -> None:
        self.snapshots, intact = snapshots, equations.intact
        is_as_intact = all(has_same_controls(each, intact) for each in snapshots)
        self.controls = equations.intact_controls if is_as_intact else Controls(equations, snapshots)
        # These three have an entry for each branch that is lost in each snapshot.
        self.branches = np.concatenate([each.branches for each in snapshots])
        self.lost = np.concatenate([each.lost for each in snapshots])
        self.columns = np.repeat(np.arange(len(snapshots)), [len(each.branches) for each in snapshots])
        # The terms that those flows no longer add: the equation, the flow among them all, and its factor.
        self.lost_terms = _NO_ROWS, _NO_ROWS, np.empty(0)
        if len(self.branches):
            flows = np.add.outer(len(equations.case.branches) * np.arange(4), self.branches).ravel()
            terms = equations.of_flows[:, flows].tocoo()
            self.lost_terms = terms.row, terms.col, terms.data * np.tile(self.lost, 4)[terms.col]


def has_same_controls(one: Snapshot, intact: Snapshot) -> bool:
    is_same = one.at_limits is intact.at_limits and one.references is intact.references
    return is_same and not (len(one.units) or len(one.dead))


def _without(listed: Sequence[Integers], count: int) -> Mask:
    """A column for each list, which is true in the other rows."""
    mask = np.ones((count, len(listed)), bool)
    mask[np.concatenate(listed), np.repeat(np.arange(len(listed)), list(map(len, listed)))] = False
    return mask
