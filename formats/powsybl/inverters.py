"""CGMES 3's PowerElectronicsConnection: the inverter of a solar park, a wind park or a battery."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tieline.formats.powsybl.buses import Terminal, Topology
from tieline.formats.powsybl.cgmes import is_in_service
from tieline.formats.powsybl.cim import CimObject
from tieline.formats.powsybl.documents import INVERTER
from tieline.formats.powsybl.generators import Generator, battery
from tieline.formats.powsybl.loading import Network, label
from tieline.formats.powsybl.loads import FixedInjection
from tieline.formats.powsybl.reactive_limits import Capability
from tieline.formats.powsybl.set_points import SetPoint
from tieline.grid.elements import OTHER_BUS

_UNITS = ("BatteryUnit", "PhotoVoltaicUnit", "PowerElectronicsWindUnit")


class Battery(NamedTuple):
    name: str
    terminal: Terminal
    energy_mwh: float
    energy_rating_mwh: float
    charge_rating_mw: float
    discharge_rating_mw: float
    thermal_rating_mva: float
    capability: Capability


def inverters(network: Network, topology: Topology) -> Iterator[FixedInjection | Generator | Battery]:
    """A park's maxP is its installed power. What the sun or the wind gives now is its set point."""
    cim = network.cim
    unit_at = {cim.follow(unit, INVERTER).id: unit for unit in cim.of_kind(*_UNITS)}
    for row in network.rows("loads"):
        if network.cim_class(row) != INVERTER:
            continue
        inverter = cim[row["id"]]
        unit = unit_at.get(inverter.id) or cim.follow(inverter, "PowerElectronicsUnit")
        name, (bus, is_connected) = label(row), topology.terminal(row)
        terminal = Terminal(bus, is_connected and is_in_service(unit))
        p, q = -row["p0"], -row["q0"]
        rating = inverter.number("ratedS", 0.0) or math.inf
        is_regulating = inverter.flag("controlEnabled")
        if unit.kind == "BatteryUnit" and unit.number("ratedE") > 0:
            energy = unit.number("storedE", 0.0), unit.number("ratedE")
            power = abs(unit.number("minP", rating)), unit.number("maxP", rating)
            capability = _q_range(inverter, rating) if is_regulating else Capability(q, q)
            yield Battery(name, terminal, *energy, *power, rating, capability)
            if p:  # storage is idle in a snapshot, and in a series it takes over from this set point
                yield FixedInjection(name, terminal, p, is_equivalent=True, lasts_hours=0)
            continue
        spare_mvar = math.sqrt(max(rating**2 - p**2, 0))
        capability = _q_range(inverter, spare_mvar) if is_regulating else Capability(q, q)
        is_solved = is_regulating and bus.solved_kv > 0
        held = SetPoint(OTHER_BUS, q, bus.solved_kv / bus.base_kv) if is_solved else SetPoint(qg_mvar=q)
        if unit.kind == "BatteryUnit":
            yield battery(network, name, terminal, p, capability)._replace(held=held)
        elif capability.qmin_mvar < capability.qmax_mvar:
            yield Generator(name, terminal, p, p, capability, p, held=held)
        else:
            yield FixedInjection(name, terminal, complex(p, capability.qmax_mvar), is_equivalent=False)


def _q_range(inverter: CimObject, most_mvar: float) -> Capability:
    limits = inverter.number("minQ", -math.inf), inverter.number("maxQ", math.inf)
    qmin, qmax = (min(max(each, -most_mvar), most_mvar) for each in limits)
    return Capability(qmin, qmax)
