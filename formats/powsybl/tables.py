"""The case's tables, from the converted elements."""

from collections.abc import Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

from tieline.formats.powsybl.branches import Branch
from tieline.formats.powsybl.buses import Bus, Terminal
from tieline.formats.powsybl.generators import Generator
from tieline.formats.powsybl.hvdc import DcLine
from tieline.formats.powsybl.inverters import Battery
from tieline.formats.powsybl.loading import BASE_MVA
from tieline.formats.powsybl.loads import FixedInjection
from tieline.formats.powsybl.set_points import SetPoint
from tieline.grid.elements import Branches, Buses, DcLines, FixedGeneration, Generators, Storage
from tieline.grid.ratings import Ratings, with_ratings
from tieline.grid.table import Table

_Rows = TypeVar("_Rows", bound=Table)


def bus_table(buses: Sequence[Bus], kinds: Sequence[int], areas: Sequence[int]) -> Buses:
    power, current, admittance = np.array([bus.load_mva for bus in buses]).T
    shunt = np.array([bus.shunt_mva for bus in buses])
    return _table(
        Buses,
        buses,
        ["number", "base_kv", "vmin_pu", "vmax_pu", "is_star_point"],
        kind=kinds,
        area=areas,
        zone=1,
        vm_pu=1,
        pd_mw=power.real,
        qd_mvar=power.imag,
        ip_mw=current.real,
        iq_mvar=current.imag,
        yp_mw=admittance.real,
        yq_mvar=admittance.imag,
        gs_mw=shunt.real,
        bs_mvar=shunt.imag,
    )


def generator_table(units: Sequence[Generator]) -> Generators:
    return _table(
        Generators,
        units,
        ["pg_mw", "pmin_mw", "pmax_mw", "is_storage"],
        **_places([unit.terminal for unit in units]),
        **_columns(["qmin_mvar", "qmax_mvar"], [unit.capability[:2] for unit in units]),
        curve=[unit.capability.curve for unit in units],
        q_exponent=[unit.capability.q_exponent for unit in units],
        **_columns(["plant", "plant_pmin_mw", "plant_pmax_mw"], [unit.plant for unit in units]),
        **_columns(SetPoint._fields, [unit.held for unit in units]),
        base_mva=BASE_MVA,
        q_per_p=0,
    )


def fixed_table(injections: Sequence[FixedInjection]) -> FixedGeneration:
    power = np.nan_to_num([each.power_mva for each in injections]) + 0.0  # which turns -0 into 0
    places = _places([each.terminal for each in injections])
    return _table(
        FixedGeneration,
        injections,
        ["is_equivalent", "lasts_hours"],
        **places,
        pg_mw=power.real,
        qg_mvar=power.imag,
    )


def storage_table(batteries: Sequence[Battery]) -> Storage:
    ratings = ["energy_rating_mwh", "charge_rating_mw", "discharge_rating_mw", "thermal_rating_mva"]
    return _table(
        Storage,
        batteries,
        ["energy_mwh", *ratings],
        **_places([each.terminal for each in batteries]),
        **_columns(["qmin_mvar", "qmax_mvar"], [each.capability[:2] for each in batteries]),
        charge_efficiency=1,
        discharge_efficiency=1,
    )


def branch_table(lines: Sequence[Branch]) -> Branches:
    z, at_from, at_to = np.reshape([(line.impedance_pu, *line.shunts_pu) for line in lines], (-1, 3)).T
    # The susceptance that both ends have is the branch's charging.
    half_b = np.median([at_from.imag, at_to.imag, np.zeros(len(lines))], axis=0)
    table = _table(
        Branches,
        lines,
        ["shift_deg"],
        **_ends(lines),
        r_pu=z.real,
        x_pu=z.imag,
        b_pu=2 * half_b,
        g_from_pu=at_from.real,
        b_from_pu=at_from.imag - half_b,
        g_to_pu=at_to.real,
        b_to_pu=at_to.imag - half_b,
        tap=[0 if line.tap == 1 and not line.shift_deg else line.tap for line in lines],
        angmin_deg=-360,
        angmax_deg=360,
    )
    normal, emergency = np.reshape([line.ratings for line in lines], (-1, 2, 4)).transpose(1, 2, 0)
    return with_ratings(table, Ratings(*normal), Ratings(*emergency))


def dc_line_table(links: Sequence[DcLine]) -> DcLines:
    return _table(
        DcLines,
        links,
        ["pmin_mw", "pmax_mw", "loss0_mw", "loss1", "link"],
        **_ends(links),
        **_columns(["qminf_mvar", "qmaxf_mvar"], [link.from_q[:2] for link in links]),
        **_columns(["qmint_mvar", "qmaxt_mvar"], [link.to_q[:2] for link in links]),
        from_curve=[link.from_q.curve for link in links],
        to_curve=[link.to_q.curve for link in links],
        pf_mw=[link.pf_mw for link in links],
        pt_mw=[link.pf_mw * (1 - link.loss1) - link.loss0_mw for link in links],
        **_columns(["qf_mvar", "qt_mvar"], [[each.qg_mvar for each in link.held] for link in links]),
        **_columns(["vf_pu", "vt_pu"], [[each.voltage_pu for each in link.held] for link in links]),
    )


def _table(kind: type[_Rows], elements: Sequence[Any], copied: Sequence[str], /, **given: Any) -> _Rows:
    """The `copied` columns are attributes of the elements. A required column that is not given is 0."""
    columns: dict[str, Any] = {column.name: 0 for column in fields(kind) if column.default is MISSING}
    columns[kind.IDS[0]] = np.arange(1, len(elements) + 1)
    columns |= {name: [getattr(each, name) for each in elements] for name in copied} | given
    columns = {name: np.broadcast_to(values, len(elements)) for name, values in columns.items()}
    return kind.from_columns(columns | {"name": [each.name for each in elements]})


def _columns(names: Sequence[str], rows: Sequence[Sequence[float]]) -> dict[str, Any]:
    return dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))


def _places(terminals: Sequence[Terminal]) -> dict[str, Any]:
    return _columns(["bus", "status"], [(bus.number, is_connected) for bus, is_connected in terminals])


def _ends(lines: Sequence[Branch | DcLine]) -> dict[str, Any]:
    rows = [(line.from_bus.number, line.to_bus.number, line.is_closed) for line in lines]
    return _columns(["from_bus", "to_bus", "status"], rows)
