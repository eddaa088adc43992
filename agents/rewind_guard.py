"""How far back a broker may take an agent.

An area sends its prices once for each period, and takes the test of observability once, or a broker could
probe it at many points. Going back lifts those rules. So the agent takes back such a period only once, unless
its operator starts it again, and never goes into a horizon before the latest. A snapshot is one period.
"""

from tieline.protocol.errors import ProtocolError
from tieline.protocol.messages import Body, BorderPrices, NullVector, PeriodPrices, Pose, Rewind, Store


class RewindGuard:
    def __init__(self) -> None:
        self._marker: Pose | Store | Rewind | None = None  # the last request that shows where a horizon began
        self._disclosed = 0  # the periods since then for which the area has sent what it sends only once
        self._taken_back = 0  # this process has taken back disclosed or stored periods up to this many

    def note(self, request: Body) -> None:
        """Take in a request that was answered, by this process or an earlier one."""
        if isinstance(request, Store | Rewind) or (isinstance(request, Pose) and request.goal != "screening"):
            self._marker, self._disclosed = request, 0
        elif isinstance(request, PeriodPrices):
            self._disclosed = request.periods
        elif isinstance(request, BorderPrices | NullVector):
            self._disclosed = 1

    def earliest(self, stored: int) -> int:
        """The fewest periods that the area will go back to, given how many it has stored."""
        match self._marker:
            case Pose(snapshots=[(first, _), *_]):
                return first
            case Store(periods=count, status=status):
                return max(0, stored - count - (status != "converged"))
            case Rewind(periods=count):
                return count
        return 0

    def allow(self, rewind: Rewind, stored: int) -> None:
        """Raise ProtocolError unless the agent may obey."""
        earliest = self.earliest(stored)
        if not earliest <= rewind.periods <= stored:
            raise ProtocolError(
                f"Rewind is to {rewind.periods} periods, and the area can keep from {earliest} to {stored}"
            )
        decided = max(stored, earliest + self._disclosed)
        if rewind.periods < min(decided, self._taken_back):
            raise ProtocolError(
                "Rewind would make the area disclose a third time what it discloses only once. To allow "
                "that, start every party again"
            )
        if rewind.periods < decided:
            self._taken_back = decided
