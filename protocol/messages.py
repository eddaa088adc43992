"""Every message of the protocol. The codec validates each field from its annotation here.

x is an area's copy of the variables that it shares with its neighbours, z their consensus value, λ the
multipliers of the constraint x = z, and W the penalty matrix. Arrays list the variables in the order of the
area's Welcome. λ and W are in the Welcome's `cost_unit`.

On the wire, a message has the `name` in its class line. Its fields go in the order written here, under their
own names unless they are `sent_as` another. A field that is added to a released message needs a default, for
the frames in older journals.
"""

from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, auto
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, dataclass_transform

import numpy as np
from numpy.typing import NDArray

from tieline.protocol.analyses import OPF
from tieline.protocol.border import NO_SERIES, AgreedNode, BorderOutage, DcLine, Line, Node, Part, Periods
from tieline.protocol.formulations import DEFAULT_FORMULATION
from tieline.protocol.literals import Goal, LocalSolver, Slack, Status

Floats = NDArray[np.float64]
SCALE_BASE_MVA = 100.0
NO_FLOW = 1e300
UNFINISHED_SHARE = 0.125  # of a batch of outages. So many may go on in the next, to spare rounds for a few


class Mark(Enum):
    """A rule for a field's length or sign, which its type alone cannot state."""

    PER_VARIABLE = auto()  # one value for each of the area's shared variables
    PER_PAIR = auto()  # one value for each of the Welcome's pairs
    TRIANGLE = auto()  # the upper triangle, row by row, of a symmetric matrix over the shared variables
    NOT_NEGATIVE = auto()
    POSITIVE = auto()


Vector = Annotated[Floats, Mark.PER_VARIABLE]
Triangle = Annotated[Floats, Mark.TRIANGLE]
DiagonalWeights = Annotated[Floats, Mark.PER_VARIABLE, Mark.POSITIVE]
PairWeights = Annotated[Floats, Mark.PER_PAIR, Mark.NOT_NEGATIVE]
Norm = Annotated[float, Mark.NOT_NEGATIVE]
Positive = Annotated[float, Mark.POSITIVE]
Count = Annotated[int, Mark.NOT_NEGATIVE]
# The sending or receiving neighbour, the price's name (such as "lmp:49" or "flow_to:49>69#1"), and its value.
PriceRow = tuple[int, str, float]
# A period, from 0, and the number of an outage, or 0 for the intact grid.
SnapshotRow = tuple[int, int]
# A period, an outage that is unsecured in it, and one of the others with which that outage cannot be met.
ConflictRow = tuple[int, int, int]
# The measurements that a test of observability is about: only the angles, or all.
Readings = Literal["angles", "all"]

MESSAGES: dict[str, type["Body"]] = {}  # by name on the wire


def sent_as(key: str, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"key": key})


@dataclass_transform(frozen_default=True, field_specifiers=(sent_as,))
class Body:
    """Each subclass is a frozen dataclass. One without a name is a field of a message."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    NAME: ClassVar[str]
    ATTRIBUTES: ClassVar[dict[str, str]]  # by key on the wire
    REPLY: ClassVar[type["Body"]]  # the class that `answers` this one, or the one that it extends

    def __init_subclass__(cls, name: str = "", answers: type["Body"] | None = None) -> None:
        members = fields(dataclass(frozen=True)(cls))
        cls.NAME, cls.ATTRIBUTES = name, {each.metadata.get("key", each.name): each.name for each in members}
        if name:
            MESSAGES[name] = cls
        if answers:
            answers.REPLY = cls


class Request(Body):
    """What the broker asks of an area in a round."""


class Reply(Body):
    """What the area answers."""


class Border(Body):
    """What an area declares, so that the parties can agree before they solve."""

    nodes: tuple[Node, ...] = ()
    parts: tuple[Part, ...] = ()
    lines: tuple[Line, ...] = ()  # its ties, or its halves of them
    dc_lines: tuple[DcLine, ...] = ()
    objective: str = ""  # this and the scale are declared only by an area that joins from its own model
    price_scale: Norm = 0.0  # a power of ten, on SCALE_BASE_MVA. 0 if it has nothing to price
    has_plan: bool = False  # whether it has a series, outages or a schedule
    periods: Periods = NO_SERIES
    outages: Count = 0
    border_outages: tuple[BorderOutage, ...] = ()
    must_secure: bool = False
    has_schedule: bool = False
    export_mw: float = 0.0


class Terms(Body):
    """What was agreed, as far as it concerns one area. An area's result stores this, as it is on the wire."""

    base_mva: Positive = SCALE_BASE_MVA
    area_names: tuple[tuple[int, str], ...] = ()  # its own and its neighbours', in a study of own models
    # These three have the rows that the area declared, in its order. Any others are its neighbours'.
    nodes: tuple[AgreedNode, ...] = ()
    lines: tuple[Line, ...] = ()
    dc_lines: tuple[DcLine, ...] = ()
    references: tuple[int, ...] = ()  # the parts that hold a reference
    turns_deg: tuple[float, ...] = ()  # for each part, what to add to its start angles
    has_plan: bool = False
    has_schedule: bool = False
    outages: Count = 0  # in the study
    outage_numbers: tuple[Count, ...] = ()  # the study's for each of the area's. Empty if they are the same
    line_outages: tuple[tuple[int, int], ...] = ()  # an outage, and a line's place, once for each circuit
    dead_lines: tuple[tuple[int, int], ...] = ()  # in a power flow, the same for those that it cuts off


class Hello(Body, name="Hello"):
    """An agent asks to join a run."""

    study: str
    base_mva: Positive
    methods: tuple[str, ...]  # those that its operator allows
    started: float  # by the agent's own clock. Of two agents for one area, the later one takes over
    border: Border = Border()
    name: str = ""  # of an area that joins from its own model, and so knows no study or area number
    formulation: str = DEFAULT_FORMULATION  # empty if the broker may choose
    bound: str = ""  # the relaxation that its operator allows for a bound, if any
    analysis: str = OPF


class Waiting(Body, name="Waiting"):
    """The broker has the agent's Hello, but not yet those of these areas."""

    areas: tuple[str, ...]


class Welcome(Body, name="Welcome"):
    """The parties agree. The broker gives the agent the run's settings, and its terms."""

    method: str
    local_solver: LocalSolver
    tolerance: Positive
    cost_unit: Positive  # in $/h
    pairs: tuple[tuple[int, int], ...]  # positions of two shared variables whose difference is penalised
    heartbeat_seconds: Positive  # the longest that the agent should stay silent
    variables: tuple[str, ...] = sent_as("quantities", default=())  # as `variable_names` gives them
    study: str = ""
    formulation: str = DEFAULT_FORMULATION
    terms: Terms = Terms()
    slack: Slack = "reference"  # this and the next are for a power flow
    q_limits: bool = False


class Refusal(Body, name="Refusal"):
    """Sent by either side to end the session."""

    reason: str


class Solve(Request, name="Solve"):
    """Minimise cost + λᵀ(x − z) + ½ (x − z)ᵀ W (x − z), as in the paper's equations 15 and 18."""

    z: Vector = sent_as("targets")
    multipliers: Vector = sent_as("prices")  # λ
    weights: DiagonalWeights  # W = diag(weights) + Σ pair_weight · d dᵀ, where d is +1 at a pair's
    pair_weights: PairWeights  # first position and −1 at its second
    barrier: Positive  # the barrier parameter at which an interior-point solver may stop


class SolveReply(Reply, name="Solved", answers=Solve):
    values: Vector  # x
    outcome: Literal["optimal", "inaccurate", "infeasible"]


class Start(Request, name="Begin"):
    """Begin an interior-point attempt, by setting up the quadratic problem that gives its starting point."""

    z: Vector = sent_as("targets")
    weights: DiagonalWeights  # W, for the whole attempt
    pair_weights: PairWeights
    elastic: bool  # whether power balance is a soft constraint, with a very high penalty


class StartReply(Reply, name="Begun", answers=Start):
    predicted: Vector = sent_as("heading")  # x at that problem's solution
    sensitivity: Triangle


class Step(Request, name="Move"):
    """Take the Newton step for this z and λ, and factor the Newton system at the new point."""

    z: Vector = sent_as("targets")
    multipliers: Vector = sent_as("prices")
    primal_step: Positive = 1.0  # the longest step lengths allowed
    dual_step: Positive = 1.0


class StepReply(Reply, name="Moved", answers=Step):
    values: Vector  # x
    predicted: Vector = sent_as("heading")  # x after a full predictor step, for this λ and with z = x
    sensitivity: Triangle  # minus the derivative of `predicted` with respect to λ
    infeasibility: Norm  # the largest constraint violation, in p.u.
    # The largest entry of the Lagrangian's gradient, scaled to a price of power.
    dual_residual: Norm = sent_as("price_error")
    barrier: Norm  # the mean product of a slack and its multiplier
    step: Norm  # the step length taken. 0 means a numerical failure: the other fields are then invalid


class Corrector(Request, name="Aim"):
    """Compute the predictor step for this z and λ, and from it a barrier parameter and the corrector step."""

    z: Vector = sent_as("targets")
    multipliers: Vector = sent_as("prices")
    barrier: Positive  # the smallest barrier parameter to choose


class CorrectorReply(Reply, name="Aimed", answers=Corrector):
    predicted: Vector = sent_as("heading")  # x after a full corrector step, for the Corrector's z and λ


class StepLimit(Request, name="Measure"):
    """Ask for the longest safe step lengths for this z and λ, so that all areas can take the same ones."""

    z: Vector = sent_as("targets")
    multipliers: Vector = sent_as("prices")


class StepLimitReply(Reply, name="Measured", answers=StepLimit):
    primal_step: Norm
    dual_step: Norm


class Check(Request, name="Check"):
    """Test the area's last point against its constraints, with each shared variable at its owner's value."""

    values: Vector
    received: Vector = sent_as("heard")  # this area's own last values, as they reached the broker


class CheckReply(Reply, name="Checked", answers=Check):
    mismatch: Norm  # the largest power mismatch at a bus, in p.u.
    net_mismatch: float  # the mismatch of active power, summed over the buses
    violation: Norm  # the most by which a limit is exceeded
    gap: Norm  # the duality gap that the barrier leaves
    transmission_error: Norm = sent_as("distortion")  # the most that `received` differs from what it sent
    has_shortfall: bool = sent_as("falls_short")  # whether an elastic attempt has left a bus out of balance


class CheckTotals(Request, name="Weigh"):
    """Ask if the grid's total errors are negligible relative to this area's load and cost (both private)."""

    net_mismatch: Norm
    cost_error: Norm


class CheckTotalsReply(Reply, name="Weighed", answers=CheckTotals):
    mismatch_negligible: bool
    cost_negligible: bool


class Rescale(Request, name="Rescale"):
    """Count costs in this unit instead of the Welcome's, until the next Pose. The method starts again."""

    cost_unit: Positive  # in $/h


class RescaleReply(Reply, name="Rescaled", answers=Rescale):
    """The area has changed its unit."""


class BorderPrices(Request, name="Price"):
    """The run has converged. Ask for the area's LMPs at its ties, and its parts of shared shadow prices."""

    neighbours: tuple[int, ...]


class BorderPricesReply(Reply, name="Priced", answers=BorderPrices):
    border_prices: tuple[PriceRow, ...]


class Pose(Request, name="Pose"):
    """Set up the next problem. From now on, an array lists its snapshots one after another."""

    snapshots: tuple[SnapshotRow, ...]  # consecutive periods of the intact grid first
    goal: Goal
    on_schedule: bool
    is_slack: bool  # whether this area's export follows from the others' schedules
    restores_energy: bool  # whether storage must end the last period with the case's energy


class PoseReply(Reply, name="Posed", answers=Pose):
    is_infeasible: bool  # whether the area has found that it has no solution, whatever its neighbours do


class Restrict(Request, name="Restrict"):
    """Rule out what the last point does that real equipment cannot, in the problems that follow."""

    lifts: bool  # if so, drop all such restrictions instead


class RestrictReply(Reply, name="Restricted", answers=Restrict):
    has_changed: bool  # whether the area's problem has, so that it must be solved again


class PeriodPrices(BorderPrices, name="PricePeriods"):
    """Ask for the border prices in the periods that are about to be kept."""

    periods: int


class Store(Request):
    """The area stores what has been decided, and replaces its journal by a checkpoint."""

    periods: int
    status: Status  # unless it is "converged", the period after those has failed for the reason given
    reason: str
    rounds: int  # since the last period was stored


class Keep(Store, name="Keep"):
    """Store the next periods as they were last solved."""

    unsecured: tuple[SnapshotRow, ...]
    unsecured_on_schedule: tuple[SnapshotRow, ...]
    border_prices: tuple[PriceRow, ...]
    conflicts: tuple[ConflictRow, ...] = ()


class KeepReply(Reply, name="Kept", answers=Keep):
    """The area has stored the periods."""


class Outdated(Body, name="Outdated"):
    """Sent in place of a reply, if the agent has left that problem behind, or cannot replay its journal."""


class Locate(Request, name="Locate"):
    """The parties have to go back. Ask how far the area has come. This changes nothing."""


class Located(Reply, name="Located", answers=Locate):
    round: Count  # the last that the area has answered
    periods: Count  # those that it has stored, with any that failed. Without a plan, 0
    earliest: Count  # the fewest periods that it will go back to
    status: Status  # this and the reason are those of the last period stored. If there is none, "converged"
    reason: str


class Rewind(Request, name="Rewind"):
    """Keep this many of the stored periods, forget all that was solved since, and start the next cold."""

    periods: Count


class Rewound(Reply, name="Rewound", answers=Rewind):
    """The area has gone back."""


class Relax(Request, name="Relax"):
    """The run has converged. Switch to this relaxation, whose shared variables later arrays list."""

    formulation: str
    pairs: tuple[tuple[int, int], ...]  # in place of the Welcome's


class RelaxReply(Reply, name="Relaxed", answers=Relax):
    variables: tuple[str, ...] = sent_as("quantities")  # in place of the Welcome's


class Bound(Request, name="Bound"):
    """Evaluate the dual function, the least cost + λᵀx over the relaxation, and keep it for the result."""

    multipliers: Vector = sent_as("prices")
    is_solved: bool  # whether the relaxation converged


class BoundReply(Reply, name="Bounded", answers=Bound):
    """The area has evaluated its dual function. The value is not sent."""


class NullSpace(Request, name="NullSpace"):
    """Ask which changes of the shared variables the area's measurements would notice."""

    readings: Readings


class NullSpaceReply(Reply, name="Noticed", answers=NullSpace):
    noticed: Triangle  # the orthogonal projector onto those changes


class NullVector(Request, name="NullVector"):
    """A change that no area would notice. It moves every shared variable that such a change can move."""

    change: Vector


class NullVectorReply(Reply, name="Observable", answers=NullVector):
    is_observable: bool  # whether all the area's own buses are


class Open(Request, name="Open"):
    """Begin an attempt at the intact power flow of the next period."""

    start: Literal["file", "dc", "last"]  # "dc" solves the DC model, for the angles of a later "last"
    z: Floats = sent_as("targets")  # the inputs with which the attempt before ended. It may be empty


class OpenReply(Reply, name="Opened", answers=Open):
    values: Floats  # the outputs at the start
    has_angles: bool  # whether its file has those of a solved flow
    has_reference: bool  # whether it holds the reference of an interconnection with ties
    batch: Count  # the most new outages that it takes between one Decide and the next


class Flow(Request, name="Flow"):
    """Work on the flows after these outages, where 0 is the intact grid. Arrays list them in turn."""

    solve: tuple[int, ...]  # with the inputs held
    linearise: tuple[int, ...]  # take one Newton-Raphson step
    z: Floats = sent_as("targets")  # the inputs of those two
    hold: tuple[int, ...]  # among them: first hold the buses that the last check found beyond their Q limits
    check: tuple[int, ...]
    values: Floats  # the inputs and then the outputs of each of those


class FlowReply(Reply, name="Flowed", answers=Flow):
    values: Floats  # the outputs of those that were solved or linearised
    mismatch: Floats  # of each of them, in p.u. NO_FLOW if the area found no flow
    sensitivity: Floats  # of each that was linearised: the derivatives of each output by the inputs
    own: tuple[int, ...]  # the request's outages that take out something of the area's
    failed: tuple[int, ...]  # these three are among those that were checked
    holding: tuple[int, ...]  # they passed, but a bus is beyond its Q limits and must be held
    violating: tuple[int, ...]  # they passed, and violate a limit of the area's


class Decide(Store, name="Decide"):
    """Keep the outcome of these outages, and forget any others that were begun. It may end the period."""

    secure: tuple[int, ...]
    violating: tuple[tuple[int, int], ...]  # each with the area that it is in
    diverged: tuple[tuple[int, int], ...]
    closest: int  # if the period failed in this area: how many steps came before its best. Otherwise -1


class DecideReply(Reply, name="Decided", answers=Decide):
    """The area has stored them."""


class Finish(Body, name="Finish"):
    """The run is over, and the agent should store its result."""

    status: Status
    reason: str


class Settlement(Finish, name="Settle"):
    """A Finish that also carries the prices that the area's neighbours sent to it."""

    border_prices: tuple[PriceRow, ...]


class Finished(Body, name="Finished", answers=Finish):
    """The agent has stored its result."""


class Dismiss(Body, name="Dismiss"):
    """Every party has stored its result, and the agent may exit."""


class Probe(Body, name="Probe"):
    """A reply is overdue. The broker asks whether the agent is still computing, or a message was lost."""


class Probed(Body, name="Probed"):
    """The agent has handled every message that reached it before the Probe."""


class Heartbeat(Body, name="Heartbeat"):
    """A sign of life from an agent that has nothing else to send, and the broker's answer to it."""


class Message(NamedTuple):
    run: str  # the broker's name for this run. It is empty in the Hello of an agent that has not joined yet
    area: int  # the area of the agent that sends or receives the message
    round: int  # 0 in the handshake
    body: Body
