"""Cuts a whole case into own models, as companies would hold them, and compares those with its split."""

import csv
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

import tieline
from benchmarks.markdown import print_table
from tieline.formats.sources import load_case
from tieline.formats.writer import save_case
from tieline.grid.areas import assign_areas
from tieline.grid.case import Case
from tieline.grid.costs import Costs
from tieline.grid.elements import PQ_BUS, PV_BUS, REFERENCE_BUS
from tieline.grid.join import stacked
from tieline.grid.own_model import rebased
from tieline.grid.renumbering import Renumbering
from tieline.grid.split import ties

Style = Literal["overlap", "nodes"]
OWN_MODEL_CASES = ("73_ieee_rts", "1354_pegase", "9241_pegase")
_BASES_MVA = (100.0, 1000.0, 10.0, 250.0)
_Row = tuple[str, str, int, str]  # of the boundary list


def compare_own_models(cases: Iterable[str], methods: Iterable[str]) -> None:
    rows = []
    for name, method in ((name, method) for name in cases for method in methods):
        whole = assign_areas(load_case(f"pglib:{name}"), None)
        split = tieline.solve(f"pglib:{name}", method=method)
        assert split.objective
        cells = [name, f"`{method}`", str(split.rounds)]
        for style in get_args(Style):
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
                models, boundary = write_models(whole, style, Path(folder))
                result = tieline.solve(models, boundary=boundary, method=method)
            difference = f"{100 * (result.objective / split.objective - 1):+.4f}" if result.objective else ""
            cells += [str(result.rounds) if result.converged else result.status, difference]
        rows.append(cells)
    print_table(
        ["Case", "Method", "Split: rounds", "Overlap: rounds", "Cost %", "Nodes: rounds", "Cost %"], rows
    )


def write_models(whole: Case, style: Style, folder: Path, seed: int = 0) -> tuple[list[Path], Path]:
    """Write each area's model of a case from `assign_areas`, and the boundary list."""
    models, rows = own_models(whole, style, seed)
    for name, model in models.items():
        save_case(model, folder / f"{name}.m")
    with (folder / "boundary.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("node", "area", "bus", "owner"), *rows])
    return [folder / f"{name}.m" for name in models], folder / "boundary.csv"


def own_models(whole: Case, style: Style, seed: int = 0) -> tuple[dict[str, Case], list[_Row]]:
    """Each has shuffled bus numbers from 1, its own base and slack, and made-up equivalents."""
    random, models, rows = np.random.default_rng(seed), {}, []
    areas, whole = np.unique(whole.buses.area).tolist(), replace(whole, as_read=None, warnings=())
    grid = _with_halves(whole) if style == "nodes" else whole
    for position, area in enumerate(areas):
        part, name = _with_equivalents(_part(grid, area), area, random), f"area{area}"
        numbers = dict(
            zip(part.buses.number.tolist(), (1 + random.permutation(len(part.buses))).tolist(), strict=True)
        )
        rows += [(node, name, numbers[bus], owner) for node, bus, owner in _nodes(grid, area, areas)]
        part = Renumbering(numbers, 1)(rebased(part, _BASES_MVA[position % len(_BASES_MVA)]))
        part = replace(
            part, buses=replace(part.buses, area=np.ones(len(part.buses), np.int64)), area_names={}
        )
        tables = {
            each: getattr(part, each)
            for each in ("generators", "branches", "dc_lines", "storage", "fixed_generation")
        }
        afresh: dict[str, Any] = {
            key: replace(each, index=1 + np.arange(len(each))) for key, each in tables.items()
        }
        models[name] = replace(part, name=name, **afresh)
    return models, rows


def _with_halves(case: Case) -> Case:
    """Put a bus of no area in the middle of each tie. Its charging stays at its ends."""
    cut, buses = ties(case), case.buses
    numbers, zeros = buses.number.max() + 1 + np.arange(len(cut)), np.zeros(len(cut))
    emptied: dict[str, Any] = dict.fromkeys(("pd_mw", "qd_mvar", "gs_mw", "bs_mvar"), zeros)
    points = replace(buses.take(buses.rows_of(cut.to_bus)), number=numbers, **emptied)
    points = replace(points, area=np.full(len(cut), -1), kind=np.full(len(cut), PQ_BUS))
    half = replace(cut, r_pu=cut.r_pu / 2, x_pu=cut.x_pu / 2, b_pu=zeros, angmin_deg=zeros, angmax_deg=zeros)
    first = replace(half, to_bus=numbers, b_from_pu=cut.b_pu / 2)
    second = replace(half, from_bus=numbers, b_to_pu=cut.b_pu / 2, tap=zeros, shift_deg=zeros)
    inner = case.branches.take(~np.isin(case.branches.index, cut.index))
    return replace(case, buses=stacked([buses, points]), branches=stacked([inner, first, second]))


def _part(case: Case, area: int) -> Case:
    """The area's own elements, and the buses at the far ends of its ties."""
    own = case.buses.number[case.buses.area == area]
    branches, lines = case.branches, case.dc_lines
    branches = branches.take(np.isin(branches.from_bus, own) | np.isin(branches.to_bus, own))
    part = case.with_generators(np.isin(case.generators.bus, own))
    part = part.with_dc_lines(np.isin(lines.from_bus, own) | np.isin(lines.to_bus, own))
    reached = np.concatenate(
        [own, branches.from_bus, branches.to_bus, part.dc_lines.from_bus, part.dc_lines.to_bus]
    )
    return replace(
        part,
        buses=case.buses.take(np.isin(case.buses.number, reached)),
        branches=branches,
        storage=case.storage.take(np.isin(case.storage.bus, own)),
        fixed_generation=case.fixed_generation.take(np.isin(case.fixed_generation.bus, own)),
    )


def _with_equivalents(part: Case, area: int, random: np.random.Generator) -> Case:
    """Put loads at the far ends, and join those to one more bus, which has a free generator."""
    buses = part.buses.copy()
    far, hub = np.flatnonzero(buses.area != area), buses.number.max() + 1
    buses.pd_mw[far], buses.qd_mvar[far] = random.uniform(-50, 50, (2, len(far)))
    buses.vmin_pu[far], buses.vmax_pu[far] = 0.99, 1.01
    buses.kind[buses.kind == REFERENCE_BUS] = PV_BUS
    buses.kind[far] = PQ_BUS
    slack = part.generators.bus[part.generators.pmax_mw.argmax()]
    buses.kind[buses.number == slack], buses.va_deg[buses.number == slack] = (
        REFERENCE_BUS,
        random.uniform(-30, 30),
    )
    links = part.branches.take(np.zeros(len(far), np.int64))
    links = replace(links, from_bus=buses.number[far], to_bus=np.full(len(far), hub))
    unit = replace(part.generators.take(np.array([0])), bus=np.array([hub]), pmax_mw=np.array([9999.0]))
    return replace(
        part,
        buses=stacked([buses, replace(buses.take(far[:1]), number=np.array([hub]))]),
        branches=stacked([part.branches, links]),
        generators=stacked([part.generators, unit]),
        costs=stacked([part.costs, Costs.free(1)]),
        reactive_costs=stacked([part.reactive_costs, Costs.free(1)]),
    )


def _nodes(grid: Case, area: int, areas: list[int]) -> Iterator[tuple[str, int, str]]:
    owners = dict(zip(grid.buses.number.tolist(), grid.buses.area.tolist(), strict=True))
    pairs = [
        pair
        for each in (grid.branches, grid.dc_lines)
        for pair in zip(each.from_bus.tolist(), each.to_bus.tolist(), strict=True)
    ]
    found: dict[int, str] = {}
    for start, end in pairs:
        sides = owners[start], owners[end]
        if area in sides and sides[0] != sides[1]:
            is_half = not set(sides) <= set(areas)
            for bus in (start, end):
                if owners[bus] not in areas:
                    found[bus] = ""
                elif not is_half:
                    found[bus] = f"area{owners[bus]}"
    return ((f"X{bus}", bus, owner) for bus, owner in found.items())
