"""The user's names for the periods and outages, which the broker knows only by number."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tieline.grid.case import Case
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import Outage


class LabelledOutage(NamedTuple):
    branches: tuple[int, ...]
    generators: tuple[int, ...]
    label: str


@dataclass(frozen=True)
class Labels:
    times: tuple[str, ...]  # empty without a series
    hours: float
    outages: Mapping[int, LabelledOutage]
    islanding: Mapping[int, LabelledOutage]
    export_mw: Mapping[int, float] = field(default_factory=dict)  # the schedule, by area

    def reworded(self, text: str) -> str:
        """Replace "period 16" by its time, and "outage 7" by what it takes out."""

        def time(number: re.Match[str]) -> str:
            return self.times[int(number[0]) - 1] if 0 < int(number[0]) <= len(self.times) else number[0]

        def outage(found: re.Match[str]) -> str:
            known = self.outages.get(int(found[2]))
            words = f"the outage of {known.label}" if known else "an outage in another area"
            return words[0].upper() + words[1:] if found[1] == "O" else words

        text = re.sub(r"\b[Pp]eriods? \d+( to \d+)?\b", lambda found: re.sub(r"\d+", time, found[0]), text)
        return re.sub(r"\b([Oo])utage (\d+)\b", outage, text)


def labels_of(case: Case, operation: Operation) -> Labels:
    def labelled(outage: Outage) -> LabelledOutage:
        return LabelledOutage(outage.branches, outage.generators, outage.label(case))

    return Labels(
        operation.series.times if operation.series else (),
        operation.hours,
        {number: labelled(outage) for number, outage in operation.outages.items()},
        {number: labelled(outage) for number, outage in operation.numbered_islanding.items()},
        operation.export_mw,
    )


def joined_labels(parts: Sequence[Labels]) -> Labels:
    """Join the labels of areas that have the same times."""
    outages, islanding = (
        _joined([part.outages for part in parts]),
        _joined([part.islanding for part in parts]),
    )
    export_mw = {area: mw for part in parts for area, mw in part.export_mw.items()}
    return Labels(parts[0].times, parts[0].hours, outages, islanding, export_mw)


def _joined(parts: Sequence[Mapping[int, LabelledOutage]]) -> dict[int, LabelledOutage]:
    """An outage may take out something in several areas."""
    outages = {}
    for number in sorted({number for part in parts for number in part}):
        known = [part[number] for part in parts if number in part]
        outages[number] = LabelledOutage(
            tuple(sorted({row for each in known for row in each.branches})),
            tuple(sorted({row for each in known for row in each.generators})),
            " and ".join(dict.fromkeys(name for each in known for name in each.label.split(" and "))),
        )
    return outages
