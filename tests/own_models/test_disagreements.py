"""Inputs that differ give the right answer, or an error that names both parties and both values."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tieline
from tieline.grid.areas import assign_areas
from tieline.grid.elements import PV_BUS, REFERENCE_BUS
from tieline.grid.renumbering import Renumbering
from tieline.runs.folders.study_folder import write_study
from tieline.runs.merge import merge_study
from tieline.runs.options import Options
from tieline.runs.prepare import prepare
from tieline.runs.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def by_hand(folder, edit, case="three-area", **given):
    """Split a case, change each area's inputs as its operator might have written them, and run the study."""
    options = Options(method="newton", **given)
    prepared = prepare(assign_areas(tieline.load_case(case), None), options)
    write_study(
        folder, prepared.study, {area: edit(each) for area, each in prepared.areas.items()}, with_keys=False
    )
    simulate(folder, options, None)
    return merge_study(folder)


def with_table(inputs, name, **columns):
    return replace(
        inputs, case=replace(inputs.case, **{name: replace(getattr(inputs.case, name), **columns)})
    )


def with_own_slack(inputs):
    buses = inputs.case.buses
    kind = np.where(buses.kind == REFERENCE_BUS, PV_BUS, buses.kind)
    return with_table(
        inputs, "buses", kind=np.where(buses.number == inputs.case.generators.bus[0], REFERENCE_BUS, kind)
    )


def with_one_inner_number(inputs):
    return Renumbering({bus: 77 if bus in (1, 5, 8) else bus for bus in range(10)}, 1)(inputs)


def with_reactance(change):
    def edit(inputs):
        x_pu = inputs.case.branches.x_pu
        return with_table(
            inputs, "branches", x_pu=np.where((x_pu == 0.18) & (inputs.area == 3), change, x_pu)
        )

    return edit


def with_ties_reversed(inputs):
    lines = inputs.case.branches
    return (
        with_table(inputs, "branches", from_bus=lines.to_bus, to_bus=lines.from_bus)
        if inputs.area == 3
        else inputs
    )


def with_another_base(inputs):
    lines, factor = inputs.case.branches, 10.0 ** (inputs.area - 2)
    inputs = with_table(
        inputs, "branches", r_pu=lines.r_pu * factor, x_pu=lines.x_pu * factor, b_pu=lines.b_pu / factor
    )
    return replace(inputs, case=replace(inputs.case, base_mva=100 * factor))


@pytest.mark.parametrize(
    "edit",
    [with_own_slack, with_one_inner_number, with_reactance(0.18001), with_ties_reversed, with_another_base],
)
def test_folders_by_hand_give_the_optimum_and_are_checked(tmp_path, edit):
    result = by_hand(tmp_path, edit)
    assert (result.status, result.check.passes(1e-4)) == ("converged", True)
    assert result.objective == pytest.approx(
        tieline.solve("three-area", method="central").objective, rel=1e-5
    )


def test_a_number_that_two_areas_use_stays_in_the_result(tmp_path):
    buses = by_hand(tmp_path, with_one_inner_number).buses
    assert buses.area[buses.bus == 77].tolist() == [1, 2, 3]


def test_a_whole_case_keeps_its_several_references(tmp_path):
    case = tieline.load_case("three-area")
    case.buses.kind[0], case.buses.va_deg[0] = REFERENCE_BUS, 2.0
    whole, split = (tieline.solve(case, method=method).objective for method in ("central", "newton"))
    assert split == pytest.approx(whole, rel=1e-5)
    assert split > 1.001 * tieline.solve("three-area", method="central").objective


@pytest.mark.parametrize("silent", [1, 3])
def test_a_ties_outage_holds_at_the_end_that_does_not_list_it(tmp_path, silent):
    def edit(inputs):
        return (
            replace(inputs, operation=replace(inputs.operation, outages={}))
            if inputs.area == silent
            else inputs
        )

    options = {"contingencies": [12], "redispatch": 0.05}
    result, whole = (
        by_hand(tmp_path, edit, **options),
        tieline.solve("three-area", method="central", **options),
    )
    assert (result.status, result.check.passes(1e-4)) == ("converged", True)
    assert result.objective == pytest.approx(whole.objective, rel=1e-5)


def with_series(**changes):
    def edit(inputs):
        series = replace(inputs.operation.series, **changes if inputs.area == 2 else {})
        return replace(inputs, operation=replace(inputs.operation, series=series))

    return edit


def with_export(inputs):
    return replace(inputs, operation=replace(inputs.operation, export_mw={inputs.area: 10.0}))


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (with_reactance(0.19), r"area 1 has r = 0.02, x = 0.18, .* and area 3 has r = 0.02, x = 0.19, "),
        (
            with_series(times=("2030-01-16T00:00", "2030-01-16T01:00")),
            "area 1 has 2 periods of 60 minutes, from 2030-01-15T00:00 .* area 2 has .* from "
            "2030-01-16T00:00",
        ),
        (
            with_series(times=("2030-01-15T00:00", "2030-01-15T00:15"), hours=0.25),
            "area 1 has 2 periods of 60 minutes.* area 2 has 2 periods of 15 minutes",
        ),
        (with_export, "sum to 30 MW.* area 1 10 MW, area 2 10 MW, area 3 10 MW"),
    ],
)
def test_folders_by_hand_that_really_differ(tmp_path, edit, complaint):
    (tmp_path / "day.csv").write_text("time,load\n2030-01-15T00:00,1\n2030-01-15T01:00,0.9\n")
    with pytest.raises(tieline.PeerError, match=complaint):
        by_hand(tmp_path / "study", edit, series=tmp_path / "day.csv", schedule="zero")


TIE = "6 4 0.16 1 0.002 30 0 0 0 0 1"
ONE_END_UNLISTED = {"X4,West,3,West\n": "", "X4,East,5,West\n": ""}


@pytest.mark.parametrize(
    ("style", "changes", "complaint"),
    [
        (
            "overlap",
            {"East": {"0.16 1 ": "0.16 1.1 "}},
            "West has r = 0.016, x = 0.1, .* East has r = 0.016, x = 0.11, ",
        ),
        ("overlap", {"East": {TIE: TIE[:-1] + "0"}}, "West has r = 0.016.* East has no such tie in service"),
        (
            "overlap",
            {"East": {"5 2 7 2 0 0 1 1 0 138": "5 2 7 2 0 0 1 1 0 20"}},
            "138 kV in West, and 20 kV in East",
        ),
        ("overlap", {"boundary": ONE_END_UNLISTED}, "the boundary list may lack a node"),
        (
            "overlap",
            {"boundary": ONE_END_UNLISTED | {"X3,West,4,West\n": "", "X3,East,6,West": ""}},
            "West's line to X[56] is also in the model of East",
        ),
        ("overlap", {"boundary": {"X6,East,3,East\n": ""}}, "line 2: node X6 has no row for its owner, East"),
        (
            "overlap",
            {"boundary": {"X6,West,1,East": "X6,West,1,"}},
            "owner of node X6 is East, and on line 2 it is empty",
        ),
        ("nodes", {"boundary": {"X9,East,2,": ""}}, "line 3: node X9 is only in West"),
        ("nodes", {"boundary": {"X9,East,2,": "X9,East,20,"}}, "line 5: East has no bus 20"),
        ("nodes", {"boundary": {"X9,East,2,": "X9,East,1,"}}, "node X9 is the same bus as node X10"),
        (
            "nodes",
            {"boundary": {"X9,East,2,": "X9,East,2,\nX9,North,2,"}},
            "lists North, and no model has that name",
        ),
        ("nodes", {"West": {"4 3 0.015": "4 1 0.015"}}, "node X10 .* has lines to buses 3 and 4"),
    ],
)
def test_models_that_do_not_fit(edited, style, changes, complaint):
    with pytest.raises(tieline.InputError, match=complaint):
        tieline.solve(**edited(style, **changes))


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"series": {"West": "day.csv"}}, "West has 2 periods .* East has no series"),
        ({"series": "buses.csv"}, "may only have factors"),
        ({"series": {"North": "day.csv"}}, "series names 'North', and the areas are West, East"),
        ({"schedule": {"West": 30, "East": 0}}, "sum to 30 MW.* West 30 MW, East 0 MW"),
        ({"contingencies": [1]}, "Give each model its own, as in West=FILE"),
        ({"contingencies": {"East": "both.csv"}}, "both.csv: line 2: .* splits the grid"),
        ({"reference": "North"}, "must be one of West, East"),
        ({"areas": 3}, "each of several models is an area already"),
        ({"boundary": None}, "West does not name its boundary nodes"),
    ],
)
def test_options_that_do_not_fit(edited, tmp_path, monkeypatch, given, complaint):
    monkeypatch.chdir(tmp_path)
    Path("day.csv").write_text("time,load\n1,1\n2,0.9\n")
    Path("buses.csv").write_text("time,pd_mw:3\n1,1\n2,0.9\n")
    Path("both.csv").write_text("outage,branch\na,1\na,2\n")
    with pytest.raises(tieline.InputError, match=complaint):
        tieline.solve(**edited("nodes") | given)


def test_a_half_that_is_open_opens_the_tie(edited):
    one = edited("nodes", East={"1 5 0.12 0.72 0.0012 400 0 0 0 0 1": "1 5 0.12 0.72 0.0012 400 0 0 0 0 0"})
    with pytest.warns(UserWarning, match="West: No neighbour has a line in service at node X10"):
        result = tieline.solve(**one, method="newton", transport="sim")
    assert (result.status, len(result.ties)) == ("converged", 1)


def test_a_list_may_be_spelt_as_people_type_it(edited):
    keywords = edited("overlap")
    text = keywords["boundary"].read_text().replace(",", "; ").replace("X6; East", "x 6; EAST")
    keywords["boundary"].write_text(re.sub("^node.*", "Node;Area;Bus;Owner", text), encoding="utf-16")
    assert tieline.solve(**keywords, method="central").objective == pytest.approx(8266.2138, rel=1e-5)
