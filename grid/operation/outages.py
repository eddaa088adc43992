"""Contingencies: what each takes out, and the grid that it leaves."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tieline.grid.case import Case
from tieline.grid.elements import ISOLATED_BUS, REFERENCE_BUS, Branches
from tieline.grid.names import without_long_id
from tieline.grid.ratings import with_emergency_ratings
from tieline.grid.solution import NO_AREA
from tieline.grid.table import Floats, Integers, Mask
from tieline.grid.topology import components

TABLES = {"branch": "branches", "generator": "generators", "DC line": "dc_lines"}  # by the word for a row
# What a row has in proportion to its circuits.
_OF_ALL_CIRCUITS = ("b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu", "rate_a_mva")


@dataclass(frozen=True)
class Outage:
    """What one contingency takes out of service, by the rows of the user's case."""

    branches: tuple[int, ...] = ()  # a row of several circuits is listed once for each that goes out
    generators: tuple[int, ...] = ()
    dc_lines: tuple[int, ...] = ()
    # The rest are only for a power flow.
    name: str = field(default="", compare=False)  # the user's label, or a number that stands for one
    area: int = field(default=NO_AREA, compare=False)  # whose list has it, in a study of own models

    def within(self, rows: Sequence[Container[int]]) -> "Outage | None":
        """Return the part of the outage that is among these rows of `TABLES`, or None if there is none."""
        kept = [tuple(row for row in own if row in each) for own, each in zip(self.rows, rows, strict=True)]
        return self.with_rows(kept) if any(kept) else None

    @property
    def rows(self) -> tuple[tuple[int, ...], ...]:
        """In each of `TABLES`."""
        return self.branches, self.generators, self.dc_lines

    def with_rows(self, rows: Iterable[Iterable[int]]) -> "Outage":
        branches, generators, dc_lines = map(tuple, rows)
        return Outage(branches, generators, dc_lines, self.name, self.area)

    def joined_with(self, other: "Outage") -> "Outage":
        """Join two areas' parts of one outage. Both list a tie. The name is that of the first area."""
        branches = Counter(self.branches) | Counter(other.branches)
        rows = branches.elements(), {*self.generators, *other.generators}, {*self.dc_lines, *other.dc_lines}
        return min(self, other, key=lambda each: (not each.name, each.area)).with_rows(map(sorted, rows))

    def __add__(self, other: "Outage") -> "Outage":
        return replace(self.joined_with(other), branches=tuple(sorted(self.branches + other.branches)))

    def circuits_left(self, branches: Branches) -> Integers:
        left = branches.circuits.copy()
        for row in self.branches:
            left[branches.index == row] -= 1
        return left.clip(0)

    def applied_to(self, case: Case) -> Case:
        """Return the in-service case after the outage, with its emergency limits.

        A generator that is out keeps its row, with no output. A dead bus keeps its row, as an isolated bus.
        """
        left = self.circuits_left(case.branches)
        branches = with_emergency_ratings(case.branches).take(np.flatnonzero(left))
        if (branches.circuits > 1).any():
            branches = _with_share(branches, left[left > 0] / branches.circuits)
        is_out = np.isin(case.generators.index, self.generators)
        limits = ("pmin_mw", "pmax_mw", "qmin_mvar", "qmax_mvar", "pc1_mw", "pc2_mw")
        stopped = {name: np.where(is_out, 0.0, case.generators[name]) for name in limits}
        generators = replace(case.generators, curve=np.where(is_out, "", case.generators.curve), **stopped)
        after = replace(
            case, buses=case.buses.with_emergency_limits(), branches=branches, generators=generators
        )
        if left.all():
            return after
        return _with_dead_buses(after, occupied_buses(case, self.generators), case.branches.take(left == 0))


class OutageLabels:
    """Words for outages of one case, such as "branch 10 (106 → 110)"."""

    def __init__(self, case: Case) -> None:
        self._case = case
        tables = (getattr(case, name) for name in TABLES.values())
        self._places = [{row: place for place, row in enumerate(each.index.tolist())} for each in tables]

    def elements(self, outage: Outage) -> Iterator[tuple[str, int]]:
        """The kind of each element, and its place in its table."""
        for kind, rows, places in zip(TABLES, outage.rows, self._places, strict=True):
            yield from ((kind, places[row]) for row in dict.fromkeys(rows) if row in places)

    def __call__(self, outage: Outage) -> str:
        return " and ".join(self._words(outage, *each) for each in self.elements(outage))

    def _words(self, outage: Outage, kind: str, place: int) -> str:
        table = getattr(self._case, TABLES[kind])
        row, lead = table.index.item(place), _lead(table.name[place])
        if kind == "generator":
            return f"generator {row} ({lead}bus {table.bus.item(place)})"
        text = f"{kind} {row} ({lead}{table.from_bus.item(place)} → {table.to_bus.item(place)})"
        if kind == "branch" and (count := outage.branches.count(row)) < table.circuits.item(place):
            return f"{count} {'circuit' if count == 1 else 'circuits'} of {text}"
        return text


def rows_in(case: Case) -> list[set[int]]:
    """Those of each of `TABLES`."""
    return [set(getattr(case, name).index.tolist()) for name in TABLES.values()]


def occupied_buses(case: Case, stopped: Iterable[int] = ()) -> Mask:
    """The buses of an in-service case that have a load, a DC line, or a unit other than these generators."""
    running = case.generators.bus[~np.isin(case.generators.index, list(stopped))]
    at = running, case.storage.bus, case.fixed_generation.bus, case.dc_lines.from_bus, case.dc_lines.to_bus
    occupied: Mask = case.buses.load_mva() != 0
    occupied[case.buses.rows_of(np.concatenate(at))] = True
    return occupied


def _lead(name: str) -> str:
    """In a label, "and" stands only between two elements."""
    return f"{without_long_id(name).replace(' and ', ' & ')}, " if name else ""


def _with_share(branches: Branches, share: Floats) -> Branches:
    """Keep this share of each row's circuits."""
    columns: dict[str, Any] = {name: branches[name] * share for name in _OF_ALL_CIRCUITS}
    return replace(branches, r_pu=branches.r_pu / share, x_pu=branches.x_pu / share, **columns)


def _with_dead_buses(case: Case, occupied: Mask, lost: Branches) -> Case:
    """Switch off the islands with nothing on them.

    An area cannot see beyond a tie, so an island with one counts as live. If it is not, the outage lists the
    tie too: see `islanding.with_dead_ties`.
    """
    buses, branches = case.buses, case.branches
    tails, heads = buses.rows_of(branches.from_bus), buses.rows_of(branches.to_bus)
    island = components(len(buses), tails, heads)
    is_dead = ~np.isin(
        island, np.append(island[occupied], island[tails[buses.area[tails] != buses.area[heads]]])
    )
    if not is_dead.any():
        return case
    kind, va_deg = np.where(is_dead, ISOLATED_BUS, buses.kind), buses.va_deg.copy()
    lost_ends = buses.rows_of(np.array([lost.from_bus, lost.to_bus]))
    before = components(len(buses), np.append(tails, lost_ends[0]), np.append(heads, lost_ends[1]))
    for row in np.flatnonzero(is_dead & (buses.kind == REFERENCE_BUS)):
        # The grid needs another reference: the bus where the old one was connected, in its area if possible.
        near = lost_ends[~is_dead[lost_ends] & (before[lost_ends] == before[row])]
        for heir in sorted(near, key=lambda each: buses.area[each] != buses.area[row])[:1]:
            kind[heir], va_deg[heir] = REFERENCE_BUS, va_deg[row]
    gs_mw, bs_mvar = np.where(is_dead, 0.0, [buses.gs_mw, buses.bs_mvar])
    buses = replace(buses, kind=kind, va_deg=va_deg, gs_mw=gs_mw, bs_mvar=bs_mvar)
    return replace(case, buses=buses, branches=branches.take(~is_dead[tails]))
