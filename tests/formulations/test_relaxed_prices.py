"""A relaxation's prices and shadow prices, against central differences of its cost."""

from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

import tieline

CASES = Path(__file__).parents[1] / "cases"

# For each kind of limit: its table, the columns that set it, and a step that relaxes it.
LIMITS = {
    "vmax": ("buses", ["vmax_pu"], 2e-4),
    "vmin": ("buses", ["vmin_pu"], -2e-4),
    "angmax": ("branches", ["angmax_deg"], 5e-3),
    "angmin": ("branches", ["angmin_deg"], -5e-3),
    "flow": ("branches", ["rate_a_mva"], 0.05),  # one rating sets both flow_from and flow_to
    "pmax": ("generators", ["pmax_mw"], 0.05),
    "pmin": ("generators", ["pmin_mw"], -0.05),
    "qmax": ("generators", ["qmax_mvar"], 0.05),
    "qmin": ("generators", ["qmin_mvar"], -0.05),
    "capability_upper": ("generators", ["qc1max_mvar", "qc2max_mvar"], 0.05),
    "capability_lower": ("generators", ["qc1min_mvar", "qc2min_mvar"], -0.05),
    "dc_pmax": ("dc_lines", ["pmax_mw"], 0.05),
    "dc_pmin": ("dc_lines", ["pmin_mw"], -0.05),
    "dc_qmaxf": ("dc_lines", ["qmaxf_mvar"], 0.05),
    "dc_qminf": ("dc_lines", ["qminf_mvar"], -0.05),
    "dc_qmaxt": ("dc_lines", ["qmaxt_mvar"], 0.05),
    "dc_qmint": ("dc_lines", ["qmint_mvar"], -0.05),
}

# Generator 1 is paid to run, so the relaxation wastes as much power in the branches as the cuts allow.
WASTE = {
    ("costs", "parameters", (0, 1)): -30,
    ("generators", "pmax_mw", 0): 900,
    ("branches", "angmin_deg", ...): -12,
    ("branches", "angmax_deg", ...): 12,
}
NARROW_TIE = WASTE | {("branches", "angmin_deg", 4): 1, ("branches", "angmax_deg", 4): 3}

# A case, its edits by table, column and position, and limits that must bind in it.
VARIANTS = {
    "small angles": ("pglib:case5_pjm__sad", {}, {"angmin", "angmax", "vmax", "pmax", "pmin", "qmax"}),
    "both voltage limits": ("pglib:case3_lmbd__sad", {}, {"flow_from", "flow_to"}),
    "cuts of a narrow tie": (CASES / "plain.m", NARROW_TIE, {"angmax", "vmin", "vmax"}),
    "cuts at a fixed voltage": (
        CASES / "plain.m",
        NARROW_TIE | {("buses", "vmin_pu", 2): 1, ("buses", "vmax_pu", 2): 1},
        {"angmax", "vmin", "vmax"},
    ),
    "fixed angle": (
        CASES / "plain.m",
        {("branches", "angmin_deg", 4): 3, ("branches", "angmax_deg", 4): 3},
        {"angmax"},
    ),
    "reversed parallel tie": (
        CASES / "parallel_ties.m",
        WASTE
        | {("branches", "angmin_deg", 4): 1, ("branches", "angmax_deg", 4): 9}
        | {("branches", "angmin_deg", 10): -1.4, ("branches", "angmax_deg", 10): 5}
        | {("branches", "rate_a_mva", 10): 400},
        {"angmin"},
    ),
    "tie's rating": (CASES / "tie_line_limit.m", {}, {"flow_from"}),
    "capability": (CASES / "capability_curve.m", {}, {"capability_upper", "capability_lower"}),
    "upper limits of a DC tie": (
        CASES / "dc_tie.m",
        {("dc_lines", "qminf_mvar", 0): -60, ("dc_lines", "qmaxf_mvar", 0): -50}
        | {("dc_lines", "qmint_mvar", 0): -60, ("dc_lines", "qmaxt_mvar", 0): -50}
        | {("dc_lines", "pmax_mw", 0): 30},
        {"dc_pmax", "dc_qmaxf", "dc_qmaxt"},
    ),
    "lower limits of a DC tie": (
        CASES / "dc_tie.m",
        {("dc_lines", "qminf_mvar", 0): 50, ("dc_lines", "qmaxf_mvar", 0): 60}
        | {("dc_lines", "qmint_mvar", 0): 50, ("dc_lines", "qmaxt_mvar", 0): 60}
        | {("dc_lines", "pmin_mw", 0): 150, ("dc_lines", "pmax_mw", 0): 200}
        | {("generators", "qmin_mvar", 1): 40, ("buses", "vmin_pu", 2): 1.03},
        {"dc_pmin", "dc_qminf", "dc_qmint", "qmin"},
    ),
}


def case_of(variant):
    source, edits, _ = VARIANTS[variant]
    case = tieline.load_case(source)
    for (table, column, position), value in edits.items():
        getattr(case, table)[column][position] = value
    return case


def saving(case, formulation, table, columns, position, step):
    """The cost that is saved by moving these cells by `step`, per unit of the move."""
    costs = []
    for move in (-step, step):
        moved = case.copy()
        for column in columns:
            getattr(moved, table)[column][position] += move
        costs.append(tieline.solve(moved, formulation=formulation, method="central").objective)
    return (costs[0] - costs[1]) / (2 * abs(step))


@cache
def true_prices(variant, formulation):
    """By kind and position. Every limit is moved, so that one which the result leaves out is found too."""
    case, prices = case_of(variant), {}
    for position in range(len(case.buses)):
        for kind, column in (("lmp_p", "pd_mw"), ("lmp_q", "qd_mvar")):
            prices[kind, position] = saving(case, formulation, "buses", [column], position, -0.05)
    for kind, (table, columns, step) in LIMITS.items():
        rows = getattr(case, table)
        opposite = columns[0].replace(*(("max", "min") if step > 0 else ("min", "max")))
        for position, limit in enumerate(rows[columns[0]]):
            if kind.startswith("capability") and rows.pc1_mw[position] == rows.pc2_mw[position]:
                continue
            if abs(limit) in (360, 400):  # these stand for no limit
                continue
            is_fixed = opposite != columns[0] and len(columns) == 1 and rows[opposite][position] == limit
            moved = [*columns, opposite] if is_fixed else columns
            prices[kind, position] = max(saving(case, formulation, table, moved, position, step), 0)
    return prices


def shown_prices(result):
    prices, limits = defaultdict(float), result.binding_limits
    for kind in ("lmp_p", "lmp_q"):
        prices |= {(kind, position): price for position, price in enumerate(result.buses[kind])}
    for kind, index, price in zip(limits.limit, limits.index, limits.shadow_price, strict=True):
        prices["flow" if kind.startswith("flow") else kind, index - 1] += price
    return prices


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize("formulation", ["soc", "sdp"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_price_is_a_derivative_of_the_cost(request, tmp_path, variant, formulation, method):
    if (formulation, method) == ("sdp", "admm"):
        # At this tolerance its rounds depend on the last digits, so it gets a process of its own.
        case_of(variant).save(tmp_path / "case.m")
        given = "--formulation sdp --transport sim --tol 1e-5 --dc-lines --out out"
        request.getfixturevalue("tieline")("solve", "case.m", *given.split())
        result = tieline.load_result(tmp_path / "out")
    else:
        options = {} if method == "central" else {"transport": "sim", "tol": 1e-5}
        result = tieline.solve(case_of(variant), formulation=formulation, method=method, **options)
    assert result.converged, result.reason
    assert VARIANTS[variant][2] <= set(result.binding_limits.limit)
    shown, true = shown_prices(result), true_prices(variant, formulation)
    for kind, position in sorted(shown.keys() | true.keys()):
        margin = 1 if kind in ("vmin", "vmax") else 0.03  # a voltage's price is per p.u.
        expected = pytest.approx(true.get((kind, position), 0), rel=5e-3, abs=margin)
        assert shown[kind, position] == expected, (kind, position)
    for tie in result.ties:
        kinds = ("dc_pmin", "dc_pmax") if tie.is_dc else ("flow",)
        expected = sum(true.get((kind, tie.index - 1), 0) for kind in kinds)
        assert tie.shadow_price == pytest.approx(expected, rel=5e-3, abs=0.03)


def test_parallel_branches_share_the_price_of_one_angle_limit():
    case = case_of("reversed parallel tie")
    case.branches.angmax_deg[4] = 1.4
    shown = shown_prices(tieline.solve(case, formulation="sdp", method="central"))
    whole = true_prices("reversed parallel tie", "sdp")["angmin", 10]
    assert shown["angmax", 4] + shown["angmin", 10] == pytest.approx(whole, rel=5e-3)
