"""Runs of several snapshots on the simulated network: restarts, checkpoints, the audit, and what is sent."""

import errno
import json
import math
import os
import shutil
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import tieline
from tieline.agents.periods.plan import AreaPlan
from tieline.files import atomic
from tieline.protocol.codec import decode, wire_fields
from tieline.protocol.journal import Journal, read_journal
from tieline.protocol.messages import Keep, Outdated, Pose
from tieline.protocol.transport.faulty_network import FaultyNetwork
from tieline.results.audit import audit
from tieline.runs import simulation

OPERATION = Path(__file__).parents[1] / "operation"
PARTIES = ("broker", 1, 2)
LOADS = (0.7123456789, 0.9876543211, 1.0567891234, 0.8345678912)
ROUGH_LINK = {"delay_ms": 5, "jitter_ms": 2000, "drop": 0.2, "duplicate": 0.8, "corrupt": 0.05}


class Run:
    """A plan, which can be solved again and again, with its traffic and the problems posed recorded."""

    def __init__(self, folder, case, loads, **options):
        self.folder, self.case = folder, OPERATION / case
        (folder / "day.csv").write_text("time,load\n" + "".join(f"{k},{x}\n" for k, x in enumerate(loads, 1)))
        self.options = {"series": folder / "day.csv", "method": "newton", "transport": "sim", **options}
        self.out = folder / "out"

    def solve(self, *, fresh=True, **options):
        self.frames, self.posed = [], []
        send, answer = FaultyNetwork.send, AreaPlan.answer

        def sent(network, envelope, direction, now):
            self.frames.append((direction, envelope.frame))
            send(network, envelope, direction, now)

        def answered(area, request):
            if isinstance(request, Pose):
                self.posed.append(request.snapshots[0][0])
            return answer(area, request)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(FaultyNetwork, "send", sent)
            patch.setattr(AreaPlan, "answer", answered)
            return tieline.solve(self.case, out=self.out, fresh=fresh, **self.options | options)

    def periods(self):
        """Each area's stored periods, bit for bit. The first line names the run."""
        return [(self.out / f"area-{area}/periods.jsonl").read_bytes().split(b"\n")[1:] for area in (1, 2)]

    def rounds_of(self, kind):
        messages = (decode(frame) for _, frame in self.frames)
        return sorted({each.round for each in messages if isinstance(each.body, kind)})

    def solved_cleanly(self):
        self.result = self.solve()
        assert self.result.converged, self.result.reason
        self.clean, self.keeps, self.poses = self.periods(), self.rounds_of(Keep), self.rounds_of(Pose)
        self.clean_frames, self.clean_posed = self.frames, self.posed
        return self


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("day"), "storage.m", LOADS, horizon=2).solved_cleanly()


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    options = {"contingencies": [5], "schedule": {1: 40, 2: -40}, "savings": True}
    return Run(tmp_path_factory.mktemp("secured"), "secure.m", LOADS[:2], **options).solved_cleanly()


def kills(targets, rounds, seconds=1.0):
    return [
        {"target": target, "round": number, "action": "kill", "seconds": seconds}
        for target in targets
        for number in rounds
    ]


@pytest.mark.parametrize(
    ("plan", "party"), [("day", "broker"), ("day", 2), ("secured", "broker"), ("secured", 1)]
)
def test_a_kill_at_every_round_around_a_keep(request, plan, party):
    run = request.getfixturevalue(plan)
    rounds = [run.keeps[0] + offset for offset in range(-2, 4)] + [run.keeps[-1], run.keeps[-1] + 1]
    result = run.solve(faults={"event": kills([party], rounds)})
    assert run.periods() == run.clean
    assert result.restarts == len(rounds)


def test_a_restart_recomputes_no_earlier_period(day):
    day.solve(faults={"event": kills(PARTIES, [day.keeps[-1] - 1])})
    assert Counter(day.posed) - Counter(day.clean_posed) == {2: 2}  # each area replays the last horizon


def test_loss_duplicates_and_reordering_change_no_bit(secured):
    run = secured
    events = kills(["broker"], [run.keeps[0] + 1], 0) + kills([2], [run.keeps[-1]], 0)
    run.solve(faults={"link": [ROUGH_LINK], "event": events}, patience=600)
    assert run.periods() == run.clean
    assert run.rounds_of(Outdated)  # so some requests did come after the next Pose or Keep


def test_late_areas_between_problems(tmp_path):
    run = Run(tmp_path, "free.m", LOADS[:2], method="admm", staleness=2)
    result = run.solve(faults={"link": [{"area": 1, "jitter_ms": 100}, {"delay_ms": 10}]})
    assert any(each.late for each in result.history)
    central = tieline.solve(run.case, series=run.options["series"], method="central")
    assert result.objective == pytest.approx(central.objective, rel=1e-4)


@pytest.mark.parametrize("name", ["broker/journal", "area-2/journal", "area-2/periods.jsonl"])
def test_a_full_disk_at_a_checkpoint_and_then_the_same_command(day, monkeypatch, name):
    class FullDisk:
        def __getattr__(self, attribute):
            return getattr(os, attribute)

        def open(self, path, *arguments):
            if Path(path) == (day.out / name).with_name(f".tieline-{Path(name).name}.partial"):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return os.open(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "os", FullDisk())
        with pytest.raises(tieline.InputError, match=f"{Path(name).name}: cannot be written .No space"):
            day.solve()
    day.solve(fresh=False)
    assert day.periods() == day.clean


def test_an_interrupted_command_resumes_at_its_horizon(day):
    def interrupt(progress):
        if progress.periods_done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        day.solve(on_progress=interrupt)
    day.solve(fresh=False)
    assert (day.periods(), set(day.posed)) == (day.clean, {2})


@pytest.mark.parametrize("party", ["broker", 2])
def test_a_power_cut_after_each_pose(secured, monkeypatch, party):
    """A power cut leaves only what a journal held when it was last synced."""
    synced, append, kill = {}, Journal.append, simulation._Host.kill

    def appended(journal, *records, sync=False):
        path = journal._path
        if synced.get(path, (None,))[0] != path.stat().st_ino:  # a new file, which was synced whole
            synced[path] = path.stat().st_ino, path.stat().st_size
        append(journal, *records, sync=sync)
        if sync:
            synced[path] = path.stat().st_ino, path.stat().st_size

    def cut(host):
        if host.journal and not host.machine.is_over:
            appended(host.journal)
            os.truncate(host.journal._path, synced[host.journal._path][1])
        kill(host)

    monkeypatch.setattr(Journal, "append", appended)
    monkeypatch.setattr(simulation._Host, "kill", cut)
    events = kills([party], [number + 3 for number in secured.poses[1:4]])
    result = secured.solve(faults={"event": events})
    assert result.converged, result.reason
    assert result.savings == pytest.approx(secured.result.savings, rel=1e-3)


def test_a_broker_with_an_older_journal_catches_up_with_the_areas(day, tmp_path):
    journal = day.out / "broker/journal"

    def restore_a_backup(progress):
        if progress.round == 3:
            shutil.copy(journal, tmp_path / "backup")

    with pytest.raises(tieline.PeerError, match="the broker was lost"):
        day.solve(faults={"event": kills(["broker"], [day.keeps[1]], math.inf)}, on_progress=restore_a_backup)
    shutil.copy(tmp_path / "backup", journal)
    assert day.solve(fresh=False).objective == pytest.approx(day.result.objective, rel=1e-5)
    assert [lines[0] for lines in day.periods()] == [lines[0] for lines in day.clean]


def test_a_heartbeat_may_be_recorded_while_the_journal_is_rewritten(tmp_path):
    with Journal(tmp_path / "journal", "", fresh=True, has_begun=bool) as journal:
        heartbeat = threading.Thread(target=journal.append, args=[["out", b"alive"]])

        def shorten(_):
            heartbeat.start()
            heartbeat.join(0.05)
            return [["checkpoint"]]

        journal.rewrite(shorten)
        heartbeat.join()
    assert read_journal(tmp_path / "journal") == [["checkpoint"], ["out", b"alive"]]


def test_journals_and_history_do_not_grow_with_the_periods(tmp_path):
    run, sizes = Run(tmp_path, "free.m", [0.9] * 12), {}

    def measure(progress):
        sizes.setdefault(progress.periods_done, [each.stat().st_size for each in run.out.glob("*/journal")])

    result = run.solve(on_progress=measure)
    assert len(sizes[11]) == 3
    assert np.all(np.array(sizes[11]) < 1.05 * np.array(sizes[2]))
    assert len(result.history) < result.rounds / 6


def test_the_audit_counts_the_whole_run_in_spite_of_checkpoints(day, tieline):
    day.solve(faults={"event": kills([1], [day.keeps[0] + 1])})
    frames = [frame for direction, frame in day.frames if direction == "to-broker"]
    for area, found in audit(day.out).items():
        own = [frame for frame in frames if decode(frame).area == area]
        counts = Counter(decode(frame).body.NAME for frame in own)
        assert {name: each.messages for name, each in found.traffic.items()} == counts
        assert (found.bytes, found.buses) == (sum(map(len, own)), [3, 4, 5, 6])
        accepted = audit(day.out / "broker")[area].traffic
        assert (accepted["Kept"].messages, accepted["Hello"].messages) == (3, 1 + (area == 1))
        assert accepted["Moved"] == found.traffic["Moved"]
    printed = tieline("audit", day.out).stdout
    assert all(printed.count(f"\n{name} ") == 3 for name in ("Posed", "Priced", "Kept"))


def numbers_in(value):
    if isinstance(value, tuple | list | np.ndarray):
        return [number for each in value for number in numbers_in(each)]
    return [abs(value)] if isinstance(value, float) else []


@pytest.mark.parametrize("plan", ["day", "secured"])
def test_no_load_cost_dispatch_or_state_of_charge_is_sent(request, plan):
    run = request.getfixturevalue(plan)
    result, case = run.result, tieline.load_case(run.case)
    loads = np.outer(LOADS, [*case.buses.pd_mw, *case.buses.qd_mvar, 1]).ravel()
    private = np.abs(
        [
            *loads,
            *result.areas["load_mw"],
            *result.areas["cost"],
            *result.generators["pg_mw"],
            *result.storage["energy_mwh"],
        ]
    )
    private = private[abs(private - private.round(2)) > 1e-4]  # a round number may be anything
    secrets = np.outer(private, 10.0 ** np.arange(-4, 1)).ravel()
    bodies = [decode(frame).body for _, frame in run.clean_frames]
    sent = np.unique([x for body in bodies for x in numbers_in(list(wire_fields(body).values()))])

    def is_sent(values):
        return np.searchsorted(sent, values * (1 - 1e-11)) < np.searchsorted(sent, values * (1 + 1e-11))

    assert len(private) > 30
    assert not is_sent(secrets).any()
    assert is_sent(result.buses["lmp_p"][result.buses["bus"] == 5]).all()  # the price at a tie is disclosed


def test_the_broker_knows_outages_only_by_number(tmp_path):
    def broker_inputs(rows):
        out = tmp_path / str(rows[0])
        options = {"contingencies": rows, "redispatch": 1.0, "method": "newton", "transport": "sim"}
        assert tieline.solve(OPERATION / "secure.m", out=out, **options).converged
        names = {each.name for each in (out / "broker").iterdir()}
        assert names == {"broker.toml", "journal", "result.json", "state.npz"}
        assert json.loads((out / "broker/result.json").read_text())["reason"] == ""
        records = read_journal(out / "broker/journal")
        hellos = sorted(record[-1] for record in records if record[0] == "hello")
        return (out / "broker/broker.toml").read_text(), hellos

    assert broker_inputs([3]) == broker_inputs([9])
