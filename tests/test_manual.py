"""The manual's examples, run as they are printed."""

import os
import re
import shutil
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import tieline as api

ROOT = Path(__file__).parents[1]
ENVIRONMENT = {
    "TIELINE_PYTHON": sys.executable,
    "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
}


def examples(page, folder):
    """Writes those that are files, and gives the others by language."""
    found = {"sh": [], "python": []}
    blocks = re.findall(
        r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', (ROOT / page).read_text(encoding="utf-8"), re.M | re.S
    )
    for language, title, text in blocks:
        if title:
            (folder / title).write_text(text, encoding="utf-8")
        else:
            found[language].append(text)
    return found


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/python.md"])
def test_a_pages_examples(tieline, tmp_path, cases, page):
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    shutil.copy(cases / "plain.m", tmp_path / "my_case.m")
    found = examples(page, tmp_path)
    commands = re.sub(r"^scripts/test\b.*", "", "".join(found["sh"]), flags=re.M)  # which is running already
    assert "Cost: 8081.5" in tieline("-ec", commands, command=["bash"], env=ENVIRONMENT).stdout
    (tmp_path / "example.py").write_text("".join(found["python"]), encoding="utf-8")
    assert "8081.5" in tieline("example.py", command=[sys.executable]).stdout


def test_a_notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    cells = [*examples("docs/python.md", tmp_path)["python"], "tieline.plot(later)"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[0].outputs[0].text.startswith("8081.5")
    assert "image/png" in notebook.cells[-1].outputs[0].data


def test_the_public_surface_is_the_documented_one():
    table = (
        (ROOT / "docs/python.md").read_text(encoding="utf-8").partition("| Name |")[2].partition("\n\n")[0]
    )
    names = {
        name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)[(`]", row.split(" | ")[0])
    }
    assert names == set(api.__all__)
    assert all(getattr(api, name) for name in names)


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8", errors="replace"), re.M)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ], (page, anchor)
