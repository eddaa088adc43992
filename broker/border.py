"""The ties, which are all that the broker knows of the grid, and the quantities that they make shared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tieline.protocol.messages import Floats

Positions = NDArray[np.int64]
ByArea = Mapping[int, Floats]


@dataclass(frozen=True)
class Tie:
    from_bus: int
    to_bus: int
    from_area: int
    to_area: int
    r_pu: float
    x_pu: float
    b_pu: float
    tap: float  # 0 for a line
    shift_deg: float


@dataclass(frozen=True, eq=False)
class Share:
    """One area's part of the border."""

    quantities: tuple[str, ...]
    positions: Positions  # of those quantities in z
    owned: NDArray[np.bool_]
    pairs: Positions  # a row for the magnitudes at the two ends of each of its ties, then one for the angles
    admittances: Floats  # |y| of the tie behind each pair, in p.u.


class Border:
    """z is laid out as in equation 14: the magnitudes by bus number, then the angles."""

    def __init__(self, areas: Sequence[int], ties: Sequence[Tie]) -> None:
        self._owner = {tie.from_bus: tie.from_area for tie in ties} | {
            tie.to_bus: tie.to_area for tie in ties
        }
        self._buses = np.array(sorted(self._owner), dtype=np.int64)
        self.size = 2 * len(self._buses)
        self.shares = {
            area: self._share(area, [tie for tie in ties if area in (tie.from_area, tie.to_area)])
            for area in sorted(areas)
        }

    def flat(self) -> Floats:
        return np.repeat([1.0, 0.0], len(self._buses))

    def total(self, parts: ByArea) -> Floats:
        """Add up the areas' vectors over z, always in the same order, so that a run repeats bit for bit."""
        total = np.zeros(self.size)
        for area, share in self.shares.items():
            total[share.positions] += parts[area]
        return total

    def spread(self, z: Floats) -> dict[int, Floats]:
        return {area: z[share.positions] for area, share in self.shares.items()}

    def as_owned(self, copies: ByArea) -> Floats:
        """Each quantity as the area that owns it has it. These are the values that a result reports."""
        return self.total({area: copies[area] * share.owned for area, share in self.shares.items()})

    def _share(self, area: int, ties: Sequence[Tie]) -> Share:
        ends = np.array([(tie.from_bus, tie.to_bus) for tie in ties], dtype=np.int64).reshape(-1, 2)
        buses = np.unique(ends)
        rows, pairs = np.searchsorted(self._buses, buses), np.searchsorted(buses, ends)
        return Share(
            quantities=tuple(f"{kind}:{bus}" for kind in ("vm", "va") for bus in buses),
            positions=np.concatenate([rows, len(self._buses) + rows]),
            owned=np.tile(np.array([self._owner[bus] == area for bus in buses.tolist()], dtype=bool), 2),
            pairs=np.vstack([pairs, len(buses) + pairs]),
            admittances=np.tile([1 / abs(complex(tie.r_pu, tie.x_pu)) for tie in ties], 2),
        )
