"""What a case may hold that would change the optimum and is not modelled: refused by name, never ignored."""

import re
from collections.abc import Iterator, Mapping, Sized

import numpy as np

from tieline.grid.case import PIECEWISE_LINEAR, Case, Costs, Generators, Mask
from tieline.grid.labels import generator_label

# mpc.dcline is not among these: as in MATPOWER, it counts only once toggle_dcline has switched it on.
_FIELDS = {
    "user constraints": ("A", "l", "u", "user_constraints"),
    "user costs": ("N", "H", "Cw", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "user callbacks": ("userfcn",),
    "reserve requirements": ("reserves",),
    "interface flow limits": ("if",),
    "soft limits": ("softlims",),
    "DC grids": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
    "storage units": ("storage",),
    "switches": ("switch",),
    "three-phase networks": ("bus3p", "buslink"),
}
_TOGGLES = {
    "dcline": "DC lines",
    "reserves": "reserve requirements",
    "iflims": "interface flow limits",
    "softlims": "soft limits",
}
_TOGGLE_ON = re.compile(rf"""toggle_({"|".join(_TOGGLES)})\s*\(\s*\w+\s*,\s*['"](?i:on)""")


def unmodelled_toggle(statement: str) -> str | None:
    """Why this statement is refused, if it switches on one of MATPOWER's extensions."""
    toggle = _TOGGLE_ON.search(statement)
    return toggle and f"{_TOGGLES[toggle[1]]} are not modelled. Delete this line to solve without them."


def unmodelled_fields(struct: Mapping[str, object]) -> Iterator[str]:
    for feature, fields in _FIELDS.items():
        if present := [f"mpc.{field}" for field in fields if not _is_empty(struct.get(field, ()))]:
            yield f"{', '.join(present)}: {feature} are not modelled. Delete them to solve without them."


def unmodelled_generators(case: Case, reactive_costs: Costs) -> Iterator[str]:
    """One line for each feature, since a case that uses one mostly does so in every row."""
    generators = case.generators
    running = np.isin(generators.index, case.in_service().generators.index)
    has_reactive_cost = reactive_costs.parameters.any(axis=1) if len(reactive_costs) else False
    for uses_it, feature, remedy in (
        (
            case.costs.model == PIECEWISE_LINEAR,
            "piecewise-linear costs",
            "Give a polynomial (gencost model 2)",
        ),
        (has_reactive_cost, "reactive power costs", "Delete the second half of mpc.gencost"),
        (_has_capability_curve(generators), "capability curves", "Set Pc1 and Pc2 to 0"),
    ):
        rows = np.flatnonzero(running & uses_it)
        if rows.size:
            others = f" and {rows.size - 1} more" if rows.size > 1 else ""
            yield f"{generator_label(generators, rows[0])}{others}: {feature} are not modelled. {remedy}."


def _is_empty(value: object) -> bool:
    return isinstance(value, Sized) and len(value) == 0


def _has_capability_curve(generators: Generators) -> Mask:
    """Whether the curve's sloped sides cut anything off the box of P and Q limits."""
    cuts = np.zeros(len(generators), dtype=bool)
    with np.errstate(all="ignore"):  # rows with no curve divide by zero, and are masked below
        for p_mw in (generators.pmin_mw, generators.pmax_mw):
            along = (p_mw - generators.pc1_mw) / (generators.pc2_mw - generators.pc1_mw)
            qmin = generators.qc1min_mvar + along * (generators.qc2min_mvar - generators.qc1min_mvar)
            qmax = generators.qc1max_mvar + along * (generators.qc2max_mvar - generators.qc1max_mvar)
            cuts |= ~((qmin <= generators.qmin_mvar) & (qmax >= generators.qmax_mvar))
    has_curve: Mask = generators.pc1_mw != generators.pc2_mw
    return has_curve & cuts
