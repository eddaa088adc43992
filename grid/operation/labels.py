"""The user's names for the periods and outages, which the broker knows only by number."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple


class Element(NamedTuple):
    kind: str  # "branch", "generator" or "DC line"
    row: int  # in its area's file
    area: int


class LabelledOutage(NamedTuple):
    elements: tuple[Element, ...]
    label: str

    def rows(self, kind: str) -> list[int]:
        return [each.row for each in self.elements if each.kind == kind]


@dataclass(frozen=True)
class Labels:
    times: tuple[str, ...] = ()  # empty without a series
    hours: float = 1.0
    outages: Mapping[int, LabelledOutage] = field(default_factory=dict)
    islanding: Mapping[int, LabelledOutage] = field(default_factory=dict)
    export_mw: Mapping[int, float] = field(default_factory=dict)  # the schedule, by area
    nodes: Mapping[int, tuple[int, int]] = field(default_factory=dict)  # of one area: see `StudyNodes`
    area_names: Mapping[int, str] = field(default_factory=dict)  # in a study of own models

    def reworded(self, text: str) -> str:
        """Replace "period 16" by its time, and "outage 7" by what it takes out, and "area 2" by any name."""

        def areas(found: re.Match[str]) -> str:
            numbers = list(map(int, found[1].split(", ")))
            is_named = self.area_names.keys() >= set(numbers)
            return ", ".join(self.area_names[each] for each in numbers) if is_named else found[0]

        def time(number: re.Match[str]) -> str:
            return self.times[int(number[0]) - 1] if 0 < int(number[0]) <= len(self.times) else number[0]

        def outage(found: re.Match[str]) -> str:
            known = self.outages.get(int(found[2]))
            words = f"the outage of {known.label}" if known else "an outage in another area"
            return words[0].upper() + words[1:] if found[1] == "O" else words

        text = re.sub(r"\b[Aa]reas? (\d+(?:, \d+)*)\b", areas, text)
        text = re.sub(r"\b[Pp]eriods? \d+( to \d+)?\b", lambda found: re.sub(r"\d+", time, found[0]), text)
        return re.sub(r"\b([Oo])utage (\d+)\b", outage, text)


def instant(time: str | datetime) -> str | datetime:
    """A time in a form that is equal for different spellings. A period's number stays as it is."""
    with suppress(ValueError):
        return datetime.fromisoformat(time) if isinstance(time, str) and not time.isdigit() else time
    return time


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
        # An outage's label names each of its elements in turn. A tie has the same name in both its areas.
        named = [
            pair for each in known for pair in zip(each.label.split(" and "), each.elements, strict=True)
        ]
        elements = dict(sorted(dict(reversed(named)).items(), key=lambda pair: pair[1]))
        outages[number] = LabelledOutage(tuple(elements.values()), " and ".join(elements))
    return outages
