"""The branches of a snapshot, ranked by their loading."""

import numpy as np

from tieline.reports.names import Names, sending_end_first
from tieline.reports.text import TextTable, tabulated
from tieline.results.result import Result

_MOST = 200


def loadings_table(result: Result, names: Names) -> TextTable:
    lines = result.tables["branches"]
    loading = lines.loading_percent
    rows = (
        (
            names.element("branches", row),
            *names.place(*sending_end_first(lines, row)),
            f"{loading[row]:.1f}",
            max(lines.pf_mw[row], lines.pt_mw[row]),
            lines.limit_mva[row],
        )
        for row in np.argsort(-loading.round(2), kind="stable")[: min(_MOST, np.isfinite(loading).sum())]
    )
    headings = "Most loaded", "Buses", "Area", "Loading %", "Sent MW", "Limit MVA"
    return tabulated(f"The most loaded branches, of up to {_MOST}", headings, rows, labels=3)
