"""The real command, run as a process of its own in an empty folder."""

import os
import signal
import subprocess
import sys

import pytest

COMMAND = (sys.executable, "-m", "tieline")


@pytest.fixture
def start(tmp_path):
    """Starts the command and leaves it running. As in a shell, it leads its own process group."""
    started = []

    def start_command(*arguments, env=None, **streams):
        process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
            cwd=tmp_path,
            env=os.environ | {"PYTHONIOENCODING": "utf-8", "TMPDIR": str(tmp_path)} | (env or {}),
            encoding="utf-8",
            process_group=0,
            # A test run in the background has inherited an order to ignore Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield start_command
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def tieline(start):
    """Runs the command to its end, which must have this exit code and no traceback."""

    def run(*arguments, exits=0, **options):
        process = start(*arguments, **options)
        stdout, stderr = process.communicate()
        assert "Traceback" not in stderr
        assert process.returncode == exits, f"{stdout}\n{stderr}"
        return subprocess.CompletedProcess(arguments, exits, stdout, stderr)

    return run
