"""Numbers the areas' outages for the study, and makes a tie's outage hold at both ends."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from tieline.broker.agreement.nodes import Nodes, SharedNode
from tieline.broker.agreement.ties import SharedLine, SharedLines
from tieline.broker.agreement.topology import AreaPart, part_of, roots
from tieline.broker.plan import Plan
from tieline.broker.study import Study
from tieline.protocol.analyses import FLOW
from tieline.protocol.border import NO_PART, BorderOutage, DcLine, Line
from tieline.protocol.errors import DisagreementError
from tieline.protocol.messages import Border

AnyLine = SharedLine[Line] | SharedLine[DcLine]
_Lost = Counter[AnyLine]  # the circuits that go out
_Declared = Mapping[int, BorderOutage]  # by area: what one outage does there


@dataclass
class Outages:
    count: int  # those with higher numbers split the grid, and are left out
    numbers: dict[int, list[int]]  # by area, the study's number for each of its own. Empty if it knew them
    lost: dict[int, _Lost] = field(default_factory=dict)  # by number
    dead: dict[int, _Lost] = field(default_factory=dict)  # in a power flow, those that it cuts off


def of_lines(outages: Mapping[int, _Lost], lines: Sequence[AnyLine]) -> Iterator[tuple[int, int]]:
    """Each outage with the place of each of these lines that it takes out, once for each circuit."""
    places = {line: place for place, line in enumerate(lines)}
    for number, lost in outages.items():
        yield from ((number, places[line]) for line in lost.elements() if line in places)


def agreed_outages(
    study: Study,
    borders: Mapping[int, Border],
    nodes: Nodes,
    lines: SharedLines[Line],
    dc_lines: SharedLines[DcLine],
    references: Mapping[int, Sequence[int]],
) -> Outages:
    def lost_in(area: int, outage: BorderOutage) -> _Lost:
        declared: list[AnyLine] = [*lines.by_area[area][: len(borders[area].lines)], *dc_lines.by_area[area]]
        lost = Counter[AnyLine](declared[place] for place in outage.lines)
        return grid.with_other_halves(_Lost({line: min(n, line.agreed.circuits) for line, n in lost.items()}))

    grid, is_flow = _Grid(borders, nodes, lines.every, dc_lines.every), study.settings.analysis == FLOW
    # An outage's key is what makes it the same as another area's.
    keys: dict[int, list[object]] = {area: [] for area in borders}
    declared, lost = defaultdict[object, dict[int, BorderOutage]](dict), defaultdict[object, _Lost](_Lost)
    for area, border in borders.items():
        if study.is_hosted:
            keys[area] = [(area, number) for number in range(1, border.outages + 1)]
        for outage in border.border_outages:
            key: object = outage.number
            if study.is_hosted:
                key = (area, key) if outage.takes_more else frozenset(lost_in(area, outage).items())
                keys[area][outage.number - 1] = key
            declared[key][area] = outage
            lost[key] |= lost_in(area, outage)
    splitting = set()
    for key, parts in declared.items() if study.is_hosted and not is_flow else ():
        lost[key], is_whole = grid.completed(parts, lost[key])
        if not is_whole:
            splitting.add(key)
            for area in (area for area in parts if borders[area].must_secure):
                raise DisagreementError(
                    f"outage {parts[area].number} of {study.title(area)} splits the grid, and such an outage "
                    "cannot be secured. Delete it"
                )
    listed = sorted(dict.fromkeys(chain(*keys.values())), key=splitting.__contains__)
    numbers: dict[Any, int] = {key: number for number, key in enumerate(listed, 1)}
    count = len(listed) - len(splitting) if study.is_hosted else (study.plan or Plan()).outages
    outages = Outages(count, {area: [numbers[key] for key in own] for area, own in keys.items()})
    for key, parts in declared.items():
        number = numbers.get(key) or next(iter(parts.values())).number
        outages.lost[number] = lost[key]
        if is_flow:
            outages.dead[number] = grid.cut_off(parts, lost[key], references)
    return outages


class _Grid:
    """No area knows alone whether an outage splits the grid, or leaves a neighbour's buses dead."""

    def __init__(
        self,
        borders: Mapping[int, Border],
        nodes: Nodes,
        lines: Sequence[AnyLine],
        dc_lines: Sequence[AnyLine],
    ) -> None:
        self._nodes, self._lines, self._dc_lines = nodes, lines, dc_lines
        self._halves = defaultdict[SharedNode, list[AnyLine]](list)  # at each shared point
        for line in lines:
            for end in line.ends:
                if end.is_point and len(end.copies) > 1:
                    self._halves[end].append(line)
        every = (node for own in nodes.values() for node in own.values())
        self._parts = {node: part_of(node) for node in every if part_of(node)[1] != NO_PART}
        self._occupied = {
            node for node, (area, k) in self._parts.items() if borders[area].parts[k].is_occupied
        } - self._halves.keys()
        self._live_islands = len(self._islands({}, _Lost(), self._occupied)[1])

    def with_other_halves(self, lost: _Lost) -> _Lost:
        for point in {end for line in lost for end in line.ends if end in self._halves}:
            left = [half for half in self._halves[point] if lost[half] < half.agreed.circuits]
            if len({holder for half in left for holder in half.places}) == 1:
                lost |= _all_circuits(left)
        return lost

    def completed(self, declared: _Declared, lost: _Lost) -> tuple[_Lost, bool]:
        """Add the ties that go dead, and say whether the grid stays whole."""
        occupied = {node for node in self._parts if node.owner in declared and declared[node.owner].parts}
        occupied = (self._occupied - occupied) | (self._marked(declared) - self._halves.keys())
        island, live = self._islands(declared, lost, occupied)
        if len(live) > self._live_islands:
            return lost, False
        dead = (line for line in self._lines if line.is_tie and island[line.ends[0]] not in live)
        return lost | _all_circuits(dead), True

    def cut_off(self, declared: _Declared, lost: _Lost, references: Mapping[int, Sequence[int]]) -> _Lost:
        """The lines with an end that no longer reaches a reference."""
        marked = self._marked(declared)
        anchors = {
            node
            for node, (area, part) in self._parts.items()
            if part in references[area]
            and (node in marked or not (area in declared and declared[area].parts))
        }
        island, live = self._islands(declared, lost, anchors)
        lines = (*self._lines, *self._dc_lines)
        return _Lost(line for line in lines if not live.issuperset(island[end] for end in line.ends))

    def _parts_after(self, declared: _Declared) -> Iterator[tuple[SharedNode, int]]:
        for area, outage in declared.items():
            for node, part in zip(self._nodes[area].values(), outage.parts, strict=False):
                if node.owner == area and node in self._parts:
                    yield node, part

    def _marked(self, declared: _Declared) -> set[SharedNode]:
        """The nodes in the parts that the areas call occupied after the outage."""
        return {node for node, part in self._parts_after(declared) if part in declared[node.owner].occupied}

    def _islands(
        self, declared: _Declared, lost: _Lost, anchors: set[SharedNode]
    ) -> tuple[dict[SharedNode, AreaPart], set[AreaPart]]:
        """Each node's island after the outage, and the islands that have one of these nodes."""
        parts = self._parts | {node: (node.owner, part) for node, part in self._parts_after(declared)}
        left = (line.ends for line in self._lines if lost[line] < line.agreed.circuits)
        root = roots(parts.values(), ((parts[start], parts[end]) for start, end in left))
        return {node: root[part] for node, part in parts.items()}, {root[parts[node]] for node in anchors}


def _all_circuits(lines: Iterable[AnyLine]) -> _Lost:
    return _Lost({line: line.agreed.circuits for line in lines})
