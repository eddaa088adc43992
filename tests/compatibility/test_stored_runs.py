"""Runs that the release finished open today, and runs that it left unfinished resume."""

import json

import pytest

import tieline

DISTRIBUTED = ["admm", "newton", "dc-tie-and-names", "not-converged", "faults"]


def read_result(folder):
    return json.loads((folder / "result.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", [*DISTRIBUTED, "central"])
def test_a_finished_run_loads_whole(finished_run, without_new_keys, name):
    folder = finished_run("release", name)
    written, loaded = read_result(folder), tieline.load_result(folder)
    assert without_new_keys(loaded.to_dict(), written) == written
    assert len(loaded.history) == len((folder / "history.csv").read_text().splitlines()) - 1


# Reports are slow to draw. The first of these runs is by admm, the second by plain-admm, the third by newton.
@pytest.mark.parametrize("name", ["dc-tie-and-names", "not-converged", "faults", "central"])
def test_a_finished_run_has_a_report(finished_run, name):
    folder = finished_run("release", name)
    page = tieline.report(folder).read_text(encoding="utf-8")
    assert read_result(folder)["case"] in page
    assert "<img" in page


def test_finished_runs_have_the_same_audit(release, today, finished_run):
    commands = [("audit", finished_run("release", name), "--json") for name in DISTRIBUTED]
    expected, audits = (list(map(json.loads, side.run_each(commands))) for side in (release, today))
    assert [len(audit["areas"]) for audit in expected] == [2, 2, 2, 2, 3]
    assert audits == expected


@pytest.mark.parametrize("name", DISTRIBUTED)
def test_a_finished_run_merges_with_the_whole_grid_check(
    release, today, finished_run, without_new_keys, name
):
    folder, exits = finished_run("release", name), int(name == "not-converged")
    merged, expected = (side.json("merge", folder, exits=exits) for side in (today, release))
    # There is a check only if each area's files match the fingerprint that the release stored.
    check, expected_check = merged.pop("check"), expected.pop("check")
    assert check is not None
    assert check["mismatch_pu"] == pytest.approx(expected_check["mismatch_pu"], abs=1e-10)
    del expected["versions"]
    assert without_new_keys(merged, expected) == expected


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("newton", ["ieee14", "--method", "newton"]), ("dc-tie-and-names", ["dc_tie_and_names.m"])],
)
def test_a_finished_run_is_a_warm_start(today, finished_run, name, arguments):
    folder = finished_run("release", name)
    cold, warm = read_result(folder), today.json("solve", *arguments, "--warm-start", folder)
    assert warm["objective"] == pytest.approx(cold["objective"], rel=1e-4)
    assert warm["rounds"] < cold["rounds"]


@pytest.fixture
def resume(release, today, workspace):
    """Interrupts a run of the release, finishes it today, and returns its folder."""

    def interrupt_and_resume(**keywords):
        release.run_python("interrupt.py", json.dumps(keywords))
        assert not (workspace / "out/result.json").exists()
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in keywords.items()]
        # A run that began again from round 1 would count no restart.
        assert today.json("solve", "ieee14", *flags, "--out", "out")["restarts"] == 3
        return workspace / "out"

    return interrupt_and_resume


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_an_interrupted_run_resumes(resume, finished_run, numbers, is_same_optimum, method):
    resumed, clean = numbers(resume(method=method)), numbers(finished_run("today", method))
    first = resumed["history"][0]
    if method == "newton":  # its first request is still the release's, so that round is replayed
        assert first == numbers(finished_run("release", method))["history"][0]
    else:  # admm's first request differs, so the agents answer it again
        assert list(map(float, first)) == pytest.approx(list(map(float, clean["history"][0])), rel=1e-6)
    assert is_same_optimum(resumed, clean)


def test_an_interrupted_run_with_a_rule_resumes(resume, today, workspace, numbers):
    rule = "my_rules.py:over_relaxed"
    today.run("solve", "ieee14", "--rule", rule, "--tol", 1e-2, "--out", "clean")
    assert numbers(resume(rule=rule, tol=1e-2)) == numbers(workspace / "clean")


def test_an_interrupted_run_with_a_warm_start_resumes(
    resume, today, finished_run, workspace, numbers, is_same_optimum
):
    earlier = finished_run("release", "admm")
    # The tighter tolerance keeps the run going past the round in which it is interrupted.
    today.run("solve", "ieee14", "--warm-start", earlier, "--tol", 1e-6, "--out", "clean")
    assert is_same_optimum(numbers(resume(warm_start=str(earlier), tol=1e-6)), numbers(workspace / "clean"))
