"""Machines and STATCOMs as generators, and the distributed generation within loads as fixed generation."""

import math

from tieline.formats.psse.records import Raw, Record
from tieline.formats.psse.rows import Row, table_of
from tieline.grid.elements import OTHER_BUS, PQ_BUS, FixedGeneration, Generators


def generator_table(raw: Raw) -> Generators:
    """A STATCOM is a FACTS device with no second bus."""
    machines = [_machine_row(raw, machine) for machine in raw.sections["generator"]]
    statcoms = [_statcom_row(raw, device) for device in raw.sections["FACTS device"] if not device["J"]]
    return table_of(Generators, machines + statcoms)


def fixed_generation_table(raw: Raw) -> FixedGeneration:
    rows = [
        {
            "name": load.name,
            "bus": load.bus(),
            "pg_mw": load["DGENP"],
            "qg_mvar": load["DGENQ"],
            "status": bool(load["STATUS"] and load["DGENM"]),
        }
        for load in raw.sections["load"]
        if load.values.get("DGENP") or load.values.get("DGENQ")
    ]
    return table_of(FixedGeneration, rows)


def _machine_row(raw: Raw, machine: Record) -> Row:
    """PSS/E's power flow has a machine's P and Q at its bus, even with a step-up transformer (RT, XT)."""
    row = {
        "name": machine.name,
        "bus": machine.bus(),
        "status": machine["STATUS"] and raw.buses[machine["I"]]["IDE"] != PQ_BUS,
        "pg_mw": machine["PG"],
        "qg_mvar": machine["QG"],
        "vg_pu": machine["VS"],
        "base_mva": machine["MBASE"] or raw.base_mva,
        "pmin_mw": machine["PB"],
        "pmax_mw": machine["PT"],
        "qmin_mvar": machine["QB"],
        "qmax_mvar": machine["QT"],
        "q_per_p": 0,
    }
    if abs(machine.values.get("IREG") or machine["I"]) != abs(machine["I"]):
        row |= {"control": OTHER_BUS, "vg_pu": raw.buses[machine["I"]]["VM"]}
    if machine["WMOD"] in (2, 3) and row["status"]:
        row |= _power_factor_limits(raw, machine)
    return row


def _power_factor_limits(raw: Raw, machine: Record) -> Row:
    """WMOD 2 keeps Q within the power factor WPF, and 3 at it."""
    if not 0 < abs(machine["WPF"]) <= 1:
        raise raw.error(machine, f"WPF is {machine['WPF']:g}. Give a power factor.")
    ratio = math.sqrt(1 - machine["WPF"] ** 2) / machine["WPF"]
    if machine["WMOD"] == 3 or ratio == 0:
        qmin, qmax = sorted([ratio * machine["PB"], ratio * machine["PT"]])
        return {"qmin_mvar": qmin, "qmax_mvar": qmax, "q_per_p": ratio}
    if machine["PB"] < 0:
        raise raw.error(
            machine,
            "with WMOD 2, its Q limits are modelled only for an output of 0 or more, and PB is "
            f"{machine['PB']:g}. Set PB to 0, or set WMOD to 1 and give QT and QB.",
        )
    curve = {"pc2_mw": 1, "qc2min_mvar": -abs(ratio), "qc2max_mvar": abs(ratio)}  # from the origin
    return {"qmin_mvar": -math.inf, "qmax_mvar": math.inf, **curve}


def _statcom_row(raw: Raw, device: Record) -> Row:
    """SHMX limits the current, so the limits of Q are in proportion to V."""
    if device["MODE"] and device["SHMX"] < 0:
        raise raw.error(device, f"SHMX is {device['SHMX']:g}. Give the MVAr that it can supply at 1 p.u.")
    name = device["NAME"]
    if name.isdecimal():  # as in version 30. A costs file would take that for a machine's id
        name = f"STATCOM {name}"
    return {
        "name": name,
        "bus": device.bus(),
        "status": device["MODE"] != 0,
        "vg_pu": device["VSET"],
        "base_mva": raw.base_mva,
        "qmin_mvar": -device["SHMX"],
        "qmax_mvar": device["SHMX"],
        "q_exponent": 1,
        "q_per_p": 0,
    }
