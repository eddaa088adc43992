"""The power that a network draws at given voltages, under the AC or the DC model.

An array of voltages has a column for each snapshot. A branch's four variables are θ at its from end and at
its to end, and then V at both. Its four flows are P and then Q, in the same order.
"""

from typing import Protocol

import numpy as np
from scipy.sparse import coo_array, csr_array

from tieline.grid.case import Case
from tieline.grid.elements import complexes
from tieline.grid.table import Complexes, Floats, Integers


class Network(Protocol):
    shunts: Complexes  # what each bus's shunt draws at 1 p.u.

    def outflow(self, va: Floats, vm: Floats, p: Floats, q: Floats) -> None:
        """Write what leaves each bus through its branches and its shunt into `p` and `q`."""

    def flows(self, rows: Integers, variables: Floats) -> Floats:
        """The four flows of these branches, from an array of 4 × branches × snapshots."""

    def gradients(self, variables: Floats) -> Floats:
        """For one snapshot, the derivatives as an array of 4 flows × 4 variables × all branches."""


def end_rows(case: Case) -> Integers:
    return case.buses.rows_of(np.array([case.branches.from_bus, case.branches.to_bus]))


def phasor_parts(va: Floats, vm: Floats) -> Floats:
    """The real parts, above the imaginary ones. One tangent takes less time than a sine and a cosine."""
    tangent, parts = np.tan(va / 2), np.empty((2, *va.shape))
    twice = 2 * vm / (1 + tangent * tangent)
    np.subtract(twice, vm, out=parts[0])
    np.multiply(twice, tangent, out=parts[1])
    return parts


class AcNetwork:
    def __init__(self, case: Case) -> None:
        branches, count, ends = case.branches, len(case.buses), end_rows(case)
        series, ratio, charging = branches.series_admittance_pu, branches.turns_ratio, 0.5j * branches.b_pu
        at_from, at_to = branches.end_shunts_pu
        # The current into an end is `_own` times its voltage, plus `_mutual` times that of the other end.
        self._own = np.array([(series + charging) / abs(ratio) ** 2 + at_from, series + charging + at_to])
        self._mutual = np.array([-series / ratio.conj(), -series / ratio])
        self.shunts = complexes(case.buses.gs_mw, -case.buses.bs_mvar) / case.base_mva
        rows, columns = (np.r_[ends.ravel(), each.ravel(), :count] for each in (ends, ends[::-1]))
        values = np.r_[self._own.ravel(), self._mutual.ravel(), self.shunts.conj()]
        admittance = csr_array(coo_array((values, (rows, columns)), (count, count)))
        self._real, self._imaginary = admittance.real.copy(), admittance.imag.copy()

    def outflow(self, va: Floats, vm: Floats, p: Floats, q: Floats) -> None:
        e, f = phasor_parts(va, vm)
        real, imaginary = self._real @ e, self._real @ f
        real -= self._imaginary @ f
        imaginary += self._imaginary @ e
        np.multiply(e, real, out=p)
        p += f * imaginary
        np.multiply(f, real, out=q)
        q -= e * imaginary

    def flows(self, rows: Integers, variables: Floats) -> Floats:
        va, vm = variables[:2], variables[2:]
        across = vm * vm[::-1] * np.exp(1j * (va - va[::-1]))
        power = self._own[:, rows, None].conj() * vm**2 + self._mutual[:, rows, None].conj() * across
        return np.concatenate([power.real, power.imag])

    def gradients(self, variables: Floats) -> Floats:
        va, vm = variables[:2], variables[2:]
        mutual = self._mutual.conj() * np.exp(1j * (va - va[::-1]))
        by_angle, by_near, by_far = 1j * mutual * vm * vm[::-1], mutual * vm[::-1], mutual * vm
        by_near += 2 * self._own.conj() * vm
        of_ends = np.array(
            [
                [by_angle[0], -by_angle[0], by_near[0], by_far[0]],
                [-by_angle[1], by_angle[1], by_far[1], by_near[1]],
            ]
        )
        return np.concatenate([of_ends.real, of_ends.imag])


class DcNetwork:
    """As the start of an AC flow, it takes the resistance of a branch that has no reactance."""

    def __init__(self, case: Case) -> None:
        branches, count, ends = case.branches, len(case.buses), end_rows(case)
        reactance = np.where(branches.x_pu == 0, branches.r_pu, branches.x_pu)
        self._susceptance, self._shift = (
            1 / (reactance * abs(branches.turns_ratio)),
            np.deg2rad(branches.shift_deg),
        )
        self.shunts = complexes(case.buses.gs_mw, 0 * case.buses.gs_mw) / case.base_mva
        signs, places = np.repeat([1.0, -1.0], len(branches)), np.tile(np.arange(len(branches)), 2)
        incidence = csr_array((signs, (ends.ravel(), places)), (count, len(branches)))
        self._matrix = csr_array((incidence * self._susceptance) @ incidence.T)
        self._constant = (self.shunts.real - incidence @ (self._susceptance * self._shift))[:, None]

    def outflow(self, va: Floats, vm: Floats, p: Floats, q: Floats) -> None:
        p[:], q[:] = self._matrix @ va + self._constant, 0

    def flows(self, rows: Integers, variables: Floats) -> Floats:
        flow = self._susceptance[rows, None] * (variables[0] - variables[1] - self._shift[rows, None])
        return np.array([flow, -flow, 0 * flow, 0 * flow])

    def gradients(self, variables: Floats) -> Floats:
        across = np.array([1.0, -1.0, 0.0, 0.0])
        return np.asarray(np.multiply.outer(np.outer(across, across), self._susceptance))
