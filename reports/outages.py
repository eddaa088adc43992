"""What became of a run's outages, as sentences and tables for both the terminal and the page."""

from collections import Counter, defaultdict

from tieline.grid.labels import first_few
from tieline.reports.text_table import TextTable, counted, tabulated
from tieline.runs.result import Result

_MOST_NAMED = 8
# By status, the most serious first.
_STATUS_WORDS = {
    "unsecured": "unsecured",
    "unsecured_on_schedule": "unsecured on the schedule",
    "binding": "binding",
    "islanding": "splits the grid",
    "secured": "secured",
}


class OutageAnswers:
    def __init__(self, result: Result) -> None:
        self._is_series = bool(result.periods)
        # By status and then by label, the number of periods in which an outage has that status.
        self._periods = defaultdict[str, Counter[str]](Counter)
        for rows in result.rows_by_period("outages"):
            for status, label in dict.fromkeys((row["status"], row["label"]) for row in rows):
                self._periods[status][label] += 1

    def verdict(self, *, of_one_area: bool = False) -> list[str]:
        """Sentences that count the outages that are secured, and name those that are not."""
        periods = self._periods
        secured = {*periods["secured"], *periods["binding"], *periods["unsecured_on_schedule"]}
        count = len(secured - set(periods["unsecured"]))
        binding = len(set(periods["binding"]) - set(periods["unsecured"]))
        where = " in this area or on its ties" * of_one_area
        restrict = f"{binding or 'none'} {'restrict' if binding > 1 else 'restricts'} the dispatch"
        lines = [f"Secure against {counted(count, 'outage')}{where}, of which {restrict}."] if count else []
        for status, words in (
            ("unsecured", "Unsecured, since no dispatch can meet the outage"),
            ("unsecured_on_schedule", "Unsecured on the schedule only"),
            ("islanding", "Left out, since the outage splits the grid"),
        ):
            if periods[status]:
                lines.append(f"{words}: {self._listed(status)}.")
        return lines

    def binding(self) -> TextTable:
        rows = (
            (label, count if self._is_series else "")
            for label, count in self._periods["binding"].most_common()
        )
        return tabulated("Outages that restrict the dispatch", ("Binding outage", "Periods"), rows)

    def statuses(self) -> TextTable:
        """An outage is listed as secured only if it has no other status in any period."""
        notable = {label for status, each in self._periods.items() if status != "secured" for label in each}
        rows = (
            (label, words, count if self._is_series else "")
            for status, words in _STATUS_WORDS.items()
            for label, count in self._periods[status].most_common()
            if status != "secured" or label not in notable
        )
        return tabulated("Most serious first", ("Outage", "Status", "Periods"), rows, labels=2)

    def _listed(self, status: str) -> str:
        names = [
            label + f" in {counted(count, 'period')}" * (self._is_series and status != "islanding")
            for label, count in self._periods[status].items()
        ]
        return first_few(names, _MOST_NAMED)
