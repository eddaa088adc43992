"""The keys of version 1 of every stored format. A released key never changes, but results may gain keys."""

from dataclasses import fields
from typing import Any

from tieline.broker.algorithms.settings import Settings
from tieline.files.schema import Schema

SETTINGS = Schema("method rho tolerance max_rounds local_solver staleness")
TIE = Schema("from_bus to_bus from_area to_area r_pu x_pu b_pu tap shift_deg")
DC_TIE = Schema("from_bus to_bus from_area to_area loss0_mw loss1")

# Results.
_FLOWS = "pf_mw qf_mvar pt_mw qt_mvar"
BUS_RESULTS = Schema("bus area vm va_deg lmp_p lmp_q", "name w fixed_mw")
GENERATOR_RESULTS = Schema("index bus pg_mw qg_mvar", "name area")
BRANCH_RESULTS = Schema(
    f"index from_bus to_bus {_FLOWS}", "name limit_mva wr wi area to_area", "loading_percent"
)
DC_LINE_RESULTS = Schema(f"index from_bus to_bus {_FLOWS}", "name area to_area")
BINDING_LIMITS = Schema("limit index bus shadow_price", "fixed after_outage area")
STORAGE_RESULTS = Schema("index bus charge_mw discharge_mw q_mvar energy_mwh", "name area loss_mw loss_mvar")
TIE_FLOW = Schema(
    f"index from_bus to_bus from_area to_area {_FLOWS} is_dc",
    "name limit_mva loading_percent lmp_from lmp_to shadow_price",
    "congestion_rent",
)
AREA_BALANCE = Schema(
    "area buses generation_mw load_mw net_export_mw",
    "name cost mean_price scheduled_cost benefit scheduled_export_mw",
)
INTERCHANGE = Schema("from_area to_area sent_mw received_mw")
OUTAGE_STATUS = Schema("kind index status label", "conflicts_with area")
RELAXATION_COLUMN = "relaxation"  # the last column of each table's CSV file, in the result of a relaxation
BUS_VOLTAGES = Schema("bus area vm va_deg", "name fixed_mw")
VIOLATIONS = Schema(
    "outage limit index area value bound loading_percent bus", "name outage_area outage_label"
)
SCANNED_OUTAGES = Schema(
    "outage area status label violations load_lost_mw generation_lost_mw",
    "worst_limit worst_index worst_area worst_name worst_value worst_bound worst_loading_percent",
)
BUS_ESTIMATES = Schema("bus area vm va_deg p_mw q_mvar", "name")
RESIDUALS = Schema("line area kind index value sigma estimate residual normalised")
COUNTS = Schema("variables inner_variables unobservable")
CHI_SQUARE = Schema("confidence degrees_of_freedom threshold passed")
FIT_CHECK = Schema("step_pu step_at objective_error")
PERIOD = Schema("time status cost rounds", "savings")
AREA_TOTAL = Schema(
    "area generation_mwh load_mwh net_export_mwh", "name cost mean_price scheduled_cost benefit"
)
COMPARISON = Schema("status objective seconds relative_gap vm_difference_pu pg_difference_mw")
CHECK = Schema("mismatch_pu mismatch_at net_mismatch_pu load_pu violation_pu violation_at")
PROGRESS = Schema("round seconds disagreement mismatch_pu dual late")
TRACE = Schema("rounds series computing")
# The entries of a whole run's result that are stored as they are.
RESULT = Schema(
    "case status method rounds retransmissions restarts seconds transport virtual_seconds rule versions "
    "process_ids objective",
    "losses_mw warnings",
)
OPF_FIGURES = Schema("", "savings lower_bound bound_rounds bound_remark", "gap unsecured")
AREA_RESULT = Schema(
    "study run area inputs status reason remark=diagnosis method tolerance rounds load_mw "
    "neighbours solution trace",
    "analysis formulation slack has_periods terms",
)
BOUND_PART = Schema("relaxation value is_solved rounds")
# In an area's periods.jsonl.
PERIOD_SOLUTION = Schema("period status reason diagnosis rounds load_mw")
BROKER_RESULT = Schema(
    "study=case run=run_id status reason settings rounds retransmissions restarts bytes_sent history rule "
    "faults waits"
)

# The inputs that fingerprints cover.
STUDY = Schema("name base_mva areas ties settings cost_unit dc_ties")
PLAN = Schema("periods horizon step outages must_secure has_schedule has_savings is_open_ended")
FAULTS = Schema("links events seed")
CASE = Schema(
    "name base_mva buses generators branches costs reactive_costs dc_lines dc_costs has_costs "
    "dc_lines_count warnings as_read"
)
BUSES = Schema("number kind pd_mw qd_mvar gs_mw bs_mvar area vm_pu va_deg base_kv zone vmax_pu vmin_pu name")
GENERATORS = Schema(
    "index bus pg_mw qg_mvar qmax_mvar qmin_mvar vg_pu base_mva status pmax_mw pmin_mw pc1_mw pc2_mw "
    "qc1min_mvar qc1max_mvar qc2min_mvar qc2max_mvar ramp_agc ramp_10 ramp_30 ramp_q participation"
)
BRANCHES = Schema(
    "index from_bus to_bus r_pu x_pu b_pu rate_a_mva rate_b_mva rate_c_mva tap shift_deg status "
    "angmin_deg angmax_deg"
)
DC_LINES = Schema(
    "index from_bus to_bus status pf_mw pt_mw qf_mvar qt_mvar vf_pu vt_pu pmin_mw pmax_mw "
    "qminf_mvar qmaxf_mvar qmint_mvar qmaxt_mvar loss0_mw loss1"
)
STORAGE = Schema(
    "index bus ps_mw qs_mvar energy_mwh energy_rating_mwh charge_rating_mw discharge_rating_mw "
    "charge_efficiency discharge_efficiency thermal_rating_mva qmin_mvar qmax_mvar r_pu x_pu p_loss_mw "
    "q_loss_mvar status"
)
COSTS = Schema("model startup shutdown count parameters")


def stored_settings(settings: Settings) -> dict[str, Any]:
    """A setting that `SETTINGS` does not list is stored only if it is set."""
    values, listed = SETTINGS.dump(settings), (*SETTINGS.keys, "parameters")
    for each in fields(settings):
        if each.name not in listed and getattr(settings, each.name) != each.default:
            values[each.name] = getattr(settings, each.name)
    return values | dict(settings.parameters)
