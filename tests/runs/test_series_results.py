"""The result of a series, of outages and of savings: its files, its tables, merge, and the summary."""

import csv
import json
import pickle
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tieline as api
from tieline.cli.progress import progress_shown
from tieline.cli.summary import summary
from tieline.results.periods_file import PeriodsWriter, read_header, read_periods
from tieline.runs.merge import area_view, merge_study

CASES = Path(__file__).parents[1] / "operation"
TIMES = ["2030-01-15T00:00", "2030-01-15T00:30", "2030-01-15T01:00"]
QUICK = {"method": "newton", "transport": "sim"}


def loads(factors, times=TIMES):
    return pd.DataFrame({"time": times, "load": factors})


def csv_rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    case = api.load_case(CASES / "storage.m")
    case.buses.name[0] = "Düren"
    out = tmp_path_factory.mktemp("day")
    return api.solve(case, series=loads([0.5, 0.7, 0.9]), savings=True, compare=True, out=out, **QUICK)


@pytest.fixture
def shared(day, tmp_path):
    """What operators on separate machines send to whoever merges."""
    for area in ("area-1", "area-2"):
        (tmp_path / "shared" / area).mkdir(parents=True)
        for name in ("result.json", "periods.jsonl"):
            shutil.copy(day.folder / area / name, tmp_path / "shared" / area)
    return tmp_path / "shared"


def test_totals_are_in_dollars_and_the_benefits_sum_to_the_savings(day):
    assert day.converged
    assert day.periods["time"].tolist() == TIMES
    assert day.objective == pytest.approx(0.5 * day.periods["cost"].sum())
    assert day.objective == pytest.approx(day.area_totals["cost"].sum())
    assert day.savings == pytest.approx(day.area_totals["scheduled_cost"].sum() - day.objective)
    assert day.savings == pytest.approx(day.area_totals["benefit"].sum(), abs=1e-6)
    assert day.area_totals["load_mwh"] == pytest.approx(0.5 * 2.1 * np.array([105, 190]))
    assert abs(day.central.relative_gap) < 1e-4


def test_tables_have_every_period_and_a_period_is_an_ordinary_result(day):
    frame = day.generators.to_pandas()
    assert frame.index.names == ["time", "index"]
    period = day.period(1)
    assert frame.loc[pd.Timestamp(TIMES[1]), "pg_mw"].tolist() == period.generators.pg_mw.tolist()
    assert period.objective == day.periods[1].cost
    assert period.grid.buses.pd_mw.sum() == pytest.approx(0.7 * 295)
    assert period.check.passes(1e-4)
    assert [(each.time, each.area) for each in day.areas] == [
        (time, area) for time in TIMES for area in (1, 2)
    ]
    for same in (-2, TIMES[1], "2030-01-15 00:30:00", datetime(2030, 1, 15, 0, 30), pd.Timestamp(TIMES[1])):
        assert day.period(same).to_dict() == period.to_dict()
    for missing in (3, "2030-01-16", 1.0, None):
        with pytest.raises(api.InputError, match=f"3 periods, from {TIMES[0]}"):
            day.period(missing)


def test_the_files_have_a_time_column(day):
    stored = json.loads((day.folder / "result.json").read_text())
    assert stored == day.to_dict()
    for table, name in {
        "storage": "storage",
        "buses": "buses",
        "ties": "ties",
        "areas": "area_balances",
    }.items():
        rows = csv_rows(day.folder / f"{name}.csv")
        assert [row["time"] for row in rows] == [row["time"] for row in stored[table]]
        assert next(iter(rows[0])) == "time"
    assert (day.folder / "buses.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert csv_rows(day.folder / "buses.csv")[0]["name"] == "Düren"
    assert [float(row["cost"]) for row in csv_rows(day.folder / "periods.csv")] == day.periods[
        "cost"
    ].tolist()
    assert not (day.folder / "solved.m").exists()


def test_it_loads_and_pickles_even_if_reformatted_but_not_if_cut_short(day, tmp_path):
    assert pickle.loads(pickle.dumps(day)).to_dict() == day.to_dict()
    assert api.load_result(day.folder).to_dict() == day.to_dict()
    shutil.copy(day.folder / "history.csv", tmp_path)
    (tmp_path / "result.json").write_text(json.dumps(day.to_dict(), indent=1))
    assert api.load_result(tmp_path).to_dict() == day.to_dict()
    (tmp_path / "result.json").write_text("\n".join(day.to_json().splitlines()[:-4]))
    with pytest.raises(api.InputError, match="not an intact"):
        api.load_result(tmp_path)


def test_each_area_works_out_its_own_benefit(day):
    for total in day.area_totals:
        folder = day.folder / f"area-{total.area}"
        _, *lines = map(json.loads, (folder / "periods.jsonl").read_text().splitlines())
        assert [line["time"] for line in lines] == TIMES
        benefit = 0.5 * sum(line["benefit"] for line in lines)
        assert benefit == pytest.approx(total.benefit, abs=1e-4 * day.objective)
        view = area_view(folder)
        assert view.savings is None
        assert f"Its benefit from trade: {benefit:.2f} $." in summary(view, folder)


def test_merge_checks_the_whole_if_it_has_the_inputs(day, shared, tieline):
    assert merge_study(day.folder).check == day.check
    done = tieline("merge", shared)
    assert f"Cost: {day.objective:.2f} $\n3 periods of 30 min, from {TIMES[0]} to {TIMES[2]}." in done.stdout
    assert f"Savings: {day.savings:.2f} $." in done.stdout
    assert "Discharged MWh" in done.stdout
    assert "Each area has checked its own part" in done.stderr
    assert api.load_result(shared).buses.vm.tolist() == day.buses.vm.tolist()
    tieline("merge", shared)  # it recognises its own files, and replaces them


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: None, "periods.jsonl of area 2 is missing"),
        (lambda text: text[:-9], f"periods.jsonl of area 2 ends before period {TIMES[2]}"),
        (lambda text: text.replace('"run":"', '"run":"0'), "in area-2 is from another run"),
        (
            lambda text: text.replace("-15T", "-16T"),
            f"area 1 has {TIMES[0]} where area 2 has 2030-01-16T00:00",
        ),
    ],
)
def test_merge_names_a_file_that_does_not_fit(shared, edit, words):
    path = shared / "area-2/periods.jsonl"
    text = edit(path.read_text())
    path.write_text(text) if text else path.unlink()
    result = merge_study(shared)
    assert (result.status, result.is_partial) == ("failed", True)
    assert words in result.reason


def test_merge_refuses_a_damaged_file(shared):
    path = shared / "area-2/periods.jsonl"
    path.write_text(path.read_text().replace('"intact"', '"in'))
    with pytest.raises(api.InputError, match=r"periods\.jsonl: this is not an intact"):
        merge_study(shared)


def test_appending_again_after_a_crash_gives_the_same_bytes(day, tmp_path):
    folder = day.folder / "area-2"
    (run, _, labels), periods = read_header(folder), list(read_periods(folder))
    writer = PeriodsWriter(tmp_path, 2, labels, run)
    writer.append(periods[:1])
    with (tmp_path / "periods.jsonl").open("ab") as file:
        file.write(b'{"time": ' * 9000)
    writer.append(periods[1:])
    assert (tmp_path / "periods.jsonl").read_bytes() == (folder / "periods.jsonl").read_bytes()
    with pytest.raises(api.InputError, match="periods of this run are missing"):
        PeriodsWriter(tmp_path, 2, labels, run, length=writer.length + 1).append(periods)


def test_a_full_disk_is_an_input_error(day, tmp_path):
    resource = pytest.importorskip("resource")
    folder, limits = day.folder / "area-2", resource.getrlimit(resource.RLIMIT_FSIZE)
    labels, periods = read_header(folder)[2], list(read_periods(folder))
    writer = PeriodsWriter(tmp_path, 2, labels, "run")
    writer.append(periods[:1])
    resource.setrlimit(resource.RLIMIT_FSIZE, (writer.length + 10, limits[1]))
    try:
        with pytest.raises(api.InputError, match="cannot be written"):
            writer.append(periods[1:])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(list(read_periods(tmp_path))) == 1


def test_a_period_without_a_solution_is_named_and_loses_none_before_it(tmp_path):
    result = api.solve(CASES / "free.m", series=loads([0.5, 0.7, 9], [11, 12, 13]), out=tmp_path, **QUICK)
    assert (result.status, result.objective) == ("infeasible", None)
    assert "period 13" in result.reason
    assert [row["status"] for row in csv_rows(tmp_path / "periods.csv")] == [
        "converged",
        "converged",
        "infeasible",
    ]
    assert {row["time"] for row in csv_rows(tmp_path / "generators.csv")} == {"11", "12"}
    assert result.buses.to_pandas().index.levels[0].tolist() == [11, 12]
    assert result.period("13").reason == result.reason
    assert "Solved: 2 periods of 1 h, from 11 to 12" in summary(result, tmp_path)


def test_a_users_file_is_in_the_way_only_of_a_run_that_writes_its_name(tmp_path):
    (tmp_path / "periods.csv").write_text("time,load\n1,0.5\n")
    with pytest.raises(api.InputError, match=r"periods\.csv is in the way"):
        api.solve(CASES / "free.m", series=tmp_path / "periods.csv", method="central", out=tmp_path)
    assert api.solve(CASES / "free.m", method="central", out=tmp_path).converged
    assert (tmp_path / "periods.csv").read_text() == "time,load\n1,0.5\n"


def test_a_clock_change_keeps_its_hours_apart():
    times = ["2030-10-27T02:00+02:00", "2030-10-27T02:00+01:00"]
    result = api.solve(CASES / "free.m", series=loads([0.5, 0.7], times), method="central")
    assert result.periods.to_pandas().index.tolist() == list(pd.to_datetime(times, utc=True))
    assert result.period("2030-10-27T01:00Z").objective == result.periods[1].cost


@pytest.fixture
def weak_case():
    """Bus 8's load cannot be served through branch 10 alone."""
    case = api.load_case(CASES / "free.m")
    case.branches.rate_c_mva[9] = 20
    return case


@pytest.mark.filterwarnings("ignore:unsecured")
def test_an_unsecured_outage_stands_beside_the_verdict(weak_case, tmp_path):
    result = api.solve(weak_case, contingencies="all", redispatch=1, method="central", out=tmp_path)
    assert result.converged
    assert 9 in result.unsecured
    assert api.load_result(tmp_path).unsecured == result.unsecured
    assert {int(row["index"]) for row in csv_rows(tmp_path / "outage_status.csv")} == set(range(1, 11))
    assert "branch 9 (6 → 8)" in summary(result, None).partition("\n\n")[0]


def test_an_outage_from_a_file_is_named_to_the_areas_that_know_it(weak_case, tmp_path):
    result = api.solve(weak_case, contingencies=[9], out=tmp_path, **QUICK)
    assert result.status == "infeasible"
    assert "the outage of branch 9 (6 → 8)" in result.reason
    assert "the outage of branch 9 (6 → 8)" in area_view(tmp_path / "area-2").reason
    assert "an outage in another area" in area_view(tmp_path / "area-1").reason


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_counts_the_periods(monkeypatch, capsys, is_terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    with progress_shown("round") as on_progress:
        on_progress(replace(api.Progress(40, 1.0, mismatch_pu=0.01), periods=24, periods_done=6))
    shown = capsys.readouterr().err
    assert "6 of 24 periods, round 40: mismatch 1.0e-02" in shown
    assert ("━━━━━" in shown) == is_terminal


def test_a_merge_that_lacks_an_areas_periods_has_no_tables(day, tmp_path):
    study = shutil.copytree(day.folder, tmp_path / "study")
    (study / "area-1/periods.jsonl").unlink()
    with pytest.raises(api.InputError, match=r"no point to read\. The periods\.jsonl of area 1 is missing"):
        merge_study(study).table("buses")
