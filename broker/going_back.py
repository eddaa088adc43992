"""Take every party back to the last point that all can reach without replaying a journal.

That is the start of the first horizon that some area has not stored, or else the start of the run. A replay
is no use once a party computes other bits, as it may with another processor or release.
"""

from collections.abc import Callable, Mapping

from tieline.broker.algorithms.rounds import Exchange, Rounds, Termination
from tieline.broker.plan import Plan
from tieline.broker.study import Study
from tieline.protocol.analyses import FLOW
from tieline.protocol.errors import PeerError
from tieline.protocol.messages import Locate, Located, Rewind


def going_back(study: Study, start_at: Callable[[int], Rounds[Termination]]) -> Rounds[Termination]:
    """`start_at` runs the method cold, from this period on. Raise PeerError if there is no shared point."""
    areas, plan = sorted(study.areas), study.plan or Plan()
    found: Mapping[int, Located] = yield Exchange(dict.fromkeys(areas, Locate()))
    behind = min(areas, key=lambda area: found[area].periods)
    ahead = max(areas, key=lambda area: found[area].earliest)
    last = found[behind]
    period, has_ended = resume_point(plan, last.periods, last.status, study.settings.analysis)
    if period < found[ahead].earliest:
        raise PeerError(
            f"area {behind} has stored {last.periods} periods, and area {ahead} cannot go back to fewer than "
            f"{found[ahead].earliest}. Restore the folder of area {behind}, or give every party --fresh"
        )
    periods_done = period if study.plan else None
    yield Exchange(dict.fromkeys(areas, Rewind(period)), periods_done=periods_done)
    if has_ended:
        return Termination(last.status, last.reason, periods_done=periods_done)
    return (yield from start_at(period))


def resume_point(plan: Plan, stored: int, last_status: str, analysis: str) -> tuple[int, bool]:
    """Return how many of the stored periods stay, and whether they end the run.

    A process that was killed as it wrote may have stored only some of a horizon's periods.
    """
    if plan.is_open_ended:
        return stored, False
    # The periods of a power flow are independent, so it goes on after one has failed.
    if (last_status != "converged" and analysis != FLOW) or stored >= plan.periods:
        return stored, True
    starts = range(0, plan.periods - plan.horizon + plan.step, plan.step)
    return max((start for start in starts if start <= stored), default=0), False
