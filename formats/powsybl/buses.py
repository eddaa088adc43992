"""The buses of a pypowsybl network: the sets of nodes that closed switches join."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from tieline.formats.powsybl.loading import Network, Row, label, limit, natural_order

DEFAULT_LIMITS_PU = (0.9, 1.1)
# A transformer's star point or a boundary node has no limits of its own. These are wide so as not to bind.
_INTERNAL_LIMITS_PU = (0.5, 1.5)


@dataclass(eq=False)
class Bus:
    name: str
    voltage_level: str
    base_kv: float
    vmin_pu: float
    vmax_pu: float
    is_star_point: bool = False
    number: int = 0
    load_mva: list[complex] = field(default_factory=lambda: [0j] * 3)  # the parts that go with 1, V and V²
    shunt_mva: complex = 0j  # Gs + jBs
    solved_kv: float = math.nan


class Terminal(NamedTuple):
    bus: Bus
    is_connected: bool


class Topology:
    """The buses in a stable order: those of the file by id, then those that the conversion adds."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._levels = {row["id"]: row for row in network.rows("voltage_levels", "nominal_v")}
        self._by_id: dict[str, Bus] = {}
        self._added: list[Bus] = []
        self._switched_off: dict[str, Bus] = {}
        self._sections = {row["id"]: row for row in network.rows("bus_breaker_view_buses")}
        # pypowsybl generates its own bus ids. Name each bus after a busbar section or a configured bus
        # instead, since those are in the user's file.
        configured = [
            row
            for row in self._sections.values()
            if self._levels[row["voltage_level_id"]]["topology_kind"] == "BUS_BREAKER"
        ]
        own = {row["bus_id"]: row for row in reversed([*network.rows("busbar_sections"), *configured])}
        named = [(own.get(row["id"]) or row, row) for row in network.rows("buses")]
        for namesake, row in sorted(named, key=lambda pair: natural_order(pair[0]["id"])):
            self._by_id[row["id"]] = self._bus(label(namesake), row["voltage_level_id"])
            self._by_id[row["id"]].solved_kv = row["v_mag"]

    def numbered_buses(self) -> list[Bus]:
        """Call this once every element is converted, since that adds buses."""
        buses = [*self._by_id.values(), *self._added, *self._switched_off.values()]
        for number, bus in enumerate(buses, 1):
            bus.number = number
        return buses

    def bus(self, key: str) -> Bus:
        return self._by_id[key]

    def terminal(self, row: Row, side: str = "") -> Terminal:
        """An element's terminal. If disconnected, its bus is the one it would join, or an isolated bus."""
        if bus := self._by_id.get(row[f"bus{side}_id"]):
            return Terminal(bus, row["id"] not in self._network.out_of_service)
        level = row[f"voltage_level{side}_id"]
        section = self._sections.get(row[f"bus_breaker_bus{side}_id"], {"id": level, "bus_id": ""})
        if bus := self._by_id.get(section["bus_id"]):
            return Terminal(bus, False)
        if section["id"] not in self._switched_off:
            self._switched_off[section["id"]] = self._bus(label(section), level)
        return Terminal(self._switched_off[section["id"]], False)

    def add_internal_bus(self, name: str, beside: Bus, base_kv: float) -> Bus:
        self._added.append(Bus(name, beside.voltage_level, base_kv, *_INTERNAL_LIMITS_PU))
        return self._added[-1]

    def _bus(self, name: str, level_id: str) -> Bus:
        level = self._levels[level_id]
        base_kv = level["nominal_v"]
        low, high = level["low_voltage_limit"] / base_kv, limit(level["high_voltage_limit"]) / base_kv
        has_low, has_high = low > 0, 0 < high < float("inf")  # a limit that is not set is NaN or 0
        default_low, default_high = DEFAULT_LIMITS_PU
        if not (has_low and has_high) and self._network.format != "UCTE":  # which never has any
            self._network.warn(
                f"A missing voltage limit is taken as {default_low} or {default_high} p.u. in voltage levels",
                label(level),
            )
        # A default must not contradict the limit that is given.
        if not has_low:
            low = high - 0.1 if has_high and high <= default_low else default_low
        if not has_high:
            high = low + 0.1 if low >= default_high else default_high
        return Bus(name, level_id, base_kv, low, high)
