"""A case as a user of Python holds it, and the checks that it gets once it may have been edited."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from tieline.files.arguments import checked_arguments
from tieline.files.errors import InputWarning, raise_if_any
from tieline.files.paths import path_or
from tieline.formats.writer import save_case
from tieline.grid import case as grid
from tieline.grid.convexity import with_constant_costs
from tieline.grid.display import html_table
from tieline.grid.elements import Storage
from tieline.grid.join import stacked
from tieline.grid.validation import case_warnings, check_case, negative_status_warning
from tieline.parameters import in_python_terms

_NUMBERED = ("generators", "branches", "dc_lines", "storage", "fixed_generation")
_OWNERS = {"costs": "generators", "reactive_costs": "generators", "dc_costs": "dc_lines"}


class Case(grid.Case):
    """A power system as tables, whose columns match a Series or a dict to their rows by id."""

    def _repr_html_(self) -> str:
        tables, load_mw = self._tables(), plain_copy(self).buses.load_mva().real.sum()
        caption = f"Case {self.name}: {load_mw:.2f} MW of load, on a base of {self.base_mva:g} MVA"
        return html_table(caption, {"table": list(tables), "rows": list(map(len, tables.values()))})

    @checked_arguments(in_python_terms)
    def copy(self) -> "Case":
        """Return a copy in which no array is shared, either with this case or between two columns."""
        return for_user(self)

    @checked_arguments(in_python_terms, path=path_or("the path of a .m or .mat file"))
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the case as a MATPOWER `.m` or `.mat` file, replacing any file of that name."""
        save_case(rechecked(self), Path(path))  # unchecked, the file might not read back

    @checked_arguments(in_python_terms)
    def with_battery(
        self,
        bus: int,
        *,
        power_mw: float,
        capacity_mwh: float,
        energy_mwh: float = 0.0,
        efficiency: float = 1.0,
    ) -> "Case":
        """Return a copy with one more storage unit, which gives no Q.

        It starts with `energy_mwh` stored. `power_mw` and `efficiency` apply to both charge and discharge.
        """
        unit = Storage(**{name: np.zeros(1, self.storage[name].dtype) for name in self.storage})
        given = {"index": self.storage.index.max(initial=0) + 1, "name": "", "bus": bus, "status": 1}
        given |= {"energy_mwh": energy_mwh, "energy_rating_mwh": capacity_mwh, "thermal_rating_mva": np.inf}
        given |= dict.fromkeys(("charge_rating_mw", "discharge_rating_mw"), power_mw)
        given |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), efficiency)
        for column, value in given.items():
            unit[column] = value
        return for_user(rechecked(replace(self, storage=stacked([self.storage, unit]))))


def for_user(case: grid.Case) -> Case:
    """Return a copy whose columns carry their rows' ids."""
    case = plain_copy(case)
    tables = {name: table.for_user() for name, table in case._tables().items()}
    tables |= {name: getattr(case, name).of(tables[owners]) for name, owners in _OWNERS.items()}
    return Case(**vars(case) | tables)


def rechecked(case: grid.Case, *, is_whole: bool = True) -> grid.Case:
    """Return a checked copy, and issue the warnings that the case did not have when it was read."""
    raise_if_any(_malformed_tables(case), case.name)
    with np.errstate(all="ignore"):  # the checks report any value that is not finite
        case = with_constant_costs(plain_copy(case))
        check_case(case, case.name, is_whole=is_whole)
        found = chain(negative_status_warning(case.branches), case_warnings(case, is_whole=is_whole))
        new = [each for each in found if each not in case.warnings]
    for warning in new:
        warnings.warn(f"{case.name}: {in_python_terms(warning)}", InputWarning, stacklevel=1)
    has_costs = case.has_costs or bool(case.costs.parameters.any())
    return replace(case, has_costs=has_costs, warnings=(*case.warnings, *new))


def plain_copy(case: grid.Case) -> grid.Case:
    """Return a copy for the package's own use, whose columns are plain arrays."""
    return grid.Case(**vars(case)).copy()


def _malformed_tables(case: grid.Case) -> Iterator[str]:
    """Mistakes that no reader lets through, and that the other checks therefore do not expect."""
    for name, owners in _OWNERS.items():
        curves, rows = len(getattr(case, name)), len(getattr(case, owners))
        if curves != rows:
            yield f"{name} has {curves} rows, and {owners} has {rows}. Give each one a cost."
    for name in _NUMBERED:
        indices, counts = np.unique(getattr(case, name).index, return_counts=True)
        for index in indices[(counts > 1) | (indices < 1)]:
            yield f"{name}.index has {index}. Give each row a positive whole number of its own."
    for name in ("buses", *_NUMBERED):
        for row, text in enumerate(getattr(case, name).name.tolist(), 1):
            if not isinstance(text, str):
                yield f"{name}.name has {repr(text)[:60]} in row {row}. Give text, which may be empty."
