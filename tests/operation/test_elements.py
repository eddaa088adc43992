"""What a case holds beyond MATPOWER's tables, against MATPOWER cases that mean the same."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tieline
from tieline.case import plain_copy
from tieline.formats.matpower import case_from_text
from tieline.formats.writer import case_text
from tieline.grid.checks.equations import equations_of, modelled_case
from tieline.grid.costs import Costs
from tieline.grid.elements import FixedGeneration
from tieline.grid.join import stacked
from tieline.grid.names import Names
from tieline.grid.operation.series import Series
from tieline.grid.ratings import Ratings, with_ratings
from tieline.reports.names import one_line
from tieline.runs.folders.area_folder import read_area_folder
from tieline.runs.folders.fingerprint import fingerprint

HERE = Path(__file__).parent
STEP_UP = HERE.parent / "reported_operation/outage_step_up.m"
METHODS = ["central", "admm", "newton"]
TWO_AREAS = [1, 2, 2, 1, 2]


def solved(case, method="central", **options):
    transport = {} if method == "central" else {"transport": "sim"}
    result = tieline.solve(case, method=method, **{"tol": 1e-6} | transport | options)
    assert result.converged, result.reason
    return result


def grid():
    """The cheapest unit is at bus 5, behind branch 6."""
    case = plain_copy(tieline.load_case(STEP_UP))
    case.buses.area = TWO_AREAS
    return case


def with_every_element():
    case = grid()
    case.buses.ip_mw, case.buses.iq_mvar = [0, 20, 0, 10, 0], [0, 5, 0, 0, 0]
    case.buses.yp_mw, case.buses.yq_mvar = [0, 0, 15, 10, 0], [0, 0, 0, 7, 0]
    case.branches.g_from_pu, case.branches.b_to_pu = 0.011, -0.03
    case.branches.b_from_pu, case.branches.g_to_pu, case.branches.tap[1] = -0.02, 0.003, 1.02
    case.branches.circuits[0] = 2
    nan = np.nan
    normal = Ratings(
        apparent=np.array([nan, nan, nan, 200, nan, 150]),
        active=np.array([nan, nan, nan, nan, nan, 95]),
        current_from=np.array([300, nan, nan, 75, nan, nan]),
        current_to=np.array([310, nan, nan, 80, nan, nan]),
    )
    fixed = {"index": [1, 2], "bus": [2, 4], "pg_mw": [30.1, -4], "qg_mvar": [2, -1], "status": [1, 1]}
    battery = tieline.load_case(HERE.parent / "reported_operation/storage_losses.m").storage.copy()
    battery.x_pu, battery.p_loss_mw, battery.q_loss_mvar, battery.qmin_mvar, battery.qmax_mvar = (
        0.1,
        0.5,
        0.2,
        -8,
        5,
    )
    return replace(
        case,
        branches=with_ratings(
            case.branches,
            normal,
            Ratings(current_from=1.8 * normal.current_from, current_to=1.9 * normal.current_to),
        ),
        fixed_generation=FixedGeneration.from_columns(
            fixed | {"is_equivalent": [False, True], "name": ["sun", ""]}
        ),
        storage=battery,
    )


def outage_file(folder, text):
    (folder / "outages.csv").write_text("outage,branch,generator\n" + text)
    return folder / "outages.csv"


@pytest.mark.parametrize("formulation", ["ac", "dc", "soc", "sdp"])
def test_the_areas_find_the_central_optimum(formulation):
    case = with_every_element()
    central = solved(case, formulation=formulation)
    assert central.branches.loading_percent[[3, 5]] == pytest.approx(100, abs=1e-2)
    assert solved(case, "admm", formulation=formulation, tol=1e-5).objective == pytest.approx(
        central.objective, rel=1e-4
    )


def test_a_relaxation_is_a_close_lower_bound_on_a_tree():
    case = with_every_element()
    case.branches.status[[0, 4]] = 0
    ac, soc = (solved(case, formulation=each).objective for each in ("ac", "soc"))
    assert 0.999 * ac < soc <= ac


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_secure_day_is_the_central_one(method):
    options = {"series": pd.DataFrame({"load": [0.5, 1.0]}), "contingencies": [1, 5], "redispatch": 0.3}
    case = with_every_element()
    assert solved(case, method, tol=1e-5, **options).objective == pytest.approx(
        solved(case, **options).objective, rel=1e-4
    )


@pytest.mark.parametrize("formulation", ["ac", "dc", "soc"])
@pytest.mark.parametrize("row", [3, 5])
def test_a_shadow_price_is_per_mva_of_rate_a(formulation, row):
    case = with_every_element()
    case.branches.share_a_if[3], case.branches.rate_a_mva[3] = 1.5, 50
    case.branches.share_a_it[3] = 1.6
    limits, costs = solved(case, formulation=formulation).binding_limits, []
    for change in (-0.2, 0.4):
        case.branches.rate_a_mva[row] += change
        costs.append(solved(case, formulation=formulation).objective)
    price = limits.shadow_price[
        (limits.index == row + 1) & np.isin(limits.limit, ["flow_from", "flow_to"])
    ].sum()
    assert price > 0.1
    assert price == pytest.approx((costs[0] - costs[1]) / 0.4, rel=2e-3)


def test_the_areas_balance_at_the_solved_voltages():
    result = solved(with_every_element())
    supply = sum(each.generation_mw - each.load_mw for each in result.areas) - result.storage.loss_mw.sum()
    assert supply == pytest.approx(result.losses_mw, abs=1e-3)
    assert result.areas[1].generation_mw == pytest.approx(result.generators.pg_mw[1:].sum() + 30.1)


@pytest.mark.parametrize("formulation", ["ac", "soc"])
@pytest.mark.parametrize(
    ("table", "column", "named"),
    [
        ("buses", "ip_mw", "P at"),
        ("buses", "yq_mvar", "Q at"),
        ("branches", "g_to_pu", "P at"),
        ("branches", "b_from_pu", "Q at"),
        ("branches", "share_a_if", "current limit of branch 4"),
        ("branches", "share_a_p", "active power limit of branch 6"),
        ("fixed_generation", "pg_mw", "P at"),
        ("storage", "p_loss_mw", "converter loss"),
    ],
)
def test_the_check_reads_each_column(formulation, table, column, named):
    case = with_every_element()
    solution = solved(case, formulation=formulation).solution
    getattr(case, table)[column] *= 0.9
    check = equations_of(formulation).check(modelled_case(formulation, case), solution)
    assert not check.passes(1e-5)
    assert named in (check.mismatch_at if check.mismatch_pu > check.violation_pu else check.violation_at)


def test_a_file_reads_back_exactly_and_means_the_same_without_its_parts(tmp_path):
    case = with_every_element()
    for name in ("saved.m", "saved.mat"):
        tieline.Case(**vars(case)).save(tmp_path / name)
        read = plain_copy(tieline.load_case(tmp_path / name))
        assert fingerprint(replace(read, name="")) == fingerprint(replace(case, name=""))
    case.branches.rate_a_mva = 0
    as_in_matpower = case_text(case).replace("_parts", "_unread").replace("fixed_gen", "unread")
    flattened = case_from_text(as_in_matpower, "flat", "flat")
    assert fingerprint(flattened.buses) != fingerprint(case.buses)
    assert solved(flattened).objective == pytest.approx(solved(case).objective, rel=3e-4)


def test_an_edit_of_a_saved_total_changes_the_load_and_a_line_takes_its_shunts_along():
    case = with_every_element()
    edits = "mpc.bus(2, 3) = mpc.bus(2, 3) + 5;\nmpc.branch(5, 11) = 0;\n"
    edited = case_from_text(case_text(case) + edits, "edited", "edited")
    assert edited.buses.pd_mw - case.buses.pd_mw == pytest.approx([0, 5, 0, 0, 0])
    assert not edited.buses.bs_mvar.any()


def test_a_series_scales_all_parts_of_a_load_and_nothing_else():
    case = with_every_element()
    columns = {"load": np.array([0.5]), "pd_mw:4": np.array([280.0])}
    now = Series(("1",), 1, columns).case_at(case, 0)
    assert now.buses.load_mva(1.1)[1] == pytest.approx(case.buses.load_mva(1.1)[1] / 2)
    assert (now.buses.pd_mw[3], now.buses.ip_mw[3], now.buses.yp_mw[3]) == pytest.approx((120, 10, 10))
    assert list(now.fixed_generation.pg_mw) == [30.1, -4]
    sunny = Series(("1",), 1, {"fixed_generation": np.array([2.0]), "fixed_mvar:1": np.array([3.0])})
    assert list(sunny.case_at(case, 0).fixed_mva) == [0, 60.2 + 6j, 0, -4 - 1j, 0]


def test_a_series_keeps_the_power_factor_of_a_dispatchable_load(cases):
    case = tieline.load_case(cases / "dispatchable_load.m")
    (row,) = np.flatnonzero(case.generators.mvar_per_mw)
    series = pd.DataFrame({f"pmin_mw:{row + 1}": case.generators.pmin_mw[row] * np.array([0.25, 0.5])})
    found = solved(case, series=series).generators.to_pandas().xs(row + 1, level="index")
    assert (found.pg_mw < -1).all()
    assert list(found.qg_mvar / found.pg_mw) == pytest.approx([case.generators.mvar_per_mw[row]] * 2)


@pytest.mark.parametrize("formulation", ["ac", "dc"])
@pytest.mark.parametrize("lost", [1, 2])
def test_an_outage_takes_out_one_of_the_circuits_of_a_row(tmp_path, formulation, lost):
    merged = grid()
    merged.branches.rate_a_mva[3], merged.branches.b_to_pu[3] = 66, -0.06
    single = merged.branches.take(np.array([3, 3, 3]))
    single.index, single.r_pu, single.x_pu = [4, 7, 8], single.r_pu * 3, single.x_pu * 3
    single.b_pu, single.b_to_pu, single.rate_a_mva = single.b_pu / 3, single.b_to_pu / 3, 22
    apart = replace(merged, branches=stacked([merged.branches.take(merged.branches.index != 4), single]))
    merged.branches.circuits[3] = 3
    options = {"formulation": formulation, "redispatch": 0.01}
    expected = solved(apart, contingencies=outage_file(tmp_path, "a,4,\n" + "a,7,\n" * (lost - 1)), **options)
    found = solved(merged, "admm", contingencies=outage_file(tmp_path, "a,4,\n" * lost), tol=1e-5, **options)
    assert found.objective == pytest.approx(expected.objective, rel=1e-4)
    assert found.objective > solved(merged, formulation=formulation).objective + 10
    assert found.outages[0].label.startswith(f"{lost} circuit")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formulation", ["ac", "dc"])
@pytest.mark.parametrize("areas", [TWO_AREAS, [1, 2, 2, 1, 1]])
@pytest.mark.parametrize("kinds", [[3, 1, 2, 1, 2], [2, 1, 2, 1, 3]])
def test_a_unit_goes_out_with_its_transformer_and_leaves_a_dead_bus(
    tmp_path, method, formulation, areas, kinds
):
    case = grid()
    case.buses.area, case.buses.kind = areas, kinds
    result = solved(
        case, method, formulation=formulation, contingencies=outage_file(tmp_path, "a,6,3\n"), tol=1e-5
    )
    # The others can add 62 MW, so in DC that is all that the unit may give.
    expected = {"ac": 3432.041, "dc": 62 * 9 + 158 * 18}[formulation]
    assert result.objective == pytest.approx(expected, rel=1e-4)


def with_a_stub():
    """Buses 6 and 7 have only a shunt. They hang from bus 4, and lie in different areas."""
    case = grid()
    buses, lines = case.buses.take(np.array([3, 3])), case.branches.take(np.array([0, 0]))
    buses.number, buses.area, buses.pd_mw, buses.qd_mvar, buses.gs_mw = [6, 7], [1, 2], 0, 0, 3
    lines.index, lines.from_bus, lines.to_bus = [7, 8], [4, 6], [6, 7]
    return replace(case, buses=stacked([case.buses, buses]), branches=stacked([case.branches, lines]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_all_secures_a_branch_to_empty_buses_but_not_one_to_a_unit(method, formulation):
    result = solved(with_a_stub(), method, formulation=formulation, contingencies="all", tol=1e-5)
    statuses = {each.index: each.status for each in result.outages}
    assert (statuses[6], statuses[7], statuses[8]) == ("islanding", "secured", "secured")
    assert "branch 7 (4 → 6) and branch 8 (6 → 7)" in {each.label for each in result.outages}


def test_a_bus_that_a_series_loads_is_not_empty():
    with pytest.raises(tieline.InputError, match="splits the grid"):
        solved(with_a_stub(), contingencies=[7], series=pd.DataFrame({"pd_mw:7": [0, 5.0]}))


def test_the_windings_at_a_star_point_are_one_element():
    case = with_a_stub()
    case.buses.is_star_point[5], case.buses.name[5] = True, "T1 [abc] star point"
    case.branches.name[0] = "line 0 (North and South)"
    labels = {each.label for each in solved(case, contingencies="all").outages}
    assert {"branch 7 (4 → 6) and branch 8 (6 → 7)", "branch 1 (line 0 (North & South), 1 → 2)"} < labels
    assert len(labels) == 7
    names = Names.of(case, "branches")
    assert [names.find(each) for each in ("t1", "ABC", "Line0", "line 1")] == [[(7, 8)], [(7, 8)], [(1,)], []]


def test_mpc_storage_limits_the_q_that_is_drawn_except_in_a_folder_of_version_1(tieline, tmp_path):
    (tmp_path / "drawn.m").write_text(
        STEP_UP.read_text() + "mpc.storage = [4 0 0 0 9 5 5 1 1 50 -3 20 0 0 0 0 1];"
    )
    tieline("split", "drawn.m", "--areas", "1", "--out", "study")
    folder = tmp_path / "study/area-1"
    units = read_area_folder(folder).case.storage
    assert (units.qmin_mvar, units.qmax_mvar) == (-20, 3)
    (folder / "area.toml").write_text(
        (folder / "area.toml").read_text().replace("version = 2", "version = 1")
    )
    units = read_area_folder(folder).case.storage
    assert (units.qmin_mvar, units.qmax_mvar) == (-3, 20)


def test_a_report_calls_an_element_by_its_name_where_it_has_one():
    uuid = "84ed55f4-61f5-4d9d-8755-bba7b877a246"
    names = [f"T3 [{uuid}] winding 1", "Coast [101-102-1]", uuid]
    assert list(map(one_line, names)) == ["T3 winding 1", "Coast [101-102-1]", uuid]


def with_a_link(cases, prices):
    """A lossy DC link, with a row for each direction."""
    case = plain_copy(tieline.load_case(cases / "dc_tie.m"))
    there = case.dc_lines
    there.loss0_mw, there.link = 0, 1
    back = replace(there, index=there.index + 1, from_bus=there.to_bus, to_bus=there.from_bus)
    costs = Costs.of_polynomials(np.outer([0, 1.0], np.resize(prices, len(case.generators))))
    return replace(case, costs=costs, dc_lines=stacked([there, back]), dc_costs=Costs.free(2))


@pytest.mark.parametrize("method", METHODS)
def test_a_link_flows_one_way_even_where_power_is_free(cases, method):
    assert solved(with_a_link(cases, [0, 0, 0, 5]), method, tol=1e-4).dc_lines.pf_mw.min() < 0.25


def test_a_link_that_would_burn_power_at_a_negative_price_is_no_solution(cases):
    result = tieline.solve(with_a_link(cases, [-10]), method="central", formulation="dc")
    assert result.status == "not_converged"
    assert result.check.violation_at.startswith("single direction of DC line")
