"""Numbers the areas' outages for the study, and makes a tie's outage hold at both ends."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from tieline.broker.agreement.nodes import Nodes, SharedNode
from tieline.broker.agreement.ties import SharedLine, SharedLines
from tieline.broker.agreement.topology import AreaPart, part_of, roots
from tieline.broker.study import Study
from tieline.protocol.border import NO_PART, BorderOutage, Line
from tieline.protocol.errors import DisagreementError
from tieline.protocol.messages import Border

_Lost = Counter[SharedLine[Line]]  # the circuits that go out


@dataclass
class Outages:
    count: int  # those with higher numbers split the grid, and are left out
    numbers: dict[int, list[int]]  # by area, the study's number for each of its own. Empty if it knew them
    lost: dict[int, _Lost] = field(default_factory=lambda: defaultdict(Counter))  # by number

    def of_lines(self, lines: Sequence[SharedLine[Line]]) -> Iterator[tuple[int, int]]:
        """Each outage with the place of each of these lines that it takes out, once for each circuit."""
        places = {line: place for place, line in enumerate(lines)}
        for number, lost in self.lost.items():
            yield from ((number, places[line]) for line in lost.elements() if line in places)


def agreed_outages(
    study: Study, borders: Mapping[int, Border], nodes: Nodes, lines: SharedLines[Line]
) -> Outages:
    def lost_in(area: int, outage: BorderOutage) -> _Lost:
        lost = Counter(lines.by_area[area][place] for place in outage.lines)
        return Counter({line: min(count, line.agreed.circuits) for line, count in lost.items()})

    if not study.is_hosted:
        outages = Outages(study.plan.outages if study.plan else 0, {area: [] for area in borders})
        for area, border in borders.items():
            for outage in border.border_outages:
                outages.lost[outage.number] |= lost_in(area, outage)
        return outages
    grid = _Grid(borders, nodes, lines.every)
    keys: dict[int, list[object]] = {}  # by area: what makes each of its outages the same as another
    kept: dict[object, _Lost] = {}
    islanding: dict[object, _Lost] = {}
    for area, border in borders.items():
        declared, keys[area] = {each.number: each for each in border.border_outages}, []
        for number in range(1, border.outages + 1):
            key: object = area, number
            lost, is_whole = _Lost(), True
            if number in declared:
                outage = declared[number]
                lost, is_whole = grid.completed(area, outage, lost_in(area, outage))
                key = key if outage.takes_more else frozenset(lost.items())
            if border.must_secure and not is_whole:
                raise DisagreementError(
                    f"outage {number} of {study.title(area)} splits the grid, and such an outage cannot be "
                    "secured. Delete it"
                )
            (kept if is_whole else islanding)[key] = lost
            keys[area].append(key)
    every = kept | islanding
    numbers = {key: number for number, key in enumerate(every, 1)}
    by_area = {area: [numbers[key] for key in own] for area, own in keys.items()}
    return Outages(len(kept), by_area, {numbers[key]: lost for key, lost in every.items() if lost})


class _Grid:
    """No area knows alone whether an outage splits the grid, or leaves a neighbour's buses dead."""

    def __init__(
        self, borders: Mapping[int, Border], nodes: Nodes, lines: Sequence[SharedLine[Line]]
    ) -> None:
        self._borders, self._nodes, self._lines = borders, nodes, lines
        self._halves = defaultdict[SharedNode, list[SharedLine[Line]]](list)  # at each shared point
        for line in lines:
            for end in line.ends:
                if end.is_point and len(end.copies) > 1:
                    self._halves[end].append(line)
        every = (node for own in nodes.values() for node in own.values())
        self._parts = {node: part_of(node) for node in every if part_of(node)[1] != NO_PART}
        self._occupied = {
            node for node, (area, k) in self._parts.items() if borders[area].parts[k].is_occupied
        }
        self._live_islands = len(self._islands(self._parts, self._occupied, _Lost())[1])

    def completed(self, area: int, outage: BorderOutage, lost: _Lost) -> tuple[_Lost, bool]:
        """Add the lines that go out with these, and say whether the grid stays whole."""
        for point in {end for line in lost for end in line.ends if end in self._halves}:
            left = [half for half in self._halves[point] if lost[half] < half.agreed.circuits]
            if len({holder for half in left for holder in half.places}) == 1:
                lost |= Counter({half: half.agreed.circuits for half in left})
        parts, occupied = dict(self._parts), set(self._occupied)
        for node, part in zip(self._nodes[area].values(), outage.parts, strict=False):
            if node.owner == area and node in parts:
                parts[node] = area, part
                (occupied.add if part in outage.occupied else occupied.discard)(node)
        island, live = self._islands(parts, occupied, lost)
        if len(live) > self._live_islands:
            return lost, False
        dead = (line for line in self._lines if line.is_tie and island[parts[line.ends[0]]] not in live)
        return lost | Counter({line: line.agreed.circuits for line in dead}), True

    def _islands(
        self, parts: Mapping[SharedNode, AreaPart], occupied: set[SharedNode], lost: _Lost
    ) -> tuple[dict[AreaPart, AreaPart], set[AreaPart]]:
        """Each part's island, and the islands that have a load or a unit."""
        left = (line.ends for line in self._lines if lost[line] < line.agreed.circuits)
        island = roots(parts.values(), ((parts[start], parts[end]) for start, end in left))
        return island, {island[parts[node]] for node in occupied if node not in self._halves}
