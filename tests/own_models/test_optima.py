"""Own models give the optimum of the grid that they make up, and each company's results in its own terms."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tieline
from tieline.grid.join import stacked

TESTS = Path(__file__).parents[1]
STYLES = ["overlap", "nodes"]
OPTIMA = dict(zip(STYLES, (8266.2138, 8266.2468), strict=True))
SECURE = TESTS / "operation/secure.m"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def solved(method="newton", **keywords):
    result = tieline.solve(method=method, **keywords, **({} if method == "central" else {"transport": "sim"}))
    assert result.converged, result.reason
    assert result.check.passes(1e-4)
    return result


@pytest.mark.parametrize("method", ["admm", "newton", "central"])
@pytest.mark.parametrize("row", list(csv.DictReader((TESTS / "models/expected.csv").open())), ids=STYLES)
def test_the_reference_optima(models, row, method):
    west, east, _, boundary = (models / word for word in row["arguments"].split())
    result = solved(method, case=[west, east], boundary=boundary)
    assert result.objective == pytest.approx(float(row["objective"]), rel=1e-4)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("case", ["pglib:73_ieee_rts", "pglib:89_pegase"])
def test_a_cut_case_takes_about_the_rounds_of_its_split(cut, case, style):
    whole, own = solved("admm", case=case), solved("admm", **cut(case, style))
    assert own.objective == pytest.approx(whole.objective, rel=1e-4)
    assert own.rounds <= 1.5 * whole.rounds


@pytest.mark.parametrize("method", ["newton", "central"])
def test_a_result_has_each_areas_own_numbers(edited, tmp_path, method):
    result = solved(method, **edited("overlap"), out=tmp_path / "out")
    for each in (result, tieline.load_result(tmp_path / "out")):
        assert each.buses.to_pandas().index.tolist() == [(1, n) for n in (3, 4, 5, 6)] + [
            (2, n) for n in (1, 2, 3, 4)
        ]
        generators = each.generators
        assert list(zip(generators.area, generators.index, generators.bus, strict=True)) == [
            *((1, 1, 6), (1, 2, 3), (2, 1, 3), (2, 2, 2))
        ]
        assert {(tie.index, tie.from_bus, tie.to_bus, tie.to_area) for tie in each.ties} == {
            (5, 4, 4, 2),
            (6, 3, 3, 2),
        }
        assert [area.name for area in each.areas] == ["West", "East"]
        [limit] = np.flatnonzero(np.char.startswith(each.binding_limits.limit.astype(str), "flow"))
        assert (each.binding_limits.area[limit], each.binding_limits.index[limit]) == (1, 5)
    whole = tieline.load_case(tmp_path / "out/solved.m")
    assert whole.buses.number.tolist() == [13, 14, 15, 16, 21, 22, 23, 24]
    assert solved("central", case=whole).objective == pytest.approx(OPTIMA["overlap"], rel=1e-5)
    assert "000000000" not in tieline.report(tmp_path / "out").read_text().split("base64")[0]


def test_figures_tell_the_areas_numbers_apart(cut):
    result = solved(**cut("ieee14", "overlap"))
    labels = [line.get_label() for line in tieline.plot(result, "vm").axes[0].lines]
    assert len(set(labels)) == len(labels) > 6
    assert tieline.plot(result, "prices").axes[0].get_xlim()[1] < 15


def test_a_company_reports_alone(edited, tmp_path):
    solved(**edited("nodes"), out=tmp_path / "out")
    alone = (tmp_path / "out/area-2").rename(tmp_path / "east")
    own = tieline.load_result(alone)
    assert own.buses.bus.tolist() == [3, 4, 5, 6]
    assert (own.area_label(1), own.area_label(2)) == ("West", "East")
    assert "West → East" in tieline.report(alone).read_text()


@pytest.mark.parametrize(("reference", "area", "bus"), [(None, 1, 6), ("east", 2, 3)])
def test_one_slack_is_the_reference(edited, reference, area, bus):
    angles = solved(**edited("overlap"), reference=reference).buses.to_pandas().va_deg
    assert angles[abs(angles) < 1e-6].index.tolist() == [(area, bus)]


def test_copies_may_differ_by_rounding_and_direction(edited):
    keywords = edited("overlap", East={"6 4 0.16 1 0.002": "4 6 0.16 1.00005 0.002"})
    assert solved(**keywords).objective == pytest.approx(OPTIMA["overlap"], rel=1e-5)


@pytest.mark.parametrize("loose", ["West", "East"])
def test_the_lower_rating_holds(edited, loose):
    result = solved(**edited("overlap", **{loose: {" 30 0 0 0 0 1 -360": " 0 0 0 0 0 1 -360"}}))
    assert result.objective == pytest.approx(OPTIMA["overlap"], rel=1e-5)
    assert sorted(tie.limit_mva for tie in result.ties) == [30, 400]


def test_a_transformer_may_be_written_from_either_side(edited):
    tap = 1.05
    west = {"3 1 0.02 0.12 0.02 400 0 0 0 0": f"3 1 0.02 0.12 0.02 400 0 0 {tap} 2"}
    same = {"5 3 0.2 1.2 0.002 400 0 0 0 0": f"5 3 0.2 1.2 0.002 400 0 0 {tap} 2"}
    other = f"3 5 {0.2 * tap**2} {1.2 * tap**2} {0.002 / tap**2} 400 0 0 {1 / tap} -2"
    first = solved(**edited("overlap", West=west, East=same))
    second = solved(**edited("overlap", West=west, East=dict.fromkeys(same, other)), reference="East")
    assert second.objective == pytest.approx(first.objective, rel=1e-6)


@pytest.mark.parametrize("style", STYLES)
def test_voltages_are_matched_in_kv(edited, style):
    keywords = edited(style)
    east, ratio = tieline.load_case(keywords["case"][1]), 150 / 138
    east.buses.base_kv, branches = 150, east.branches
    east.buses.vmin_pu, east.buses.vmax_pu = east.buses.vmin_pu / ratio, east.buses.vmax_pu / ratio
    branches.r_pu, branches.x_pu = branches.r_pu / ratio**2, branches.x_pu / ratio**2
    branches.b_pu = branches.b_pu * ratio**2
    result = solved(case={"West": keywords["case"][0], "East": east}, boundary=keywords["boundary"])
    assert result.objective == pytest.approx(OPTIMA[style], rel=1e-5)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("method", ["newton", "central"])
def test_all_outages_are_those_of_the_whole_grid(cut, style, method):
    options = {"contingencies": "all", "redispatch": 0.3}
    whole, own = solved("central", case=SECURE, **options), solved(method, **cut(SECURE, style), **options)
    assert own.objective == pytest.approx(whole.objective, rel=2e-4 if style == "nodes" else 1e-5)
    statuses = (
        sorted({each.label: each.status for each in result.outages}.values()) for result in (whole, own)
    )
    assert next(statuses) == next(statuses)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("area", ["area1", "area2"])
def test_a_ties_outage_holds_if_only_one_end_lists_it(cut, style, area):
    keywords, options = cut(SECURE, style), {"redispatch": 0.05}
    whole = solved("central", case=SECURE, contingencies="ties", **options)
    own = solved(**keywords, contingencies={area: "ties"}, **options)
    assert own.objective == pytest.approx(whole.objective, rel=2e-4)
    assert own.objective > 1.001 * solved(**keywords).objective


@pytest.mark.parametrize("style", STYLES)
def test_outages_that_split_the_grid_are_found_together(cut, style):
    """In five areas, some buses reach the rest only through a neighbour."""
    options = {"contingencies": "all", "redispatch": 1.0, "formulation": "dc", "method": "central"}
    whole = tieline.solve("pglib:39_epri", areas=5, **options)
    own = tieline.solve(**cut("pglib:39_epri", style, areas=5), **options)
    counts = [len({e.label for e in result.outages if e.status == "islanding"}) for result in (whole, own)]
    assert counts[0] == counts[1] > 5
    assert own.objective == pytest.approx(whole.objective, rel=1e-5)


@pytest.mark.parametrize("style", STYLES)
def test_a_schedule_is_metered_in_the_middle_of_the_ties(cut, style):
    whole = solved("central", case="three-area", schedule={1: 150, 2: 0, 3: -150}, savings=True)
    own = solved(**cut("three-area", style), schedule={"area1": 150, "area2": 0, "area3": -150}, savings=True)
    assert own.savings == pytest.approx(whole.savings, abs=0.05)


def test_a_series_may_be_for_all_models(cut, tmp_path):
    (tmp_path / "whole.csv").write_text("time,load,load:area:2\n1,0.9,1\n2,0.8,1.1\n")
    (tmp_path / "own.csv").write_text("time,load,load:area:area2\n1,0.9,1\n2,0.8,1.1\n")
    whole = solved("central", case="three-area", series=tmp_path / "whole.csv")
    for method in ("admm", "central"):
        own = solved(method, **cut("three-area", "nodes", seed=len(method)), series=tmp_path / "own.csv")
        assert own.objective == pytest.approx(whole.objective, rel=1e-4)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("formulation", ["dc", "soc"])
def test_other_formulations(cut, style, formulation):
    whole = solved("central", case="three-area", formulation=formulation)
    own = solved("admm", **cut("three-area", style), formulation=formulation)
    assert own.objective == pytest.approx(whole.objective, rel=1e-3 if formulation == "soc" else 1e-4)


@pytest.mark.parametrize("case", sorted((TESTS / "cases").glob("*dc*.m")), ids=lambda path: path.stem)
def test_dc_ties(cut, case):
    whole = solved("central", case=case, dc_lines=True)
    assert solved(**cut(case, "overlap"), dc_lines=True).objective == pytest.approx(whole.objective, rel=1e-4)


@pytest.mark.parametrize("method", ["admm", "newton", "central"])
def test_feeders_below_a_transmission_grid(tmp_path, method):
    """Only the feeder has its transformer, and it has its slack at the transmission bus."""
    grid, feeder = tieline.load_case("pglib:30_ieee"), tieline.load_case("matpower:case33bw")
    feeder.buses.base_kv[0], feeder.buses.vmin_pu[1:] = 33, 0.85
    feeder.branches.tap[0] = 0.97
    whole, models, rows = grid, {"TSO": grid}, ["node,area,bus,owner"]
    for number, (bus, base_mva) in enumerate([(15, 10), (24, 1), (29, 10)], 1):
        own, lines = feeder.copy(), feeder.branches
        own.buses.pd_mw, own.buses.qd_mvar = feeder.buses.pd_mw / 4, feeder.buses.qd_mvar / 4

        def on_base(base_mva, own=own, lines=lines):
            return replace(own.branches, r_pu=lines.r_pu * base_mva / 10, x_pu=lines.x_pu * base_mva / 10)

        models[f"F{number}"] = replace(own, base_mva=base_mva, branches=on_base(base_mva))
        rows += [f"S{number},TSO,{bus},TSO", f"S{number},F{number},1,TSO"]
        added = on_base(100)
        ends = {
            end: np.where(added[end] == 1, bus, added[end] + 100 * number) for end in ("from_bus", "to_bus")
        }
        whole = replace(
            whole,
            buses=stacked(
                [
                    whole.buses,
                    replace(own.buses, number=own.buses.number + 100 * number).take(np.arange(1, 33)),
                ]
            ),
            branches=stacked([whole.branches, replace(added, index=added.index + 100 * number, **ends)]),
        )
    (tmp_path / "boundary.csv").write_text("\n".join(rows))
    result, truth = (
        solved(method, case=models, boundary=tmp_path / "boundary.csv"),
        solved("central", case=whole),
    )
    assert result.objective == pytest.approx(truth.objective, rel=1e-4)
    assert np.sort(result.buses.vm) == pytest.approx(np.sort(truth.buses.vm), abs=2e-3)


def test_the_halves_of_the_microgrid_need_no_list(tmp_path):
    import pypowsybl.network as networks

    halves = {"BE": networks.create_micro_grid_be_network(), "NL": networks.create_micro_grid_nl_network()}
    paths = [tmp_path / f"{name}.xiidm" for name in halves]
    for path, half in zip(paths, halves.values(), strict=True):
        half.save(path)
    halves["BE"].merge([halves["NL"]])
    halves["BE"].save(tmp_path / "merged.xiidm")
    merged = solved("central", case=tmp_path / "merged.xiidm", objective="losses")
    for method in ("admm", "newton", "central"):
        assert solved(method, case=paths, objective="losses").objective == pytest.approx(
            merged.objective, rel=1e-4
        )


def ucte(own, others, lines):
    """A node has its load, and the most that it can generate."""

    def node(name, load_mw, most_mw):
        control = (
            f"0 2 400.00 {load_mw:7.1f} {0:7.1f} {0:7.1f} {0:7.1f} {0:7.1f} {-most_mw:7.1f}   500.0  -500.0"
        )
        return f"{name} {'':12} " + (
            control if most_mw else f"0 0 {'':6} {load_mw:7.1f} {0:7.1f} {0:7.1f} {0:7.1f}"
        )

    blocks = ["##C 2007.05.01", "##N"]
    for zone, nodes in (*own.items(), ("XX", others)):
        blocks += [f"##Z{zone}", *(node(*each) for each in nodes)]
    listed = (f"{start} {end} 1 0 3.0000 30.000 0.000000   2000" for start, end in lines)
    return "\n".join([*blocks, "##L", *listed, ""])


def test_a_node_that_no_neighbour_has_keeps_its_injection(tmp_path):
    french, belgian = {"FR": [("FAAAAA11", 100, 900)]}, {"BE": [("BAAAAA11", 300, 50)]}
    to_belgium, to_france, to_spain = (
        ("FAAAAA11", "XFRBE111"),
        ("BAAAAA11", "XFRBE111"),
        ("FAAAAA11", "XFRES111"),
    )
    spain = ("XFRES111", 70, 0)
    (tmp_path / "FR.uct").write_text(ucte(french, [("XFRBE111", 250, 0), spain], [to_belgium, to_spain]))
    (tmp_path / "BE.uct").write_text(ucte(belgian, [("XFRBE111", -250, 0)], [to_france]))
    both = ucte(french | belgian, [("XFRBE111", 0, 0), spain], [to_belgium, to_france, to_spain])
    (tmp_path / "both.uct").write_text(both)
    with pytest.warns(UserWarning, match="FR: No other area has node XFRES111"):
        own = solved(case=[tmp_path / "FR.uct", tmp_path / "BE.uct"], objective="losses")
    assert own.objective == pytest.approx(
        solved("central", case=tmp_path / "both.uct", objective="losses").objective
    )
    assert 470 < own.objective < 475


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("method", ["newton", "central"])
def test_an_estimate_from_each_areas_own_readings(edited, tmp_path, style, method):
    keywords = edited(style, East={"6 4 0.16 1 0.002": "4 6 0.16 1 0.002"} if style == "overlap" else {})
    truth, files = solved(**keywords, tol=1e-7, out=tmp_path / "out"), {}
    for area, name in ((1, "West"), (2, "East")):
        own, model = (
            tieline.load_result(tmp_path / f"out/area-{area}"),
            tieline.load_case(tmp_path / f"{name}.m"),
        )
        rows, flows = (
            [f"vm,{bus},{vm},0.004" for bus, vm in zip(own.buses.bus, own.buses.vm, strict=True)],
            own.branches,
        )
        for k, row in enumerate(flows.index):
            if row > 0:
                is_reversed = flows.from_bus[k] != model.branches.from_bus[row - 1]
                for written, found in zip("ft", "tf" if is_reversed else "ft", strict=True):
                    rows += [
                        f"p{written}_mw,{row},{flows[f'p{found}_mw'][k]},1",
                        f"q{written}_mvar,{row},{flows[f'q{found}_mvar'][k]},1",
                    ]
        files[name] = tmp_path / f"{name}.csv"
        files[name].write_text("\n".join(["kind,index,value,sigma", *rows]))
    result = tieline.estimate(measurements=files, method=method, **keywords)
    assert result.converged, result.reason
    assert result.objective < 1e-3
    assert result.buses.to_pandas().va_deg.to_dict() == pytest.approx(
        truth.buses.to_pandas().va_deg.to_dict(), abs=1e-3
    )
    assert result.measurements.index.max() == 6


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_shortfall_is_named_in_the_areas_own_terms(edited, method):
    keywords = edited("nodes", East={"3 1 35 12": "3 1 35 900"})
    result = tieline.solve(**keywords, method=method, max_rounds=300)
    assert result.status == "infeasible"
    assert (
        "East: Within the limits, bus 3 lacks" if method == "admm" else "bus 3 of East lacks"
    ) in result.reason
