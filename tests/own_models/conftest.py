"""Own models that are cut from a whole case, whose optimum they must then find."""

from pathlib import Path

import pytest

from benchmarks.own_models import write_models
from tieline.formats.sources import load_case
from tieline.grid.areas import assign_areas


@pytest.fixture
def models():
    """The folder with West and East in both styles."""
    return Path(__file__).parents[1] / "models"


@pytest.fixture
def cut(tmp_path):
    """Gives the keywords that solve a case as own models."""

    def keywords(case, style, areas=None, seed=0):
        whole = assign_areas(load_case(str(case), dc_lines=True), areas)
        (folder := tmp_path / f"{style}-{seed}").mkdir()
        paths, boundary = write_models(whole, style, folder, seed)
        return {"case": paths, "boundary": boundary}

    return keywords


@pytest.fixture
def edited(models, tmp_path):
    """Gives the keywords that solve West and East in one style, with pieces of text replaced."""

    def keywords(style, **changes):
        for path in (models / style).iterdir():
            text = path.read_text().replace("\t", " ")
            for old, new in changes.get(path.stem, {}).items():
                assert old in text
                text = text.replace(old, new, 1)
            (tmp_path / path.name).write_text(text)
        return {"case": [tmp_path / "West.m", tmp_path / "East.m"], "boundary": tmp_path / "boundary.csv"}

    return keywords
