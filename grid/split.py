"""What one area may know of a case."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
from numpy.typing import ArrayLike

from tieline.grid.case import Branches, Buses, Case, Integers

_LOAD_BUS = 1


def ties(case: Case) -> Branches:
    """The branches whose ends lie in different areas."""
    branches = case.branches
    return branches.take(_area_of(case, branches.from_bus) != _area_of(case, branches.to_bus))


def area_case(case: Case, area: int) -> Case:
    """The area's own buses, generators, costs and branches, its ties, and the ties' far ends.

    Rows keep their order. Of a far end only its number, its owner and its voltage limits are told.
    """
    buses, branches = case.buses, case.branches
    branches = branches.take(
        (_area_of(case, branches.from_bus) == area) | (_area_of(case, branches.to_bus) == area)
    )
    is_reached = np.isin(buses.number, np.concatenate([branches.from_bus, branches.to_bus]))
    own_generators = _area_of(case, case.generators.bus) == area
    return replace(
        case,
        name=f"{case.name}_area_{area}",
        buses=_far_ends_blanked(buses.take((buses.area == area) | is_reached), area),
        generators=case.generators.take(own_generators),
        branches=branches,
        costs=case.costs.take(own_generators),
    )


def trespasses(case: Case, area: int) -> Iterator[str]:
    """What an area's case holds that is another area's, and that its agent would leave out."""
    buses, generators, branches = case.buses, case.generators, case.branches
    for row in np.flatnonzero((buses.area != area) & ((buses.pd_mw != 0) | (buses.qd_mvar != 0))):
        yield f"bus {buses.number[row]} has a load, and is in area {buses.area[row]}. Set its Pd and Qd to 0."
    for row in np.flatnonzero(_area_of(case, generators.bus) != area):
        yield f"the generator at bus {generators.bus[row]} is not in area {area}. Delete it."
    is_own = (_area_of(case, branches.from_bus) == area) | (_area_of(case, branches.to_bus) == area)
    for row in np.flatnonzero(~is_own):
        yield (
            f"branch {branches.from_bus[row]} → {branches.to_bus[row]} has no end in area {area}. Delete it."
        )
    for bus in np.setdiff1d(buses.number[buses.area != area], [branches.from_bus, branches.to_bus]):
        yield f"bus {bus} is not in area {area}, and no tie reaches it. Delete it."


def _area_of(case: Case, bus_numbers: Integers) -> Integers:
    return case.buses.area[case.buses.rows_of(bus_numbers)]


def _far_ends_blanked(buses: Buses, area: int) -> Buses:
    # Listing what is told, not what is hidden, keeps any new column private.
    told: dict[str, ArrayLike] = {
        "number": buses.number,
        "kind": _LOAD_BUS,
        "area": buses.area,
        "vm_pu": 1.0,
        "vmax_pu": buses.vmax_pu,
        "vmin_pu": buses.vmin_pu,
    }
    is_own = buses.area == area
    names = [column.name for column in fields(buses)]
    return Buses(**{name: np.where(is_own, getattr(buses, name), told.get(name, 0)) for name in names})
