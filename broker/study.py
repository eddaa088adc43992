"""The broker's input data. For own models it learns most of them from the areas, in `agreement`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

from tieline.broker.algorithms.consensus import Consensus
from tieline.broker.algorithms.registry import DEFAULT_METHOD, METHODS
from tieline.broker.algorithms.settings import Settings
from tieline.broker.layouts import layout_of
from tieline.broker.plan import Plan
from tieline.broker.ties import DcTie, Tie
from tieline.files.text import label_key

if TYPE_CHECKING:
    from tieline.protocol.border import Owner
    from tieline.protocol.messages import Welcome

MAX_AREAS = 500
MAX_BOUNDARY_BUSES = 2000  # of one area; with more, a sensitivity matrix would not fit in a message


class ListedNode(NamedTuple):
    """A row of the boundary list."""

    name: str
    area: int
    owner: "Owner"


@dataclass(frozen=True)
class Study:
    name: str
    base_mva: float
    areas: tuple[int, ...]
    ties: tuple[Tie, ...]
    settings: Settings
    cost_unit: float  # the order of magnitude of a marginal price, in $/h per p.u.
    dc_ties: tuple[DcTie, ...] = ()
    plan: Plan | None = None  # None for a single snapshot
    reference: int | None = None  # the area whose slack is the reference. By default the first that has one
    keeps_references: bool = False  # whether every slack keeps its angle, as in a whole case with several
    # The interconnection of each node, once the parties agree.
    islands: Mapping[int, int] = field(default_factory=dict, compare=False)
    # Only for own models. Until they agree, the base and the cost unit are 0, and there are no ties.
    area_names: tuple[str, ...] = ()
    nodes: tuple[ListedNode, ...] = ()  # empty if the models name their nodes themselves
    objective: str = ""  # if the broker requires one

    def __post_init__(self) -> None:
        # Defaults are filled in here, so that the stored study and its result show the values that were used.
        if self.cost_unit:
            object.__setattr__(self, "settings", self.settings.with_defaults(self.cost_unit))

    @property
    def is_hosted(self) -> bool:
        return bool(self.area_names)

    def area_named(self, name: str) -> int:
        """Its number, or −1 if there is none."""
        numbers = dict(zip(map(label_key, self.area_names), self.areas, strict=False))
        return numbers.get(label_key(name), -1)

    def title(self, area: int) -> str:
        return self.area_names[self.areas.index(area)] if self.is_hosted else f"area {area}"

    @cached_property
    def consensus(self) -> Consensus:
        layout = layout_of(self.settings.formulation)
        return cast(Consensus, layout.consensus(self.areas, self.ties, self.dc_ties))

    @cached_property
    def relaxed(self) -> "Study | None":
        """The study that gives the bound, if one is asked for. It is solved by the default method."""
        given = self.settings
        if not given.bound:
            return None
        settings = Settings(formulation=given.bound, tolerance=given.tolerance, max_rounds=given.max_rounds)
        return replace(self, settings=settings)

    @property
    def every_tie(self) -> tuple[Tie | DcTie, ...]:
        return *self.ties, *self.dc_ties

    @cached_property
    def slack_areas(self) -> set[int]:
        """One area of each interconnection. Exports sum to 0, so that area's schedule is redundant."""
        groups = {area: {area} for area in self.areas}
        for tie in self.every_tie:
            joined = groups[tie.from_area] | groups[tie.to_area]
            groups |= dict.fromkeys(joined, joined)
        return set(map(min, groups.values()))

    def too_large(self, snapshots: int) -> str | None:
        """Say why the method cannot solve this many snapshots together, or return None if it can."""
        method = METHODS[self.settings.method]
        area, part = max(self.consensus.shared.items(), key=lambda item: len(item[1].positions))
        if not method.can_solve(count := snapshots * len(part.positions), snapshots):
            return (
                f"{self.title(area)} shares {count} variables in {snapshots} snapshots, and the limit for "
                f"{method.name} is {method.most_shared}"
            )
        return None

    def limit_exceeded(self) -> str | None:
        """Describe the size limit that the study exceeds, or return None."""
        if len(self.areas) > MAX_AREAS:
            return f"{len(self.areas)} areas are more than the limit of {MAX_AREAS}"
        ends: defaultdict[int, set[int]] = defaultdict(set)
        for tie in self.every_tie:
            for area in (tie.from_area, tie.to_area):
                ends[area] |= {tie.from_bus, tie.to_bus}
        for area, buses in ends.items():
            if len(buses) > MAX_BOUNDARY_BUSES:
                return (
                    f"{self.title(area)} has {len(buses)} boundary buses, and the limit is "
                    f"{MAX_BOUNDARY_BUSES}"
                )
        # A formulation may have a limit of its own on the ties.
        layout = layout_of(self.settings.formulation)
        if hasattr(layout, "limit_exceeded") and (excess := layout.limit_exceeded(self.ties)):
            return str(excess)
        if self.plan and (excess := self.too_large(self.plan.horizon)):
            return f"{excess}. Use a shorter --horizon, or --method {DEFAULT_METHOD}"
        return self.relaxed.limit_exceeded() if self.relaxed else None

    def welcome(self, area: int, heartbeat_seconds: float = 1.0) -> "Welcome":
        from tieline.protocol.messages import Welcome  # slow to import, and only the parties need messages

        consensus, settings = self.consensus, self.settings
        return Welcome(
            method=settings.method,
            local_solver=settings.local_solver,
            tolerance=settings.tolerance,
            cost_unit=self.cost_unit,
            pairs=tuple(map(tuple, consensus.shared[area].pairs.tolist())),
            heartbeat_seconds=heartbeat_seconds,
            variables=consensus.names[consensus.spans[area]],
            study=self.name,
            formulation=settings.formulation,
            slack=settings.slack,
            q_limits=settings.q_limits,
        )
