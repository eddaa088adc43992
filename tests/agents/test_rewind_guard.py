"""Going back gives a broker one more set of what an area sends only once, and no more."""

import numpy as np
import pytest

from tieline.agents.rewind_guard import RewindGuard
from tieline.protocol.errors import ProtocolError
from tieline.protocol.messages import BorderPrices, Keep, NullVector, PeriodPrices, Pose, Rewind


def pose(*periods):
    return Pose(tuple((period, 0) for period in periods), "cost", False, False, True)


def keep(count):
    return Keep(count, "converged", "", 1, (), (), ())


def go_back(guard, answered, periods, stored):
    for request in answered:
        guard.note(request)
    guard.allow(Rewind(periods), stored)
    guard.note(Rewind(periods))


@pytest.mark.parametrize(
    "request_", [BorderPrices((2,)), NullVector(np.zeros(4))], ids=["prices", "estimate"]
)
def test_a_snapshot_is_taken_back_once(request_):
    guard = RewindGuard()
    for answered in ([], [request_], [], []):
        go_back(guard, answered, 0, 0)
    with pytest.raises(ProtocolError, match="a third time"):
        go_back(guard, [request_], 0, 0)


@pytest.mark.parametrize(
    ("last", "stored"), [(PeriodPrices((2,), 2), 1), (keep(2), 3)], ids=["priced", "kept"]
)
def test_keeping_one_more_period_does_not_free_the_later_ones(last, stored):
    guard = RewindGuard()
    go_back(guard, [pose(0, 1, 2), PeriodPrices((2,), 3)], 0, 0)
    with pytest.raises(ProtocolError, match="a third time"):
        go_back(guard, [pose(0, 1, 2), keep(1), pose(1, 2), last], 1, stored)


def test_each_horizon_may_be_taken_back_in_its_turn():
    guard = RewindGuard()
    for period in range(3):
        go_back(guard, [pose(period, period + 1), keep(1)], period, period + 1)
        go_back(guard, [pose(period, period + 1), keep(1)], period + 1, period + 1)
        assert guard.earliest(period + 1) == period + 1
