"""Brokers and agents that are started by hand, each from its own folder."""

import json
import re
import shutil
import stat
import sys

import pytest

OPTIMUM = pytest.approx(8081.52, rel=1e-4)


def until(process, words):
    assert any(words in line for line in process.stderr)
    return process


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture
def run_all(start, study):
    def run(*options):
        parties = [start("agent", study / name, *options) for name in ("area-1", "area-2")]
        parties.append(start("broker", study / "broker", *options))
        said = [party.communicate() for party in parties]
        assert [party.returncode for party in parties] == [0, 0, 0], said

    return run


def test_parties_in_any_order_from_folders_that_lie_apart(start, tieline, study, tmp_path):
    for name in ("broker", "area-1", "area-2"):
        shutil.move(study / name, tmp_path / f"{name} é")
    first = until(start("agent", "area-2 é"), "waiting for the broker at 127.0.0.1")
    broker = until(start("broker", "broker é"), "Waiting for area 1.")
    assert re.search(
        r"This area costs .*\n\n.*\n1 .* 259\.\d\d +171\.30\n", tieline("agent", "area-1 é").stdout
    )
    assert (first.wait(), broker.wait()) == (0, 0)

    def hand_in(name):
        (study / name).mkdir()
        shutil.copy(tmp_path / f"{name} é/result.json", study / name)

    hand_in("area-1")
    assert "area 2 is missing" in tieline("merge", study, exits=1).stdout
    assert not (study / "result.json").exists()
    hand_in("area-2")
    assert json.loads(tieline("merge", study, "--json").stdout)["objective"] == OPTIMUM
    assert "finished run" in tieline("agent", "area-1 é", exits=2).stderr


def test_an_operator_edits_a_load_and_a_result_of_the_earlier_run_is_named(tieline, study, run_all):
    run_all()
    earlier = (study / "area-1/result.json").read_text()
    edit(study / "area-2/grid.m", "29.5", "39.5")
    run_all("--fresh")
    result = json.loads(tieline("merge", study, "--json").stdout)
    assert result["objective"] == pytest.approx(8081.52 + 10 * 40.2, abs=5)
    assert result["check"]["mismatch_pu"] < 1e-4
    (study / "area-1/result.json").write_text(earlier)
    assert "area-1 is from another run" in tieline("merge", study, exits=1).stdout


def test_an_operator_makes_keys_of_their_own(start, tieline, study, run_all):
    assert "--fresh" in tieline("keygen", study / "area-2", exits=2).stderr
    tieline("keygen", study / "area-2", "--fresh")
    assert {stat.S_IMODE(path.stat().st_mode) for path in study.glob("*/secret.key")} == {0o600}
    broker = start("broker", study / "broker")
    assert "does not know this area's key" in tieline("agent", study / "area-2", exits=3).stderr
    until(broker, "Refused an unknown key").kill()
    broker.wait()
    shutil.copy(study / "area-2/public.key", study / "broker/peers/area-2.key")
    run_all()


@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("area-1/area.toml", '"ieee14"', '"other"', 'belongs to the study "other"'),
        ("area-1/grid.m", "baseMVA = 100", "baseMVA = 10", "x = 2.0912"),
        ("area-1/grid.m", "0.20912", "0.21912", "x = 0.21912"),
        ("broker/broker.toml", '"admm"', '"newton"', "does not allow the method newton"),
    ],
)
def test_the_handshake_catches_a_disagreement(start, tieline, study, file, old, new, complaint):
    edit(study / file, old, new)
    broker = start("broker", study / "broker")
    start("agent", study / "area-2")
    assert complaint in tieline("agent", study / "area-1", exits=3).stderr
    until(broker, complaint)


def test_a_party_that_never_comes_is_named(tieline, study):
    assert (
        "area 1, area 2 never came" in tieline("broker", study / "broker", "--patience", 0.3, exits=3).stderr
    )
    assert "the broker never came" in tieline("agent", study / "area-1", "--patience", 0.3, exits=3).stderr


def test_killed_parties_resume_but_not_with_other_inputs(start, tieline, study, tmp_path, run_all):
    (tmp_path / "slow.toml").write_text("[[link]]\ndelay_ms = 20")
    parties = [start("agent", study / name) for name in ("area-1", "area-2")]
    parties.append(
        until(start("broker", study / "broker", "--faults", "slow.toml", "--every-round"), "round 9")
    )
    for party in parties:
        party.kill()
        party.wait()
    for role, file, old, new in [
        ("agent", "area-2/grid.m", "29.5", "39.5"),
        ("broker", "broker/broker.toml", "5000", "4999"),
    ]:
        edit(study / file, old, new)
        assert "inputs have changed" in tieline(role, (study / file).parent, exits=2).stderr
        edit(study / file, new, old)
    run_all()
    result = json.loads(tieline("merge", study, "--json").stdout)
    assert (result["objective"], result["restarts"]) == (OPTIMUM, 3)


def test_solve_does_not_resume_with_other_inputs(tieline, tmp_path):
    (tmp_path / "f.toml").write_text('[[event]]\ntarget = 2\nround = 5\naction = "kill"\nseconds = inf')
    said = tieline("solve", "ieee14", "--faults", "f.toml", "--patience", 3, "--out", "run", exits=3).stderr
    assert "area 2 was lost" in said
    assert "inputs have changed" in tieline("solve", "ieee14", "--areas", 3, "--out", "run", exits=2).stderr
    tieline("solve", "ieee14", "--areas", 3, "--out", "run", "--fresh")


def test_what_a_broker_refuses_to_do(tieline, tmp_path):
    tieline("split", "ieee14", "--out", "open", "--no-keys", "--broker", "broker.invalid:5555")
    assert "--insecure" in tieline("broker", "open/broker", exits=2).stderr
    assert "--insecure" in tieline("agent", "open/area-1", exits=2).stderr
    (tmp_path / "f.toml").write_text('[[event]]\ntarget = 2\nround = 5\naction = "kill"')
    assert "cannot kill" in tieline("broker", "open/broker", "--faults", "f.toml", exits=2).stderr


def test_ranks_of_mpirun(needs, start, tieline):
    [mpirun] = needs("mpirun")
    tieline("split", "ieee14", "--areas", 3, "--out", "study")
    loopback = ("--mca", "oob_tcp_if_include", "lo", "--mca", "plm", "isolated")
    launcher = (
        mpirun,
        "--allow-run-as-root",
        "--oversubscribe",
        *loopback,
        "-n",
        "4",
        sys.executable,
        "-m",
        "tieline",
    )
    tieline("node", "study", command=launcher)
    assert json.loads(tieline("merge", "study", "--json").stdout)["objective"] == OPTIMUM


def test_ranks_of_slurm(start, tieline, study):
    job = {"SLURM_NTASKS": "3", "SLURM_STEP_TASKS_PER_NODE": "3", "SLURM_JOB_ID": "7"}
    (study / "broker-address").write_text("6...\n127.0.0.1:1\nelsewhere\n")  # of an earlier job
    ranks = [start("node", study, env=job | {"SLURM_PROCID": str(rank)}) for rank in (2, 1, 0)]
    assert [rank.wait() for rank in ranks] == [0, 0, 0]
    assert (
        "needs 3 ranks"
        in tieline("node", study, env={"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, exits=2).stderr
    )
