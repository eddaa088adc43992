"""A case as the text of a MATPOWER file, which reads back bit for bit."""

import re

import numpy as np

from tieline.grid.case import Case, Floats, Integers, Table
from tieline.grid.columns import BRANCH, BUS, GEN, GENCOST, UNUSED_GEN_HEADINGS, Layout

_MAX_NAME_LENGTH = 63  # MATLAB's limit

# A heading, and the values under it.
Column = tuple[str, Floats | Integers]


def case_text(case: Case) -> str:
    unused: list[Column] = [(heading, np.zeros(len(case.generators))) for heading in UNUSED_GEN_HEADINGS]
    parameters: list[Column] = [("", values) for values in case.costs.parameters.T]
    sections = [
        f"function mpc = {_identifier(case.name)}\n"
        "mpc.version = '2';\n"
        f"mpc.baseMVA = {_numbers([float(case.base_mva)])[0]};\n",
        _matrix("bus", "Buses", _columns(case.buses, BUS)),
        _matrix("gen", "Generators", _columns(case.generators, GEN) + unused),
        _matrix("branch", "Branches", _columns(case.branches, BRANCH)),
        _matrix(
            "gencost",
            "Costs in $/h of MW. Model 2 is followed by n coefficients, highest power first.",
            _columns(case.costs, GENCOST) + parameters,
        ),
    ]
    for table, index in (("gen", case.generators.index), ("branch", case.branches.index)):
        if not np.array_equal(index, np.arange(1, len(index) + 1)):
            title = f"Where each row of mpc.{table} stood in the original case"
            sections.append(_matrix(f"{table}_index", title, [("row", index)]))
    return "\n".join(sections)


def _identifier(name: str) -> str:
    identifier = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return (identifier if identifier[:1].isalpha() else f"case_{identifier}")[:_MAX_NAME_LENGTH]


def _columns(table: Table, layout: Layout) -> list[Column]:
    return [(heading, getattr(table, field)) for field, heading in layout.headings.items()]


def _matrix(field: str, title: str, columns: list[Column]) -> str:
    headings, *rows = map("  ".join, zip(*(_aligned(*column) for column in columns), strict=True))
    body = "".join([f"  {row};\n" for row in rows])
    return f"%% {title}\nmpc.{field} = [\n% {headings.rstrip()}\n{body}];\n"


def _aligned(heading: str, values: Floats | Integers) -> list[str]:
    """The heading and the values, all of one width."""
    # Formatting is the slow part and most columns repeat a few values, so each is formatted once.
    # They are told apart by their bits, which keeps -0 from 0.
    bits, which = np.unique(values.view(f"i{values.itemsize}"), return_inverse=True)
    distinct = _numbers(bits.view(values.dtype).tolist())
    width = max(map(len, [heading, *distinct]))
    cells = np.array([text.rjust(width) for text in distinct], dtype=object)
    return [heading.rjust(width), *cells[which].tolist()]


def _numbers(values: list[float]) -> list[str]:
    """The shortest texts that give these values back."""
    text = repr(values)[1:-1] + ","
    return text.replace(".0,", " ").replace(",", "").replace("inf", "Inf").replace("nan", "NaN").split()
