"""What all the tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

# The matrices are small, and idle BLAS threads would spin against the processes that tests start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("repeatable")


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
