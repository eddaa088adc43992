"""An area's own record of how some of its values moved from round to round. It is never sent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Trace:
    rounds: list[int]  # thinned out in a long run
    # By kind ("pg_mw", "qg_mvar", "vm", "va_deg" or "prices"), and then by label.
    series: dict[str, dict[str, list[float]]]
    computing: list[tuple[int, float]]  # every round, and the seconds that it took
