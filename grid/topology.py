"""Which buses hang together."""

from dataclasses import replace

import numpy as np

from tieline.grid.case import REFERENCE_BUS, Case, Integers


def components(vertices: int, tails: Integers, heads: Integers) -> Integers:
    """A label for each vertex's connected component: 0, 1, … in order of first appearance."""
    root = np.arange(vertices)
    while not np.array_equal(tail_roots := root[tails], head_roots := root[heads]):
        # Hang each tree under the lowest tree that it touches, then flatten the trees.
        np.minimum.at(root, np.maximum(tail_roots, head_roots), np.minimum(tail_roots, head_roots))
        while not np.array_equal(higher := root[root], root):
            root = higher
    return np.unique(root, return_inverse=True)[1]


def islands(case: Case) -> Integers:
    """A label for each bus, from 0, shared by the buses that in-service branches join."""
    branches = case.in_service().branches
    return components(
        len(case.buses), case.buses.rows_of(branches.from_bus), case.buses.rows_of(branches.to_bus)
    )


def energised(case: Case) -> Case:
    """What is in service, with a reference bus in every island.

    An island that has none gets the bus with the most generating capacity. All others are kept.
    """
    case = case.in_service()
    buses, island = case.buses, islands(case)
    capacity_mw = np.bincount(buses.rows_of(case.generators.bus), case.generators.pmax_mw, len(buses))
    strongest_first = np.argsort(-capacity_mw, kind="stable")
    strongest = strongest_first[np.unique(island[strongest_first], return_index=True)[1]]
    kind = buses.kind.copy()
    kind[np.delete(strongest, island[buses.kind == REFERENCE_BUS])] = REFERENCE_BUS
    return replace(case, buses=replace(buses, kind=kind))
