"""HVDC lines as the case's DC lines."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tieline.formats.powsybl.buses import Bus, Topology
from tieline.formats.powsybl.generators import Generator
from tieline.formats.powsybl.loading import Network, Row, label, limit
from tieline.formats.powsybl.reactive_limits import Capability, ReactiveLimits
from tieline.formats.powsybl.set_points import SetPoint, set_point

_NO_REACTIVE_POWER = Capability(0, 0)


class DcLine(NamedTuple):
    name: str
    from_bus: Bus
    to_bus: Bus
    is_closed: bool
    pmin_mw: float
    pmax_mw: float
    loss0_mw: float
    loss1: float  # as a share of the power taken in
    from_q: Capability = _NO_REACTIVE_POWER
    to_q: Capability = _NO_REACTIVE_POWER
    link: int = 0  # shared by the two directions of one line
    pf_mw: float = 0.0
    held: tuple[SetPoint, SetPoint] = SetPoint(), SetPoint()


def dc_lines(network: Network, topology: Topology, limits: ReactiveLimits) -> Iterator[DcLine]:
    """Yield each line, from its present rectifier to its inverter."""
    stations = {row["id"]: row for row in network.converter_stations()}
    ranges = network.extension("hvdcOperatorActivePowerRange")
    for link, row in enumerate(network.rows("hvdc_lines", "target_p", "nominal_v", "r"), 1):
        one, two = "12" if row["converters_mode"].startswith("SIDE_1_RECTIFIER") else "21"
        rectifier, inverter = (stations[row[f"converter_station{side}_id"]] for side in (one, two))
        start, end = topology.terminal(rectifier), topology.terminal(inverter)
        is_closed = start.is_connected and end.is_connected and row["id"] not in network.out_of_service
        target, idle_mw = row["target_p"], rectifier.get("idle_mw", 0.0) + inverter.get("idle_mw", 0.0)
        loss = _loss(row, rectifier, inverter, target)
        held = DcLine(label(row), start.bus, end.bus, is_closed, target, target, idle_mw, loss, pf_mw=target)
        if "power_factor" not in rectifier:
            held = held._replace(
                held=(set_point(network, topology, rectifier), set_point(network, topology, inverter))
            )
        delivered = target * (1 - loss) - idle_mw
        if "power_factor" in rectifier:
            # An LCC draws Q in proportion to P. A DC line cannot model that, so P is held fixed.
            if is_closed:
                network.warn("P is held at its set point on the LCC HVDC lines", held.name)
            yield held._replace(from_q=_drawn(rectifier, target), to_q=_drawn(inverter, delivered))
        elif math.isnan(row["max_p"]):
            if is_closed:
                network.warn(
                    "The file gives no rating, so P is held at its set point on HVDC lines", held.name
                )
            yield held._replace(from_q=limits.of(rectifier), to_q=limits.of(inverter))
        else:
            operated = ranges.get(row["id"], {})
            forward = _rating(
                row, rectifier, inverter, operated.get(f"opr_from_cs{one}_to_cs{two}", math.inf)
            )
            backward = _rating(
                row, inverter, rectifier, operated.get(f"opr_from_cs{two}_to_cs{one}", math.inf)
            )
            loss = _loss(row, rectifier, inverter, _typical_mw(target, forward))
            yield held._replace(
                pmin_mw=0 if loss else -backward,
                pmax_mw=forward,
                loss1=loss,
                from_q=limits.of(rectifier),
                to_q=limits.of(inverter),
                link=link,
            )
            if loss and backward:
                # The loss would turn into a gain when the flow reverses, so each direction needs a row.
                loss = _loss(row, inverter, rectifier, _typical_mw(target, backward))
                yield DcLine(
                    f"{held.name} reversed", end.bus, start.bus, is_closed, 0, backward, 0, loss, link=link
                )


def lone_converters(network: Network, topology: Topology, limits: ReactiveLimits) -> Iterator[Generator]:
    """A VSC whose line or other end is out of service can still supply reactive power."""
    connected = [row for row in network.rows("vsc_converter_stations") if topology.terminal(row).is_connected]
    lines = [row["hvdc_line_id"] for row in connected]
    for row, line in zip(connected, lines, strict=True):
        if not line or lines.count(line) == 1 or line in network.out_of_service:
            yield Generator(
                label(row),
                topology.terminal(row),
                0,
                0,
                limits.of(row),
                held=set_point(network, topology, row),
            )


def _rating(line: Row, rectifier: Row, inverter: Row, operated_mw: float) -> float:
    of_converters = rectifier.get("most_taken", math.inf), inverter.get("most_given", math.inf)
    return limit(min(line["max_p"], operated_mw, *of_converters))


def _typical_mw(target_mw: float, rating_mw: float) -> float:
    """The P at which the losses are exact. A low set point would hide the resistive loss at a high P."""
    return max(target_mw, rating_mw / 2) if math.isfinite(rating_mw) else target_mw


def _loss(line: Row, rectifier: Row, inverter: Row, p_mw: float) -> float:
    """The fraction of this P that is lost. It varies with P, since the resistive loss is quadratic."""
    rectified = 1 - rectifier["loss_factor"] / 100
    carried = 1 - line["r"] * p_mw * rectified / line["nominal_v"] ** 2
    return float(1 - rectified * carried * (1 - inverter["loss_factor"] / 100))


def _drawn(station: Row, p_mw: float) -> Capability:
    q_mvar = -abs(p_mw * math.tan(math.acos(station["power_factor"])))
    return Capability(q_mvar, q_mvar)
