"""What a unit holds in a power flow: a voltage, or its Q."""

import math
from typing import NamedTuple

from tieline.formats.powsybl.buses import Topology
from tieline.formats.powsybl.loading import Network, Row
from tieline.grid.elements import FIXED_Q, OTHER_BUS, OWN_BUS


class SetPoint(NamedTuple):
    control: int = FIXED_Q
    qg_mvar: float = 0.0
    vg_pu: float = 1.0

    @property
    def voltage_pu(self) -> float:
        """As a DC line has it."""
        return 0.0 if self.control == FIXED_Q else self.vg_pu


def set_point(network: Network, topology: Topology, row: Row) -> SetPoint:
    """That of a generator, a battery, a static var compensator or a VSC."""
    details, own = network.details(row), topology.terminal(row).bus
    target_kv = float(details.get("targetV") or details.get("voltageSetpoint") or math.nan)
    regulates = details.get("voltageRegulatorOn") or (
        details.get("regulationMode") == "VOLTAGE" and row["regulating"]
    )
    if not (regulates and target_kv > 0):
        # A compensator's set point is the Q that it draws.
        given = details.get("reactivePowerSetpoint", 0.0) * (-1 if "regulationMode" in details else 1)
        q_mvar = float(row.get("held_q", details.get("targetQ", given)))
        return SetPoint(FIXED_Q, q_mvar if math.isfinite(q_mvar) else 0.0)
    regulated = topology.bus(row["regulated_bus_id"]) if row.get("regulated_bus_id") else own
    if regulated is own:
        return SetPoint(OWN_BUS, 0.0, target_kv / own.base_kv)
    return SetPoint(
        OTHER_BUS, 0.0, own.solved_kv / own.base_kv if own.solved_kv > 0 else target_kv / regulated.base_kv
    )
