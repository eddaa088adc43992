"""Matches the areas' nodes, by name or else by number, and gives each an owner and a number in the study."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from tieline.broker.study import Study
from tieline.files.text import label_key
from tieline.protocol.border import NO_PART, POINTS, Node, Owner, kv_ratio
from tieline.protocol.errors import DisagreementError
from tieline.protocol.messages import Border, Hello

_MOST_KV_RATIO = 1.25  # 380 and 420 kV are one level, and 110 and 150 kV are two
_OWNERS: Mapping[Owner, str] = {
    "self": "its own",
    "neighbour": "a neighbour's",
    "point": "a point on a tie",
    "open point": "a point on a tie",
}


@dataclass(eq=False)
class SharedNode:
    number: int
    title: str  # in messages
    copies: dict[int, Node] = field(default_factory=dict)  # by area
    owner: int = 0

    @property
    def is_point(self) -> bool:
        return self.copies[self.owner].owner in POINTS

    @property
    def base_kv(self) -> float:
        return self.copies[self.owner].base_kv


Nodes = Mapping[int, Mapping[int, SharedNode]]  # by area, and by the number in its Hello


def shared_nodes(study: Study, hellos: Mapping[int, Hello]) -> Nodes:
    borders = {area: hellos[area].border for area in study.areas}
    # Listed nodes are numbered first, so that their numbers are the same from day to day.
    names = [*(row.name for row in study.nodes), *(n.name for each in borders.values() for n in each.nodes)]
    found: dict[object, SharedNode] = {}
    for name in filter(None, names if study.is_hosted else ()):
        found.setdefault(label_key(name), SharedNode(len(found) + 1, f"node {name}"))
    nodes: dict[int, dict[int, SharedNode]] = {area: {} for area in borders}
    for area, border in borders.items():
        for own in border.nodes:
            if not study.is_hosted:
                node = found.setdefault(own.number, SharedNode(own.number, f"bus {own.number}"))
            elif own.name:
                node = found[label_key(own.name)]
            else:
                node = found[area, own.number] = SharedNode(len(found) + 1, f"a bus of {study.title(area)}")
            node.copies[area], nodes[area][own.number] = own, node
    _require_as_listed(study, borders)
    for node in found.values():
        node.owner = _owner(study, node, hellos)
        _require_one_level(study, node)
    for area, own_nodes in nodes.items():
        if study.is_hosted and not any(len(node.copies) > 1 for node in own_nodes.values()):
            raise DisagreementError(f"{study.title(area)} has no boundary node in common with another area")
    return nodes


def _require_as_listed(study: Study, borders: Mapping[int, Border]) -> None:
    for area, border in borders.items() if study.nodes else ():
        listed = {label_key(row.name): row for row in study.nodes if row.area == area}
        declared = {label_key(node.name): node for node in border.nodes if node.name}
        title, advice = study.title(area), "Give both the same boundary list"
        for key, row in listed.items():
            if key not in declared:
                raise DisagreementError(
                    f"the broker has node {row.name} in {title}, and {title} has not. {advice}"
                )
            if (found := _OWNERS[declared[key].owner]) != _OWNERS[row.owner]:
                raise DisagreementError(
                    f"{title} has node {row.name} as {found}, and the broker expects it to have it as "
                    f"{_OWNERS[row.owner]}. {advice}"
                )
        for key, node in declared.items():
            if key not in listed and node.owner != "open point":
                raise DisagreementError(
                    f"{title} has node {node.name}, and the broker has it not there. {advice}"
                )


def _owner(study: Study, node: SharedNode, hellos: Mapping[int, Hello]) -> int:
    kinds = {area: own.owner for area, own in node.copies.items()}
    owners = [area for area, kind in kinds.items() if kind == "self"]
    points = [area for area, kind in kinds.items() if kind in POINTS]
    if len(owners) == 1 and not points:
        return owners[0]
    if len(points) == len(kinds) and [*kinds.values()] != ["point"]:
        return min(points, key=lambda area: _half_impedance(hellos[area], node.copies[area]))
    claims = [f"{study.title(area)} has it as {_OWNERS[kind]}" for area, kind in kinds.items()]
    if len(claims) == 1:
        claims.append("no other area has it")
    raise DisagreementError(f"the areas disagree on {node.title}: {', and '.join(claims)}")


def _half_impedance(hello: Hello, point: Node) -> float:
    """The area with the shortest half owns a point, since a tie of low impedance slows the methods down."""
    halves = [abs(line.impedance) / hello.base_mva for line in hello.border.lines if point.number in line[:2]]
    if not halves or point.part == NO_PART:
        return math.inf
    return float(f"{min(halves):.3g}")


def _require_one_level(study: Study, node: SharedNode) -> None:
    for area, own in node.copies.items():
        if not 1 / _MOST_KV_RATIO <= kv_ratio(own, node.base_kv) <= _MOST_KV_RATIO:
            raise DisagreementError(
                f"{node.title} has {node.base_kv:g} kV in {study.title(node.owner)}, and {own.base_kv:g} kV "
                f"in {study.title(area)}. A transformer between them must be in one of the models"
            )
