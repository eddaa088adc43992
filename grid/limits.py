"""The kinds of limit that a table of binding limits can name."""

from typing import Literal, NamedTuple

import numpy as np

from tieline.grid.case import Case
from tieline.grid.solution import BindingLimits, Violations
from tieline.grid.table import Integers, Mask


class LimitKind(NamedTuple):
    names: tuple[str, str]  # of the lower and the upper limit. For a rating: at the from end and the to end
    table: Literal["buses", "generators", "branches", "dc_lines"]  # whose row a binding limit's `index` is
    unit: Literal["p.u.", "MW", "MVAr", "MVA", "degree"]  # a shadow price is in $/h per this
    title: str  # in reports. Kinds with the same title share a table

    def places(self, case: Case) -> tuple[Integers, Integers]:
        """A binding limit's `index` and `bus`, for each row of the table."""
        if self.table == "buses":
            return case.buses.number, case.buses.number
        table = getattr(case, self.table)
        return table.index, table.from_bus if self.table in ("branches", "dc_lines") else table.bus

    def per_unit(self, case: Case) -> float:
        """How many of the unit make 1 p.u., or 1 radian."""
        return {"p.u.": 1.0, "degree": 180 / np.pi}.get(self.unit, case.base_mva)


VOLTAGE = LimitKind(("vmin", "vmax"), "buses", "p.u.", "voltage")

ACTIVE_POWER = LimitKind(("pmin", "pmax"), "generators", "MW", "active power")
REACTIVE_POWER = LimitKind(("qmin", "qmax"), "generators", "MVAr", "reactive power")
CAPABILITY = LimitKind(("capability_lower", "capability_upper"), "generators", "MVAr", "reactive power")
PLANT = LimitKind(("plant_min", "plant_max"), "generators", "MW", "plant")
RAMP = LimitKind(("ramp_down", "ramp_up"), "generators", "MW", "ramp")
REDISPATCH = LimitKind(("redispatch_down", "redispatch_up"), "generators", "MW", "redispatch")

FLOW = LimitKind(("flow_from", "flow_to"), "branches", "MVA", "flow")
EMERGENCY = LimitKind(("emergency_from", "emergency_to"), "branches", "MVA", "emergency")
LOADING = LimitKind(("flow", "flow"), "branches", "MVA", "flow")  # in a violation: at either end
ANGLE = LimitKind(("angmin", "angmax"), "branches", "degree", "angle")

DC_FLOW = LimitKind(("dc_pmin", "dc_pmax"), "dc_lines", "MW", "DC flow")
DC_REACTIVE_FROM = LimitKind(("dc_qminf", "dc_qmaxf"), "dc_lines", "MVAr", "DC terminal")
DC_REACTIVE_TO = LimitKind(("dc_qmint", "dc_qmaxt"), "dc_lines", "MVAr", "DC terminal")

# Both areas of a tie enforce these, and the voltage limits at the ends of an AC tie.
OF_AC_TIES, OF_DC_TIES = (FLOW, EMERGENCY, ANGLE), (DC_FLOW,)


def names_of(*kinds: LimitKind) -> tuple[str, ...]:
    return tuple(name for kind in kinds for name in kind.names)


def is_of(limits: BindingLimits | Violations, *kinds: LimitKind) -> Mask:
    return np.isin(limits.limit, names_of(*kinds))
