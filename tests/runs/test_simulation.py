"""Random fault schedules on the simulated network. TIELINE_SCHEDULES=1000 runs more than the usual sample.

A test's name holds the seed that replays it: scripts/test
'tests/runs/test_simulation.py::test_a_schedule[7]'
"""

import math
import os
import random
from dataclasses import replace

import pytest

from tieline.formats.sources import load_case
from tieline.grid.areas import assign_areas
from tieline.protocol.errors import PeerError
from tieline.protocol.transport.faults import Event, Faults, LinkFault
from tieline.runs.local_run import LocalRun
from tieline.runs.options import Options

OPTIMUM = 8081.52
PATIENCE = 600


def simulated(chosen, areas=None, **options):
    with LocalRun(expects_processes=False) as run:
        return run.solve(
            assign_areas(load_case("ieee14"), areas), replace(chosen, transport="sim"), **options
        )


def random_faults(chance, areas):
    def sometimes(probability, most):
        return chance.uniform(0, most) if chance.random() < probability else 0.0

    links = [
        LinkFault(
            area=chance.choice([None, *range(1, areas + 1)]),
            direction=chance.choice(["both", "to-broker", "to-agent"]),
            delay_ms=sometimes(0.6, 500),
            jitter_ms=sometimes(0.5, 500),
            drop=sometimes(0.5, 0.3),
            duplicate=sometimes(0.4, 0.5),
            corrupt=sometimes(0.4, 0.1),
            noise=10 ** chance.uniform(-9, -3) if chance.random() < 0.08 else 0.0,
            bad_data=sometimes(0.08, 0.1),
            compute_ms=sometimes(0.4, 2000),
        )
        for _ in range(chance.randint(0, 3))
    ]
    events = [
        Event(
            target=chance.choice(["broker", *range(1, areas + 1)]),
            round=chance.randint(1, chance.choice([3, 25, 70])),
            action=chance.choice(["kill", "pause", "cut"]),
            seconds=math.inf if chance.random() < 0.02 else chance.choice([0, 0.01, 1, 30]),
        )
        for _ in range(chance.randint(0, 5))
    ]
    return Faults(tuple(links), tuple(events), chance.randrange(10**6))


@pytest.mark.parametrize("seed", range(int(os.environ.get("TIELINE_SCHEDULES", 30))))
def test_a_schedule(seed):
    chance = random.Random(seed)
    areas, method = chance.randint(2, 4), chance.choice(["admm", "newton"])
    faults = random_faults(chance, areas)
    alters_values = any(link.noise or link.bad_data for link in faults.links)
    staleness = chance.choice([0, 0, 1, 3]) if method == "admm" else 0
    options = Options(method=method, staleness=staleness, max_rounds=200 if alters_values else 5000)
    try:
        result = simulated(replace(options, faults=faults, patience=PATIENCE), areas)
    except PeerError:
        assert any(event.seconds > PATIENCE for event in faults.events)
        return
    assert result.converged or alters_values, result.reason
    assert "independent check" not in result.reason  # which would have caught the parties' false claim
    if result.converged:
        assert result.check.passes(1e-4)
        assert result.objective == pytest.approx(OPTIMUM, rel=1e-4)


def test_a_seed_replays_exactly_and_another_does_not():
    def course(seed):
        faults = Faults((LinkFault(delay_ms=20, jitter_ms=50, drop=0.2),), (Event(1, 5, "kill", 2),), seed)
        result = simulated(Options(staleness=2, faults=faults))
        return result.history, result.virtual_seconds, result.retransmissions, result.objective

    assert course(1) == course(1) != course(2)


def test_hours_pass_on_the_virtual_clock():
    result = simulated(Options(faults=Faults((LinkFault(delay_ms=60_000, compute_ms=5000),))))
    assert result.converged
    assert result.virtual_seconds == pytest.approx(125 * result.rounds + 60, rel=0.02)
    assert result.virtual_seconds > 3600


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_a_lost_message_costs_about_one_round_trip(method):
    slow = LinkFault(delay_ms=100)
    clean = simulated(Options(method=method, faults=Faults((slow,))))
    links = slow, LinkFault(area=1, drop=0.2)
    lossy = [simulated(Options(method=method, faults=Faults(links, seed=seed))) for seed in range(4)]
    assert all(each.retransmissions >= 5 for each in lossy)
    losses = len(lossy) * clean.rounds * (1 / 0.8**2 - 1)  # expected, since a round needs two messages
    assert 0.5 < sum(each.virtual_seconds - clean.virtual_seconds for each in lossy) / losses / 0.2 < 2


@pytest.mark.parametrize(("target", "name"), [(2, "area 2 was lost"), ("broker", "the broker was lost")])
def test_a_party_that_never_returns_is_named_and_the_run_resumes_later(tmp_path, target, name):
    with pytest.raises(PeerError, match=name):
        simulated(Options(faults=Faults(events=(Event(target, 20, "kill", math.inf),))), out=tmp_path)
    rounds = []
    result = simulated(Options(), out=tmp_path, on_progress=lambda progress: rounds.append(progress.round))
    assert result.objective == simulated(Options()).objective
    assert rounds[0] == 20
