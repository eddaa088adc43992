"""Extracts the part of a case that one area may know."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
from numpy.typing import ArrayLike

from tieline.grid.case import Case
from tieline.grid.elements import PQ_BUS, Branches, Buses, DcLines
from tieline.grid.labels import row_label
from tieline.grid.table import Integers, Mask


def ties(case: Case) -> Branches:
    """The branches whose ends lie in different areas."""
    branches = case.branches
    return branches.take(_area_of(case, branches.from_bus) != _area_of(case, branches.to_bus))


def dc_ties(case: Case) -> Integers:
    """The rows of the DC lines whose ends lie in different areas, by from bus and then by to bus."""
    lines = case.dc_lines
    rows = np.flatnonzero(_area_of(case, lines.from_bus) != _area_of(case, lines.to_bus))
    return np.take(rows, np.lexsort((lines.to_bus[rows], lines.from_bus[rows])))


def area_case(case: Case, area: int) -> Case:
    """Return the area's own buses, generators, costs, storage and branches, its ties, and their far ends.

    Rows keep their order. A far end keeps only its number, its area and its voltage limits. For a DC tie,
    the to area does not get the cost, and neither area gets the other end's reactive limits.
    """
    branches = case.branches.take(_touches(case, case.branches, area))
    part = case.with_generators(_area_of(case, case.generators.bus) == area)
    part = part.with_dc_lines(_touches(case, case.dc_lines, area))
    lines = part.dc_lines
    is_reached = np.isin(
        case.buses.number, np.concatenate([branches.from_bus, branches.to_bus, lines.from_bus, lines.to_bus])
    )
    sends, receives = (_area_of(case, end) == area for end in (lines.from_bus, lines.to_bus))
    known_if = dict.fromkeys(("qf_mvar", "qminf_mvar", "qmaxf_mvar", "vf_pu"), sends)
    known_if |= dict.fromkeys(("qt_mvar", "qmint_mvar", "qmaxt_mvar", "vt_pu"), receives)
    masked = {name: np.where(is_known, getattr(lines, name), 0) for name, is_known in known_if.items()}
    masked |= {
        "from_curve": np.where(sends, lines.from_curve, ""),
        "to_curve": np.where(receives, lines.to_curve, ""),
    }
    buses = _far_ends_blanked(case.buses.take((case.buses.area == area) | is_reached), area)
    return replace(
        part,
        name=f"{case.name}_area_{area}",
        buses=buses,
        branches=branches,
        dc_lines=replace(lines, **masked),
        dc_costs=part.dc_costs.only_where(sends),
        storage=case.storage.take(_area_of(case, case.storage.bus) == area),
        fixed_generation=case.fixed_generation.take(_area_of(case, case.fixed_generation.bus) == area),
        bus_sections={},
        boundary_nodes={},
        area_names={each: case.area_names[each] for each in case.area_names if each in buses.area},
        warnings=(),
        as_read=None,
    )


def foreign_data(case: Case, area: int) -> Iterator[str]:
    """Describe each item in an area's case that belongs to another area, and so would be ignored."""
    buses = case.buses
    for row in np.flatnonzero((buses.area != area) & (buses.load_mva() != 0)):
        yield f"bus {buses.number[row]} has a load, and is in area {buses.area[row]}. Set its Pd and Qd to 0."
    units = {
        "generator": case.generators,
        "storage unit": case.storage,
        "fixed generation": case.fixed_generation,
    }
    for kind, table in units.items():
        for bus in table["bus"][_area_of(case, table["bus"]) != area]:
            yield f"the {kind} at bus {bus} is not in area {area}. Delete it."
    reached = []
    for links in (case.branches, case.dc_lines):
        reached += [links.from_bus, links.to_bus]
        for row in np.flatnonzero(~_touches(case, links, area)):
            yield f"{row_label(links, row)} has no end in area {area}. Delete it."
    for bus in np.setdiff1d(buses.number[buses.area != area], np.concatenate(reached)):
        yield f"bus {bus} is not in area {area}, and no tie reaches it. Delete it."


def _touches(case: Case, links: Branches | DcLines, area: int) -> Mask:
    touches: Mask = (_area_of(case, links.from_bus) == area) | (_area_of(case, links.to_bus) == area)
    return touches


def _area_of(case: Case, bus_numbers: Integers) -> Integers:
    return case.buses.area[case.buses.rows_of(bus_numbers)]


def _far_ends_blanked(buses: Buses, area: int) -> Buses:
    # This is an allow-list of the disclosed columns, so any new column is private by default.
    disclosed: dict[str, ArrayLike] = {
        "number": buses.number,
        "kind": PQ_BUS,
        "name": "",
        "is_star_point": False,
        "is_tie_point": buses.is_tie_point,
        "has_no_injection": False,
        "start_deg": buses.start_deg,  # it follows from the near end's and the tie's
        "area": buses.area,
        "vm_pu": 1.0,
        "vmax_pu": buses.vmax_pu,
        "vmin_pu": buses.vmin_pu,
        "emergency_vmax_pu": buses.emergency_vmax_pu,
        "emergency_vmin_pu": buses.emergency_vmin_pu,
    }
    is_own = buses.area == area
    names = [column.name for column in fields(buses)]
    return Buses(**{name: np.where(is_own, getattr(buses, name), disclosed.get(name, 0)) for name in names})
