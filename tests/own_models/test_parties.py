"""`host`, `join` and `trust`, and the runs of the folders that they write."""

import json
import re
import shutil
import sys

import msgpack
import pytest

import tieline as api

COMPANIES = {"North": "North.raw", "Centre": "Centre.m", "South": "South.json"}
# Runs the command, and notes each file that it opens and each frame that the broker sends or receives.
WATCHED = """
import os, sys, msgpack
log = open(sys.argv.pop(1), "ab", buffering=0)
def hook(event, arguments):
    if event == "open" and not isinstance(arguments[0], int):
        log.write(msgpack.packb(os.path.abspath(os.fsdecode(arguments[0]))))
sys.addaudithook(hook)
from tieline.broker.machine import Broker
for name in ("receive", "tick"):
    def noting(self, *given, method=getattr(Broker, name)):
        sent = method(self, *given)
        for envelope in (*given[:-1], *sent):
            log.write(msgpack.packb(envelope.frame))
        return sent
    setattr(Broker, name, noting)
from tieline.__main__ import main
main()
"""


def ended(processes, code=0):
    said = [process.communicate(timeout=120) for process in processes]
    assert [process.returncode for process in processes] == [code] * len(said), said
    return said


@pytest.fixture
def pair(tieline, models, free_port):
    """Writes a party's folder for West and East, each under a name of its own."""

    def write(party, *options, style="nodes", model=None, **expected):
        given = "--boundary", models / style / "boundary.csv", "--broker", f"127.0.0.1:{free_port}", *options
        if party == "broker":
            return tieline("host", *given, "--out", "study/hub", **expected)
        return tieline(
            "join", model or models / style / f"{party}.m", *given, "--out", f"study/{party}", **expected
        )

    return write


@pytest.fixture
def run(start):
    def start_all(*options, folders=("hub", "West", "East"), code=0):
        roles = ["broker", *["agent"] * (len(folders) - 1)]
        parties = [
            start(role, f"study/{folder}", *(each.format(folder) for each in options))
            for role, folder in zip(roles, folders, strict=True)
        ]
        return ended(parties, code)

    return start_all


def test_two_days_with_the_same_keys_and_a_warm_start(tieline, pair, run, tmp_path):
    def day(number):
        rows = (f"2030-01-{number}T0{hour}:00,{1 - hour / 20 - number / 1000}" for hour in range(2))
        (tmp_path / f"{number}.csv").write_text("\n".join(["time,load", *rows]))
        return "--series", f"{number}.csv"

    def keys():
        return {path: path.read_bytes() for path in tmp_path.glob("study/**/*.key")}

    pair("broker")
    assert (
        "at X10 (bus 1): 7 MW and 2 MVAr of load, 1 generator of up to 200 MW"
        in pair("West", *day(15)).stdout
    )
    pair("East", *day(15))
    assert "no such file. Take in the public.key of West" in tieline("broker", "study/hub", exits=2).stderr
    assert "There is no key yet for East" in tieline("trust", "study/hub", "study/West/public.key").stdout
    assert "talks only to broker" in tieline("trust", "study/West", "study/East/public.key", exits=2).stderr
    assert (
        "not a tieline-public-key" in tieline("trust", "study/hub", "study/East/secret.key", exits=2).stderr
    )
    for own, peer in (("hub", "East"), ("West", "hub"), ("East", "hub")):
        tieline("trust", f"study/{own}", f"study/{peer}/public.key")
    with (tmp_path / "study/West/area.toml").open("a") as file:
        file.write("[policy]\nmax_rounds = 4000\n")
    run()
    first, before = json.loads(tieline("merge", "study", "--json").stdout), keys()
    assert (first["status"], first["check"]["mismatch_pu"] < 1e-4) == ("converged", True)

    assert "add --fresh" in pair("West", *day(16), exits=2).stderr
    for party in ("West", "East"):
        pair(party, *day(16), "--fresh")
    run("--fresh", "--warm-start", "study/{}")
    second = json.loads(tieline("merge", "study", "--json").stdout)
    assert (second["status"], second["periods"][0]["time"]) == ("converged", "2030-01-16T00:00")
    assert second["periods"][0]["rounds"] < 0.7 * first["periods"][0]["rounds"]
    assert keys() == before
    assert "max_rounds = 4000" in (tmp_path / "study/West/area.toml").read_text()
    audit = json.loads(tieline("audit", "study", "--json").stdout)["areas"]
    assert [(each["area"], each["name"], each["nodes"]) for each in audit] == [
        (1, "West", ["X10", "X9"]),
        (2, "East", ["X10", "X9"]),
    ]


def test_results_alone_merge_whatever_their_folders_are_called(tieline, pair, run, tmp_path):
    for party in ("broker", "West", "East"):
        pair(party, "--no-keys", *(["--formulation", "dc"] if party == "broker" else []))
    run()
    for party, folder in (("West", "area-2"), ("East", "area-1")):
        (tmp_path / "shared" / folder).mkdir(parents=True)
        shutil.copy(tmp_path / f"study/{party}/result.json", tmp_path / "shared" / folder)
    alone, checked = (json.loads(tieline("merge", each, "--json").stdout) for each in ("shared", "study"))
    assert (alone["check"], checked["settings"]["formulation"]) == (None, "dc")
    assert alone["objective"] == pytest.approx(checked["objective"])
    assert alone["buses"] == checked["buses"]
    shutil.rmtree(tmp_path / "shared/area-1")
    assert "The result of East is missing" in tieline("merge", "shared", exits=1).stdout


def test_every_party_ends_with_the_cause_and_can_start_again(pair, run, models, tmp_path):
    text = (models / "overlap/East.m").read_text()
    (tmp_path / "East.m").write_text(text.replace("0.16\t1\t", "0.16\t1.2\t"))
    for party in ("broker", "West"):
        pair(party, "--no-keys", style="overlap")
    pair("East", "--no-keys", style="overlap", model="East.m")
    for _, stderr in run(code=3):
        assert re.search("West has .* x = 0.1, .* East has .* x = 0.12, ", stderr.splitlines()[-1])
    pair("East", "--no-keys", "--fresh", style="overlap")
    assert "This area costs" in run()[1][0]


def test_a_refused_agent_is_the_cause_that_the_others_give(pair, run):
    for party, method in (("broker", "newton"), ("West", "newton"), ("East", "admm")):
        pair(party, "--no-keys", "--method", method)
    for _, stderr in run("--patience", "4", code=3):
        assert "East does not allow the method newton" in stderr.splitlines()[-1]


def test_the_ranks_of_a_job_find_their_folders(pair, start, tieline):
    for party in ("broker", "West", "East"):
        pair(party, "--no-keys")
    job = {"PMI_SIZE": "3", "MPI_LOCALNRANKS": "3"}
    ended([start("node", "study", env=job | {"PMI_RANK": str(rank)}) for rank in range(3)])
    assert "Cost: 8266.2" in tieline("merge", "study").stdout


@pytest.mark.parametrize("target", ["broker", 1, 2])
def test_a_killed_party_resumes_with_the_same_numbers(models, target):
    given = {"boundary": models / "nodes/boundary.csv", "contingencies": "ties", "transport": "sim"}
    case = [models / "nodes/West.m", models / "nodes/East.m"]
    faults = {
        "link": [{"drop": 0.2}],
        "event": [{"round": 9, "action": "kill", "target": target, "seconds": 1}],
    }
    clean, faulty = api.solve(case, **given), api.solve(case, **given, faults=faults)
    assert (faulty.restarts, faulty.objective, faulty.rounds) == (1, clean.objective, clean.rounds)


def test_inspect_shows_what_is_left_out_and_disclosed(tieline, pair, models):
    folder = models / "overlap"
    said = tieline(
        "inspect", folder / "West.m", folder / "East.m", "--boundary", folder / "boundary.csv"
    ).stdout
    assert "at X4 (bus 5): 7 MW and 2 MVAr of load, 1 generator of up to 200 MW" in said
    assert re.search(r"4 → 4 +West → East +5 +30", said)
    pair("broker"), pair("West", "--contingencies", "all")
    said = tieline("inspect", "study").stdout
    assert "holds the names of 2 nodes" in said
    assert "As it joins, West tells the broker" in said


def test_a_list_with_no_digits_keeps_its_first_row(tieline, tmp_path):
    (tmp_path / "list.csv").write_text("node,area\nFord,West\nFord,East\n")
    done = tieline("host", "--boundary", "list.csv", "--out", "hub")
    assert ("The broker of West, East" in done.stdout, done.stderr) == (True, "")


def test_a_sweep_over_own_models(tieline, tmp_path):
    tieline("scenario", "copy", "three-companies", "demo")
    text = (tmp_path / "demo/three-companies.toml").read_text().split("series =")[0]
    (tmp_path / "demo/sweep.toml").write_text(f'{text}[sweep]\nmethod = ["newton", "central"]\n')
    rows = json.loads(tieline("scenario", "run", "demo/sweep.toml", "--json").stdout)["rows"]
    whole = api.solve("three-area", method="central").objective
    assert [row["objective"] for row in rows] == pytest.approx([whole] * 2, rel=1e-5)


@pytest.mark.slow
def test_a_day_with_outages_for_three_companies_on_their_own_hosts(network, start, tieline, tmp_path):
    tieline("scenario", "copy", "three-companies", "demo")
    homes, address = {name: tmp_path / "hosts" / name for name in ("broker", *COMPANIES)}, "192.0.2.100:5555"
    listed = (tmp_path / "demo/boundary.csv").read_text().splitlines()
    for name, home in homes.items():
        home.mkdir(parents=True)
        for path in tmp_path.glob(f"demo/{name}*"):
            shutil.copy(path, home)
        own = [row for row in listed if row.split(",")[1] in ("area", name)]
        without_buses = [re.sub(r",[^,]*(,[^,]*)$", r"\1", row) for row in listed]
        (home / "boundary.csv").write_text("\n".join(without_buses if name == "broker" else own))
    (homes["North"] / "outages.csv").write_text("branch\n101-103-1\n102-902-1\n")

    def on(name, *arguments):
        watched = sys.executable, "-c", WATCHED, tmp_path / f"{name}.log"
        return start(*arguments, command=(*network.inside(list(homes).index(name)), *watched))

    def preparing(name, *arguments):
        home = homes[name]
        return on(
            name,
            *arguments,
            "--boundary",
            home / "boundary.csv",
            "--broker",
            address,
            "--out",
            home / "party",
        )

    own = {
        "North": [
            "--costs",
            homes["North"] / "North-costs.csv",
            "--contingencies",
            homes["North"] / "outages.csv",
        ],
        "Centre": [],
        "South": ["--contingencies", "ties"],
    }
    series = {name: ("--series", homes[name] / f"{name}-day.csv") for name in COMPANIES}
    joining = (
        preparing(
            name,
            "join",
            homes[name] / model,
            *series[name],
            *own[name],
            *("--redispatch", "0.5"),
        )
        for name, model in COMPANIES.items()
    )
    ended([preparing("broker", "host", "--horizon", 2, "--step", 2), *joining])
    for name in COMPANIES:  # only public keys travel
        shutil.copy(homes[name] / "party/public.key", homes["broker"] / f"{name}.key")
        shutil.copy(homes["broker"] / "party/public.key", homes[name] / "broker.key")
    ended([on(name, "trust", home / "party", *home.glob("*.key")) for name, home in homes.items()])
    said = ended(
        [on(name, "broker" if name == "broker" else "agent", home / "party") for name, home in homes.items()]
    )
    assert "from 2030-01-15T01:00+02:00" in said[3][0]

    noted = {name: list(msgpack.Unpacker((tmp_path / f"{name}.log").open("rb"))) for name in homes}
    for name, home in homes.items():
        opened = {each for each in noted[name] if isinstance(each, str) and str(tmp_path / "hosts") in each}
        assert any(each.endswith("secret.key") for each in opened)
        assert all(each.startswith(str(home)) for each in opened)
    sent = [
        value
        for frame in noted["broker"]
        if isinstance(frame, bytes)
        for value in leaves(msgpack.unpackb(frame[:-4])["body"])
    ]
    texts = " ".join(value for value in sent if isinstance(value, str))
    assert "X5" in texts
    assert not re.search(
        r"MOOR|QUARRY|FELL|Ford|Pit|Mill|Docks|City|Heath|Coal|gas|Battery|(?<![\d.:-])[19]0[123]\b", texts
    )
    hellos = [
        frame
        for frame in noted["broker"]
        if isinstance(frame, bytes) and re.search(b"Hello|Welcome", frame[:80])
    ]
    assert not {101, 102, 103, 901, 902} & {
        value for frame in hellos for value in leaves(msgpack.unpackb(frame[:-4]))
    }

    for name, home in homes.items():
        shutil.copytree(home / "party", tmp_path / "study" / name.lower())
    result = json.loads(tieline("merge", "study", "--json").stdout)
    whole = api.load_case("three-area")
    whole.generators.ramp_10 = whole.generators.pmax_mw / 2
    truth = api.solve(
        whole, series="three-area-day", contingencies=[2, 11, 12], horizon=2, step=2, method="central"
    )
    assert (result["status"], result["check"]["mismatch_pu"] < 1e-4) == ("converged", True)
    assert result["objective"] == pytest.approx(truth.objective, rel=1e-4)


def leaves(value):
    if isinstance(value, dict | list):
        return [
            leaf for each in (value.values() if isinstance(value, dict) else value) for leaf in leaves(each)
        ]
    return [value]
