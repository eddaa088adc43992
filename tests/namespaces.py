"""Hosts that are network namespaces, for the tests of networks, ssh, clusters and own models."""

import os
import shutil
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest


class Network:
    """Hosts 1, 2 and 3 at 192.0.2.N and 2001:db8::N, and host 0, which bridges them. Nothing leads out."""

    def __init__(self, ip):
        self._ip, self.names = ip, [f"tieline-{os.getpid()}-{n}" for n in range(4)]

    def inside(self, n):
        """Give the start of a command that runs on host n."""
        return self._ip, "netns", "exec", self.names[n]

    def run(self, n, *words):
        ran = subprocess.run([*self.inside(n), *map(str, words)], capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    def ip(self, n, words):
        subprocess.run([self._ip, "-n", self.names[n], *words.split()], check=True)

    def etc(self, n):
        """Give the folder whose files host n sees in place of those in /etc."""
        return Path("/etc/netns", self.names[n])

    def set_host_names(self, text):
        for n in range(4):
            (self.etc(n) / "hosts").write_text(f"127.0.0.1 localhost\n{text}\n")

    def remove(self, n):
        """Remove host n, and kill the processes that the test left on it."""
        found = subprocess.run([self._ip, "netns", "pids", self.names[n]], capture_output=True, check=True)
        for pid in found.stdout.split():
            with suppress(psutil.NoSuchProcess):
                psutil.Process(int(pid)).kill()
        subprocess.run([self._ip, "netns", "delete", self.names[n]], check=True)
        shutil.rmtree(self.etc(n), ignore_errors=True)


@pytest.fixture
def network(needs):
    [ip] = needs("ip", unmet="root" if os.geteuid() else "")
    network = Network(ip)
    with ExitStack() as stack:
        for n, name in enumerate(network.names):
            if subprocess.run([ip, "netns", "add", name], capture_output=True).returncode:
                needs(unmet="the right to make network namespaces")
            stack.callback(network.remove, n)
            network.ip(n, "link set lo up")
            network.etc(n).mkdir(parents=True, exist_ok=True)
            (network.etc(n) / "resolv.conf").write_text("nameserver 127.0.0.1\n")  # where none listens
        network.set_host_names("")
        network.ip(0, "link add bridge up type bridge")
        network.ip(0, "address add 192.0.2.100/24 dev bridge")
        for n in (1, 2, 3):
            network.ip(0, f"link add port{n} type veth peer eth0 netns {network.names[n]}")
            network.ip(0, f"link set port{n} master bridge up")
            network.ip(n, f"address add 192.0.2.{n}/24 dev eth0")
            network.ip(n, f"address add 2001:db8::{n}/64 dev eth0 nodad")
            network.ip(n, "link set eth0 up")
        yield network
