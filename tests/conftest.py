"""What all the tests share."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

COMMAND = (sys.executable, "-m", "tieline")

# The matrices are small, and idle BLAS threads would spin against the processes that tests start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("repeatable")


# Together these take minutes, and most need system packages.
SLOW = (
    "app/cli/test_dask.py",
    "app/cli/test_report.py",
    "app/cli/test_sweeps.py",
    "app/test_portability.py",
    "own_models/test_parties.py",
    "runs/test_benchmarks.py",
    "runs/test_cluster.py",
    "runs/test_launch.py",
    "runs/test_network.py",
    "runs/test_other_processor.py",
    "runs/test_outages.py",
    "test_manual.py",
)


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests, as CI does")


@pytest.hookimpl(tryfirst=True)  # before -m selects by marker
def pytest_collection_modifyitems(config, items):
    """Mark the slow tests, and skip them unless --all is given or their file is named."""
    folder = config.invocation_params.dir
    named = {(folder / argument.partition("::")[0]).resolve() for argument in config.args}
    slow = {Path(__file__).resolve().parent / name for name in SLOW}
    for item in items:
        if (path := item.path.resolve()) in slow:
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("slow") and not (config.getoption("--all") or path in named):
            item.add_marker(pytest.mark.skip(reason="slow: add --all, or name the file"))
    # Start the longest tests first, so that one worker is not left to finish them alone.
    items.sort(key=lambda item: item.path.name != "test_manual.py")


@pytest.fixture(scope="session")
def cases():
    """The folder of small cases with one trait each."""
    return Path(__file__).parent / "cases"


@pytest.fixture
def edited_case(cases, tmp_path):
    """Writes plain.m with one piece of text replaced, and gives the new file's path."""

    def edit(old, new):
        text = (cases / "plain.m").read_text().replace("\t", " ")
        assert old in text
        path = tmp_path / "edited.m"
        path.write_text(text.replace(old, new, 1), encoding="utf-8")
        return path

    return edit


@pytest.fixture
def start(tmp_path):
    """Starts the real command in an empty folder. As in a shell, it leads its own process group."""
    started = []

    def start_command(*arguments, env=None, command=COMMAND, **streams):
        process = subprocess.Popen(
            [*command, *map(str, arguments)],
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


@pytest.fixture
def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def study(tieline, tmp_path, free_port):
    """The paper's case, split into folders."""
    tieline("split", "ieee14", "--out", "study", "--broker", f"127.0.0.1:{free_port}")
    return tmp_path / "study"


@pytest.fixture
def needs():
    """Skips a test that this machine cannot run, and gives the paths of its programs otherwise."""

    def find(*programs, unmet=""):
        paths = [shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:/sbin") for program in programs]
        missing = [program for program, path in zip(programs, paths, strict=True) if not path]
        if reason := unmet or ", ".join(missing):
            (pytest.fail if os.environ.get("TIELINE_SKIP_NOTHING") else pytest.skip)(f"needs {reason}")
        return paths

    return find
