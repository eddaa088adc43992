"""What an outage does to an area's grid: which buses it cuts off, and who then holds the reference."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from tieline.agents.flow.balances import NONE
from tieline.agents.flow.equations import Equations, Snapshot
from tieline.grid.operation.islanding import bridges
from tieline.grid.operation.outages import Outage, OutageLabels
from tieline.grid.table import Integers
from tieline.grid.topology import components


class Topology:
    """A bus is live if it reaches a reference or a neighbour. The broker names the ties that go dead."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._case = equations, equations.case
        is_anchor = ~equations.is_own
        is_anchor[equations.references] = True
        self._vertex = np.where(is_anchor, 0, 1 + np.arange(equations.buses))
        self._ends = self._vertex[equations.places[:2]]

    def after(self, outage: Outage) -> Snapshot:
        case, equations = self._case, self._equations
        places: dict[str, list[int]] = {"branch": [], "generator": [], "DC line": []}
        for kind, place in self._labels.elements(outage):
            places[kind].append(place)
        branches, counts = np.array(places["branch"], np.int64), Counter(outage.branches)
        out = np.array([counts[row] for row in case.branches.index[branches].tolist()])
        snapshot = replace(
            equations.intact, branches=branches, lost=(out / case.branches.circuits[branches]).clip(0, 1)
        )
        if places["generator"] or places["DC line"]:
            link = case.dc_lines.link  # both directions of a link go out together
            lines = np.union1d(
                places["DC line"], np.flatnonzero((link != 0) & np.isin(link, link[places["DC line"]]))
            )
            stopped = np.r_[places["generator"], len(case.generators) + lines].astype(np.int64)
            snapshot = replace(snapshot, units=stopped)
        gone = branches[snapshot.lost == 1]
        if len(gone) > 1 or (len(gone) and gone[0] in self._bridges):
            island = components(equations.buses + 1, *np.delete(self._ends, gone, axis=1))
            snapshot = replace(snapshot, dead=np.flatnonzero(island[self._vertex]))
        if len(snapshot.units) or len(snapshot.dead):
            heirs = self.references(snapshot)
            if not np.array_equal(heirs, self.references(equations.intact)):
                return replace(snapshot, references=heirs)
        return snapshot

    def references(self, snapshot: Snapshot) -> Integers:
        """A reference bus that must take up the balance and has no generator gives way to the largest unit
        that it reaches within its area.
        """
        equations, units = self._equations, self._equations.units
        capacity = np.where(np.isin(units.bus, snapshot.dead), -np.inf, units.capacity)
        capacity[snapshot.units] = -np.inf
        references = equations.references.copy()
        is_empty = ~np.isin(references, units.bus[capacity > -np.inf])
        for place in np.flatnonzero(is_empty & (equations.balances.of_buses[references] == NONE)):
            gone = np.r_[equations.balances.ties, snapshot.branches[snapshot.lost == 1]]
            part = components(equations.buses, *np.delete(equations.places[:2], gone, axis=1))
            reached = np.where(part[units.bus] == part[references[place]], capacity, -np.inf)
            if reached.max(initial=-np.inf) > -np.inf:
                references[place] = units.bus[reached.argmax()]
        return references

    @cached_property
    def _labels(self) -> OutageLabels:
        return OutageLabels(self._case)

    @cached_property
    def _bridges(self) -> set[int]:
        return set(bridges(self._ends[0].tolist(), self._ends[1].tolist(), [0] * (self._equations.buses + 1)))
