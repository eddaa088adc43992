"""Generators, and what is modelled as one: batteries, static var compensators and boundary generation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tieline.formats.powsybl.buses import Bus, Terminal, Topology
from tieline.formats.powsybl.loading import Network, Row, label, limit
from tieline.formats.powsybl.loads import boundary_terminal
from tieline.formats.powsybl.reactive_limits import UNLIMITED_Q, Capability, ReactiveLimits
from tieline.formats.powsybl.set_points import SetPoint, set_point
from tieline.grid.elements import OWN_BUS

_EXTERNAL_GRID = "ExternalNetworkInjection"
_NO_PLANT = 0, -math.inf, math.inf


class Generator(NamedTuple):
    name: str
    terminal: Terminal
    pmin_mw: float
    pmax_mw: float
    capability: Capability
    pg_mw: float = 0.0
    plant: tuple[int, float, float] = _NO_PLANT  # its number, and the limits on its total P
    is_storage: bool = False
    held: SetPoint = SetPoint()


def generators(
    network: Network, topology: Topology, limits: ReactiveLimits, boundary_buses: dict[str, Bus]
) -> Iterator[Generator]:
    slack_grids = _slack_grids(network)
    for row in network.rows("generators", "target_p"):
        unit = (_slack_grid if row["id"] in slack_grids else _generator)(
            network, row, topology.terminal(row), limits
        )
        yield unit._replace(held=set_point(network, topology, row))
    for row in network.rows("batteries", "target_p"):
        p = row["target_p"]
        unit = battery(network, label(row), topology.terminal(row), p, limits.of(row))
        yield unit._replace(held=set_point(network, topology, row))
    automata = network.extension("standbyAutomaton")
    for row in network.rows("static_var_compensators"):
        terminal, held_q = topology.terminal(row), row.get("held_q", 0.0)
        capability = (
            _compensator_range(row, terminal.bus) if row["regulating"] else Capability(held_q, held_q)
        )
        if automata.get(row["id"], {}).get("standby"):
            network.warn("Static var compensators in standby keep to their fixed susceptance", label(row))
            capability = Capability(0, 0)
        is_fixed = capability[0] == capability[1]
        held = SetPoint(qg_mvar=capability[0]) if is_fixed else set_point(network, topology, row)
        yield Generator(label(row), terminal, 0, 0, capability, held=held)
    lines = {row["id"]: row for row in network.rows("boundary_lines")}
    for row in network.rows("boundary_lines_generation", "target_p"):
        if bus := boundary_buses.get(row["id"]):
            if row["voltage_regulator_on"]:
                capability, held = (
                    limits.of_boundary(row),
                    SetPoint(OWN_BUS, 0.0, row["target_v"] / bus.base_kv),
                )
            else:
                network.require(row, "target_q")
                capability, held = (
                    Capability(row["target_q"], row["target_q"]),
                    SetPoint(qg_mvar=row["target_q"]),
                )
            line, p = lines[row["id"]], row["target_p"]
            yield Generator(
                label(line), boundary_terminal(topology, line, bus), p, p, capability, p, held=held
            )


def battery(
    network: Network, name: str, terminal: Terminal, p_mw: float, capability: Capability
) -> Generator:
    if terminal.is_connected:
        network.warn(
            "The file gives no energy, so P is at its target in a snapshot and 0 in a series for batteries",
            name,
        )
    return Generator(name, terminal, p_mw, p_mw, capability, p_mw, is_storage=True)


def _generator(network: Network, row: Row, terminal: Terminal, limits: ReactiveLimits) -> Generator:
    pmin, pmax, target = limit(row["min_p"]), limit(row["max_p"]), row["target_p"]
    is_equivalent = network.cim_class(row) in ("EquivalentInjection", _EXTERNAL_GRID)
    has_no_range = pmin == pmax == 0 or (is_equivalent and math.isinf(pmax - pmin))
    if has_no_range and (is_equivalent or target):
        if terminal.is_connected:
            network.warn("P is held at its target for injections that have no range of P", label(row))
        capability = limits.of(row)
        if (held_q := network.held_q(row)) is not None:
            capability = Capability(held_q, held_q)
        elif is_equivalent:
            capability = _unless_zero(capability)
        return Generator(label(row), terminal, target, target, capability, target)
    if pmin < 0 < pmax and terminal.is_connected:
        network.warn("The lower limit of P is negative, so the optimum may consume power at", label(row))
    capability = limits.of(row)
    return Generator(label(row), terminal, pmin, pmax, capability, target, row.get("plant", _NO_PLANT))


def _slack_grids(network: Network) -> set[str]:
    """The external grids that are slacks: those with a reference priority, or all if it has no machine."""
    classes = {row["id"]: network.cim_class(row) for row in network.rows("generators")}
    grids = {key for key, origin in classes.items() if origin == _EXTERNAL_GRID}
    priorities = network.extension("referencePriorities")
    chosen = {key for key in grids if priorities.get(key, {}).get("priority", 0) > 0}
    return chosen if chosen or "SynchronousMachine" in classes.values() else grids


def _slack_grid(network: Network, row: Row, terminal: Terminal, limits: ReactiveLimits) -> Generator:
    pmin, pmax = limit(row["min_p"]), limit(row["max_p"])
    if pmin == pmax == 0:
        pmin, pmax = -math.inf, math.inf
    if math.isinf(pmax - pmin) and terminal.is_connected:
        network.warn("The file gives no range of P, so it is unlimited for the external grids", label(row))
    return Generator(label(row), terminal, pmin, pmax, _unless_zero(limits.of(row)), row["target_p"])


def _unless_zero(capability: Capability) -> Capability:
    """CGMES requires an external grid's limits, so exporters write 0 for both where there are none."""
    return UNLIMITED_Q if capability.qmin_mvar == capability.qmax_mvar == 0 else capability


def _compensator_range(row: Row, bus: Bus) -> Capability:
    """Q = B · V²."""
    qmin, qmax = (limit(row[side] * bus.base_kv**2) for side in ("b_min", "b_max"))
    return Capability(qmin, qmax, q_exponent=2)
