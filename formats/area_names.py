"""An area of the run, as a series or a schedule names it."""

from difflib import get_close_matches

import numpy as np

from tieline.files.csv_table import CellError
from tieline.grid.area_labels import area_label
from tieline.grid.case import Case
from tieline.grid.labels import first_few
from tieline.grid.names import Names
from tieline.grid.own_model import OUTSIDE

_AREAS_SHOWN = 20


def area_named(case: Case, given: object) -> int:
    """Return the number of the area that has this number or name. Letter case does not matter."""
    areas, label = np.setdiff1d(case.buses.area, OUTSIDE).tolist(), area_label(given)
    if isinstance(label, int) and label in areas:
        return label
    names = {area: case.area_names[area] for area in areas if area in case.area_names}
    titles = {area: case.area_title(area) for area in names}
    for spellings in (names, titles):
        if len(alike := Names((name, (area,)) for area, name in spellings.items()).find(str(given))) == 1:
            return alike[0][0]
    close = get_close_matches(str(given).title(), names.values(), n=1)
    listed = first_few(list(map(case.area_title, areas)), _AREAS_SHOWN)
    advice = f"Did you mean {close[0]}?" if close else f"Its areas are {listed}."
    raise CellError(f"the run has no area {str(given)[:30]!r}. {advice}")
