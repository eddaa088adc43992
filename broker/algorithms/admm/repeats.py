"""Screening ADMM's replies for bad data, by repeating a request until two of its replies agree."""

import math
from collections import defaultdict

import numpy as np

from tieline.broker.algorithms.admm.async_rounds import AsyncRounds
from tieline.broker.algorithms.admm.iterate import AdmmIterate
from tieline.broker.algorithms.rounds import Context, Rounds
from tieline.protocol.messages import Floats

# By local solver: how closely two solves of one problem agree, in p.u. or radians.
SOLVE_ACCURACY = {"interior-point": 1e-7, "slsqp": 1e-4}
MAX_REPEATS = 8  # if no two replies agree by then, the link is noisy and repeating cannot help
# On a noisy link, two replies agree if they differ by at most this multiple of the smallest difference seen.
NOISE_MARGIN = 20.0


class ReplyScreen:
    """Finds replies that may hold bad data, and repeats their requests.

    A reply is suspect if it implies a strongly concave cost. That is because an error e adds e to x and We to
    the multipliers at x, which looks like a cost with the Hessian −W. Once an area has had a gross error, all
    its later replies are suspect.
    """

    def __init__(self, context: Context, rounds: AsyncRounds) -> None:
        self._consensus, self._errors, self._rounds = context.consensus, context.transmission_errors, rounds
        accuracy = SOLVE_ACCURACY[context.settings.local_solver]
        self._accuracy = dict.fromkeys(self._consensus.shared, accuracy)
        self._closest: defaultdict[int, float] = defaultdict(lambda: math.inf)
        self._has_bad_data: set[int] = set()
        self._last: tuple[AdmmIterate, Floats] | None = None

    def run(self) -> Rounds[None]:
        """Replace the latest replies by confirmed ones where they are suspect."""
        seen = {area: [self._rounds.replies[area].values] for area in self._suspects()}
        for _ in range(MAX_REPEATS):
            if not seen:
                break
            yield from self._rounds.repeat(list(seen))
            seen = {area: earlier for area, earlier in seen.items() if not self._is_confirmed(area, earlier)}
        for area in seen:
            self._accuracy[area] = max(self._accuracy[area], NOISE_MARGIN * self._closest[area])
        self._last = self._rounds.answered, self._rounds.x

    def _suspects(self) -> list[int]:
        iterate, x = self._rounds.answered, self._rounds.x
        suspects = set(self._has_bad_data)
        if self._last and self._last[0].barrier == iterate.barrier:
            dx = x - self._last[1]
            dm = iterate.multipliers_at(x) - self._last[0].multipliers_at(self._last[1])
            concavity = dx * (dm - iterate.penalty @ dx / 2)
            for area, span in self._consensus.spans.items():
                if concavity[span].sum() > 0 and abs(dx[span]).max() > self._accuracy[area]:
                    suspects.add(area)
        return [area for area in sorted(suspects) if self._rounds.is_current_and_optimal(area)]

    def _is_confirmed(self, area: int, earlier: list[Floats]) -> bool:
        """Compare the area's latest reply with its earlier ones to the same request, and add it to them."""
        if not self._rounds.is_current_and_optimal(area):
            return True  # a failed solve may not be reproducible, so it is not compared
        values = self._rounds.replies[area].values
        distances = abs(np.array(earlier) - values).max(axis=1, initial=0)
        earlier.append(values)
        self._closest[area] = min(self._closest[area], distances.min())
        is_confirmed = distances.min() <= self._accuracy[area]
        is_altered = distances.max() > self._accuracy[area]
        if is_altered:
            self._errors.record(float(distances.max()))
        if is_altered and is_confirmed:
            self._has_bad_data.add(area)
        return bool(is_confirmed)
