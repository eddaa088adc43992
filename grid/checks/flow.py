"""The independent check of a power flow: what the circuit laws ask of the units, from the raw columns."""

from dataclasses import replace

import numpy as np

from tieline.grid.case import Case
from tieline.grid.checks.equations import equations_of
from tieline.grid.checks.period import schedule_excesses
from tieline.grid.checks.snapshot import Verification
from tieline.grid.elements import FIXED_Q, PQ_BUS, REFERENCE_BUS, complexes
from tieline.grid.limits import REACTIVE_POWER, is_of
from tieline.grid.operation.inputs import Operation
from tieline.grid.solution import Solution
from tieline.grid.table import Complexes, Floats


def demand_mva(case: Case, vm: Floats) -> Complexes:
    """What each bus draws apart from its branches, generators and DC lines. `vm` has a row for each point."""
    buses, storage = case.buses, case.storage
    constant = complexes(buses.pd_mw, buses.qd_mvar) - case.fixed_mva
    constant += case.at_buses(storage.bus, complexes(storage.ps_mw, storage.qs_mvar))
    current = complexes(buses.ip_mw, buses.iq_mvar)
    shunt = complexes(buses.gs_mw + buses.yp_mw, buses.yq_mvar - buses.bs_mvar)
    return constant + (current + shunt * vm) * vm


def verify_flow(
    case: Case, operation: Operation, solution: Solution, formulation: str, slack: str
) -> Verification:
    """A flow may exceed limits. In their place, the violation is how far it is from a set point."""
    equations, generators, base = equations_of(formulation), case.generators, case.base_mva
    rows, found = case.buses.rows_of(generators.bus), solution.generators
    kind, held = case.buses.kind[rows], solution.binding_limits
    regulates = (kind != PQ_BUS) & (generators.control != FIXED_Q) & (generators.mvar_per_mw == 0)
    regulates &= (generators.vg_pu > 0) & ~np.isin(generators.bus, held.bus[is_of(held, REACTIVE_POWER)])
    # Where the units at a bus differ, it holds the set point of one of them.
    off_pu = np.full(len(case.buses), np.inf)
    np.minimum.at(off_pu, rows[regulates], abs(solution.buses.vm[rows] - generators.vg_pu)[regulates])
    moved_mw = np.where(kind == REFERENCE_BUS, 0, abs(found.pg_mw - generators.pg_mw))
    has_reference_unit = np.isin(case.buses.number[case.buses.kind == REFERENCE_BUS], generators.bus).all()
    errors = [
        (
            "set point of generator",
            generators.index,
            np.where(regulates & (formulation != "dc"), off_pu[rows], 0),
        ),
        (
            "Pg of generator",
            generators.index,
            moved_mw / base * (has_reference_unit and slack == "reference" and not operation.export_mw),
        ),
        *(
            (what, area, mw / base)
            for what, area, mw in schedule_excesses(equations, case, solution, operation.export_mw)
        ),
    ]
    worst = [
        (float(sizes.max()), f"{what} {names[sizes.argmax()]}")
        for what, names, sizes in errors
        if sizes.any()
    ]
    size, place = max(worst, default=(0.0, "none"))
    return replace(equations.check(case, solution), violation_pu=size, violation_at=place)
