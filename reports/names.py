"""What the reports call areas, buses, generators and lines: the user's own names, or else their numbers."""

from collections import Counter
from typing import Any

from tieline.grid.names import without_long_id
from tieline.grid.renumbering import unqualified
from tieline.grid.solution import BranchResults
from tieline.reports.text import ARROW
from tieline.results.result import Result

MAX_CHARACTERS = 60

_NOUNS = {"generators": "gen", "branches": "branch", "dc_lines": "DC line", "storage": "unit"}


def one_line(name: str, most: int = MAX_CHARACTERS) -> str:
    """The name without a long id, control characters or runs of spaces, and cut to `most` characters."""
    text = " ".join("".join(each if each.isprintable() else " " for each in without_long_id(name)).split())
    return text if len(text) <= most else f"{text[: most - 1]}…"


def area_name(result: Result, area: int) -> str:
    """Such as "North" or "2"."""
    return one_line(result.area_label(area))


def area_title(result: Result, area: int) -> str:
    """Such as "North" or "area 2"."""
    name = area_name(result, area)
    return f"area {name}" if name.isdigit() else name


def in_direction_of_flow(from_bus: int, to_bus: int, pf_mw: float, pt_mw: float) -> tuple[int, int]:
    return (from_bus, to_bus) if pf_mw >= pt_mw else (to_bus, from_bus)


def sending_end_first(lines: BranchResults, row: int) -> tuple[int, int]:
    return in_direction_of_flow(lines.from_bus[row], lines.to_bus[row], lines.pf_mw[row], lines.pt_mw[row])


class Names:
    """For a snapshot. A table is given by its name, and a row by its position in the table."""

    def __init__(self, result: Result) -> None:
        self._result, buses = result, result.tables["buses"]
        self._buses = dict(zip(buses.bus.tolist(), map(one_line, buses.name), strict=True))
        self._uses = Counter(self._buses.values())
        self.owners = {tie.from_bus: tie.from_area for tie in result.ties}  # each bus's area
        self.owners |= {tie.to_bus: tie.to_area for tie in result.ties}
        self.owners |= dict(zip(buses.bus.tolist(), buses.area.tolist(), strict=True))
        self.areas = {area: area_name(result, area) for area in set(self.owners.values())}
        self._rows: dict[str, dict[tuple[int, int], int]] = {}
        self._has_repeats: dict[str, bool] = {}

    def bus(self, bus: int) -> str:
        """The bus's name, or its number if it has none. If several buses share the name, give both."""
        name = self._buses.get(bus, "")
        if name and self._uses[name] == 1:
            return name
        return f"{self.number(bus)} {name}".strip() if name or self.number(bus) >= 0 else "far end"

    def number(self, bus: int) -> int:
        """The number that its own area gives it."""
        return int(unqualified(bus)[1] if self._result.is_qualified else bus)

    def place(self, *buses: int) -> tuple[str, str]:
        """A bus or the ends of a line, and its area, or both areas for a tie."""
        areas = dict.fromkeys(self.owners[bus] for bus in buses)
        return ARROW.join(map(self.bus, buses)), ARROW.join(self.areas[area] for area in areas)

    def element(self, table: str, row: int) -> str:
        """Its name, or else such as "gen 1". If areas number their own rows, that is "gen 1 of area 2"."""
        rows = self._result.tables[table]
        if table == "buses":
            return self.bus(rows.bus[row])
        if name := one_line(rows.name[row]):
            return name
        if table not in self._has_repeats:
            self._has_repeats[table] = len(set(rows.index.tolist())) < len(rows)
        numbered = f"{_NOUNS[table]} {rows.index[row]}"
        if self._has_repeats[table]:
            return f"{numbered} of {area_title(self._result, rows.area[row])}"
        return numbered

    def rows(self, table: str) -> dict[tuple[int, int], int]:
        """Each row, by the `index` and `bus` of a limit on it. Two areas' rows may have the same index."""
        if table not in self._rows:
            rows = self._result.tables[table]
            indices = rows.bus if table == "buses" else rows.index
            keys = zip(indices.tolist(), _buses_of(rows).tolist(), strict=True)
            self._rows[table] = {key: row for row, key in enumerate(keys)}
        return self._rows[table]


def _buses_of(rows: Any) -> Any:
    return rows.from_bus if isinstance(rows, BranchResults) else rows.bus
