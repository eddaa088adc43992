"""A run's options become an operation and a plan, and each party's folder gets its part."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tieline.broker.plan import Plan
from tieline.files.errors import InputError, InputWarning
from tieline.grid.inputs import Inputs
from tieline.grid.operation.outages import Outage
from tieline.grid.operation.split import joined_operation
from tieline.runs.folders.area_folder import read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.folders.out_folder import clear_earlier_run
from tieline.runs.folders.study_folder import write_study
from tieline.runs.operation import operation_of
from tieline.runs.options import Options
from tieline.runs.prepare import case_in_areas, prepare
from tieline.scenarios.scenario import load_scenario
from tieline.scenarios.sweep import sweep_fingerprint

FILES = Path(__file__).parents[2] / "operation"
DAY = FILES / "day.csv"


def planned(name, **given):
    options = Options(**given).checked()
    case = case_in_areas(str(FILES / name), options)
    prepared = prepare(case, options)
    return case, prepared.whole.operation, prepared.study.plan


def write(folder, case, operation, plan):
    prepared, whole = prepare(case, Options()), Inputs(case, operation)
    areas = {
        area: replace(each, operation=whole.of_area(area).operation) for area, each in prepared.areas.items()
    }
    write_study(folder, replace(prepared.study, plan=plan), areas, with_keys=False)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture
def folder(tmp_path):
    write(tmp_path, *planned("ramps.m", series=DAY, contingencies=[1, 5, 9], schedule={1: 40, 2: -40}))
    return tmp_path


@pytest.mark.parametrize(
    ("name", "given", "plan"),
    [
        ("free.m", {"series": DAY, "horizon": 6, "step": 2}, Plan(24, 1, 1)),
        ("ramps.m", {"series": DAY}, Plan(24, 24, 1)),
        ("storage.m", {"series": DAY, "horizon": 48, "step": 30}, Plan(24, 24, 24)),
        ("ramps.m", {"series": pd.DataFrame({"time": ["2030-01-15", "2030-01-16"]})}, Plan(2, 1, 1)),
        ("secure.m", {"contingencies": "ties"}, Plan(outages=2)),
        ("secure.m", {"contingencies": np.array([1, 5, 1])}, Plan(outages=2, must_secure=True)),
        ("free.m", {"savings": True}, Plan(has_schedule=True, has_savings=True)),
    ],
)
def test_the_plan(name, given, plan):
    assert planned(name, **given)[2] == plan


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"horizon": 4}, "horizon has no effect without series"),
        ({"redispatch": 0}, "redispatch has no effect without contingencies"),
        ({"series": DAY, "horizon": 2, "step": 3}, "step is 3, and the horizon has only 2"),
        ({"savings": True, "rule": "a:b"}, "rule is for a single snapshot"),
        ({"schedule": "zero", "local_solver": "slsqp"}, "slsqp is for a single snapshot"),
        ({"series": [1, 2]}, "must be a file's path or a DataFrame"),
        ({"contingencies": [1.5]}, "or a list of branch rows"),
        ({"contingencies": "all", "redispatch": -1}, "a number of 0 or more"),
    ],
)
def test_options_that_do_not_fit_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        Options(**given).checked()


def test_each_area_holds_its_own_part_and_the_broker_only_counts(folder):
    first, second = (read_area_folder(folder / f"area-{area}").operation for area in (1, 2))
    assert (set(first.series.columns), set(second.series.columns)) == (
        {"load", "pmax_mw:2"},
        {"load", "load:area:2"},
    )
    assert first.outages == {1: Outage((1,)), 2: Outage((5,))}
    assert second.outages == {2: Outage((5,)), 3: Outage((9,))}
    assert (first.export_mw, second.export_mw) == ({1: 40}, {2: -40})
    assert read_broker_folder(folder / "broker")[0].plan == Plan(
        24, 24, 1, 3, must_secure=True, has_schedule=True
    )


def test_the_parts_join_to_the_whole_bit_for_bit(tmp_path):
    values = np.random.default_rng(0).random((5, 3)) * [1, 1e-7, 90]
    frame = pd.DataFrame(
        values, pd.date_range("2030-01-15", periods=5, freq="5min"), ["load", "qd_mvar:5", "pmax_mw:2"]
    )
    (tmp_path / "t.m").write_text(
        "t = [1 0 3 1 11 1 0; 1 0 2 4 8 1 0; 2 0 3 1 11 1 0; 2 0 3 2 11 1 0; 2 0 3 9 11 1 0];"
    )
    with pytest.warns(InputWarning, match="splits the grid"):
        case, whole, plan = planned("secure.m", series=frame, contingencies=tmp_path / "t.m", redispatch=0)
    write(tmp_path, case, whole, plan)
    joined = joined_operation(
        {area: read_area_folder(tmp_path / f"area-{area}").operation for area in (1, 2)}, case
    )
    assert (joined.series.times, joined.hours, joined.redispatch) == (whole.series.times, 1 / 12, 0)
    assert {name: list(each) for name, each in joined.series.columns.items()} == frame.to_dict("list")
    assert (joined.outages, joined.islanding) == ({1: Outage((1,), (4,))}, (Outage((1, 2, 9)),))


def test_areas_with_their_own_load_factors_keep_them_when_joined():
    case, whole, _ = planned("free.m", series=DAY)
    parts = {area: Inputs(case, whole).of_area(area).operation for area in (1, 2)}
    parts[1] = replace(parts[1], series=replace(whole.series, columns={"load": np.full(24, 2.0)}))
    loads = joined_operation(parts, case).case_at(case, 3).buses.pd_mw
    assert loads.tolist() == [*(2 * case.buses.pd_mw[:4]), *whole.case_at(case, 3).buses.pd_mw[4:]]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("series.csv", "0.51,", "0.52,"), ("outages.csv", "1,1,", "1,2,"), ("area.toml", "= 40", "= 41")],
)
def test_a_study_is_resumed_only_with_the_same_operation(folder, name, old, new):
    inputs = planned("ramps.m", series=DAY, contingencies=[1, 5, 9], schedule={1: 40, 2: -40})
    write(folder, *inputs)
    edit(folder / "area-1" / name, old, new)
    with pytest.raises(InputError, match="the inputs have changed since: see area-1"):
        write(folder, *inputs)


def test_starting_afresh_removes_the_files(folder):
    clear_earlier_run(folder, fresh=True)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("area-1/series.csv", "pmax_mw:2", "pd_mw:5", "pd_mw:5 is not of area 1"),
        ("area-1/series.csv", "pmax_mw:2", "pmax_mw:3", "no generator in row 3"),
        ("area-1/area.toml", "periods = 24", "periods = 23", "is 23, and series.csv has 24"),
        ("area-1/area.toml", "redispatch = 0.1", "redispatch = -1", "`operation.redispatch` is -1"),
        ("area-1/area.toml", "outages = 3", "outages = 3\nislanding = [2]", "must list numbers above 3"),
        ("area-1/outages.csv", "1,1,", "4,1,", "line 2: outage is '4'"),
        ("area-1/outages.csv", "1,1,", "1,9,", "no branch in row 9"),
        ("broker/broker.toml", "step = 1", "step = 25", "`plan.step` is 25"),
        ("broker/broker.toml", "periods = 24", "periods = 0", "`plan.periods` is 0"),
        ("broker/broker.toml", "true\nhas_savings = false", "false\nhas_savings = true", "needs a schedule"),
    ],
)
def test_a_mistake_by_hand_is_named(folder, name, old, new, message):
    edit(folder / name, old, new)
    read = read_broker_folder if name.startswith("broker") else read_area_folder
    with pytest.raises(InputError, match=re.escape(message)):
        read((folder / name).parent)


def test_a_file_that_the_area_does_not_call_for_is_warned_of(folder):
    edit(folder / "area-1/area.toml", "periods = 24", "")
    with pytest.warns(InputWarning, match="series.csv is not read. To use it, set `periods`"):
        assert read_area_folder(folder / "area-1").operation.series is None


def test_split_and_inspect(tieline):
    options = [
        "--series",
        DAY,
        "--horizon",
        4,
        "--contingencies",
        "ties",
        "--schedule",
        FILES / "schedule.csv",
    ]
    tieline("split", FILES / "storage.m", *options, "--out", "study")
    for shown in (tieline("inspect", FILES / "storage.m", *options), tieline("inspect", "study")):
        assert "24 periods, solved 4 at a time in steps of 1; 2 outages" in shown.stdout
        assert re.search(r"^2 +24 +2 +0 +1 +2 +-40.00$", shown.stdout, re.M)


def test_a_scenarios_files_lie_beside_it_and_a_sweep_covers_their_content(tmp_path):
    shutil.copytree(FILES, tmp_path / "first")
    (tmp_path / "first/day.toml").write_text(
        'format = "tieline-scenario"\nversion = 1\ncase = "ramps.m"\nseries = "day.csv"\n'
        'schedule = {1 = 5, 2 = -5}\n[sweep]\ncontingencies = ["ties", "outages.csv"]\n'
    )
    scenario = load_scenario(str(tmp_path / "first/day.toml"))
    operation, plan = operation_of(scenario.build_case(), scenario.options)
    assert (plan.periods, operation.export_mw) == (24, {1: 5, 2: -5})
    fingerprints = [sweep_fingerprint(scenario, None)]
    moved = (tmp_path / "first").rename(tmp_path / "second")
    for name, old, new in [("day.csv", "", ""), ("day.csv", "0.510", "0.52"), ("outages.csv", "5", "6")]:
        edit(moved / name, old, new)
        fingerprints.append(sweep_fingerprint(load_scenario(str(moved / "day.toml")), None))
    assert fingerprints[0] == fingerprints[1]
    assert len(set(fingerprints)) == 3
