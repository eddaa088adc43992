"""The bus, branch or unit that a label in a user's table stands for."""

import re
import warnings
from difflib import get_close_matches
from functools import cached_property

from tieline.files.csv_table import CellError
from tieline.files.errors import InputError, InputWarning
from tieline.files.text import label_key
from tieline.grid.case import Case
from tieline.grid.labels import first_few
from tieline.grid.names import Names, named_elements, parts_of

_NUMBER = re.compile(r"[-+]?\d{1,18}")
_STATED_NUMBER = re.compile(r"(?:row|number)(\d{1,18})")
_NOUNS = {"buses": "bus", "branches": "branch", "generators": "generator", "fixed_generation": "fixed unit"}
_NOUNS |= {"dc_lines": "DC line"}
_SHOWN = 5


class Elements:
    """Finds the elements of one table by the labels in a user's file, which are numbers, names or ids.

    A number is a row, or a bus's number. It counts before a name. `row 5` and `number 5` leave no doubt.
    A bus may also be one of `bus_sections`. Rows that are out of service are found too.
    """

    def __init__(self, case: Case, table: str) -> None:
        self._case, self._table = case.as_read or case, table
        self._noun, self._word = _NOUNS[table], "number" if table == "buses" else "row"
        self._doubts: dict[str, str] = {}  # by label, where it also fits another element than was taken
        self._numbers_as_names: list[str] = []

    def has_name(self, label: str) -> bool:
        return bool(self._names.find(label))

    def find(self, label: str) -> tuple[int, ...]:
        """Return the numbers of the element's rows. A number is returned even if the case lacks it."""
        named = _outermost(self._names.find(label))
        if not named and (stated := _STATED_NUMBER.fullmatch(label_key(label))):
            return (int(stated[1]),)
        is_number = bool(_NUMBER.fullmatch(label))
        if is_number and (int(label) in self._numbers or not named):
            found: tuple[int, ...] = (int(label),)
        elif len(named) == 1:
            found = named[0]
            if is_number:
                self._numbers_as_names.append(label)
        else:
            raise CellError(self._ambiguous(label, named) if named else self._unknown(label))
        if others := [each for each in self._names.find_all(label) if not set(each) <= set(found)]:
            self._doubts[label] = (
                f"{label!r} is read as {self._title(found)}, and names {self._title(others[0])}"
            )
        return found

    def report_doubts(self, source: str) -> None:
        """Call this once all labels of a file are found."""
        advice = f"To be certain, write `{self._word} N` or a name that is not a number."
        doubts = [text for label, text in self._doubts.items() if _NUMBER.fullmatch(label)]
        if doubts and self._numbers_as_names:
            raise InputError(
                f"{source}: {self._numbers_as_names[0]!r} can only be the name of a {self._noun}, "
                f"but {doubts[0]}. {advice}"
            )
        if self._doubts:
            more = f" In all, {len(self._doubts)} labels have two meanings." if len(self._doubts) > 1 else ""
            message = f"{source}: the {self._noun} {next(iter(self._doubts.values()))} too.{more} {advice}"
            warnings.warn(message, InputWarning, stacklevel=1)

    @cached_property
    def _named(self) -> list[tuple[str, tuple[int, ...]]]:
        sections = self._case.bus_sections if self._table == "buses" else {}
        of_sections = [(each.name, (number,)) for number, each in sections.items() if each.name]
        return [*named_elements(self._case, self._table), *of_sections]

    @cached_property
    def _names(self) -> Names:
        return Names(self._named)

    @cached_property
    def _numbers(self) -> set[int]:
        rows = getattr(self._case, self._table)
        return {*rows[rows.IDS[0]].tolist(), *(self._case.bus_sections if self._table == "buses" else ())}

    def _title(self, element: tuple[int, ...]) -> str:
        return f"{self._word} {'+'.join(map(str, element))}"

    def _ambiguous(self, label: str, named: list[tuple[int, ...]]) -> str:
        listed = first_few([self._title(each) for each in named], _SHOWN)
        return (
            f"more than one {self._noun} is called {label[:40]!r}: {listed}. Give its {self._word} or its id."
        )

    def _unknown(self, label: str) -> str:
        names = {label_key(part): part for name, _ in self._named for part in (name, *parts_of(name))}
        if close := get_close_matches(label_key(label[:100]), names, n=1):
            advice = f"Did you mean {names[close[0]]!r}?"
        elif names:
            advice = f"Give its {self._word}, or a name such as {self._named[0][0]!r}."
        else:
            advice = f"Give its {self._word} as a whole number, since the case has no names for them."
        return f"the case has no {self._noun} {label[:40]!r}. {advice}"


def _outermost(elements: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """A transformer's windings may have its name too. It then stands for all of them."""
    windings = {row for each in elements if len(each) > 1 for row in each}
    return [each for each in dict.fromkeys(elements) if len(each) > 1 or not windings.issuperset(each)]
