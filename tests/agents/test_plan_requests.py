"""An area refuses a broker that misuses Pose, PricePeriods or Keep, or whose plan is not the area's."""

from dataclasses import replace
from pathlib import Path

import pytest

import tieline
from tieline.agents.machine import Agent
from tieline.grid.areas import assign_areas
from tieline.protocol.codec import decode, encode
from tieline.protocol.messages import (
    Check,
    Finish,
    Keep,
    KeepReply,
    Message,
    Outdated,
    PeriodPrices,
    Pose,
    Refusal,
    Rewind,
    Rewound,
)
from tieline.runs import simulation
from tieline.runs.agent_run import AgentRun
from tieline.runs.folders.area_folder import read_area_folder
from tieline.runs.folders.study_folder import write_study
from tieline.runs.options import Options
from tieline.runs.prepare import prepare

CASE = Path(__file__).parents[1] / "operation/secure.m"
OPTIONS = {"method": "newton", "transport": "sim", "contingencies": [3], "redispatch": 1.0}
FAILED = Keep(0, "infeasible", "", 1, (), (), ())


class Recorded:
    """What an honest broker sent to area 1, in a run of two periods and one outage."""

    def __init__(self, folder):
        (folder / "day.csv").write_text("time,load\n1,0.7\n2,0.8\n")
        self.options, self.messages, receive = {**OPTIONS, "series": folder / "day.csv"}, [], Agent.receive

        def received(agent, frame, now):
            self.messages += [decode(frame)] * (agent.area == 1)
            return receive(agent, frame, now)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Agent, "receive", received)
            assert tieline.solve(CASE, out=folder / "run", **self.options).converged
        self.inputs = read_area_folder(folder / "run/area-1")

    def first(self, kind, skip=0):
        return [each for each in self.messages if type(each.body) is kind][skip]

    def before(self, kind, skip=0):
        return [each.body for each in self.messages[: self.messages.index(self.first(kind, skip))]]

    def pose(self, *snapshots, **changes):
        return replace(self.first(Pose).body, snapshots=snapshots, **changes)


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    return Recorded(tmp_path_factory.mktemp("honest"))


@pytest.fixture
def ask(honest, tmp_path):
    """Sends requests to a new agent of area 1. Gives the last reply, once all before it were accepted."""
    run = AgentRun(tmp_path, honest.inputs, 60, 0, started=0)
    numbers = iter(range(10**6))

    def send(*bodies, number=None):
        for body in bodies:
            assert not run.agent.is_over, run.agent.failure
            frames = run.agent.receive(encode(Message("run", 1, number or next(numbers), body)), 0)
        return decode(frames[-1]).body

    with run.journal:
        yield send


def keep(periods):
    return Keep(periods, "converged", "", 1, (), (), ())


def priced_twice(requests):
    return [*requests, Rewind(0), *requests[1:], Rewind(0)]  # the first is the Welcome


MISUSES = {
    "keeping before solving": (lambda h: [*h.before(Pose), keep(1)], "no point for period 1 has passed"),
    "keeping before a check": (lambda h: [*h.before(Check), keep(1)], "no point for period 1 has passed"),
    "skipping an outage": (lambda h: [*h.before(Pose, 1), keep(1)], "period 1 after outage 1"),
    "keeping too many": (lambda h: [*h.before(PeriodPrices), keep(2)], "no point for period 2"),
    "keeping twice": (lambda h: [*h.before(Pose, 2), keep(1)], "no point for period 2"),
    "keeping none": (lambda h: [*h.before(Pose), keep(0)], "for no period"),
    "keeping backwards": (lambda h: [*h.before(Pose, 2), replace(FAILED, periods=-1)], "for no period"),
    "keeping for ever": (lambda h: [*h.before(Pose), keep(2**62)], "past the end"),
    "failing after the end": (lambda h: [*h.before(Finish), FAILED], "past the end"),
    "going on after a failure": (lambda h: [*h.before(Pose), FAILED, h.pose((1, 0))], "do not follow"),
    "going on after the end": (lambda h: [*h.before(Finish), h.pose((2, 0))], "do not follow"),
    "going back": (lambda h: [*h.before(Pose, 2), h.pose((0, 0))], "do not follow"),
    "going ahead": (lambda h: [*h.before(Pose), h.pose((1, 0))], "do not follow"),
    "no snapshot": (lambda h: [*h.before(Pose), h.pose()], "do not follow"),
    "an unknown outage": (lambda h: [*h.before(Pose), h.pose((0, 0), (0, 2))], "do not follow"),
    "a repeated outage": (lambda h: [*h.before(Pose), h.pose((0, 0), (0, 1), (0, 1))], "do not follow"),
    "a huge list": (lambda h: [*h.before(Pose), h.pose(*((k, 0) for k in range(2**16)))], "more than newton"),
    "screening first": (lambda h: [*h.before(Pose), h.pose((0, 1), goal="screening")], "no point"),
    "pricing before a check": (lambda h: [*h.before(Check), PeriodPrices((2,), 1)], "no point"),
    "pricing for ever": (lambda h: [*h.before(PeriodPrices), PeriodPrices((2,), 2**62)], "no point"),
    "pricing none": (lambda h: [*h.before(PeriodPrices), PeriodPrices((2,), 0)], "for no period"),
    "solving after pricing": (lambda h: [*h.before(Keep), h.pose((0, 0))], "only a Keep of those periods"),
    "finishing early": (lambda h: [*h.before(Pose, 2), Finish("converged", "")], "not kept every period"),
    "rewinding too far": (lambda h: [*h.before(Pose, 3), Rewind(0)], "can keep from 1 to 1"),
    "rewinding ahead": (lambda h: [*h.before(Keep), Rewind(1)], "can keep from 0 to 0"),
    "rewinding step by step": (lambda h: [*h.before(Finish), Rewind(1), Rewind(0)], "can keep from 1 to 1"),
    "keeping after a rewind": (lambda h: [*h.before(Keep), Rewind(0), keep(1)], "no point for period 1"),
    "pricing a third time": (lambda h: priced_twice(h.before(Keep)), "disclose a third time"),
    "keeping a third time": (lambda h: priced_twice(h.before(Pose, 2)), "disclose a third time"),
    "emptying the storage": (
        lambda h: [
            *(replace(x, restores_energy=False) if type(x) is Pose else x for x in h.before(Keep)),
            keep(1),
        ],
        "storage could end empty",
    ),
}


@pytest.mark.parametrize("name", MISUSES)
def test_a_misuse_is_refused(honest, ask, name):
    requests, complaint = MISUSES[name]
    reply = ask(*requests(honest))
    assert type(reply) is Refusal
    assert complaint in reply.reason


def test_rewinding_is_not_limited_where_no_prices_are_taken_back(honest, ask):
    solving = honest.before(PeriodPrices)
    assert ask(*priced_twice(solving), *honest.before(Pose, 2)[1:], Rewind(1), Rewind(1)) == Rewound()


def test_a_request_from_an_earlier_problem_is_not_computed(honest, ask):
    assert ask(*honest.before(Pose, 2)) == KeepReply()
    assert ask(honest.first(Pose).body, number=1) == Outdated()
    assert type(ask(honest.first(Pose, 2).body)) is not Refusal


def split(folder, honest, plan=lambda plan: plan, operation=lambda operation: operation):
    case, options = assign_areas(tieline.load_case(CASE), None), Options(**honest.options)
    prepared = prepare(case, options)
    areas = {
        area: replace(each, operation=operation(each.operation)) for area, each in prepared.areas.items()
    }
    write_study(folder, replace(prepared.study, plan=plan(prepared.study.plan)), areas)
    return options


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"plan": lambda x: replace(x, periods=3)}, "plans 3 periods and 1 outages.* have 2 and 1"),
        ({"plan": lambda x: replace(x, outages=0)}, "plans 2 periods and 0 outages.* have 2 and 1"),
        ({"plan": lambda x: replace(x, has_schedule=True)}, "plans a schedule.* no export_mw"),
        ({"plan": lambda x: replace(x, is_open_ended=True)}, "do not follow"),
        ({"plan": lambda _: None}, r"an \[operation\], and the broker has no \[plan\]"),
        ({"operation": lambda x: replace(x, export_mw={1: 5.0, 2: -5.0})}, "plans no schedule"),
        ({"operation": lambda _: None}, r"a \[plan\], and the area.toml of area 1 has no \[operation\]"),
    ],
)
def test_folders_that_do_not_match_are_named(honest, tmp_path, change, complaint):
    with pytest.raises(tieline.PeerError, match=complaint):
        simulation.simulate(tmp_path, split(tmp_path, honest, **change), None)


@pytest.mark.parametrize("limit", ["max_rounds", "max_price"])
def test_a_policy_holds_across_checkpoints_and_the_run_resumes_once_it_is_lifted(honest, tmp_path, limit):
    options, area_file = split(tmp_path, honest), tmp_path / "area-1/area.toml"
    text, value = area_file.read_text(), honest.first(Keep).round + 1 if limit == "max_rounds" else 5
    area_file.write_text(f"{text}[policy]\n{limit} = {value}\n")
    for _ in range(2):  # a restart does not reset the count
        with pytest.raises(tieline.PeerError, match=f"`policy.{limit}` is {value}"):
            simulation.simulate(tmp_path, options, None)
        assert (tmp_path / "area-1/periods.jsonl").exists() == (limit == "max_rounds")
    area_file.write_text(f"{text}[policy]\nmax_rounds = {honest.first(Finish).round - 1}\nmax_price = 1e4\n")
    simulation.simulate(tmp_path, options, None)
    assert (tmp_path / "area-1/periods.jsonl").read_text().count('"converged"') == 2
