"""The independent check of an AC solution, from the circuit laws and the case's raw columns."""

import numpy as np

from tieline.grid.case import Case
from tieline.grid.checks.snapshot import NetworkState, Outputs, Verification, verify_state
from tieline.grid.solution import Solution
from tieline.grid.table import Complexes, Mask


def check(case: Case, solution: Solution) -> Verification:
    return verify(case, solution.buses.voltage, Outputs.of(solution))


def flows_mva(case: Case, solution: Solution) -> tuple[Complexes, Complexes]:
    return branch_flows_mva(case, solution.buses.voltage)


def branch_flows_mva(case: Case, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end and at its to end, for each row of voltages."""
    branches = case.branches
    # The ideal transformer is lossless, so the from end's power can be computed on its series-impedance side.
    ratio = np.where(branches.tap == 0, 1.0, branches.tap) * np.exp(1j * np.deg2rad(branches.shift_deg))
    near = voltage[..., case.buses.rows_of(branches.from_bus)] / ratio
    far = voltage[..., case.buses.rows_of(branches.to_bus)]
    series_current = (near - far) * np.reciprocal(branches.r_pu + 1j * branches.x_pu)
    at_from = branches.g_from_pu + 1j * (branches.b_from_pu + branches.b_pu / 2)
    at_to = branches.g_to_pu + 1j * (branches.b_to_pu + branches.b_pu / 2)
    return (
        case.base_mva * near * np.conj(at_from * near + series_current),
        case.base_mva * far * np.conj(at_to * far - series_current),
    )


def verify(case: Case, voltage: Complexes, outputs: Outputs, owned: Mask | None = None) -> Verification:
    branches = case.branches
    with np.errstate(all="ignore"):  # a diverged result should fail the check without warnings
        at_from, at_to = (voltage[case.buses.rows_of(end)] for end in (branches.from_bus, branches.to_bus))
        state = NetworkState(np.abs(voltage), at_from * np.conj(at_to), branch_flows_mva(case, voltage))
    return verify_state(case, state, outputs, owned)
