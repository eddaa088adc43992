"""Everything that crosses the wire. The codec validates each field from its annotation here.

Arrays list an area's boundary quantities in the order that its Hello names them. Prices and weights are in
the `cost_unit` of the Welcome.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray

VERSION = 1

Floats = NDArray[np.float64]
Method = Literal["admm", "plain-admm"]
LocalSolver = Literal["interior-point", "slsqp"]
Status = Literal["converged", "not_converged", "infeasible", "failed"]


class Mark(Enum):
    """What an annotation says of a field beyond its type."""

    PER_QUANTITY = auto()  # one value for each of the area's boundary quantities
    PER_PAIR = auto()  # one value for each of the Welcome's pairs
    TRIANGLE = auto()  # the upper triangle, row by row, of a symmetric matrix over the quantities
    NOT_NEGATIVE = auto()
    POSITIVE = auto()


Vector = Annotated[Floats, Mark.PER_QUANTITY]
Norm = Annotated[float, Mark.NOT_NEGATIVE]
# From bus, to bus, from area, to area, then r, x and b in p.u., the tap, and the shift in degrees.
TieRow = tuple[int, int, int, int, float, float, float, float, float]


@dataclass(frozen=True)
class Hello:
    """An agent introduces itself."""

    study: str
    base_mva: Annotated[float, Mark.POSITIVE]
    methods: tuple[str, ...]  # those that its operator allows
    quantities: tuple[str, ...]  # "vm:4" is the voltage magnitude of bus 4, and "va:4" its angle
    ties: tuple[TieRow, ...]


@dataclass(frozen=True)
class Welcome:
    """The broker admits an agent, and states the terms of the run."""

    method: Method
    local_solver: LocalSolver
    tolerance: Annotated[float, Mark.POSITIVE]
    cost_unit: Annotated[float, Mark.POSITIVE]  # in $/h
    pairs: tuple[tuple[int, int], ...]  # positions of quantities whose difference has a weight


@dataclass(frozen=True)
class Refusal:
    """Either side declines to go on with the other."""

    reason: str


@dataclass(frozen=True, eq=False)
class Solve:
    """Minimise cost + pricesᵀ(x − targets) + ½ (x − targets)ᵀ W (x − targets): equations 15 and 18."""

    targets: Vector  # z
    prices: Vector  # λ
    weights: Annotated[Floats, Mark.PER_QUANTITY, Mark.POSITIVE]  # W is diag(weights) + Σ pair_weight · d dᵀ
    pair_weights: Annotated[Floats, Mark.PER_PAIR, Mark.NOT_NEGATIVE]  # where d = e_first − e_second
    barrier: Annotated[float, Mark.POSITIVE]  # how far an interior-point solver may stay from the limits


@dataclass(frozen=True, eq=False)
class Solved:
    values: Vector  # x
    outcome: Literal["optimal", "inaccurate", "infeasible"]


@dataclass(frozen=True, eq=False)
class Check:
    """Test the area's last point against the circuit laws, with each quantity as its owner has it."""

    values: Vector
    heard: Vector  # this area's own values, as they reached the broker


@dataclass(frozen=True)
class Checked:
    mismatch: Norm  # the worst imbalance at a bus, in p.u.
    net_mismatch: float  # the imbalance of P, summed over the buses
    violation: Norm  # the most by which a limit is exceeded
    gap: Norm  # the cost that staying clear of the limits may have added
    distortion: Norm  # how far `heard` is from what the area sent


@dataclass(frozen=True)
class Weigh:
    """Ask if the whole grid's errors are negligible beside this area's load and cost, which stay private."""

    net_mismatch: Norm
    cost_error: Norm


@dataclass(frozen=True)
class Weighed:
    mismatch_negligible: bool
    cost_negligible: bool


@dataclass(frozen=True)
class Finish:
    status: Status
    reason: str


@dataclass(frozen=True)
class Finished:
    """The agent has stored its result."""


Request = Solve | Check | Weigh
Reply = Solved | Checked | Weighed
REPLY_TO: dict[type[Request], type[Reply]] = {Solve: Solved, Check: Checked, Weigh: Weighed}

Body = Hello | Welcome | Refusal | Finish | Finished | Request | Reply


@dataclass(frozen=True)
class Message:
    run: str  # the broker's name for this run; empty in a Hello that does not know it yet
    area: int  # the agent that sends it, or that it is for
    round: Annotated[int, Mark.NOT_NEGATIVE]  # 0 in the handshake
    body: Body
