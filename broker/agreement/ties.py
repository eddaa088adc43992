"""Matches the copies of each tie. Where only one area has a tie, its neighbour is given that copy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product, zip_longest
from typing import Generic, TypeVar

from tieline.broker.agreement.nodes import Nodes, SharedNode
from tieline.broker.study import Study
from tieline.protocol.border import NO_PART, DcLine, Line, kv_ratio
from tieline.protocol.errors import DisagreementError
from tieline.protocol.messages import Hello

_Row = TypeVar("_Row", Line, DcLine)
_Copy = tuple[int, _Row]  # its place in the area's Hello, and the line in the study's terms
_Ends = frozenset[int]  # the numbers of two nodes


@dataclass(eq=False)
class SharedLine(Generic[_Row]):
    agreed: _Row
    ends: tuple[SharedNode, SharedNode]  # in the agreed direction
    places: dict[int, int]  # in the Hello of each area that has a copy

    @property
    def is_tie(self) -> bool:
        """The half of the area that owns a point is none."""
        return self.ends[0].owner != self.ends[1].owner


@dataclass
class SharedLines(Generic[_Row]):
    every: list[SharedLine[_Row]] = field(default_factory=list)
    # Those that an area declared, in its order, and then those that it is given.
    by_area: dict[int, list[SharedLine[_Row]]] = field(default_factory=dict)


def agreed_lines(
    study: Study, hellos: Mapping[int, Hello], nodes: Nodes
) -> tuple[SharedLines[Line], SharedLines[DcLine]]:
    ac = {area: hellos[area].border.lines for area in study.areas}
    dc = {area: hellos[area].border.dc_lines for area in study.areas}
    bases = {area: hello.base_mva for area, hello in hellos.items()}
    if not study.is_hosted:
        _require_owners_as_given(study, nodes)
    return (
        _Matching(study, nodes, bases, ac, [Line(*tie[:2], *tie[4:]) for tie in study.ties]).lines(),
        _Matching(study, nodes, bases, dc, [DcLine(*tie[:2], *tie[4:]) for tie in study.dc_ties]).lines(),
    )


def _require_owners_as_given(study: Study, nodes: Nodes) -> None:
    owners = {number: node.owner for own in nodes.values() for number, node in own.items()}
    for tie in study.every_tie:
        for bus, area in ((tie.from_bus, tie.from_area), (tie.to_bus, tie.to_area)):
            if bus not in nodes[area]:
                raise DisagreementError(
                    f"the broker has the tie {tie.from_bus} → {tie.to_bus}, and area {area} has none at bus "
                    f"{bus}"
                )
            if owners[bus] != area:
                raise DisagreementError(
                    f"the broker has bus {bus} in area {area}, and area {owners[bus]} has it"
                )


class _Matching(Generic[_Row]):
    def __init__(
        self,
        study: Study,
        nodes: Nodes,
        bases: Mapping[int, float],
        declared: Mapping[int, Sequence[_Row]],
        given: Sequence[_Row],
    ) -> None:
        """`given` are the ties in the broker's folder."""
        self._study = study
        self._nodes = {node.number: node for own in nodes.values() for node in own.values()}
        self._copies: defaultdict[_Ends, dict[int, list[_Copy[_Row]]]] = defaultdict(dict)
        self._given: defaultdict[_Ends, list[_Row]] = defaultdict(list)
        for area, lines in declared.items():
            for place, line in enumerate(lines):
                start, end = nodes[area][line.from_node], nodes[area][line.to_node]
                ratios = (kv_ratio(each.copies[area], each.base_kv) for each in (start, end))
                line = line.converted(study.base_mva / bases[area], *ratios)
                copies = self._copies[frozenset((start.number, end.number))].setdefault(area, [])
                copies.append((place, line._replace(from_node=start.number, to_node=end.number)))
        for line in given:
            self._given[frozenset((line.from_node, line.to_node))].append(line)

    def lines(self) -> SharedLines[_Row]:
        every = [line for ends in {**self._copies, **self._given} for line in self._between(ends)]
        self._require_one_style(every)
        by_area: dict[int, list[SharedLine[_Row]]] = {area: [] for area in self._study.areas}
        for line in every:
            for area in {end.owner for end in line.ends}:
                by_area[area].append(line)
        for area, own in by_area.items():
            own.sort(key=lambda line: line.places.get(area, len(every)))
        return SharedLines(every, by_area)

    def _between(self, ends: _Ends) -> Iterator[SharedLine[_Row]]:
        study, copies, nodes = self._study, self._copies[ends], [self._nodes[each] for each in ends]
        areas = [area for area in study.areas if area in (nodes[0].owner, nodes[1].owner)]
        for stranger in copies.keys() - set(areas):
            raise DisagreementError(
                f"{study.title(stranger)} has a line {self._place(ends)}, and owns neither"
            )
        has_both_ends = all(area in node.copies and not node.is_point for node in nodes for area in areas)
        if study.is_hosted and not (len(areas) == 2 and has_both_ends):
            for area, own in copies.items():
                yield from (self._of_one_area(area, *each) for each in own)
            return
        titles = list(map(study.title, areas))
        lists = [[line for _, line in copies.get(area, [])] for area in areas]
        pairs = self._paired(ends, titles, *lists) if len(areas) == 2 else []
        starts = {first: lists[0][first].from_node for first, _ in pairs}
        if not study.is_hosted:  # the broker's copy gives the direction, but has no end shunts
            plain = [_as_the_broker_has_it(line) for line in lists[0]]
            given = self._given[ends]
            matched = self._paired(ends, [titles[0], "the broker"], plain, given)
            starts = {first: given[second].from_node for first, second in matched}
        for first, second in pairs:
            one, other = (_from(starts[first], line) for line in (lists[0][first], lists[1][second]))
            places = {area: copies[area][k][0] for area, k in zip(areas, (first, second), strict=True)}
            yield self._shared(one.with_limits_of(other), places)

    def _of_one_area(self, area: int, place: int, line: _Row) -> SharedLine[_Row]:
        """It runs from that area's end, since a merged result takes a tie's row from there."""
        start, end = self._nodes[line.from_node], self._nodes[line.to_node]
        near, far = (start, end) if start.owner == area else (end, start)
        title, owner = self._study.title(area), self._study.title(far.owner)
        if isinstance(line, DcLine):
            raise DisagreementError(
                f"{title} has a DC line to {far.title}, and {owner} has not. A DC tie must be in both "
                "models, with both its ends in the boundary list, each with an owner"
            )
        if far.copies[far.owner].part == NO_PART:
            raise DisagreementError(
                f"{title} has a line to {far.title}, and in {owner} that is out of service"
            )
        return self._shared(_from(near.number, line), {area: place})

    def _shared(self, line: _Row, places: dict[int, int]) -> SharedLine[_Row]:
        return SharedLine(line, (self._nodes[line.from_node], self._nodes[line.to_node]), places)

    def _paired(
        self, ends: _Ends, titles: Sequence[str], ours: Sequence[_Row], theirs: Sequence[_Row]
    ) -> list[tuple[int, int]]:
        """Pair two parties' parallel lines by their data, then by their limits, and then by their order."""
        candidates = []
        for (i, one), (j, written) in product(enumerate(ours), enumerate(theirs)):
            if one.is_like(other := _from(one.from_node, written)):
                by_limits = one.limits != other.limits and isinstance(one, Line)
                candidates.append((other is not written and isinstance(one, DcLine), by_limits, i, j))
        pairs: dict[int, int] = {}
        for *_, i, j in sorted(candidates):
            if i not in pairs and j not in pairs.values():
                pairs[i] = j
        left = (
            [line for i, line in enumerate(ours) if i not in pairs],
            [line for j, line in enumerate(theirs) if j not in pairs.values()],
        )
        for unpaired in zip_longest(*left):
            first, second = map(self._in_words, unpaired)
            raise DisagreementError(
                f"{titles[0]} and {titles[1]} disagree on a tie {self._place(ends)}: {titles[0]} has "
                f"{first}, and {titles[1]} has {second}. Per-unit values are on {self._study.base_mva:g} MVA"
            )
        for i, j in product(pairs, pairs) if ours and isinstance(ours[0], DcLine) else ():
            if i < j and pairs[i] > pairs[j] and ours[i].from_node == ours[j].from_node:
                raise DisagreementError(
                    f"{titles[0]} and {titles[1]} list their DC ties {self._place(ends)} in different orders"
                )
        return sorted(pairs.items())

    def _require_one_style(self, lines: Sequence[SharedLine[_Row]]) -> None:
        """Among ties that two areas both have, one that only one has means that the list lacks a node."""
        overlapping = {frozenset(line.places) for line in lines if len(line.places) == 2}
        for line in lines:
            near, far = line.ends
            if len(line.places) == 1 and not far.is_point and {near.owner, far.owner} in overlapping:
                title, owner = self._study.title(near.owner), self._study.title(far.owner)
                raise DisagreementError(
                    f"{title} has a line from {near.title} to {far.title}, and {owner} has not. They both "
                    "have their other ties, so the boundary list may lack a node. List both ends of every "
                    "tie"
                )

    def _place(self, ends: _Ends) -> str:
        return "between " + " and ".join(self._nodes[each].title for each in sorted(ends))

    def _in_words(self, line: _Row | None) -> str:
        if line is None:
            return "no such tie in service"
        return f"{line.in_words()} from {self._nodes[line.from_node].title}"


def _from(node: int, line: _Row) -> _Row:
    return line if line.from_node == node else line.reversed()


def _as_the_broker_has_it(line: _Row) -> _Row:
    return Line(*line[:7]) if isinstance(line, Line) else line._replace(pf_mw=0.0)
