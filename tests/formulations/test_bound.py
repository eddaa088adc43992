"""A bound on the optimum is valid however its relaxation ends, and leaves the AC result as it was."""

import csv
import math
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import tieline as api
from tieline.agents.area import Area
from tieline.broker.agreement.admission import reason_to_refuse
from tieline.broker.algorithms.consensus import BROKER
from tieline.broker.algorithms.registry import METHODS, STOPPING_REQUESTS
from tieline.broker.analyses.opf import summing_to_zero
from tieline.cli.inspection import Inspection
from tieline.cli.summary import summary
from tieline.grid.areas import assign_areas
from tieline.grid.inputs import Inputs
from tieline.protocol.codec import decode, wire_fields
from tieline.protocol.errors import ProtocolError
from tieline.protocol.journal import read_journal
from tieline.protocol.messages import Bound, BoundReply, Relax
from tieline.results.audit import audit
from tieline.runs.folders.area_folder import read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.folders.study_folder import write_study
from tieline.runs.merge import area_view, merge_study
from tieline.runs.options import Options
from tieline.runs.prepare import prepare, study_of
from tieline.runs.simulation import simulate
from tieline.solver.conic.solver import ConicSolver

CASE, SOC = "pglib:case5_pjm", 14999.72
OPTIONS = {"method": "newton", "transport": "sim", "bound": "soc"}


def bodies(folder, kind):
    return [decode(record[1]).body for record in read_journal(folder / "journal") if record[0] == kind]


def residuals(result):
    return [(each.round, each.disagreement, each.mismatch_pu, each.dual) for each in result.history]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return api.solve(CASE, **OPTIONS, out=tmp_path_factory.mktemp("bound") / "run")


def test_the_bound_is_the_relaxations_optimum(run):
    central = api.solve(CASE, method="central", bound="soc")
    assert central.lower_bound == pytest.approx(SOC, abs=0.01)
    assert run.lower_bound == pytest.approx(SOC, rel=1e-4)
    assert run.lower_bound <= central.lower_bound + 1e-3
    assert run.gap == (run.objective - run.lower_bound) / run.objective
    assert not run.bound_remark
    assert api.load_result(run.folder).to_dict() == run.to_dict()
    assert "within 14.55 % of the global optimum" in api.report(run).read_text(encoding="utf-8")


def test_the_ac_result_is_that_of_a_run_without_a_bound(run):
    plain = api.solve(CASE, **OPTIONS | {"bound": None})
    assert (plain.lower_bound, plain.gap) == (None, None)
    assert run.table_rows() == plain.table_rows()
    assert (run.rounds, residuals(run), len(run.waits)) == (plain.rounds, residuals(plain), len(plain.waits))
    assert [each.series for each in run.traces.values()] == [each.series for each in plain.traces.values()]
    assert area_view(run.folder / "area-1").unknown_neighbours == ()


def test_a_relaxation_that_is_stopped_early_gives_a_weaker_bound(run):
    early = api.solve(CASE, **OPTIONS, max_rounds=run.rounds)
    assert (early.status, early.objective) == ("converged", run.objective)
    assert early.bound_rounds == run.rounds + 2 < run.bound_rounds
    assert early.lower_bound < run.lower_bound
    assert "did not converge" in early.bound_remark


def test_loss_and_kills_change_no_bit(run):
    relax, bound = run.rounds + 1, run.rounds + run.bound_rounds
    kills = [("broker", relax), (1, relax + 1), ("broker", relax + 5), (2, bound), (1, bound + 1)]
    events = [{"target": target, "round": number, "action": "kill", "seconds": 1} for target, number in kills]
    faulty = api.solve(CASE, **OPTIONS, faults={"link": [{"drop": 0.2}], "event": events})
    assert faulty.restarts >= len(kills)
    assert faulty.retransmissions
    assert (faulty.objective, faulty.lower_bound) == (run.objective, run.lower_bound)
    assert residuals(faulty) == residuals(run)


def test_the_last_multipliers_sum_to_exactly_zero(run):
    study = read_broker_folder(run.folder / "broker")[0]
    consensus = study.relaxed.consensus
    sent = [bodies(run.folder / f"area-{area}", "in")[-2].multipliers for area in study.areas]
    random = np.random.default_rng(0).normal(0, 100, len(consensus.positions))
    for multipliers in (np.concatenate(sent), summing_to_zero(consensus, random)):
        assert multipliers.any()
        assert not any(math.fsum(multipliers[consensus.positions == k]) for k in range(consensus.size))


def test_sdp_multipliers_never_overcharge_the_areas_at_any_voltages(run):
    """The areas' terms bound the cost only if the sum of their λᵀx is at most 0 at every AC point."""
    case = assign_areas(run.grid, {1: 1, 2: 2, 3: 2, 4: 3, 5: 4})
    consensus = study_of(Inputs(case), replace(run.settings, bound="sdp")).relaxed.consensus
    multipliers = summing_to_zero(consensus, np.random.default_rng(0).normal(size=len(consensus.names)))
    form = np.zeros((5, 5), dtype=complex)  # the sum is Re Σ form[i, k] V_i conj(V_k)
    for name, area, value in zip(consensus.names, consensus.areas, multipliers, strict=True):
        kind, *buses = re.split("[:>]", name)
        if area != BROKER:
            form[int(buses[0]) - 1, int(buses[-1]) - 1] += value * (-1j if kind == "wi" else 1)
    least, *_, greatest = np.linalg.eigvalsh(form + form.conj().T)
    assert least < -1
    assert -1e-9 < greatest <= 0


def test_sdp_shows_that_a_solution_is_the_global_optimum():
    result = api.solve("pglib:case14_ieee", **OPTIONS | {"bound": "sdp"}, areas=3)
    # The relaxation is exact, so a point that is feasible only to the tolerance may cost less than the bound.
    optimum = api.solve("pglib:case14_ieee", method="central", tol=1e-8).objective
    assert result.lower_bound < optimum
    assert abs(result.gap) < 1e-3


def test_an_areas_term_stays_in_its_folder(run, tmp_path):
    terms = [area_view(run.folder / f"area-{area}").lower_bound for area in (1, 2)]
    assert math.fsum(terms) == run.lower_bound
    replies = [body for body in bodies(run.folder / "area-1", "out") if isinstance(body, BoundReply)]
    assert [wire_fields(body) for body in replies] == [{}]
    assert {"Relaxed", "Solved*", "Bounded"} <= audit(run.folder)[1].traffic.keys()
    for area in ("area-1", "area-2"):
        (tmp_path / area).mkdir()
        shutil.copy(run.folder / area / "result.json", tmp_path / area)
    merged = merge_study(tmp_path)
    assert (merged.lower_bound, merged.rounds) == (run.lower_bound, run.rounds)


def test_there_is_no_bound_if_the_solver_fails(monkeypatch, run):
    solve = ConicSolver.solve
    monkeypatch.setattr(
        ConicSolver, "solve", lambda *arguments: replace(solve(*arguments), optimal=arguments[-1] > 0)
    )
    failed = api.solve(CASE, **OPTIONS, max_rounds=run.rounds)
    assert (failed.status, failed.lower_bound, failed.gap) == ("converged", None, None)
    assert failed.bound_remark == "Area 1 found no finite value of its dual function."


def test_the_bound_holds_for_inexact_multipliers(monkeypatch):
    solve, noise = ConicSolver.solve, np.random.default_rng(0)

    def inexact(*arguments):
        found = solve(*arguments)
        return replace(found, m=found.m * 1.001 + noise.normal(0, 1e-5, len(found.m)))

    monkeypatch.setattr(ConicSolver, "solve", inexact)
    assert 0.9 * SOC < api.solve(CASE, method="central", bound="soc").lower_bound < SOC - 0.01


def test_an_area_answers_only_what_it_allows_and_in_order(run):
    inputs = read_area_folder(run.folder / "area-1")
    welcome, *requests, _ = bodies(run.folder / "area-1", "in")
    relax, bound = (next(each for each in requests if isinstance(each, kind)) for kind in (Relax, Bound))
    area = Area(inputs, 1, welcome, METHODS["newton"].requests + STOPPING_REQUESTS + ("Price",), bound="soc")

    def refuses(request, reason):
        with pytest.raises(ProtocolError, match=reason):
            area.answer(request)

    refuses(relax, "before the area's point had passed")
    for request in requests[: requests.index(relax)]:
        area.answer(request)
    refuses(bound, "Bound came after Price")
    refuses(replace(relax, formulation="sdp"), "does not allow the bound sdp")
    refuses(replace(relax, pairs=((0, 99),)), "pairs variables")
    area.answer(relax)
    refuses(relax, "does not use Relax")
    area.answer(bound)
    refuses(bound, "after Bound")


def test_the_broker_refuses_an_agent_without_consent(run):
    study, hello = read_broker_folder(run.folder / "broker")[0], bodies(run.folder / "area-1", "out")[0]
    assert reason_to_refuse(study, 1, hello) is None
    for bound in ("sdp", ""):
        assert "area 1 does not allow the bound soc" in reason_to_refuse(
            study, 1, replace(hello, bound=bound)
        )


@pytest.mark.parametrize(
    "other",
    [{"formulation": "dc"}, {"series": "day.csv"}, {"contingencies": "all"}, {"schedule": "zero"}],
    ids=lambda other: next(iter(other)),
)
def test_other_problems_are_refused_by_name(other):
    with pytest.raises(api.InputError, match=f"bound .* cannot be used with {next(iter(other))}"):
        api.solve(CASE, bound="soc", **other)


@pytest.mark.parametrize("bound", ["soc", "sdp"])
def test_a_cost_that_the_relaxation_cannot_bound_is_refused(cases, bound):
    with pytest.raises(api.InputError, match="has a degree above 2"):
        api.solve(cases / "cubic_cost.m", method="central", bound=bound)


def test_a_policy_ends_a_run_in_the_bound_and_real_processes_resume_it(run, tieline, tmp_path):
    study = tmp_path / "study"
    prepared = prepare(run.grid, Options(**OPTIONS))
    write_study(study, prepared.study, prepared.areas)
    assert "These areas allow the bound soc: 1, 2." in " ".join(Inspection().of_study(study))
    text = (path := study / "area-1/area.toml").read_text(encoding="utf-8")
    path.write_text(f"{text}[policy]\nmax_rounds = {run.rounds + 3}\n", encoding="utf-8")
    with pytest.raises(api.PeerError, match="allows no more rounds"):
        simulate(study, Options(), None)
    path.write_text(text, encoding="utf-8")
    printed = tieline("solve", CASE, "--method", "newton", "--bound", "soc", "--out", study).stdout
    assert "within 14.55 % of the global optimum" in " ".join(printed.split())
    resumed = api.load_result(study)
    assert (resumed.lower_bound, bool(resumed.restarts)) == (run.lower_bound, True)
    assert "Its term of the lower bound" in summary(area_view(study / "area-1"), None)


def test_a_sweep_has_the_bound_in_its_table(tieline, tmp_path):
    (tmp_path / "sweep.toml").write_text(
        f'format = "tieline-scenario"\nversion = 1\ncase = "{CASE}"\n'
        '[settings]\nbound = "soc"\n[sweep]\nmethod = ["central"]\n'
    )
    tieline("scenario", "run", "sweep.toml", "--out", "out")
    [row] = csv.DictReader((tmp_path / "out/sweep.csv").read_text().splitlines())
    assert float(row["lower_bound"]) == pytest.approx(SOC, abs=0.01)
