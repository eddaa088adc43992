"""The names of a run's folders and files."""

import re
from pathlib import Path

RESULT_FILE = "result.json"  # the whole run's result or, in a party's folder, that party's
HISTORY_FILE = "history.csv"
BROKER_FOLDER = "broker"
BROKER_FILE = "broker.toml"
AREA_FILE = "area.toml"
GRID_FILE = "grid.m"
SERIES_FILE = "series.csv"
OUTAGES_FILE = "outages.csv"
MEASUREMENTS_FILE = "measurements.csv"
OPERATION_FILES = SERIES_FILE, OUTAGES_FILE
JOURNAL_FILE = "journal"
PERIODS_FILE = "periods.jsonl"  # the solutions of an area, or of a central series that has not finished
CENTRAL_RUN_FILE = "central-run.json"  # the inputs of a central series that has not finished
CENTRAL_SCAN_FILE = "central-scan.json"  # the outages so far of a central power flow that has not finished
CENTRAL_FILES = PERIODS_FILE, CENTRAL_SCAN_FILE, CENTRAL_RUN_FILE  # in the order in which they are removed
STATE_FILE = "state.npz"  # what a run that converged leaves for a warm start
WARM_START_FILE = "warm-start.npz"  # a copy of an earlier run's state file
SECRET_KEY_FILE = "secret.key"
PUBLIC_KEY_FILE = "public.key"
KEY_FILES = SECRET_KEY_FILE, PUBLIC_KEY_FILE
PEERS_FOLDER = "peers"  # the public keys of those that a party talks to

SOLVED_CASE_FILE = "solved.m"
REPORT_FILE = "report.html"
SCENARIO_FILE = "scenario-outcome.json"  # beside the result of a scenario's run
# The tables whose CSV files have other names than their keys, to avoid names that users give to inputs.
_RENAMED = {"areas": "area_balances", "outages": "outage_status", "measurements": "residuals"}
SWEEP_TABLE_FILE = "sweep.csv"

PARTY_OUTPUT_FILES = (RESULT_FILE, STATE_FILE, JOURNAL_FILE, PERIODS_FILE)
PARTY_FILES = (
    *PARTY_OUTPUT_FILES,
    WARM_START_FILE,
    GRID_FILE,
    *OPERATION_FILES,
    MEASUREMENTS_FILE,
    AREA_FILE,
    BROKER_FILE,
    *KEY_FILES,
)
PARTY_FOLDER = re.compile(rf"{BROKER_FOLDER}|area-([0-9]+)")


def file_of(name: str) -> str:
    """The CSV file of the table with this key. A file's name is returned as it is."""
    return name if "." in name else f"{_RENAMED.get(name, name)}.csv"


def party_folder(study: Path, party: int | str) -> Path:
    """Return the folder of a party, which is the number of an area or "broker"."""
    return study / (BROKER_FOLDER if party == "broker" else f"area-{party}")
