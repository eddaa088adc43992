"""Which outages cut off a unit or a load, and which leave only dead buses behind."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from tieline.grid.case import Case
from tieline.grid.operation.outages import Outage, occupied_buses
from tieline.grid.own_model import OUTSIDE
from tieline.grid.topology import components


def with_dead_ties(
    case: Case, outages: Sequence[Outage], loaded: Collection[int] = ()
) -> Iterator[Outage | None]:
    """Yield each outage with the ties that go dead with it, or None if it splits the in-service grid.

    It does if it parts two buses that have something on them. A DC line joins no islands. `loaded` lists the
    buses that get a load from a series. In an own model, all that is outside counts as one bus with a load.
    """
    buses, branches = case.buses, case.branches
    tails, heads = buses.rows_of(branches.from_bus), buses.rows_of(branches.to_bus)
    is_loaded = np.isin(buses.number, list(loaded))
    if len(outside := np.flatnonzero(buses.area == OUTSIDE)):
        tails, heads = (np.where(np.isin(each, outside), outside[0], each) for each in (tails, heads))
        is_loaded[outside[0]] = True
    intact = components(len(buses), tails, heads)
    occupied = occupied_buses(case) | is_loaded
    beyond = bridges(tails.tolist(), heads.tolist(), occupied.tolist())
    in_island = np.bincount(intact, occupied)[intact[tails]]
    cuts = {
        branches.index.item(edge): 0 < count < in_island[edge]
        for edge, count in beyond.items()
        if branches.circuits[edge] == 1
    }

    def completed(outage: Outage) -> Outage | None:
        if len(outage.branches) < 2 and not cuts.keys() & outage.branches:
            return outage
        if not outage.generators and any(map(cuts.get, outage.branches)):
            return None
        left, is_live = outage.circuits_left(branches), occupied_buses(case, outage.generators) | is_loaded
        island = components(len(buses), tails[left > 0], heads[left > 0])
        if len(np.unique(island[is_live])) > len(np.unique(intact[is_live])):
            return None
        is_dead_tie = (buses.area[tails] != buses.area[heads]) & ~np.isin(island[tails], island[is_live])
        return outage + Outage(tuple(np.repeat(branches.index[is_dead_tie], left[is_dead_tie]).tolist()))

    return map(completed, outages)


def bridges(tails: list[int], heads: list[int], weights: list[int]) -> dict[int, int]:
    """The edges that lie on no cycle, each with the sum of the vertices' weights on one of its sides.

    One depth-first search finds them. Two parallel edges form a cycle.
    """
    vertices, below = len(weights), weights.copy()  # the weight of each vertex's subtree
    edges_at: list[list[tuple[int, int]]] = [[] for _ in range(vertices)]
    for edge, (tail, head) in enumerate(zip(tails, heads, strict=True)):
        edges_at[tail].append((edge, head))
        edges_at[head].append((edge, tail))
    depth: dict[int, int] = {}
    low: dict[int, int] = {}  # the least depth that an edge from the vertex's subtree leads back to
    found = {}
    for root in range(vertices):
        if root in depth:
            continue
        depth[root] = low[root] = 0
        path = [(root, -1)]  # each vertex, with the edge that led to it
        while path:
            vertex, entry = path[-1]
            if edges_at[vertex]:
                edge, other = edges_at[vertex].pop()
                if other not in depth:
                    depth[other] = low[other] = len(path)
                    path.append((other, edge))
                elif edge != entry:
                    low[vertex] = min(low[vertex], depth[other])
                continue
            path.pop()
            if path:
                parent = path[-1][0]
                low[parent] = min(low[parent], low[vertex])
                below[parent] += below[vertex]
                if low[vertex] > depth[parent]:
                    found[entry] = below[vertex]
    return found
