"""The intact power flow, against a central Newton-Raphson's answers and against the peers' own."""

import json

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pypowsybl
import pytest

import tieline as api
from benchmarks.own_models import write_models
from tieline.formats.sources import load_case
from tieline.grid.areas import assign_areas

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
METHODS = ["central", "newton", "admm"]


def flow(case, method="newton", **options):
    transport = {} if method == "central" else {"transport": "sim"}
    return api.flow(case, method=method, **{"tol": 1e-7} | transport | options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("case", "options", "losses_mw"),
    [
        ("case14", {}, 13.3933),
        ("case39", {"q_limits": True}, 43.6275),
        ("case39", {"schedule": {1: -100, 2: -400, 3: 500}}, 44.0942),
        ("case118", {"slack": "shared"}, 132.9037),
        ("case118", {"q_limits": True}, 132.4807),
        ("case300", {"slack": "shared"}, 414.8204),
    ],
)
def test_the_losses(case, options, losses_mw, method):
    result = flow(f"matpower:{case}", method, **options)
    assert result.losses_mw == pytest.approx(losses_mw, abs=1e-4)
    assert result.check.mismatch_pu < 1e-7


def test_newton_takes_few_rounds_on_a_large_grid():
    result = flow("matpower:case9241pegase", areas=8, tol=1e-6)
    assert (result.losses_mw, result.rounds <= 10) == (pytest.approx(7931.7204, abs=1e-3), True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", ["case33bw", "case15nbr"])
def test_a_feeder_balances_relative_to_its_load(case, method):
    assert all(flow(f"matpower:{case}", method, tol=10.0**-digits).converged for digits in range(4, 9))


def test_admm_does_not_stay_at_a_low_solution():
    assert flow("matpower:case89pegase", "admm").buses.vm.min() == pytest.approx(0.96838, abs=1e-5)


def test_a_bus_beyond_its_q_limits_is_a_violation_unless_it_is_held():
    free, held = (flow("matpower:case39", q_limits=each) for each in (False, True))
    assert list(free.violations.index[free.violations.limit == "qmin"]) == [8]
    assert "qmin" not in held.violations.limit
    assert (list(held.binding_limits.index), held.generators.qg_mvar[7]) == ([8], pytest.approx(0))


@pytest.mark.parametrize("method", METHODS)
def test_the_dc_model(method):
    result = flow("matpower:case14", method, formulation="dc")
    assert result.generators.pg_mw[0] == pytest.approx(219)
    assert result.branches.pf_mw[0] == pytest.approx(147.84, abs=0.01)


@pytest.mark.parametrize("name", ["example_multivoltage", "mv_oberrhein", "case1888rte"])
@pytest.mark.parametrize("method", ["central", "newton"])
def test_pandapowers_own_flow(name, method):
    net = getattr(pandapower.networks, name)()
    result = flow(net, method)
    pandapower.runpp(net, numba=False)
    found = result.buses.to_pandas().join(net.res_bus, how="inner")
    assert len(found) > len(net.bus) / 3
    assert np.allclose(found.vm, found.vm_pu, atol=1e-6)
    assert np.allclose(found.va_deg, found.va_degree, atol=1e-4)


def test_pypowsybls_set_points(tmp_path):
    """It has a VSC that holds a voltage and one that holds Q, an LCC link, and a compensator."""
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.save(tmp_path / "grid.xiidm", "XIIDM")
    result = flow(tmp_path / "grid.xiidm", "central")
    pypowsybl.loadflow.run_ac(network, pypowsybl.loadflow.Parameters(use_reactive_limits=False))
    assert result.buses.vm.max() * 400 == pytest.approx(network.get_buses().v_mag.max(), abs=0.01)
    assert sorted(result.dc_lines.pf_mw) == [0, 10, 80]
    assert -120 in np.round(result.dc_lines.qt_mvar, 6)


@pytest.mark.parametrize("style", ["overlap", "nodes"])
@pytest.mark.parametrize("options", [{}, {"slack": "shared"}, {"q_limits": True}])
def test_own_models_give_the_whole_grids_flow_and_scan(tmp_path, style, options):
    case = api.load_case("matpower:case39")
    case.buses.kind[[30, 38]] = 2, 3  # the first model's slack, which is its largest unit
    whole = flow(case, "central", contingencies="all", **options)
    models, boundary = write_models(assign_areas(load_case("matpower:case39"), None), style, tmp_path)
    for method in ("central", "newton"):
        own = flow(models, method, boundary=boundary, contingencies="all", **options)
        assert own.losses_mw == pytest.approx(whole.losses_mw, abs=1e-4)
        assert sorted(own.outages.load_lost_mw) == pytest.approx(sorted(whole.outages.load_lost_mw))
        assert sorted(own.outages.status) == sorted(whole.outages.status)
        assert np.nanmax(own.violations.loading_percent) == pytest.approx(
            np.nanmax(whole.violations.loading_percent), rel=0.02
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_flow_that_diverges_says_where(method):
    case = api.load_case("matpower:case39")
    case.buses.pd_mw[27] = 9000
    result = flow(case, method)
    assert result.status == "not_converged"
    assert "bus 28 (" in result.reason
    assert method == "central" or "rea 3" in result.reason


@pytest.mark.parametrize("method", METHODS)
def test_a_series_goes_on_after_a_period_that_diverges(tmp_path, method):
    series = pd.DataFrame({"time": [1, 2, 3], "load": [1, 9, 1], "pg_mw:2": [40, 40, 90]})
    result = flow("ieee14", method, series=series, contingencies="ties", out=tmp_path)
    assert list(result.periods.status) == ["converged", "not_converged", "converged"]
    assert result.period(0).losses_mw == pytest.approx(13.3933, abs=1e-4)
    assert result.period(2).generators.pg_mw[1] == 90
    assert api.load_result(tmp_path).to_dict() == result.to_dict()
    assert "Over time" in api.report(result).read_text()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "atc"}, "a power flow has newton, admm and central"),
        ({"formulation": "soc"}, "Give ac or dc"),
        ({"formulation": "dc", "q_limits": True}, "has no Q"),
        ({"schedule": "zero"}, "area 2 has no generator with Pg"),
    ],
)
def test_what_a_flow_refuses(options, complaint):
    with pytest.raises(api.InputError, match=complaint):
        api.flow("ieee14", **options)


def test_an_opf_refuses_what_only_a_flow_takes(tmp_path):
    with pytest.raises(api.InputError, match="only a power flow's series has pg_mw"):
        api.solve("ieee14", series=pd.DataFrame({"time": [1], "pg_mw:2": [40]}))


def test_the_command_and_its_report(tieline, tmp_path):
    said = tieline("flow", "matpower:case39", "--contingencies", "all", "--out", "out").stdout
    assert "branch 38   23 → 24  3     branch 35 (21 → 22)      161.8" in said
    stored = json.loads((tmp_path / "out/result.json").read_text())
    assert stored["violations"][0]["outage"] is None
    assert len(set(stored["process_ids"].values())) == 4
    assert api.flow(tmp_path / "out/solved.m", method="central").history[0].mismatch_pu < 1e-4
    page = api.report(tmp_path / "out").read_text()
    assert page.index("Violations after outages") < page.index("The grid<") < page.index("Convergence")
    assert "Flowed" in tieline("audit", "out").stdout


def test_a_large_case_keeps_its_start_angles_in_a_file(tmp_path):
    case = api.load_case("matpower:case13659pegase")
    case.buses.start_deg = case.buses.va_deg
    case.save(tmp_path / "grid.m")
    assert np.array_equal(api.load_case(tmp_path / "grid.m").buses.start_deg, case.buses.va_deg)
