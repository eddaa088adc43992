"""MATPOWER's tables: which column holds which of our fields, and under what heading."""

from dataclasses import dataclass, replace

import numpy as np

from tieline.grid.table import Floats, Table


@dataclass(frozen=True)
class Layout:
    table: str
    required_columns: int  # a file may leave out the later ones, which are then zero
    headings: dict[str, str]  # by field, in the order of the columns
    whole_numbers: tuple[str, ...]

    def matrix(self, table: Table) -> Floats:
        return np.column_stack([getattr(table, field) for field in self.headings]).astype(float)


BUS = Layout(
    table="bus",
    required_columns=13,
    headings={
        "number": "bus_i",
        "kind": "type",
        "pd_mw": "Pd",
        "qd_mvar": "Qd",
        "gs_mw": "Gs",
        "bs_mvar": "Bs",
        "area": "area",
        "vm_pu": "Vm",
        "va_deg": "Va",
        "base_kv": "baseKV",
        "zone": "zone",
        "vmax_pu": "Vmax",
        "vmin_pu": "Vmin",
    },
    whole_numbers=("number", "kind", "area", "zone"),
)
GEN = Layout(
    table="gen",
    required_columns=10,
    headings={
        "bus": "bus",
        "pg_mw": "Pg",
        "qg_mvar": "Qg",
        "qmax_mvar": "Qmax",
        "qmin_mvar": "Qmin",
        "vg_pu": "Vg",
        "base_mva": "mBase",
        "status": "status",
        "pmax_mw": "Pmax",
        "pmin_mw": "Pmin",
        "pc1_mw": "Pc1",
        "pc2_mw": "Pc2",
        "qc1min_mvar": "Qc1min",
        "qc1max_mvar": "Qc1max",
        "qc2min_mvar": "Qc2min",
        "qc2max_mvar": "Qc2max",
        "ramp_agc": "ramp_agc",
        "ramp_10": "ramp_10",
        "ramp_30": "ramp_30",
        "ramp_q": "ramp_q",
        "participation": "apf",
    },
    whole_numbers=("bus", "status"),
)
BRANCH = Layout(
    table="branch",
    required_columns=11,
    headings={
        "from_bus": "fbus",
        "to_bus": "tbus",
        "r_pu": "r",
        "x_pu": "x",
        "b_pu": "b",
        "rate_a_mva": "rateA",
        "rate_b_mva": "rateB",
        "rate_c_mva": "rateC",
        "tap": "ratio",
        "shift_deg": "angle",
        "status": "status",
        "angmin_deg": "angmin",
        "angmax_deg": "angmax",
    },
    whole_numbers=("from_bus", "to_bus", "status"),
)
DCLINE = Layout(
    table="dcline",
    required_columns=17,
    headings={
        "from_bus": "fbus",
        "to_bus": "tbus",
        "status": "status",
        "pf_mw": "Pf",
        "pt_mw": "Pt",
        "qf_mvar": "Qf",
        "qt_mvar": "Qt",
        "vf_pu": "Vf",
        "vt_pu": "Vt",
        "pmin_mw": "Pmin",
        "pmax_mw": "Pmax",
        "qminf_mvar": "QminF",
        "qmaxf_mvar": "QmaxF",
        "qmint_mvar": "QminT",
        "qmaxt_mvar": "QmaxT",
        "loss0_mw": "loss0",
        "loss1": "loss1",
    },
    whole_numbers=("from_bus", "to_bus", "status"),
)
# PowerModels' extension of the format.
STORAGE = Layout(
    table="storage",
    required_columns=17,
    headings={
        "bus": "storage_bus",
        "ps_mw": "ps",
        "qs_mvar": "qs",
        "energy_mwh": "energy",
        "energy_rating_mwh": "energy_rating",
        "charge_rating_mw": "charge_rating",
        "discharge_rating_mw": "discharge_rating",
        "charge_efficiency": "charge_efficiency",
        "discharge_efficiency": "discharge_efficiency",
        "thermal_rating_mva": "thermal_rating",
        "qmin_mvar": "qmin",
        "qmax_mvar": "qmax",
        "r_pu": "r",
        "x_pu": "x",
        "p_loss_mw": "p_loss",
        "q_loss_mvar": "q_loss",
        "status": "status",
    },
    whole_numbers=("bus", "status"),
)
# The curve's parameters follow these columns.
GENCOST = Layout(
    table="gencost",
    required_columns=4,
    headings={"model": "model", "startup": "startup", "shutdown": "shutdown", "count": "n"},
    whole_numbers=("model", "count"),
)
DCLINECOST = replace(GENCOST, table="dclinecost")
