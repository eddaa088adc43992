"""The grid's connectivity: its islands, and which of them have a supply."""

from dataclasses import replace

import numpy as np

from tieline.files.errors import InputError
from tieline.grid.case import Case
from tieline.grid.elements import ISOLATED_BUS, REFERENCE_BUS, Branches, DcLines
from tieline.grid.table import Integers, Mask


def components(vertices: int, tails: Integers, heads: Integers) -> Integers:
    """A label for each vertex's connected component: 0, 1, … in order of first appearance."""
    root = np.arange(vertices)
    while not np.array_equal(tail_roots := root[tails], head_roots := root[heads]):
        # Union-find: link each root to the lowest root next to its tree, then compress the paths.
        np.minimum.at(root, np.maximum(tail_roots, head_roots), np.minimum(tail_roots, head_roots))
        while not np.array_equal(higher := root[root], root):
            root = higher
    return np.unique(root, return_inverse=True)[1]


def islands(case: Case, *, through_dc_lines: bool = False) -> Integers:
    """A label for each bus, from 0, shared by the buses that in-service branches join."""
    live = case.in_service()
    links: list[Branches | DcLines] = [live.branches, live.dc_lines] if through_dc_lines else [live.branches]
    tails = case.buses.rows_of(np.concatenate([each.from_bus for each in links]))
    heads = case.buses.rows_of(np.concatenate([each.to_bus for each in links]))
    return components(len(case.buses), tails, heads)


def has_several_references(case: Case) -> bool:
    """Whether an island of an in-service case has more than one reference bus."""
    is_reference = case.buses.kind == REFERENCE_BUS
    return bool(is_reference.sum() > 1 and np.bincount(islands(case)[is_reference]).max() > 1)


def is_supplied(case: Case, island: Integers) -> Mask:
    """For each bus of an in-service case, whether its island has a generator or a bus that gives power."""
    sources = np.append(island[case.buses.rows_of(case.generators.bus)], island[case.net_load_mva.real < 0])
    return np.isin(island, sources)


def energised(case: Case) -> Case:
    """Return the part that is in service and has a supply, with a reference bus in every island.

    Existing reference buses are kept. An island without one uses its bus of largest generating capacity.
    """
    live = case.in_service()
    kind = np.where(is_supplied(live, islands(live, through_dc_lines=True)), live.buses.kind, ISOLATED_BUS)
    live = replace(live, buses=replace(live.buses, kind=kind)).in_service()
    if not len(live.buses):
        raise InputError(f"{case.name}: no generator is in service. Set the status of one to 1.")
    buses, island = live.buses, islands(live)
    capacity_mw = np.bincount(buses.rows_of(live.generators.bus), live.generators.pmax_mw, len(buses))
    strongest_first = np.argsort(-capacity_mw, kind="stable")
    strongest = strongest_first[np.unique(island[strongest_first], return_index=True)[1]]
    kind = buses.kind.copy()
    kind[np.delete(strongest, island[buses.kind == REFERENCE_BUS])] = REFERENCE_BUS
    va_deg = np.where((kind == REFERENCE_BUS) & ~np.isfinite(buses.va_deg), 0.0, buses.va_deg)
    return replace(live, buses=replace(buses, kind=kind, va_deg=va_deg), as_read=case.as_read or case)
