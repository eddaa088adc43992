"""The rows in which an area declares its border, and the broker states what was agreed.

A node is a bus at the border. Two copies of a line may differ in base, in direction and by rounding, so both
the broker and the agents need the conversions here.
"""

from typing import Literal, NamedTuple, Self

NO_LIMIT = 1e10  # the wire has no infinity
NO_PART = -1  # of a node that is a neighbour's, or is out of service

# A point lies on a tie, and has no injection. An open point keeps its injection if no other area has it.
Owner = Literal["self", "neighbour", "point", "open point"]
POINTS: tuple[Owner, ...] = ("point", "open point")
# Vmin and Vmax in p.u., in the intact grid and then after an outage.
VoltageLimits = tuple[float, float, float, float]
# The limits on |S|, on |P|, and on the current at the from end and at the to end, as MVA at 1 p.u.
Ratings = tuple[float, float, float, float]

# What rounding may change: a share of the value, and about four decimals of a per-unit value.
_ROUNDING_SHARE, _ROUNDING_PU, _MOST_ROUNDING_SHARE = 1e-3, 5e-5, 0.02
_ROUNDING_TAP, _ROUNDING_DEG = 6e-4, 0.01


class Node(NamedTuple):
    number: int  # by which the area's lines refer to it
    name: str  # empty unless it is in the boundary list
    owner: Owner
    base_kv: float  # 0 if it is not known
    limits: VoltageLimits
    part: int  # its place among the area's parts
    start_deg: float


class Part(NamedTuple):
    """Buses of one area that are connected without its declared lines. Only parts with a node are listed."""

    has_reference: bool
    is_occupied: bool  # by a load or a unit


class AgreedNode(NamedTuple):
    number: int  # in the study
    area: int
    base_kv: float  # this and the rest are its owner's
    limits: VoltageLimits
    start_deg: float
    is_shared: bool  # whether another area has it too
    island: int  # the number of its interconnection


class Line(NamedTuple):
    """A tie, or an area's half of one. It has the columns of a branch."""

    from_node: int
    to_node: int
    r_pu: float
    x_pu: float
    b_pu: float
    tap: float
    shift_deg: float
    g_from_pu: float = 0.0
    b_from_pu: float = 0.0
    g_to_pu: float = 0.0
    b_to_pu: float = 0.0
    circuits: int = 1
    angmin_deg: float = -360.0
    angmax_deg: float = 360.0
    normal: Ratings = (NO_LIMIT,) * 4
    emergency: Ratings = (NO_LIMIT,) * 4

    @property
    def impedance(self) -> complex:
        return complex(self.r_pu, self.x_pu)

    @property
    def limits(self) -> tuple[float, ...]:
        return *self.normal, *self.emergency, -self.angmin_deg, self.angmax_deg

    def converted(self, base_ratio: float, from_ratio: float, to_ratio: float) -> "Line":
        """The same line on other bases. Each ratio is of the new base to the old: of MVA, and of kV."""
        if base_ratio == from_ratio == to_ratio == 1:
            return self
        tap = self.tap if from_ratio == to_ratio else (self.tap or 1.0) * to_ratio / from_ratio

        def scaled(ratings: Ratings) -> Ratings:
            apparent, active, at_from, at_to = ratings
            return apparent, active, _times(at_from, from_ratio), _times(at_to, to_ratio)

        line = self._with_impedance_times(base_ratio / to_ratio**2)
        return line._replace(tap=tap, normal=scaled(self.normal), emergency=scaled(self.emergency))

    def reversed(self) -> "Line":
        """The same line from its other end. Its impedance moves to the other side of its ratio."""
        line = self._with_impedance_times((self.tap or 1.0) ** 2)
        return line._replace(
            from_node=line.to_node,
            to_node=line.from_node,
            tap=line.tap and 1 / line.tap,
            shift_deg=0.0 - line.shift_deg,
            g_from_pu=line.g_to_pu,
            b_from_pu=line.b_to_pu,
            g_to_pu=line.g_from_pu,
            b_to_pu=line.b_from_pu,
            angmin_deg=-line.angmax_deg,
            angmax_deg=-line.angmin_deg,
            normal=_with_ends_swapped(line.normal),
            emergency=_with_ends_swapped(line.emergency),
        )

    def is_like(self, other: Self) -> bool:
        """Whether two copies in the same direction differ by no more than rounding, apart from limits."""
        size = abs(self.impedance)
        allowed = min(_ROUNDING_SHARE * size + _ROUNDING_PU, _MOST_ROUNDING_SHARE * size)
        turn = (self.shift_deg - other.shift_deg + 180) % 360 - 180
        return (
            abs(self.impedance - other.impedance) <= allowed
            and abs((self.tap or 1.0) - (other.tap or 1.0)) <= _ROUNDING_TAP
            and abs(turn) <= _ROUNDING_DEG
            and all(map(_is_rounded, self._shunts(), other._shunts()))
        )

    def with_limits_of(self, other: Self) -> "Line":
        """Take the tighter of each limit. If the copies count their circuits differently, they are one."""
        return self._replace(
            circuits=self.circuits if self.circuits == other.circuits else 1,
            angmin_deg=max(self.angmin_deg, other.angmin_deg),
            angmax_deg=min(self.angmax_deg, other.angmax_deg),
            normal=_lower(self.normal, other.normal),
            emergency=_lower(self.emergency, other.emergency),
        )

    def in_words(self) -> str:
        values = {"r": self.r_pu, "x": self.x_pu, "b": self.b_pu}
        others = {"tap": self.tap, "shift": self.shift_deg}
        others |= {"g_from": self.g_from_pu, "b_from": self.b_from_pu}
        others |= {"g_to": self.g_to_pu, "b_to": self.b_to_pu}
        values |= {name: value for name, value in others.items() if value}
        return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())

    def _shunts(self) -> tuple[complex, complex]:
        half = self.b_pu / 2
        return complex(self.g_from_pu, self.b_from_pu + half), complex(self.g_to_pu, self.b_to_pu + half)

    def _with_impedance_times(self, factor: float) -> "Line":
        return self._replace(
            r_pu=self.r_pu * factor,
            x_pu=self.x_pu * factor,
            b_pu=self.b_pu / factor,
            g_from_pu=self.g_from_pu / factor,
            b_from_pu=self.b_from_pu / factor,
            g_to_pu=self.g_to_pu / factor,
            b_to_pu=self.b_to_pu / factor,
        )


class DcLine(NamedTuple):
    """A DC tie. It has the same methods as a `Line`."""

    from_node: int
    to_node: int
    loss0_mw: float
    loss1: float
    pmin_mw: float = -NO_LIMIT
    pmax_mw: float = NO_LIMIT
    link: int = 0
    pf_mw: float = 0.0  # its set point, in a power flow

    @property
    def circuits(self) -> int:
        return 1

    @property
    def limits(self) -> tuple[float, ...]:
        return -self.pmin_mw, self.pmax_mw

    def converted(self, base_ratio: float, from_ratio: float, to_ratio: float) -> "DcLine":
        return self

    def reversed(self) -> "DcLine":
        """A loss in proportion to the flow becomes a gain, so such a line is not like its reverse."""
        kept = 1 - self.loss1
        losses = self.loss0_mw / kept, 0.0 - self.loss1 / kept
        limits, pf_mw = (-self.pmax_mw, -self.pmin_mw), self.loss0_mw - kept * self.pf_mw
        return DcLine(self.to_node, self.from_node, *losses, *limits, self.link, self.pf_mw and pf_mw)

    def is_like(self, other: Self) -> bool:
        ours, theirs = ((each.loss0_mw, each.loss1, each.pf_mw) for each in (self, other))
        return all(map(_is_rounded, ours, theirs))

    def with_limits_of(self, other: Self) -> "DcLine":
        return self._replace(
            pmin_mw=max(self.pmin_mw, other.pmin_mw), pmax_mw=min(self.pmax_mw, other.pmax_mw)
        )

    def in_words(self) -> str:
        losses = f"loss0 = {self.loss0_mw:.6g}, loss1 = {self.loss1:.6g}"
        return f"Pf = {self.pf_mw:.6g} MW, {losses}" if self.pf_mw else losses


class Periods(NamedTuple):
    first: str  # a time in ISO 8601, or a period's number. Empty without a series
    last: str
    number: int
    hours: float
    are_linked: bool  # by the area's ramps or storage


NO_SERIES = Periods("", "", 1, 1.0, False)


class BorderOutage(NamedTuple):
    """One of an area's outages that takes out a declared line, or disconnects some of its nodes."""

    number: int
    lines: tuple[int, ...]  # their places among the area's lines and then its DC lines, once for each circuit
    takes_more: bool
    parts: tuple[int, ...]  # each node's part afterwards. Empty if the parts stay as they are
    occupied: tuple[int, ...]  # those of them that have a load or a unit. In a power flow, a slack


def kv_ratio(declared: Node, agreed_kv: float) -> float:
    """The ratio of a node's agreed base to an area's own. Bases that are not known count as equal."""
    return agreed_kv / declared.base_kv if agreed_kv > 0 and declared.base_kv > 0 else 1.0


def _times(limit: float, factor: float) -> float:
    return limit if limit >= NO_LIMIT else limit * factor


def _with_ends_swapped(ratings: Ratings) -> Ratings:
    return ratings[0], ratings[1], ratings[3], ratings[2]


def _lower(one: Ratings, other: Ratings) -> Ratings:
    apparent, active, at_from, at_to = map(min, one, other)
    return apparent, active, at_from, at_to


def _is_rounded(one: complex, other: complex) -> bool:
    return abs(one - other) <= _ROUNDING_SHARE * abs(one) + _ROUNDING_PU
