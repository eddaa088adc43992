"""`tieline launch`, against three hosts that are network namespaces, from a fourth that bridges them."""

import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import pytest

from tieline.protocol.transport.address import FREE_LOOPBACK_PORT
from tieline.protocol.transport.faults import Faults
from tieline.runs.launchers.ssh import Host, RemoteParty, SshLauncher

LAUNCH = (sys.executable, "-m", "tieline", "launch")
PARTIES = ("broker", "area-1", "area-2")
FOLDER = "it's $(touch x) é"


def hosts_text(root, ssh=("ssh",)):
    tables = ("[broker]", "[[area]]\nnumber = 1", "[[area]]\nnumber = 2")
    return "\n".join(
        [
            f'broker_address = "192.0.2.1:5555"\nssh = {json.dumps(ssh)}',
            f"tieline = {json.dumps([sys.executable, '-m', 'tieline'])}",
            *(
                f'{table}\nhost = "192.0.2.{n}"\nfolder = "{root}/host-{n}/{FOLDER}"'
                for n, table in enumerate(tables, 1)
            ),
        ]
    )


@pytest.fixture
def hosts(network, needs, tmp_path):
    """Runs sshd on hosts 1, 2 and 3, and gives `network.inside`. Host 0 is the operator's."""
    sshd, keygen, *_ = needs("sshd", "ssh-keygen", "nft", "ssh")
    key, inside = tmp_path / "key", network.inside
    network.run(0, keygen, "-t", "ed25519", "-N", "", "-f", key)
    Path("/run/sshd").mkdir(exist_ok=True)
    settings = [f"AuthorizedKeysFile={key}.pub", "StrictModes=no", "PidFile=none", "UsePAM=yes", "UseDNS=no"]
    with ExitStack() as stack:
        for n in (1, 2, 3):
            command = [
                *inside(n),
                sshd,
                "-De",
                "-f",
                os.devnull,
                "-h",
                key,
                *(f"-o{each}" for each in settings),
            ]
            server = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE))
            stack.callback(server.kill)
            assert b"listening" in server.stderr.readline()
        (tmp_path / "known").write_text(f"192.0.2.* {Path(f'{key}.pub').read_text()}")
        ssh = ["ssh", "-F", os.devnull, "-i", str(key), f"-oUserKnownHostsFile={tmp_path / 'known'}"]
        (tmp_path / "hosts.toml").write_text(hosts_text(tmp_path, ssh), encoding="utf-8")
        (tmp_path / "slow.toml").write_text("[[link]]\ndelay_ms = 20\n")
        yield inside


@pytest.fixture
def launch(hosts, start, study):
    return lambda *options: start("study", "hosts.toml", *options, command=(*hosts(0), *LAUNCH))


def outcome(process):
    stdout, stderr = process.communicate()
    assert process.returncode == 0, stderr
    result = json.loads(stdout)
    assert result["objective"] == pytest.approx(8081.52, rel=1e-4)
    return result


def parties_under(folder):
    return [
        each
        for each in psutil.process_iter(["cmdline"])
        if f"{folder}/host-" in " ".join(each.info["cmdline"] or ())
    ]


def test_three_hosts_reach_the_optimum_and_each_gets_only_its_own_folder(launch, study, tmp_path):
    outcome(launch("--json"))
    for n, party in enumerate(PARTIES, 1):
        there = tmp_path / f"host-{n}" / FOLDER
        assert list(there.parent.iterdir()) == [there]
        copied = {path.relative_to(there) for path in there.rglob("*")} - {Path("journal"), Path("state.npz")}
        assert copied == {path.relative_to(study / party) for path in (study / party).rglob("*")}


def test_a_series_is_fetched_and_merged(launch, study, tieline, tmp_path):
    (tmp_path / "day.csv").write_text("time,load\n1,1\n2,0.9\n")
    tieline("split", "ieee14", "--series", "day.csv", "--out", "study", "--fresh")
    process = launch("--json")
    stdout, stderr = process.communicate()
    assert process.returncode == 0, stderr
    first, second = json.loads(stdout)["periods"]
    assert second["cost"] < first["cost"] == pytest.approx(8081.52, rel=1e-4)


def test_a_host_that_is_cut_off_for_a_few_seconds(launch, hosts, needs):
    [nft] = needs("nft")
    process = launch("--faults", "slow.toml", "--json")
    assert any("round 5" in line for line in process.stderr)
    chains = "".join(
        f"chain {hook} {{ type filter hook {hook} priority 0; policy drop; }}; "
        for hook in ("input", "output")
    )
    subprocess.run([*hosts(3), nft, f"table inet cut {{ {chains} }}"], check=True)
    time.sleep(3)
    subprocess.run([*hosts(3), nft, "delete table inet cut"], check=True)
    result = outcome(process)
    assert result["seconds"] > 3 + 0.04 * (result["rounds"] - 5)  # a few rounds may overlap the cut


def test_it_kills_and_restarts_as_the_faults_say(launch, tmp_path):
    with (tmp_path / "slow.toml").open("a") as faults:
        faults.write('[[event]]\ntarget = 2\nround = 5\naction = "kill"\nseconds = 0.1\n')
    assert outcome(launch("--faults", "slow.toml", "--json"))["restarts"] == 1


def test_ctrl_c_stops_all_and_an_edited_file_there_is_not_overwritten(launch, tmp_path):
    process = launch("--faults", "slow.toml")
    assert any("round 5" in line for line in process.stderr)
    assert parties_under(tmp_path)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait() == 130
    assert not psutil.wait_procs(parties_under(tmp_path), timeout=5)[1]

    edited = tmp_path / "host-2" / FOLDER / "grid.m"
    edited.write_text("% mine\n" + edited.read_text())
    process = launch()
    assert "grid.m differs" in process.communicate()[1]
    assert edited.read_text().startswith("% mine")


def test_the_same_command_completes_a_run_whose_parties_have_finished(launch, study):
    first = outcome(launch("--json"))
    for path in [
        study / "result.json",
        *study.glob("*.csv"),
        study / "solved.m",
        *study.glob("*/result.json"),
    ]:
        path.unlink()  # as if the launcher was stopped before it fetched the results
    assert outcome(launch("--json"))["buses"] == first["buses"]


def test_a_users_file_is_not_replaced_by_a_fetched_result(launch, study):
    (study / "area-2/result.json").write_text('{"mine": 1}')
    assert "area-2/result.json is in the way" in launch("--fresh").communicate()[1]
    assert (study / "area-2/result.json").read_text() == '{"mine": 1}'


def test_more_parties_on_one_host_than_sshd_lets_log_in_at_once(hosts, tmp_path):
    ssh = (*hosts(0), *tomllib.loads((tmp_path / "hosts.toml").read_text(encoding="utf-8"))["ssh"])
    host = Host("192.0.2.1", "unused", ssh, ("true",))
    parties = {n: RemoteParty(n, host, tmp_path, FREE_LOOPBACK_PORT, Faults(), None) for n in range(24)}
    log, codes = [], []
    with closing(SshLauncher(parties, Faults(), False, log.append)) as launcher:
        for party in parties:
            launcher.start(party)
        while len(codes) < len(parties):
            if (event := launcher.poll(60)).kind == "exited":
                codes.append(event.detail)
    assert not any(codes), log


def test_a_dry_run_and_a_host_that_is_not_a_name(tieline, study, tmp_path):
    def dry_run(text, exits):
        (tmp_path / "hosts.toml").write_text(text, encoding="utf-16", newline="\r\n")
        return tieline("study", "hosts.toml", "--dry-run", command=LAUNCH, exits=exits)

    text = hosts_text(tmp_path, ssh=["no-such-ssh"])
    assert dry_run(text, 0).stdout.count("no-such-ssh ") == 11
    assert "must be a host name" in dry_run(text.replace('"192.0.2.2"', '"-oProxyCommand=x"'), 2).stderr
    assert "no host to area 2" in dry_run(text.rpartition("[[area]]")[0], 2).stderr
