"""Prints Markdown tables that can be pasted into the manual."""

from collections.abc import Iterable, Sequence


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{_line(headings)}\n|{'---|' * len(headings)}")
    for row in rows:
        print(_line(row))


def _line(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"
