"""The prices at an area's border.

Both areas of a tie enforce its limits, and the voltage limits at its ends. So each area finds only a part of
such a limit's shadow price. The true shadow price is the sum of the parts.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tieline.grid.case import Case
from tieline.grid.join import limits_from_rows, stacked, summed_limits
from tieline.grid.limits import OF_AC_TIES, OF_DC_TIES, VOLTAGE, is_of, names_of
from tieline.grid.solution import BindingLimits, Solution
from tieline.grid.split import dc_ties, ties

_AFTER_OUTAGE = "after_outage:"  # before the name of a limit that binds only after an outage

# Keyed by the neighbour that sends or receives the price, and by the price's name.
Prices = dict[tuple[int, str], float]


class _TieLine(NamedTuple):
    name: str  # such as "49>69#1", which is the same in both areas however they number their rows
    row: int
    from_bus: int
    own_bus: int
    far_bus: int
    neighbour: int
    limits: tuple[str, ...]
    is_fixed: bool


def prices_for(neighbours: Collection[int], case: Case, solution: Solution) -> Prices:
    """Return the prices to send to these neighbours.

    For each tie, they are the LMP at this area's end, and this area's parts of the shadow prices of the tie's
    limits and of the far end's voltage limits.
    """
    lmp = dict(zip(solution.buses.bus.tolist(), solution.buses.lmp_p.tolist(), strict=True))
    limits = solution.binding_limits
    keys = zip(limits.limit.tolist(), limits.index.tolist(), strict=True)
    parts = dict(zip(keys, zip(limits.shadow_price.tolist(), limits.after_outage, strict=True), strict=True))
    prices = {}
    for tie in (tie for tie in _tie_lines(case, solution) if tie.neighbour in neighbours):
        prices[tie.neighbour, f"lmp:{tie.own_bus}"] = lmp[tie.own_bus]
        shared = {f"{limit}:{tie.name}": (limit, tie.row) for limit in tie.limits}
        shared |= {f"{limit}:{tie.far_bus}": (limit, tie.far_bus) for limit in VOLTAGE.names}
        for name, key in shared.items():
            if key in parts:
                price, after_outage = parts[key]
                prices[tie.neighbour, _AFTER_OUTAGE + name if after_outage else name] = price
    return prices


def whole_prices(received: Prices, case: Case, solution: Solution) -> tuple[BindingLimits, dict[int, float]]:
    """Add the neighbours' parts of the shadow prices to the area's own parts.

    Return the area's binding limits, and the LMPs at the far ends of its ties.
    """
    fixed_buses = set(case.buses.number[case.buses.vmin_pu == case.buses.vmax_pu].tolist())
    far_prices, parts = {}, {}
    for tie in _tie_lines(case, solution):
        if (lmp := received.get((tie.neighbour, f"lmp:{tie.far_bus}"))) is not None:
            far_prices[tie.far_bus] = lmp
        for limit in tie.limits:
            parts[tie.neighbour, f"{limit}:{tie.name}"] = limit, tie.row, tie.from_bus, tie.is_fixed
        for limit in VOLTAGE.names:
            bus = tie.own_bus
            parts[tie.neighbour, f"{limit}:{bus}"] = limit, bus, bus, bus in fixed_buses
    theirs = limits_from_rows(
        (limit, index, bus, received[sender, prefix + name], is_fixed, bool(prefix))
        for (sender, name), (limit, index, bus, is_fixed) in parts.items()
        for prefix in ("", _AFTER_OUTAGE)
        if (sender, prefix + name) in received
    )
    limits = summed_limits(stacked([solution.binding_limits, theirs]))
    return without_parts(limits, solution, far_prices), far_prices


def without_parts(limits: BindingLimits, solution: Solution, priced: Iterable[int] = ()) -> BindingLimits:
    """Keep only the area's own limits whose whole shadow price is known.

    `priced` lists the far ends of ties for which the neighbour has sent its prices.
    """
    own, branches = solution.buses.bus, solution.branches
    known = np.array([*own.tolist(), *priced])
    ac, dc = (
        ~(np.isin(lines.from_bus, known) & np.isin(lines.to_bus, known))
        for lines in (branches, solution.dc_lines)
    )
    whole_buses = np.setdiff1d(own, np.append(branches.from_bus[ac], branches.to_bus[ac]))
    is_part = is_of(limits, VOLTAGE) & ~np.isin(limits.index, whole_buses)
    is_part |= is_of(limits, *OF_AC_TIES) & np.isin(limits.index, branches.index[ac])
    is_part |= is_of(limits, *OF_DC_TIES) & np.isin(limits.index, solution.dc_lines.index[dc])
    return limits.take(~is_part)


def _tie_lines(case: Case, solution: Solution) -> Iterator[_TieLine]:
    areas = dict(zip(case.buses.number.tolist(), case.buses.area.tolist(), strict=True))
    own, ac, dc = set(solution.buses.bus.tolist()), ties(case), case.dc_lines.take(dc_ties(case))
    ac = ac.take(np.lexsort((ac.rate_c_mva, ac.rate_a_mva, ac.shift_deg, ac.tap, ac.b_pu, ac.x_pu, ac.r_pu)))
    for lines, limits, fixed in (
        (ac, names_of(*OF_AC_TIES), np.zeros(len(ac), bool)),
        (dc, names_of(*OF_DC_TIES), dc.pmin_mw == dc.pmax_mw),
    ):
        circuits: Counter[tuple[int, int]] = Counter()
        columns = (lines.index, lines.from_bus, lines.to_bus, fixed)
        for row, start, end, is_fixed in zip(*(column.tolist() for column in columns), strict=True):
            circuits[start, end] += 1
            near, far = (start, end) if start in own else (end, start)
            name = f"{start}>{end}#{circuits[start, end]}"
            yield _TieLine(name, row, start, near, far, areas[far], limits, is_fixed)
