"""Limits on Q that vary with P or with V, against scipy's optimum of a grid of two buses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import tieline
from tieline.case import plain_copy
from tieline.formats.matpower import case_from_text
from tieline.formats.writer import case_text
from tieline.grid.checks.equations import equations_of
from tieline.grid.curves import curve_points
from tieline.grid.join import joined_case
from tieline.grid.split import area_case

# The upper side has a dent at 70 MW. The first unit's Q is free of charge, so it gives all that it can.
CURVE = "0 -40 60; 40 -40 58; 70 -30 35; 110 -25 25; 150 -10 0"
HULL = "0 -40 60; 40 -40 58; 110 -25 25; 150 -10 0"
LINE, LOAD, Q_PRICE = 0.01 + 0.08j, 200 + 120j, 4.0
TWO_BUSES = f"""
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.06 0.9; 2 2 {LOAD.real} {LOAD.imag} 0 0 2 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 60 -40 1 100 1 150 0 0 0 0 0 0 0 0 0 0 0 0; 2 0 0 300 0 1 100 1 300 0 0 0 0 0 0 0 0 0 0 0 0];
mpc.branch = [1 2 {LINE.real} {LINE.imag} 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.1 20 0; 2 0 0 3 0 30 0; 2 0 0 3 0 0 0; 2 0 0 3 0 {Q_PRICE} 0];
"""
# The first unit's output reaches bus 1 from a third bus, by a link with a row for each direction.
LINK = """
mpc.bus(3, :) = [3 3 0 0 0 0 3 1 0 220 1 1.1 0.9];
mpc.gen(1, [1 10]) = [3 -150];
mpc.dcline = [
  3 1 1 0 0 0 0 1 1 0 150 0 0 -40 60 1 0.02
  1 3 1 0 0 0 0 1 1 0 150 0 0 0 0 0 0.02
];
mpc = toggle_dcline(mpc, 'on');
"""
CENTRAL = {"method": "central", "tol": 1e-6}
METHODS = [CENTRAL, *({"method": name, "transport": "sim", "tol": 1e-6} for name in ("admm", "newton"))]
every_method = pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])


def grid(price=30.0, curve=CURVE, exponent=0, more=""):
    case = case_from_text(TWO_BUSES + more, "two", "two")
    case.costs.parameters[1, 1], case.generators.curve[0], case.generators.q_exponent[0] = (
        price,
        curve,
        exponent,
    )
    return case


def with_link(price, is_forward=True):
    case = grid(price, "", more=LINK)
    lines = case.dc_lines
    lines.link[:] = 1
    if is_forward:
        lines.to_curve[0] = CURVE
    else:  # the same converter, on the row that carries no power
        lines.from_curve[1], lines.qminf_mvar[1], lines.qmaxf_mvar[1] = CURVE, -40, 60
        lines.qmint_mvar[0] = lines.qmaxt_mvar[0] = 0
    return case


def reference(price, most_mvar, pieces=((0, 150),), generated=lambda p: p):
    """The least cost, and the P, Q and V at bus 1. `most_mvar(P, V)` must be smooth in each range of P."""

    def cost(x):
        p, q, vm = x * [100, 100, 1]
        other = LOAD - complex(p, q) + LINE * (p**2 + q**2) / vm**2 / 100
        return (0.1 * generated(p) ** 2 + 20 * generated(p) + price * other.real + Q_PRICE * other.imag) / 1e3

    limit = {"type": "ineq", "fun": lambda x: most_mvar(100 * x[0], x[2]) / 100 - x[1]}
    ranges = np.array(pieces) / 100 + [1e-12, -1e-7]  # finite differences stay on one side of a corner
    found = [
        minimize(cost, [p.mean(), 0, 1], bounds=[p, (-1, 1), (0.9, 1.06)], constraints=limit, tol=1e-13)
        for p in ranges
    ]
    best = min(found, key=lambda each: each.fun)
    return 1e3 * best.fun, *(best.x * [100, 100, 1])


def on_curve(price, curve=CURVE, **options):
    p, _, qmax = curve_points(curve)
    return reference(price, lambda at, _: np.interp(at, p, qmax), np.column_stack([p[:-1], p[1:]]), **options)


def prices(result):
    limits = result.solution.binding_limits
    assert len(set(zip(limits.limit, limits.index, strict=True))) == len(limits)
    return {
        (name, index): price
        for name, index, price in zip(limits.limit, limits.index, limits.shadow_price, strict=True)
    }


@every_method
@pytest.mark.parametrize(
    ("price", "p_range"), [(30, (39.99, 40.01)), (35, (41, 69)), (40, (71, 109)), (45, (109.99, 110.01))]
)
def test_a_curve_binds_at_and_between_its_corners(price, p_range, options):
    cost, p, q, _ = on_curve(price)
    assert p_range[0] < p < p_range[1]
    result = tieline.solve(grid(price), **options)
    assert result.converged
    assert result.objective == pytest.approx(cost, rel=1e-5)
    assert result.solution.generators.output_mva[0] == pytest.approx(complex(p, q), abs=0.05)
    assert prices(result)["capability_upper", 1] == pytest.approx(result.solution.buses.lmp_q[0], rel=1e-2)


@pytest.mark.parametrize(("options", "beyond_mw"), list(zip(METHODS, (0, 0.03, 0), strict=True)))
def test_a_unit_that_the_load_holds_at_a_dent(options, beyond_mw):
    """ADMM stalls exactly at the dent, where no penalty makes an area's problem convex."""
    case = grid()
    losses_mw = LINE.real * (70**2 + 35**2) / 1.06**2 / 100
    case.generators.pmin_mw[1] = case.generators.pmax_mw[1] = LOAD.real + losses_mw - 70 - beyond_mw
    result = tieline.solve(case, **options)
    assert result.converged
    assert result.solution.generators.output_mva[0] == pytest.approx(70 + 35j, abs=0.05)


def test_the_lower_side_binds_and_a_curve_is_constant_beyond_its_ends():
    case = grid(45, "20 -40 60; 50 -20 50; 60 -18 40")
    case.reactive_costs.parameters[1, 1], case.generators.pmax_mw[0] = -Q_PRICE, np.inf
    result = tieline.solve(case, **CENTRAL)
    output = result.solution.generators.output_mva[0]
    assert (output.real > 100, output.imag) == (True, pytest.approx(-18, abs=1e-3))
    assert ("capability_lower", 1) in prices(result)


@pytest.mark.parametrize("formulation", ["soc", "sdp"])
def test_a_relaxation_takes_the_convex_hull(formulation):
    result = tieline.solve(grid(36), formulation=formulation, **CENTRAL)
    assert result.converged
    assert result.objective == pytest.approx(on_curve(36, HULL)[0], rel=1e-5)
    assert result.objective < on_curve(36)[0] - 10
    lower = grid(36, HULL.replace("58", "57"))
    assert "capability curve" in equations_of(formulation).check(lower, result.solution).violation_at


def test_the_check_finds_an_output_in_a_dent_and_dc_ignores_it():
    result = tieline.solve(grid(36, HULL), **CENTRAL)
    check, output = (
        equations_of("ac").check(grid(36), result.solution),
        result.solution.generators.output_mva[0],
    )
    assert check.violation_at == "capability curve of generator 1 (bus 1)"
    assert check.violation_pu == pytest.approx(
        (output.imag - np.interp(output.real, *curve_points(CURVE)[::2])) / 100
    )
    lossless = tieline.solve(grid(36, "0 5 6; 10 7 8"), formulation="dc", **CENTRAL)
    assert lossless.solution.generators.pg_mw[0] == pytest.approx(80, abs=1e-3)


@pytest.mark.parametrize(
    "options", [*METHODS, CENTRAL | {"formulation": "soc"}], ids=["central", "admm", "newton", "soc"]
)
@pytest.mark.parametrize("exponent", [1, 2])
def test_limits_in_proportion_to_the_voltage_or_its_square(exponent, options):
    cost, _, q, vm = reference(30, lambda _, vm: 60 * vm**exponent)
    result = tieline.solve(grid(30, "", exponent), **options)
    assert result.converged
    assert result.objective == pytest.approx(cost, rel=1e-5)
    assert result.solution.generators.qg_mvar[0] == pytest.approx(q, abs=1e-2)
    assert q == pytest.approx(60 * vm**exponent)
    assert prices(result)["qmax", 1] == pytest.approx(result.solution.buses.lmp_q[0], rel=1e-2)
    assert (
        "Q limit"
        in equations_of("ac" if "formulation" not in options else "soc")
        .check(grid(30, ""), result.solution)
        .violation_at
    )


@pytest.mark.parametrize("case", [grid(40), grid(30, "", 1), grid(30, "", 2), with_link(45)])
def test_a_bound_is_below_the_optimum_and_near_it(case):
    result = tieline.solve(case, bound="soc", method="admm", transport="sim")
    assert 0.99 * result.objective < result.lower_bound <= result.objective * (1 + 1e-4)


@pytest.mark.parametrize(
    "options", [*METHODS, CENTRAL | {"formulation": "soc"}], ids=["central", "admm", "newton", "soc"]
)
@pytest.mark.parametrize("is_forward", [True, False])
def test_a_converter_follows_its_curve_in_both_directions_of_a_link(is_forward, options):
    curve = HULL if "formulation" in options else CURVE
    cost, *_ = on_curve(41, curve, generated=lambda p: (p + 1) / 0.98)
    result = tieline.solve(with_link(41, is_forward), **options)
    assert result.converged
    assert result.objective == pytest.approx(cost, rel=1e-5)
    assert (("dc_qmaxt", 1) if is_forward else ("dc_qmaxf", 2)) in prices(result)
    narrower = with_link(41, is_forward)
    (narrower.dc_lines.to_curve if is_forward else narrower.dc_lines.from_curve)[int(not is_forward)] = (
        "0 -1 1"
    )
    check = equations_of(options.get("formulation", "ac")).check(narrower, result.solution)
    assert "capability curve at the" in check.violation_at


@every_method
def test_a_series_moves_a_unit_along_its_curve_even_to_a_point_with_no_range(options):
    case = grid(45, "0 0 0; 50 -20 20; 100 -25 25")
    result = tieline.solve(case, series=pd.DataFrame({"pmax_mw:1": [0, 25, 50, 75]}), **options)
    assert result.converged
    outputs = [result.period(period).solution.generators.output_mva[0] for period in range(4)]
    assert outputs == pytest.approx([0, 25 + 10j, 50 + 20j, 75 + 22.5j], abs=0.02)


@pytest.mark.parametrize("case", [grid(35, "0 10 60; 150 5 20"), grid(35, "", 2)])
def test_a_unit_that_is_out_gives_no_q(case, tmp_path):
    (tmp_path / "outages.csv").write_text("generator\n1\n")
    secure = tieline.solve(case, contingencies=tmp_path / "outages.csv", redispatch=1, **CENTRAL)
    assert secure.converged
    assert secure.objective == pytest.approx(tieline.solve(case, **CENTRAL).objective, rel=1e-5)


@pytest.mark.parametrize("name", ["case.m", "case.mat"])
def test_the_columns_survive_a_file_and_a_split(name, tmp_path):
    case = with_link(30)
    case.generators.curve[0], case.generators.q_exponent[1] = "-0.1 -1e-3 5; 7 0 1", 2
    case.dc_lines.from_curve[0], case.buses.emergency_vmin_pu[1] = HULL, 0.85
    tieline.Case(**vars(case)).save(tmp_path / name)
    assert case_text(replace(plain_copy(tieline.load_case(tmp_path / name)), name="two")) == case_text(case)
    parts = {area: area_case(case, area) for area in (1, 2, 3)}
    assert (parts[1].dc_lines.from_curve[0], parts[3].dc_lines.to_curve[0]) == ("", "")
    joined = joined_case(parts)
    for table, column in (("generators", "curve"), ("dc_lines", "from_curve"), ("dc_lines", "to_curve")):
        assert list(getattr(joined, table)[column]) == list(getattr(case, table)[column])
    assert parts[1].buses.emergency_vmin_pu[1] == 0.85


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.gen_curve = {'0 1'; ''};", "gen row 1.*cannot be read"),
        ("mpc.gen_curve = {'0 1 2; 3 4'; ''};", "cannot be read"),
        ("mpc.gen_curve = {'0 1 nan'; ''};", "NaN"),
        ("mpc.gen_curve = {'5 1 2; 5 1 3'; ''};", "does not rise in P at 5 MW"),
        ("mpc.gen_curve = {'0 3 2'; ''};", "Qmin above Qmax at 0 MW"),
        ("mpc.gen_curve = {'0 1 2'};", "one text for each of the 2 rows of mpc.gen"),
        ("mpc.gen_curve = {'0 1 2'; ''}; mpc.gen(1, 12) = 9;", "no other form"),
        (LINK + "mpc.dcline_to_curve = {''; 'x'};", "dcline row 2.*at its to end cannot be read"),
        ("mpc.gen_parts = [1 0 0 0 -Inf Inf 3 0];", "q_exponent is 3"),
        ("mpc.gen_parts = [1 0 0 0 -Inf Inf 1 0]; mpc.gen(1, 5) = 9;", "range that includes 0"),
    ],
)
def test_bad_limits_are_refused(statement, message):
    with pytest.raises(tieline.InputError, match=message):
        case_from_text(TWO_BUSES + statement, "two", "two")


@every_method
def test_emergency_voltage_limits_apply_only_after_an_outage(options, tmp_path):
    (tmp_path / "outages.csv").write_text("generator\n2\n")
    case = grid(10, "", more="mpc.gen(1, [4 9]) = 400; mpc.bus(2, 13) = 1;")
    study = {"contingencies": tmp_path / "outages.csv", "redispatch": 1}
    assert not tieline.solve(case, **study | CENTRAL).converged  # bus 2 falls to 0.92 p.u.
    case.buses.emergency_vmin_pu[1] = 0.9
    result = tieline.solve(case, **study | options)
    assert result.converged
    assert result.objective == pytest.approx(tieline.solve(case, **CENTRAL).objective, rel=1e-4)
    case.buses.emergency_vmin_pu[1] = 1.2
    with pytest.raises(tieline.InputError, match=r"after an outage, no voltage is from 1\.2 to 1\.1"):
        tieline.solve(case, **study)
