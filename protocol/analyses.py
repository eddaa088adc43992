"""The table of analyses, which are the questions that a run can answer. It imports no numerics.

Each package holds its own piece of an analysis, in a module that is found by the analysis' name. So the
broker still imports nothing of a grid.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Analysis:
    name: str
    title: str  # in messages
    command: str  # the subcommand, which is also its module in `cli`
    task: str  # what the command says that it is doing
    options: tuple[str, ...]  # those that it takes, among the options that not every analysis does
    scale: str  # `price_scale` is the order of magnitude of this
    scale_exponent: int  # the scale goes with the base power to this power
    requests: tuple[str, ...] = ()  # by wire name: those that it adds to the method's
    # By wire name, what a message tells the broker, where that is not what it tells in an OPF.
    meanings: Mapping[str, str] = field(default_factory=dict)
    # The distributed methods that it has, if not all. The first is its default on one machine.
    methods: tuple[str, ...] = ()
    help: Mapping[str, str] = field(default_factory=dict)  # of the options that mean something else in it


OPF, ESTIMATION, FLOW = "opf", "estimation", "flow"
UNOBSERVABLE = "The measurements do not determine the whole state, so nothing was estimated."

_ROWS = (
    Analysis(
        OPF,
        "an OPF",
        "solve",
        "Solving",
        (
            *("formulation", "bound", "local_solver", "objective", "costs"),
            *("series", "horizon", "step", "contingencies", "redispatch", "schedule", "savings"),
        ),
        "a marginal price, in $/h per p.u.",
        1,
        ("Price",),
    ),
    Analysis(
        ESTIMATION,
        "a state estimation",
        "estimate",
        "Estimating",
        ("measurements",),
        "a power measurement's weight 1/sigma^2, with sigma in p.u.",
        2,
        ("NullSpace", "NullVector"),
        {
            "Solved": "The border voltages that best fit the area's measurements, given the broker's "
            "multipliers.",
            "Begun": "The border voltages of a linearised fit, and the area's gain matrix reduced to its "
            "border.",
            "Moved": "The border voltages, a prediction of the next ones, and the area's gain matrix reduced "
            "to its border. That depends on the area's network and on its meters' places and accuracies.",
            "Measured": "That the area can take a full step.",
            "Weighed": "Whether the grid's errors are within fixed limits, which depends on none of the "
            "area's data.",
        },
    ),
    Analysis(
        FLOW,
        "a power flow",
        "flow",
        "Solving the power flow of",
        ("formulation", "q_limits", "slack", "series", "contingencies", "schedule"),
        "nothing, since a power flow has no objective",
        0,
        methods=("newton", "admm"),
        help={
            "method": "newton is Newton-Raphson, and discloses each area's equivalent at its border. admm "
            "sends only border voltages. central solves in one piece.  [default: newton]",
            "formulation": "The network equations: ac, or dc, which has no losses, Q or V.",
            "tol": "The largest power mismatch to accept, in p.u.",
            "contingencies": "The outages to solve the flow after: a table of branches, generators and DC "
            "lines, a MATPOWER contingency table, every tie, or every branch. With several models, repeat it "
            "as NAME=FILE.",
        },
    ),
)

ANALYSES = {analysis.name: analysis for analysis in _ROWS}
