"""The benchmarks: their record, their verdicts and their tables."""

import json
import math
import os
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path
from subprocess import PIPE

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

import tieline
from benchmarks.__main__ import app
from benchmarks.bus.pattern import AREAS, Pattern
from benchmarks.judge import BUNDLED_OPTIMA, judge
from benchmarks.leak.scan import report_scan_leaks
from benchmarks.measure import TIMED_OUT, measure
from benchmarks.memory import PeakMemory
from benchmarks.methods.run import disagreement
from benchmarks.record import Record
from benchmarks.runs import Outcome, Run, recorded
from benchmarks.scan import compare_scans
from tieline.protocol.errors import PeerError

SOLVED = Outcome("solved", "", 1.0, 1.5, 100.0, 0.1, 8, 30, None, "2026-01-01 12:00")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.jsonl"


@pytest.fixture
def benchmark(path, monkeypatch):
    """Run a benchmark's command with the record at `path`, and return all that it prints."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2] / "scripts"), prepend=os.pathsep)

    def run(arguments, code=0):
        result = CliRunner().invoke(app, [*arguments.split(), "--record", str(path)], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run


def test_a_scan_finds_lightsim2grids_overloads(capsys):
    compare_scans(["case39"], "newton", 1)
    cells = [cell.strip() for cell in capsys.readouterr().out.splitlines()[-1].split("|")]
    assert cells[6:10] == ["35", "46", "17", "0"]


def test_a_broker_with_a_map_finds_most_outages(capsys):
    report_scan_leaks(["30_ieee/3"])
    assert int(capsys.readouterr().out.splitlines()[-1].split("|")[4]) > 50


def store(path, run, **changes):
    Record(path).add(run.key, asdict(replace(SOLVED, **changes)))


def test_a_record_survives_a_line_that_was_cut_short(path):
    Record(path).add(("a", 1), 1.5)
    Record(path).add(("a", 2), 2.5)
    path.write_text(path.read_text()[:-3])
    assert [Record(path).once(("a", number), lambda: 9.0) for number in (1, 2)] == [1.5, 9.0]
    assert Record(path).get(("a", 2)) == 9.0


def test_another_file_is_not_taken_for_a_record(benchmark, path):
    path.write_text("notes")
    assert "not a benchmark record" in benchmark("sweep ieee14", code=2)
    assert path.read_text() == "notes"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("peers 15_ieee", "15_ieee is not a PGLib case"),
        ("peers 14_ieee/two", "give a number of areas"),
        ("peers 14_ieee/case", "only one area"),
        ("peers --peer knitro", "--peer is 'knitro'"),
        ("peers --plot time.gif", "must end in .svg or .png"),
        ("latency --method adm", "--method is 'adm'"),
        ("sweep --max-buses 14 --own-areas", "no case is left"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(benchmark, path, arguments, message):
    assert message in benchmark(arguments, code=2)
    assert not path.exists()


def test_an_answer_is_judged_afresh(tmp_path, monkeypatch):
    tieline.solve("ieee14", method="central", out=tmp_path / "run")
    answer = json.loads((tmp_path / "run" / "result.json").read_text())
    assert judge("ieee14", answer) == ("solved", "")
    assert judge("ieee14", {"status": "infeasible"})[0] == "falsely infeasible"
    assert judge("ieee14", {"status": "failed", "reason": "Stalled."}) == ("no solution", "failed: Stalled.")
    monkeypatch.setitem(BUNDLED_OPTIMA, "ieee14", 8080.0)
    assert judge("ieee14", answer) == ("local optimum", "0.019 % above the published cost")
    answer["generators"][0]["pg_mw"] -= 0.1
    assert judge("ieee14", answer)[0] == "falsely converged"


def test_a_command_that_hangs_or_crashes():
    before = psutil.Process().children()
    assert measure([sys.executable, "-c", "import time; time.sleep(999)"], 0.1).answer["status"] == TIMED_OUT
    assert psutil.Process().children() == before
    crashed = measure([sys.executable, "-c", "print('{'); raise SystemExit('No memory.')"], 60)
    assert crashed.answer == {"status": "crashed", "reason": "No memory."}


def test_the_peak_memory_outlasts_its_release():
    program = "input(); held = b'x' * 10**8; print(); input(); del held; print(); input()"
    with subprocess.Popen([sys.executable, "-uc", program], stdin=PIPE, stdout=PIPE, bufsize=0) as process:
        memory = PeakMemory(psutil.Process(process.pid))
        for _ in range(2):
            memory.sample()
            process.stdin.write(b"\n")
            process.stdout.readline()
        memory.sample()
        process.stdin.write(b"\n")
    assert 1e8 < memory.bytes < 1.5e8


def test_a_sweep_repeats_only_what_timed_out_under_a_lower_limit(benchmark, path):
    command = "sweep --min-buses 24 --max-buses 24 --own-areas --method newton --jobs 2 --limit"
    for variant in ("", "__sad"):
        store(path, Run(f"24_ieee_rts{variant}/case", "newton", watch_memory=True))
    assert "| timed out: the limit was 0.001 s |" in benchmark(f"{command} 0.001")
    assert "| `newton` | up to 3,500 | 3 | 2 |" in benchmark(f"{command} 0.001")
    assert "| `newton` | up to 3,500 | 3 | 3 |" in benchmark(f"{command} 170")
    assert len(path.read_text().splitlines()) == 5
    outcome = recorded(Record(path), Run("24_ieee_rts__api/case", "newton", watch_memory=True))
    assert outcome.areas == 4
    assert outcome.total_mb > 0


def test_a_sweeps_summary_flags_a_false_verdict(benchmark, path):
    for name, changes in {
        "14_ieee": {"rounds": 10},
        "30_ieee": {"rounds": 20, "total_mb": 1200.0},
        "57_ieee": {"rounds": 90},
        "3375wp_k": {"rounds": 500, "seconds": 50.0, "verdict": "falsely infeasible"},
        "30000_goc": {},
    }.items():
        store(path, Run(name, "admm", watch_memory=True), **changes)
    printed = benchmark("sweep --method admm --limit 0", code=1)
    assert (
        "| `admm` | up to 3,500 | 4 | 3 | 20 | 90 | 50.0 | 1,200 |\n| `admm` | over 14,000 | 1 |" in printed
    )
    assert "| 3375wp_k | `admm` | 500 | 50.0 | falsely infeasible |" in printed
    assert "193 of the 198 runs have not been made" in printed


def test_a_ratio_is_of_medians_and_needs_every_run_solved(benchmark, path, tmp_path):
    for solver, times in {"ipopt": (4, 5, 60), "newton": (9, 1, 2), "admm": (3, 3, 3)}.items():
        for repeat, seconds in enumerate(times):
            store(path, Run("1354_pegase", solver, repeat=repeat), seconds=seconds)
    store(path, Run("1354_pegase", "admm", repeat=2), verdict="local optimum")
    printed = benchmark(f"peers 1354_pegase 588_sdet/case --limit 0 --plot {tmp_path / 'time.svg'}")
    assert "| 1354_pegase | 8 | 5.00 | 30 | 2.00 | 0.40 |  | **local optimum** |  |" in printed
    assert "| 588_sdet | its own | not run |  | not run |" in printed
    plot = (tmp_path / "time.svg").read_text()
    assert ["newton, whole" in plot, "Ipopt, solve" in plot, "admm" in plot] == [True, True, False]


def test_a_peers_answer_is_judged_too(benchmark, path):
    store(path, Run("14_ieee", "newton"))
    benchmark("peers 14_ieee --method newton --peer pypower --repeats 1")
    assert recorded(Record(path), Run("14_ieee", "pypower")).is_solved


def test_a_delay_applies_in_both_directions(benchmark, path):
    printed = benchmark("latency ieee14 --method newton --delay-ms 50 --repeats 1")
    outcome = recorded(Record(path), Run("ieee14", "newton", 50.0))
    assert f"| ieee14 | `newton` | {outcome.rounds} |" in printed
    assert outcome.seconds > outcome.rounds * 2 * 0.05  # a slow machine cannot break a lower bound


def test_every_bus_carries_the_rounds(benchmark):
    rows = [line.split(" | ") for line in benchmark("bus --rounds 3 --repeats 1").splitlines()[4:]]
    assert [float(row[1]) > 0 for row in rows] == [True] * 4


def test_a_reply_to_an_earlier_round_is_noticed():
    with pytest.raises(PeerError, match="round 1 "):
        Pattern(3, 8, 4).seconds_per_round(lambda _: [b"0..."] * len(AREAS))


def test_the_norm_counts_every_area_and_neighbour():
    positions, x = np.array([0, 1, 0, 0, 1]), np.array([1.0, 5.0, 2.0, 4.0, 7.0])
    assert disagreement(positions, x) == pytest.approx(math.sqrt(2 * (1 + 9 + 4 + 4)))


def test_a_method_is_run_again_only_if_it_could_go_further(benchmark, path):
    command = "methods 14_ieee/2 --method newton"
    printed = [
        benchmark(f"{command} --formulation ac --limit 1e9 --max-rounds {n}") for n in (3, 3, 100, 200)
    ]
    assert len(path.read_text().splitlines()) == 3
    assert "- / **failed** at 3 |" in printed[1]
    assert "| `newton` | refused |\n| `admm` | not run |" in benchmark(
        f"{command} --method admm --formulation soc --limit 0"
    )
