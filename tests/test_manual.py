"""The manual's examples, run as they are printed."""

import ast
import os
import re
import shutil
import sys
from dataclasses import fields
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import tieline as api
from tieline.protocol.messages import MESSAGES

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
DAYS_COST = re.compile(r"\d{5,}\.\d\d\b")
ENVIRONMENT = {
    "TIELINE_PYTHON": sys.executable,
    "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
}


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def examples(page, folder):
    """Write the blocks that have a title to files, and return the others by language."""
    found = {"sh": [], "python": [], "text": [], "csv": []}
    blocks = re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', read(page), re.M | re.S)
    for language, title, text in blocks:
        if title:
            (folder / title).parent.mkdir(parents=True, exist_ok=True)
            (folder / title).write_text(text, encoding="utf-8")
        else:
            found[language].append(text)
    return found


def stable_lines(output):
    """Mask the time and the round count, which depend on the processor, as do the cents in a day's costs."""
    masked = re.sub(r"\d+ rounds and [\d.]+ s", "N rounds and T s", output)
    lines = (line.rstrip() for line in masked.splitlines() if line.strip() not in ("", "..."))
    return [(DAYS_COST.sub("C", line), list(map(float, DAYS_COST.findall(line)))) for line in lines]


def names_defined_in(path):
    nodes = ast.parse(read(path)).body
    targets = [
        target for node in nodes for target in getattr(node, "targets", [getattr(node, "target", node)])
    ]
    return {getattr(target, "id", None) or getattr(target, "name", None) for target in targets}


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/python.md"])
def test_a_pages_examples(tieline, tmp_path, cases, page):
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    shutil.copy(cases / "plain.m", tmp_path / "my_case.m")
    found = examples(page, tmp_path)
    commands = re.sub(r"^scripts/test\b.*", "", "".join(found["sh"]), flags=re.M)  # which is running already
    from_shell = tieline("-ec", commands, command=["bash"], env=ENVIRONMENT).stdout
    assert "Cost: 8081.5" in from_shell
    (tmp_path / "example.py").write_text("".join(found["python"]), encoding="utf-8")
    from_python = tieline("example.py", command=[sys.executable]).stdout
    assert "8081.5" in from_python

    printed = iter(stable_lines(from_shell + from_python))
    for words, costs in stable_lines("".join(found["text"])):
        line = words, pytest.approx(costs, rel=1e-4)
        assert line in printed, f"not printed, or not in this order:\n{from_shell}{from_python}"
    for report in re.findall(r"`([\w-]+/report\.html)`", read(page)):
        assert (tmp_path / report).is_file()


def test_the_examples_of_a_power_flow(tieline, tmp_path):
    found = examples("docs/flow.md", tmp_path)
    assert "46 outages" in tieline("-ec", "".join(found["sh"]), command=["bash"], env=ENVIRONMENT).stdout
    assert "loading_percent" in tieline("-c", "".join(found["python"]), command=[sys.executable]).stdout


def test_the_example_of_own_models(tieline, tmp_path):
    found = examples("docs/own-models.md", tmp_path)
    done = tieline("-ec", "".join(found["sh"]), command=["bash"], env=ENVIRONMENT)
    printed = stable_lines(done.stderr + done.stdout)
    for words, costs in stable_lines("".join(found["text"])):
        assert (words, pytest.approx(costs, rel=1e-4)) in printed


# Runs a command with the page's file and row added. Under --transport sim, every party is in this process.
WITH_NEW_METHOD = """
from tieline.broker.algorithms import admm, registry
from tieline.broker.algorithms.registry import Method

admm.__path__.append("broker/algorithms/admm")
registry.METHODS.update((row.name, row) for row in [{row}])

from tieline.__main__ import main

main()
"""


def test_the_example_of_a_new_method(tieline, tmp_path):
    found = examples("docs/extending.md", tmp_path)
    (row,), (command,) = found["python"], found["sh"]
    arguments = [*command.split()[1:], "--transport", "sim", "--out", "relaxed"]
    tieline(*arguments, command=[sys.executable, "-c", WITH_NEW_METHOD.format(row=row)])
    relaxed = api.load_result(tmp_path / "relaxed")
    assert (relaxed.method, relaxed.status) == ("relaxed-admm", "converged")
    assert relaxed.objective == pytest.approx(8081.53, rel=1e-4)
    assert relaxed.rounds != api.solve("ieee14", method="plain-admm", transport="sim").rounds


@pytest.mark.parametrize("page", PAGES)
def test_the_source_paths_and_names_exist(page):
    """A name is checked where the page writes `name` in `path`."""
    text = read(page)
    folders = {path.parent.name for path in ROOT.glob("*/*.py")} | {"scripts", ".ci"}
    for path in re.findall(r"`([\w.-]+/[\w./-]*)`", text):
        is_source = path.endswith(".py") or (path.split("/")[0] in folders and path != "broker/broker.toml")
        assert not is_source or (ROOT / path).exists(), path
    for name, path in re.findall(r"`(\w+)`\s+in\s+`([\w/]+\.py)`", text):
        assert name in names_defined_in(path), (name, path)


def test_every_column_of_a_case_is_documented():
    case, documented = api.load_case("ieee14"), {}
    section = read("docs/python.md").partition("| Table |")[2].partition("\n\n")[0]
    for table, columns in re.findall(r"^\| `(\w+)` \| (.*?) \|", section, re.M):
        documented.setdefault(table, set()).update(re.findall(r"`(\w+)`", columns))
    section = read("docs/cases.md").partition("| In the case |")[2].partition("\n\n")[0]
    for table, first, others in re.findall(r"^\| `(\w+)\.(\w+)`(.*?) \|", section, re.M):
        documented[table].update([first, *re.findall(r"`(\w+)`", others)])
    tables = ("buses", "generators", "branches", "dc_lines", "costs")
    assert documented == {table: {each.name for each in fields(getattr(case, table))} for table in tables}


def test_the_python_names_of_messages_are_documented():
    page = read("docs/protocol.md")
    classes = {(name, kind.__name__) for name, kind in MESSAGES.items()}
    attributes = {pair for kind in MESSAGES.values() for pair in kind.ATTRIBUTES.items()}
    documented = set(re.findall(r"^\| `(\w+)` \| `(\w+)` \|", page.partition("## Python names")[2], re.M))
    assert documented == {(wire, python) for wire, python in classes | attributes if wire != python}


def test_a_notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    cells = [*examples("docs/python.md", tmp_path)["python"], "tieline.plot(later)"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[0].outputs[0].text.startswith("8081.5")
    assert "image/png" in notebook.cells[-1].outputs[0].data


def test_a_notebook_from_a_pandapower_net_to_prices_and_a_figure(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    section = read("docs/pandapower.md")
    check = "pandapower.runopp(net)\nprint((prices.lmp_p - net.res_bus.lam_p).abs().max(skipna=False))"
    cells = [*re.findall(r"^```python\n(.*?)^```", section, re.M | re.S), check]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    table, figure, gap = (cell.outputs[-1] for cell in notebook.cells)
    assert "<th>lmp_p</th>" in table.data["text/html"]
    assert "image/png" in figure.data
    assert float(gap.text) < 0.05  # $/MWh, of about 40


def test_every_link_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8", errors="replace"), re.M)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ], (page, anchor)
