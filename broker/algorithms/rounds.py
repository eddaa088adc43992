"""How a method talks to the areas. It is a generator that yields requests and is sent the replies.

So a method reads from top to bottom like its algorithm, and knows nothing of sockets or time.
"""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Any, TypeVar, cast

import numpy as np

from tieline.broker.algorithms.consensus import BROKER, BrokersPart, Consensus
from tieline.broker.algorithms.registry import DEFAULT_METHOD, METHODS
from tieline.broker.algorithms.settings import Settings
from tieline.protocol.formulations import RELAXATIONS
from tieline.protocol.literals import Goal, Status
from tieline.protocol.messages import Floats, PriceRow, Request

# A margin on the suggested tolerance, since another run may not match the best of many noisy rounds.
TOLERANCE_MARGIN = 3.0

# The arrays that a converged run saves to warm-start a later one, by their keys in the warm-start file: "z",
# "prices" for λ, and any that the method adds. The dict is empty for a cold start.
WarmStart = Mapping[str, Floats]


class TransmissionErrors:
    """Evidence that values are altered between the broker and the areas, as by noise or bad data.

    Such errors pass the frames' checksums. They show when an area gives different replies to the same
    request, or when it reports that the broker received other values than it sent.
    """

    def __init__(self) -> None:
        self.largest = 0.0  # in p.u. or radians
        self._least_tolerance = self._least_mismatch = math.inf

    def record(self, error: float) -> None:
        self.largest = max(self.largest, error)

    def record_accuracy(self, mismatch_pu: float, tolerance: float) -> None:
        """Keep the best round's accuracy. `tolerance` is the smallest that this round might have met."""
        if tolerance < self._least_tolerance:
            self._least_tolerance, self._least_mismatch = tolerance, mismatch_pu

    def explanation(self, tolerance: float) -> str:
        """Explain why a run with this tolerance did not converge, and suggest a remedy."""
        text = (
            f"Values were altered between the broker and the areas, by up to {self.largest:.1g} p.u. or rad, "
            "so the links have noise or bad data."
        )
        if self._least_tolerance < math.inf:
            text += f" The best round had a mismatch of {self._least_mismatch:.1g} p.u."
        needed = max(TOLERANCE_MARGIN * self._least_tolerance, 2 * tolerance)
        if needed > 1:
            return f"{text} No useful --tol would do with this method. Repair the links."
        advised = 10.0 ** math.ceil(math.log10(needed))
        return f"{text} Repair the links, or try for a rougher answer with --tol {advised:g}."


@dataclass(frozen=True)
class Context:
    """All that a method is given."""

    consensus: Consensus
    settings: Settings
    cost_unit: float  # in $/h. Costs are divided by it, so that a typical price is about 1
    warm_start: WarmStart = field(default_factory=dict)
    transmission_errors: TransmissionErrors = field(default_factory=TransmissionErrors)
    goal: Goal = "cost"
    rescalings: int = 0  # how often `cost_unit` has been lowered

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.settings.method_parameters(self.cost_unit)


@dataclass(frozen=True)
class Residuals:
    """How far the areas are from agreeing on an optimum, as far as the broker can tell."""

    disagreement: float  # the largest |x − z|, in p.u. or radians
    mismatch_pu: float  # the largest bus power mismatch that the disagreement causes
    # The largest violation of the optimality conditions, in cost units per p.u. or radian. A flow has NaN.
    dual: float = math.nan


@dataclass(frozen=True)
class Exchange:
    """One round: a request for each area, by its number."""

    requests: Mapping[int, Request]
    residuals: Residuals | None = None  # from the previous round, if that round measured them
    # The round may end without these areas' replies. A late area gets no new request until it has replied.
    may_be_late: frozenset[int] = frozenset()
    relaxation: Consensus | None = None  # in the rounds of a bound, the layout that the arrays follow
    # Only in a run of several snapshots.
    snapshots: int = 1
    periods_done: int | None = None
    outages_done: int | None = None  # in the scan of a power flow
    checkpoint: bytes | None = None  # from which the run can resume with this round, whatever came before


@dataclass(frozen=True)
class Termination:
    status: Status
    reason: str = ""
    residuals: Residuals | None = None  # the last residuals, if the run did not converge
    warm_start: WarmStart = field(default_factory=dict, compare=False)  # if it converged
    border_prices: Mapping[int, Sequence[PriceRow]] = field(default_factory=dict)  # by recipient
    periods_done: int | None = None  # only in a run of several snapshots

    @staticmethod
    def infeasible(evidence: str) -> "Termination":
        return Termination("infeasible", f"{evidence} Check the loads and the limits.")

    @staticmethod
    def infeasible_alone(areas: Sequence[int]) -> "Termination":
        if len(areas) == 1:
            return Termination.infeasible(f"Area {areas[0]} has no solution, whatever its neighbours do.")
        named = ", ".join(map(str, areas[:50]))
        return Termination.infeasible(f"Areas {named} have no solution, whatever their neighbours do.")


Outcome = TypeVar("Outcome")

Replies = Mapping[int, Any]  # by area, in order of area. Each is of the type that its request calls for
Rounds = Generator[Exchange, Replies, Outcome]
Run = Callable[[Context], Rounds[Termination]]


def load_method(name: str) -> Run:
    return cast(Run, resolve_name(f"{__package__}.{METHODS[name].run}"))


def relayed(method: Rounds[Outcome], relay: Callable[[Exchange], Rounds[Replies]]) -> Rounds[Outcome]:
    """Pass each of the method's rounds to `relay`, which may alter it, and which returns its replies."""
    replies: Any = None
    while True:
        try:
            exchange = method.send(replies)
        except StopIteration as stop:
            return cast(Outcome, stop.value)
        replies = yield from relay(exchange)


def answering_for(part: BrokersPart, method: Rounds[Outcome]) -> Rounds[Outcome]:
    """Answer the method's requests to `BROKER` here, so that only the areas' requests go on the wire."""
    residuals = None  # held back until a round goes on the wire

    def relay(exchange: Exchange) -> Rounds[Replies]:
        nonlocal residuals
        requests, residuals = dict(exchange.requests), exchange.residuals or residuals
        own, replies = requests.pop(BROKER, None), dict[int, Any]()
        if requests:
            late = exchange.may_be_late - {BROKER}
            replies |= yield replace(exchange, requests=requests, residuals=residuals, may_be_late=late)
            residuals = None
        return replies if own is None else {BROKER: part.handle(own)} | replies

    return relayed(method, relay)


def run_method(context: Context, run: Run | None = None) -> Rounds[Termination]:
    """Run a method for at most `max_rounds`, by default the one in the settings. Add advice if it fails."""
    settings, residuals, number = context.settings, None, 0
    method = (run or load_method(settings.method))(context)
    if part := context.consensus.brokers_part:
        method = answering_for(part, method)
    try:
        exchange = next(method)
        for number in range(1, settings.max_rounds + 1):  # noqa: B007
            exchange = method.send((yield exchange))
            _require_finite(exchange)
            residuals = exchange.residuals or residuals
        end = Termination("not_converged", f"The limit of {number} rounds was reached.", residuals)
    except StopIteration as stop:
        end = stop.value
    except (ArithmeticError, ValueError) as error:  # it must not take with it what the run has solved
        return Termination("failed", f"The method broke down in round {number}: {error}.")
    if end.status != "not_converged":
        return end
    if (errors := context.transmission_errors).largest:
        return replace(end, reason=f"{end.reason} {errors.explanation(settings.tolerance)}")
    last = end.residuals
    direction = "larger" if last is None or last.mismatch_pu > last.dual else "smaller"
    mismatch = f" The largest mismatch is {last.mismatch_pu:.2g} p.u." if last else ""
    return replace(end, reason=f"{end.reason}{mismatch} {_advice(context).format(direction=direction)}")


def _require_finite(exchange: Exchange) -> None:
    values = (value for request in exchange.requests.values() for value in vars(request).values())
    if not np.isfinite(np.hstack([0.0, *values])).all():
        raise ArithmeticError("its next request has a value that is not finite")


def _advice(context: Context) -> str:
    """The methods advise one another in one direction only: any other, admm, newton, and then central."""
    settings, consensus, newton = context.settings, context.consensus, METHODS["newton"]
    is_too_large = not newton.can_solve(max(consensus.sizes), consensus.snapshots)
    if settings.method == DEFAULT_METHOD and (settings.formulation in RELAXATIONS or is_too_large):
        return newton.advice
    return METHODS[settings.method].advice
