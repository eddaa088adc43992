"""A company's own model: which of it is its own side of the boundary, and which is equivalents."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from tieline.files.errors import InputError
from tieline.grid.case import Case
from tieline.grid.elements import ISOLATED_BUS, LOAD_PARTS, PQ_BUS, REFERENCE_BUS
from tieline.grid.table import Integers, Mask
from tieline.grid.topology import components, is_supplied, islands

OUTSIDE = -1  # in a model that has not yet joined a study, the area of every bus that is not its own
POINT_LIMITS_PU = 0.5, 1.5  # a point on a tie has no voltage limits of its own

Owner = Literal["self", "neighbour", "point", "open point"]  # as in the protocol


class BoundaryNode(NamedTuple):
    name: str
    bus: int  # in the model
    owner: Owner
    base_kv: float


@dataclass(frozen=True)
class OwnModel:
    """What an area that joins from its own model has, where others have the study's numbers."""

    name: str
    nodes: tuple[BoundaryNode, ...]
    objective: str = "cost"
    must_secure: bool = False  # whether its outages were listed one by one

    def buses(self, *owners: Owner) -> list[int]:
        return [node.bus for node in self.nodes if node.owner in owners]


def own_side(model: Case, nodes: Sequence[BoundaryNode]) -> Mask:
    """The buses in service that are neither at nor beyond a node that the model does not own.

    Those nodes cut the model into pieces. The pieces with an owned node are its own, or else those with a
    slack. From there, the side changes at each node.
    """
    buses, live = model.buses, model.in_service()
    is_cut = np.isin(buses.number, [node.bus for node in nodes if node.owner != "self"])
    tails, heads = (
        buses.rows_of(np.append(live.branches[end], live.dc_lines[end])) for end in ("from_bus", "to_bus")
    )
    is_inner = ~is_cut[tails] & ~is_cut[heads]
    piece = components(len(buses), tails[is_inner], heads[is_inner])
    beside: dict[int, set[int]] = {}  # the pieces at each node
    for near, far in ((tails, heads), (heads, tails)):
        crossing = is_cut[near] & ~is_cut[far]
        for node, each in zip(near[crossing].tolist(), piece[far[crossing]].tolist(), strict=True):
            beside.setdefault(node, set()).add(each)
    is_seed = np.isin(buses.number, [node.bus for node in nodes if node.owner == "self"])
    if not is_seed.any():
        is_seed = (buses.kind == REFERENCE_BUS) & ~is_cut
    is_own = dict.fromkeys(piece[is_seed].tolist(), True)
    reached = list(is_own)
    for known in reached:  # breadth first: the list grows
        for node in [node for node, pieces in beside.items() if known in pieces]:
            for other in sorted(beside.pop(node) - is_own.keys()):
                is_own[other] = not is_own[known]
                reached.append(other)
    is_beyond = np.isin(piece, [each for each, own in is_own.items() if not own])
    return np.asarray(~is_cut & ~is_beyond & (buses.kind != ISOLATED_BUS))


def with_own_side_only(model: Case, nodes: Sequence[BoundaryNode], is_own: Mask, area: int) -> Case:
    """Switch off the equivalents, and the islands that nothing supplies. All rows stay.

    What stands at an open point stays on, since only the study will show whether a neighbour is there.
    """
    buses, branches, lines = model.buses, model.branches, model.dc_lines
    own = buses.number[is_own]

    def touches(links: Any) -> Mask:
        return np.asarray(np.isin(links.from_bus, own) | np.isin(links.to_bus, own))

    branches = replace(branches, status=np.where(touches(branches), branches.status, 0))
    lines = replace(lines, status=np.where(touches(lines), lines.status, 0))
    buses = replace(buses, area=np.where(is_own, area, OUTSIDE))
    case = replace(model, buses=buses, branches=branches, dc_lines=lines)
    open_points = [node.bus for node in nodes if node.owner == "open point"]
    case = without_equivalents(case, np.setdiff1d(buses.number[~is_own], open_points))
    live = case.in_service()
    island = islands(live, through_dc_lines=True)
    is_at_node = np.isin(island, island[np.isin(live.buses.number, [node.bus for node in nodes])])
    is_reached = np.isin(island, island[live.buses.area == area])
    kept = live.buses.number[is_reached & (is_at_node | is_supplied(live, island))]
    kind = np.where(np.isin(buses.number, kept), case.buses.kind, ISOLATED_BUS)
    return replace(case, buses=replace(case.buses, kind=kind))


def without_equivalents(case: Case, numbers: Collection[int] | Integers) -> Case:
    """Take the loads and shunts off these buses, and switch off the units there."""
    buses, at = case.buses, list(numbers)
    is_there = np.isin(buses.number, at)
    emptied = ("gs_mw", "bs_mvar", *(part for parts in LOAD_PARTS.values() for part in parts))
    columns: dict[str, Any] = {name: np.where(is_there, 0.0, buses[name]) for name in emptied}
    kind = np.where(is_there & (buses.kind != ISOLATED_BUS), PQ_BUS, buses.kind)
    units: dict[str, Any] = {}
    for name in ("generators", "storage", "fixed_generation"):
        table = getattr(case, name)
        units[name] = replace(table, status=np.where(np.isin(table.bus, at), 0, table.status))
    return replace(case, buses=replace(buses, kind=kind, **columns), **units)


def require_one_half(case: Case, nodes: Sequence[BoundaryNode], source: str) -> None:
    """If a listed point has lines to several own buses, the nodes have not cut the neighbour off."""
    ends = np.array([case.branches.from_bus, case.branches.to_bus])
    for node in (node for node in nodes if node.owner == "point"):
        if len(others := np.unique(ends[::-1][ends == node.bus])) > 1:
            raise InputError(
                f"{source}: node {node.name} has no owner, so it is a point on one tie. But it has lines to "
                f"buses {others[0]} and {others[1]}, and both are on this side of the boundary. If the model "
                "goes on beyond its nodes, list a node on every tie, and keep one slack, on its own side."
            )


def rebased(case: Case, base_mva: float) -> Case:
    """The same grid, with its per-unit values on another base."""
    if (ratio := base_mva / case.base_mva) == 1:
        return case
    branches, storage = case.branches, case.storage
    admittances = ("b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")
    columns: dict[str, Any] = {name: branches[name] / ratio for name in admittances}
    return replace(
        case,
        base_mva=base_mva,
        branches=replace(branches, r_pu=branches.r_pu * ratio, x_pu=branches.x_pu * ratio, **columns),
        storage=replace(storage, r_pu=storage.r_pu * ratio, x_pu=storage.x_pu * ratio),
        as_read=None,
    )


def equivalents_in_words(case: Case, numbers: Collection[int] | Integers) -> Iterator[str]:
    """What stands at these buses of an in-service case."""
    buses = case.buses.take(np.isin(case.buses.number, list(numbers)))
    if (load := buses.load_mva()).any():
        yield f"{load.sum().real:.6g} MW and {load.sum().imag:.6g} MVAr of load"
    if buses.gs_mw.any() or buses.bs_mvar.any():
        yield f"shunts of {buses.gs_mw.sum():.6g} MW and {buses.bs_mvar.sum():.6g} MVAr"
    for table, noun, column, words in (
        (case.generators, "generator", "pmax_mw", "of up to"),
        (case.fixed_generation, "fixed injection", "pg_mw", "of"),
        (case.storage, "storage unit", "discharge_rating_mw", "of"),
    ):
        if len(there := table[column][np.isin(table["bus"], buses.number)]):
            yield f"{len(there)} {noun}{'s' if len(there) > 1 else ''} {words} {there.sum():.6g} MW"
