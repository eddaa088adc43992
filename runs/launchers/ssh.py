"""Starting the parties on other machines, each in an ssh session of its own.

Names and paths reach the remote shell only as quoted arguments of fixed scripts.
"""

import io
import queue
import re
import shlex
import subprocess
import tarfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from tieline.broker.study import Study
from tieline.files.atomic import write_atomically
from tieline.files.errors import InputError
from tieline.files.toml_file import Section, read_toml
from tieline.protocol.errors import PeerError
from tieline.protocol.transport.address import Address
from tieline.protocol.transport.faults import Faults
from tieline.protocol.transport.faults_file import EVENT, faults_as_json
from tieline.results import file_names as folders
from tieline.results.ownership import require_replaceable
from tieline.runs.folders.broker_folder import read_address
from tieline.runs.launchers.launcher import Party, ProcessEvent, Signal

_SHARED_KEYS = ("ssh", "tieline")
_HOST_KEYS = ("host", "folder", *_SHARED_KEYS)

_SSH_OPTIONS = (
    "-T",
    "-oBatchMode=yes",
    "-oConnectTimeout=15",
    "-oServerAliveInterval=15",
    "-oServerAliveCountMax=20",
)
_FAULTS_FILE = "launch-faults.toml"
_EXIT_FILE_DIFFERS = 9
_LOGGED_IN = "tieline-logged-in"  # the line that a party's session prints first

# Arguments: the folder, "fresh" or "keep", and the files to compare. A tar archive comes on stdin.
_COPY = (
    'umask 077; mkdir -p "$1" && cd "$1" && new=$(mktemp -d) || exit 2; trap \'rm -r "$new"\' EXIT; '
    'tar -xof - -C "$new" || exit 2; mode=$2; shift 2; for file; do '
    'if [ "$mode" = keep ] && [ -e "$file" ] && ! cmp -s "$file" "$new/$file"; then '
    f'echo "$file" >&2; exit {_EXIT_FILE_DIFFERS}; fi; done; cp -R "$new/." .'
)
# Runs its arguments as a command. Each stdin line names a signal to send; end of input kills the command.
_RUN = (
    f'echo {_LOGGED_IN}; exec 3<&0; "$@" </dev/null 3<&- & party=$!; '
    '(while read -r name <&3; do kill -s "$name" $party; done; kill -s KILL $party) >/dev/null 2>&1 & '
    "watcher=$!; wait $party; code=$?; kill $watcher 2>/dev/null; exit $code"
)

_SIGNALS = {"kill": b"KILL\n", "pause": b"STOP\n", "resume": b"CONT\n"}
_CLOSING_SECONDS = 1.5
_NO_SOLUTION = 1  # a party's exit code after a run that ended normally but did not converge
# A party whose run had already finished prints this line and exits with this code, in every release.
_BAD_INPUT, _FINISHED = 2, re.compile(r"error: (.* holds a finished run\. .*)")
# By default sshd starts to drop connections at 10 pending logins (MaxStartups). Tieline's limit applies to
# all hosts together, since different names may lead to one server or through one jump host.
_MAX_PENDING_LOGINS = 5


@dataclass(frozen=True)
class Host:
    name: str  # as ssh takes it
    folder: str  # the party's folder on that host
    ssh: tuple[str, ...]
    tieline: tuple[str, ...]


@dataclass(frozen=True)
class Hosts:
    broker_address: Address
    parties: dict[Party, Host]


def read_hosts(path: Path, study: Study, address: Address) -> Hosts:
    top = read_toml(
        path, "tieline-hosts", 1, ("broker_address", "broker", "area", *_SHARED_KEYS), is_labelled=False
    )
    stem = "tieline/" + re.sub(r"[^\w-]", "_", study.name)
    parties: dict[Party, Host] = {"broker": _host(top.section("broker", _HOST_KEYS), top, f"{stem}/broker")}
    for section in top.sections("area", ("number", "name", *_HOST_KEYS)):
        key = "name" if "name" in section else "number"
        number = study.area_named(section.text(key)) if key == "name" else section.integer(key)
        if number in parties or number not in study.areas:
            raise section.error(
                key, f"is {section.values[key]}, which is listed twice or is no area of the study."
            )
        parties[number] = _host(section, top, f"{stem}/area-{number}")
    if missing := [area for area in study.areas if area not in parties]:
        raise top.error("area", f"gives no host to {study.title(missing[0])}. Add an [[area]] table for it.")
    places = [(host.name, host.folder) for host in parties.values()]
    if len(set(places)) < len(places):
        raise top.error("area", "gives two parties the same folder on one host. Give each its own.")
    address = read_address(top, "broker_address") if "broker_address" in top else address
    if address.is_loopback and len({host.name for host in parties.values()}) > 1:
        raise top.error("broker_address", f"is needed: other hosts cannot reach the broker at {address}.")
    return Hosts(address, parties)


def _host(section: Section, top: Section, default_folder: str) -> Host:
    name, folder = section.text("host"), section.text("folder", default_folder).removeprefix("~/")
    if not re.fullmatch(r"[\w.@%:\[\]][\w.@%:\[\]-]*", name):
        raise section.error("host", "must be a host name or address, or user@host.")
    if not folder or not folder.isprintable():
        raise section.error("folder", "must be a path on one line.")
    ssh, tieline = (section.texts(key, top.texts(key, (key,))) or (key,) for key in _SHARED_KEYS)
    return Host(name, folder if folder.startswith("/") else f"./{folder}", ssh, tieline)


@dataclass(frozen=True)
class RemoteParty:
    party: Party
    host: Host
    folder: Path  # on this machine
    broker_address: Address
    faults: Faults
    patience: float | None

    @property
    def name(self) -> str:
        return self.folder.name

    def inputs(self) -> list[str]:
        """List the study's files that are copied to the host."""
        folder = self.folder
        names: tuple[str, ...] = folders.BROKER_FILE, folders.AREA_FILE, folders.GRID_FILE, *folders.KEY_FILES
        names += (*folders.OPERATION_FILES, folders.MEASUREMENTS_FILE)
        paths = [*(folder / name for name in names), *sorted(folder.glob(f"{folders.PEERS_FOLDER}/*.key"))]
        return [str(path.relative_to(folder)) for path in paths if path.is_file()]

    def outputs(self) -> list[str]:
        """List the files that are fetched from the host. The result is last, since it marks completion."""
        return (
            [folders.RESULT_FILE] if self.party == "broker" else [folders.PERIODS_FILE, folders.RESULT_FILE]
        )

    def copy_command(self, fresh: bool) -> list[str]:
        return self._over_ssh(_COPY, self.host.folder, "fresh" if fresh else "keep", *self.inputs())

    def run_command(self, fresh: bool) -> list[str]:
        words = ["agent", self.host.folder, "--broker", str(self.broker_address)]
        if self.party == "broker":
            words = ["broker", self.host.folder, "--listen", str(self.broker_address.for_listening())]
            if self.faults:
                words += ["--faults", f"{self.host.folder}/{_FAULTS_FILE}", "--every-round"]
        if self.patience:
            words += ["--patience", f"{self.patience}"]
        if fresh:
            words.append("--fresh")
        return self._over_ssh(_RUN, *self.host.tieline, *words)

    def fetch_command(self, name: str) -> list[str]:
        # Only a run with a plan has periods, and own models show whether it has one only as they agree.
        script = '[ ! -e "$1" ] || cat "$1"' if name == folders.PERIODS_FILE else 'cat "$1"'
        return self._over_ssh(script, f"{self.host.folder}/{name}")

    def copy(self, fresh: bool) -> None:
        files = {name: (self.folder / name).read_bytes() for name in self.inputs()}
        if self.party == "broker" and self.faults:
            files[_FAULTS_FILE] = _without_kills_and_pauses(self.faults).encode()
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w") as tar:
            for name, content in files.items():
                entry = tarfile.TarInfo(name)
                entry.size, entry.mode = len(content), 0o600
                tar.addfile(entry, io.BytesIO(content))
        self._call(self.copy_command(fresh), archive.getvalue())

    def check_fetch_target(self) -> None:
        """Raise InputError if `fetch` would replace a file that Tieline did not write."""
        require_replaceable(self.folder, self.outputs())

    def fetch(self) -> None:
        for name in self.outputs():
            content = self._call(self.fetch_command(name), b"")
            self.check_fetch_target()
            if content:
                write_atomically(self.folder / name, content)

    def _over_ssh(self, script: str, *arguments: str) -> list[str]:
        remote_command = shlex.join(["sh", "-c", script, "sh", *arguments])
        return [*self.host.ssh, *_SSH_OPTIONS, "--", self.host.name, remote_command]

    def _call(self, command: list[str], given: bytes) -> bytes:
        try:
            ran = subprocess.run(command, input=given, capture_output=True, check=False)
        except OSError as error:
            raise InputError(f"{command[0]}: cannot be run ({error.strerror}).") from None
        last_error = b"".join(ran.stderr.splitlines()[-1:]).decode(errors="replace")
        if ran.returncode == _EXIT_FILE_DIFFERS:
            raise InputError(
                f"{self.host.name}: {self.host.folder}/{last_error} differs from the one here. "
                "Add --fresh to replace it."
            )
        if ran.returncode:
            raise PeerError(
                f"{self.name} on {self.host.name}: {last_error or f'ssh exited with {ran.returncode}'}"
            )
        return ran.stdout


def _without_kills_and_pauses(faults: Faults) -> str:
    stored = faults_as_json(faults)
    links = [{key: value for key, value in link.items() if value is not None} for link in stored["link"]]
    cuts = [EVENT.dump(event) for event in faults.events if event.action == "cut"]
    return tomli_w.dumps({"seed": faults.seed, "link": links, "event": cuts})


class SshLauncher:
    exit_seconds = 15.0

    def __init__(
        self, parties: Mapping[Party, RemoteParty], faults: Faults, fresh: bool, log: Callable[[str], None]
    ) -> None:
        self._parties, self._fresh, self._log = parties, fresh, log
        self._due = [event for event in faults.events if event.action != "cut"]
        self._sessions: dict[Party, subprocess.Popen[bytes]] = {}
        self._events: queue.SimpleQueue[ProcessEvent] = queue.SimpleQueue()
        self._logins = threading.Semaphore(_MAX_PENDING_LOGINS)

    def start(self, party: Party) -> None:
        self._logins.acquire()
        # In its own process session, ssh does not receive Ctrl-C, and so can still stop its party.
        self._sessions[party] = session = subprocess.Popen(
            self._parties[party].run_command(self._fresh and party not in self._sessions),
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self._events.put(ProcessEvent(party, "started", f"on {self._parties[party].host.name}"))
        self._events.put(ProcessEvent(party, "listening", None))  # the agents know the address already
        threading.Thread(target=self._follow, args=(party, session), daemon=True).start()

    def signal(self, party: Party, signal: Signal) -> None:
        if stdin := self._sessions[party].stdin:
            with suppress(BrokenPipeError):
                stdin.write(_SIGNALS[signal])

    def poll(self, seconds: float) -> ProcessEvent | None:
        with suppress(queue.Empty):
            return self._events.get(timeout=min(seconds, 3600))
        return None

    def close(self) -> None:
        """Stop every party that is still running."""
        for session in self._sessions.values():
            if session.stdin:
                session.stdin.close()
        deadline = time.monotonic() + _CLOSING_SECONDS
        for session in self._sessions.values():
            with suppress(subprocess.TimeoutExpired):
                session.wait(max(0, deadline - time.monotonic()))
            session.kill()

    def _follow(self, party: Party, session: "subprocess.Popen[bytes]") -> None:
        is_logging_in, had_finished, has_crashed = True, False, False
        for raw in session.stdout or ():
            line = raw.decode(errors="replace").rstrip()
            if is_logging_in and line.endswith(_LOGGED_IN):
                is_logging_in = False
                self._logins.release()
                continue
            if earlier := _FINISHED.fullmatch(line):
                had_finished, line = True, earlier[1]
            has_crashed |= line.startswith("Traceback")  # Python then exits with the same code as no solution
            self._log(f"[{self._parties[party].name}] {line}")
            if party == "broker" and (finished := re.match(r"round (\d+)", line)):
                begun = [event for event in self._due if event.round <= int(finished[1]) + 1]
                self._due = [event for event in self._due if event not in begun]
                self._events.put(ProcessEvent(party, "faults", list(map(vars, begun))))
        if is_logging_in:
            self._logins.release()
        code = session.wait()
        is_done = (code == _NO_SOLUTION and not has_crashed) or (code == _BAD_INPUT and had_finished)
        self._events.put(ProcessEvent(party, "exited", 0 if is_done else code))
