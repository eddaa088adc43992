"""Two-terminal and VSC DC lines as a case's DC lines, each held at its scheduled power."""

import math

from tieline.formats.psse.buses import lowest_voltage_pu
from tieline.formats.psse.records import Raw, Record
from tieline.formats.psse.rows import Row, table_of
from tieline.grid.elements import DcLines

_UNREACHABLE = "the line cannot carry its scheduled power. Check its resistance, voltage and set point."
_LOSS_ITERATIONS = 100

Range = tuple[float, float]


def dc_line_table(raw: Raw) -> DcLines:
    rows = [
        row_of(raw, line) | {"name": line["NAME"]}
        for section, row_of in (("two-terminal DC line", _two_terminal_row), ("VSC DC line", _vsc_row))
        for line in raw.sections[section]
    ]
    return table_of(DcLines, rows)


def _two_terminal_row(raw: Raw, line: Record) -> Row:
    rectifier, inverter = line.parts
    if not line["MDC"]:
        return _row(rectifier, inverter)
    if line["VSCHD"] <= 0:
        raise raw.error(line, f"VSCHD is {line['VSCHD']:g}. Give the DC voltage in kV, or set MDC to 0.")
    # In kV, kA and ohms. VSCHD is the inverter's voltage plus the current times RCOMP.
    if line["MDC"] == 2:
        current = abs(line["SETVL"]) / 1000
    else:  # a positive SETVL is the power at the rectifier, and a negative one is at the inverter
        ohms = (line["RDC"] if line["SETVL"] > 0 else 0) - line["RCOMP"]
        discriminant = line["VSCHD"] ** 2 + 4 * ohms * abs(line["SETVL"])
        if discriminant < 0:
            raise raw.error(line, _UNREACHABLE)
        current = 2 * abs(line["SETVL"]) / (line["VSCHD"] + math.sqrt(discriminant))
    inverter_kv = line["VSCHD"] - line["RCOMP"] * current
    if inverter_kv <= 0:
        raise raw.error(line, _UNREACHABLE)
    sent, sent_q = _bridges(rectifier, inverter_kv + line["RDC"] * current, current, 1)
    delivered, delivered_q = _bridges(inverter, inverter_kv, current, -1)
    # In a power flow, the taps bring each converter to its least angle.
    at_least_angles = {"qf_mvar": sent_q[1], "qt_mvar": delivered_q[1], "vf_pu": 0, "vt_pu": 0}
    return _row(rectifier, inverter, 1, sent, delivered, sent_q, delivered_q) | at_least_angles


def _bridges(converter: Record, dc_kv: float, current: float, sign: int) -> tuple[float, Range]:
    """A line-commutated converter's AC power, and the Q that it injects over its range of firing angles."""
    ac_mw = (dc_kv + sign * 2 * converter["NB"] * converter["RC"] * current) * current
    overlap_mw = 3 / math.pi * converter["NB"] * converter["XC"] * current**2

    def injected(angle_deg: float) -> float:
        # The apparent power is the current times the no-load DC voltage.
        if angle_deg >= 90:
            return -math.inf if current else 0.0
        mva = (ac_mw + overlap_mw) / math.cos(math.radians(angle_deg))
        return -math.sqrt(max(mva * mva - ac_mw * ac_mw, 0))

    angles = converter["ANMX"], converter["ANMN"]
    return ac_mw, (injected(max(angles)), injected(min(angles)))


def _vsc_row(raw: Raw, line: Record) -> Row:
    by_voltage, by_power = sorted(line.parts, key=lambda converter: converter["TYPE"])
    if not (line["STATUS"] and by_voltage["TYPE"]):
        return _row(line.parts[0], line.parts[1])
    if (by_voltage["TYPE"], by_power["TYPE"]) != (1, 2) or by_voltage["DCSET"] <= 0:
        raise raw.error(line, "one converter must set a positive DC voltage (TYPE 1), and the other the MW.")
    # The current, in kA, flows towards the converter that feeds DCSET MW into its AC bus.
    kv, fed_mw, current = by_voltage["DCSET"], by_power["DCSET"], 0.0
    for _ in range(_LOSS_ITERATIONS):
        previous = current
        current = (fed_mw + _loss_mw(by_power, current) + line["RDC"] * current * current) / kv
    if not (math.isfinite(current) and math.isclose(current, previous)):
        raise raw.error(line, _UNREACHABLE)
    drawn_mw = kv * current + _loss_mw(by_voltage, current)
    sender, sent, receiver, delivered = (
        (by_voltage, drawn_mw, by_power, fed_mw)
        if fed_mw >= 0
        else (by_power, -fed_mw, by_voltage, -drawn_mw)
    )
    ranges = _q_range(raw, sender, sent), _q_range(raw, receiver, delivered)
    row = _row(sender, receiver, 1, sent, delivered, *ranges)
    for converter, mw, end in ((sender, -sent, "f"), (receiver, delivered, "t")):
        holds_voltage, factor = converter["MODE"] == 1, converter["ACSET"]
        row[f"v{end}_pu"] = factor if holds_voltage else 0
        if not holds_voltage and 0 < abs(factor) < 1:
            row[f"q{end}_mvar"] = mw * math.sqrt(1 - factor**2) / factor
    return row


def _loss_mw(converter: Record, current_ka: float) -> float:
    loss_kw: float = max(
        converter["ALOSS"] + converter["BLOSS"] * 1000 * abs(current_ka), converter["MINLOSS"]
    )
    return loss_kw / 1000


def _q_range(raw: Raw, converter: Record, mw: float) -> Range:
    """What MINQ, MAXQ, SMAX and the current IMAX allow at every allowed voltage. A rating of 0 is none."""
    bus = raw.buses[converter["I"]]
    imax_mva = math.sqrt(3) * bus["BASKV"] * lowest_voltage_pu(bus) * converter["IMAX"] / 1000
    mva = min(converter["SMAX"] or math.inf, imax_mva or math.inf)
    spare = math.sqrt(max(mva * mva - mw * mw, 0))
    return max(converter["MINQ"], -spare), min(converter["MAXQ"], spare)


def _row(
    sender: Record,
    receiver: Record,
    status: int = 0,
    sent: float = 0,
    delivered: float = 0,
    sender_q: Range = (0, 0),
    receiver_q: Range = (0, 0),
) -> Row:
    return {
        "from_bus": sender.bus(),
        "to_bus": receiver.bus(),
        "status": status,
        **dict.fromkeys(("pf_mw", "pmin_mw", "pmax_mw"), sent),
        "pt_mw": delivered,
        "loss0_mw": sent - delivered,
        "vf_pu": 1,
        "vt_pu": 1,
        "qminf_mvar": sender_q[0],
        "qmaxf_mvar": sender_q[1],
        "qmint_mvar": receiver_q[0],
        "qmaxt_mvar": receiver_q[1],
    }
