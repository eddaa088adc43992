"""The variables by which units share a balance, and the equation that settles each.

A unit adds its weight times its variable to its Pg. An interconnection with ties has two variables: an input
from the broker, and an output, which in the reference's area is that input plus what the reference bus lacks.
Any other island has one, which balances its reference bus. On a schedule, an area without a reference has one
that holds its export.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tieline.agents.flow.network import end_rows
from tieline.grid.case import Case
from tieline.grid.elements import REFERENCE_BUS
from tieline.grid.table import Floats, Integers, Mask
from tieline.grid.topology import components

NONE = -1


class Rules(NamedTuple):
    """What the study says of a flow, beside the case."""

    is_shared: bool
    export_mw: Mapping[int, float]  # by area
    islands: Mapping[int, int]  # the interconnection of each bus at a tie


class Balances:
    """The inputs come first, and then as many outputs. Each variable has one equation."""

    def __init__(self, case: Case, is_own: Mask, weights: Floats, rules: Rules) -> None:
        """`weights` are summed by bus."""
        buses, ends = case.buses, end_rows(case)
        self.inputs = len(borders := sorted(set(rules.islands.values())))
        piece = components(len(buses), *ends)
        of_pieces = np.arange(len(buses)) + self.inputs
        of_pieces[piece[buses.rows_of(np.array(list(rules.islands), np.int64))]] = np.searchsorted(
            borders, list(rules.islands.values())
        )
        island, self.ties = of_pieces[piece], np.flatnonzero(buses.area[ends[0]] != buses.area[ends[1]])
        has_ties, is_reference = (
            np.isin(island, island[ends[0, self.ties]]),
            is_own & (buses.kind == REFERENCE_BUS),
        )
        self.has_reference = bool((is_reference & has_ties).any())
        exporters = sorted(set(rules.export_mw) - set(buses.area[is_reference & has_ties].tolist()))
        is_exporting = has_ties & np.isin(buses.area, exporters)
        is_shared = is_own & ~is_exporting & (rules.is_shared or bool(rules.export_mw))
        is_inner = is_shared & (island >= self.inputs)
        inner = np.unique(island[is_inner & (weights > 0)])  # without a unit to share, the reference does it
        exporters = np.unique(buses.area[is_exporting]).tolist()
        self.count = 2 * self.inputs + len(inner) + len(exporters)

        self.of_buses = np.where(is_shared & ~is_inner, island, NONE)  # the variable of each bus's units
        is_inner &= np.isin(island, inner)
        self.of_buses[is_inner] = 2 * self.inputs + np.searchsorted(inner, island[is_inner])
        self.exports = self.count - len(exporters) + np.arange(len(exporters))
        self.of_buses[is_exporting] = self.exports[np.searchsorted(exporters, buses.area[is_exporting])]
        # These buses' balance of P goes into those equations.
        self.references: Integers = np.flatnonzero(is_reference & (self.of_buses != NONE))
        variables = self.of_buses[self.references]
        self.equations: Integers = variables + self.inputs * (variables < self.inputs)
        self.is_held = ~np.isin(np.arange(self.count), [*self.equations, *self.exports])
        self.linear = np.zeros((self.count, self.count))
        outputs = self.equations[variables < self.inputs]
        self.linear[outputs, outputs], self.linear[outputs, outputs - self.inputs] = -1, 1

        # An export is `metered` times P at the ties' from ends and then at their to ends, plus `constant`.
        self.metered, self.constant = np.zeros((self.count, 2 * len(self.ties))), np.zeros(self.count)
        lines, is_point = case.dc_lines, buses.is_tie_point[ends[:, self.ties]].astype(float)
        shares = np.array([[1], [-1]]) * (1 + is_point - is_point[::-1]) / 2
        dc_areas = buses.area[buses.rows_of(np.array([lines.from_bus, lines.to_bus]))]
        self.dc_exports = np.zeros((self.count, len(lines)))  # of each DC line that runs
        for row, area in zip(self.exports, exporters, strict=True):
            leaves, dc_leaves = (
                np.diff((each == area).astype(float)[::-1], axis=0)[0]
                for each in (buses.area[ends[:, self.ties]], dc_areas)
            )
            self.metered[row] = (shares * leaves).ravel()
            self.dc_exports[row] = (
                dc_leaves * (lines.pf_mw + lines.delivered_mw(lines.pf_mw)) / 2 / case.base_mva
            )
            self.constant[row] = -rules.export_mw[area] / case.base_mva
