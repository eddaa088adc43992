"""The grid as the broker knows it: the areas' parts, and the declared lines between them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeVar

from tieline.broker.agreement.nodes import SharedNode
from tieline.broker.agreement.ties import SharedLines
from tieline.broker.study import Study
from tieline.protocol.border import Line
from tieline.protocol.messages import Border

AreaPart = tuple[int, int]  # an area, and the part's place among its parts
_Vertex = TypeVar("_Vertex", bound=Hashable)


def part_of(node: SharedNode) -> AreaPart:
    return node.owner, node.copies[node.owner].part


def roots(vertices: Iterable[_Vertex], edges: Iterable[tuple[_Vertex, _Vertex]]) -> dict[_Vertex, _Vertex]:
    """Map each vertex to the first one of its connected component."""
    neighbours = defaultdict[_Vertex, list[_Vertex]](list)
    for one, other in edges:
        neighbours[one].append(other)
        neighbours[other].append(one)
    root: dict[_Vertex, _Vertex] = {}
    for first in vertices:
        reached = [first]
        while reached:
            if (vertex := reached.pop()) not in root:
                root[vertex] = first
                reached += neighbours[vertex]
    return root


class Topology(NamedTuple):
    references: dict[int, list[int]]  # by area, the parts that hold a reference
    turns: dict[int, list[float]]  # by area, the angle by which each part's start must turn
    islands: dict[AreaPart, int]  # the number of each part's interconnection


def agreed_topology(study: Study, borders: Mapping[int, Border], lines: SharedLines[Line]) -> Topology:
    """Each interconnection has one reference. The turns align the other parts' start angles with it."""
    parts = {(area, k): part for area, border in borders.items() for k, part in enumerate(border.parts)}
    steps = defaultdict[AreaPart, list[tuple[AreaPart, float]]](list)
    for line in lines.every:
        area, (start, end) = next(iter(line.places)), line.ends
        lags = [node.copies[area].start_deg - node.copies[node.owner].start_deg for node in line.ends]
        steps[part_of(start)].append((part_of(end), lags[1] - lags[0]))
        steps[part_of(end)].append((part_of(start), lags[0] - lags[1]))
    references: dict[int, list[int]] = {area: [] for area in borders}
    turn: dict[AreaPart, float] = {}
    islands: dict[AreaPart, int] = {}
    ranked = sorted(parts, key=lambda each: (each[0] != study.reference, not parts[each].has_reference))
    for island, first in enumerate(ranked):
        if first not in turn or (study.keeps_references and parts[first].has_reference):
            references[first[0]].append(first[1])
        reached = [(first, 0.0)]
        while reached:
            part, angle = reached.pop()
            if part not in turn:
                turn[part], islands[part] = angle, island
                reached += [(other, angle + step) for other, step in steps[part]]
    turns = {area: [turn[area, k] for k in range(len(border.parts))] for area, border in borders.items()}
    return Topology(references, turns, islands)
