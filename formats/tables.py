"""From MATPOWER's struct of matrices to a checked case, whatever kind of file the struct came from."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from tieline.files.errors import MAX_PROBLEMS_SHOWN, InputError, raise_if_any
from tieline.formats.budget import MAX_ELEMENTS
from tieline.formats.extensions import with_curves, with_parts
from tieline.formats.matlab.values import Ragged, known
from tieline.formats.unmodelled import disabled_extensions, is_switched_on, unmodelled
from tieline.grid.case import Case
from tieline.grid.columns import BRANCH, BUS, DCLINE, DCLINECOST, FIXED_GEN, GEN, GENCOST, STORAGE, Layout
from tieline.grid.convexity import with_constant_costs
from tieline.grid.costs import PIECEWISE_LINEAR, POLYNOMIAL, Costs
from tieline.grid.elements import Branches, Buses, DcLines, FixedGeneration, Generators, Storage
from tieline.grid.table import Floats, Integers, Mask, Texts
from tieline.grid.validation import case_warnings, negative_status_warning, problems_of

MAX_COST_TERMS = 1000  # coefficients or points of one curve
_PANDAPOWER_DCLINE_COLUMNS = 2  # loss_mw and loss_percent
# Half of each of these fields is added to these end shunts.
_PANDAPOWER_SHUNTS = {
    "branch_g": ("g_from_pu", "g_to_pu"),
    "branch_g_asym": ("g_to_pu",),
    "branch_b_asym": ("b_to_pu",),
}

_CHARGING = 4  # the branch table's column for the charging susceptance


def case_from_tables(
    struct: Mapping[str, Any],
    name: str,
    source: str,
    *,
    dc_lines: bool = False,
    is_whole: bool = True,
    completed: Callable[[Case], Case] = lambda case: case,
) -> Case:
    """Build a valid case from MATPOWER's fields (numbers, arrays or lists). Errors begin with `source`.

    `completed` adds what those fields cannot hold, before the case is checked.
    """
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in struct]:
        raise InputError(
            f"{source}: the case has no mpc.{' and no mpc.'.join(missing)}. Is the file truncated?"
        )
    tables = _Tables(struct, source)
    with np.errstate(all="ignore"):  # the checks report any value that is not finite
        case = tables.case(name, dc_lines or is_switched_on(struct, "dcline"))
        case = with_curves(case, tables.texts, struct, source)
        case = completed(with_parts(case, tables.numbers, source))
        if not is_whole:  # only a federate writes this, for its agents
            case = replace(case, step_hours=float(tables.numbers("step_hours").sum()))
        case = with_constant_costs(case)
        # An unreadable row is already reported and holds placeholders, so skip its further problems.
        reported = {_place(problem) for problem in tables.problems}
        further = (
            problem for problem in problems_of(case, is_whole=False) if _place(problem) not in reported
        )
        raise_if_any(chain(tables.problems, further, unmodelled(struct)), source)
        warnings = *tables.warnings, *disabled_extensions(struct), *case_warnings(case, is_whole=is_whole)
        # Until now the Q limits of storage had the file's sign, so that messages quote the file.
        return replace(case, storage=case.storage.with_q_limits_reversed(), warnings=warnings)


def _place(problem: str) -> str:
    """The row that a problem names, such as "bus row 3"."""
    return found[0] if (found := re.match(r"\w+ row \d+", problem)) else problem


class _Tables:
    """Converts the struct's tables. It continues after a bad cell or row, to report all of them at once."""

    def __init__(self, struct: Mapping[str, Any], source: str) -> None:
        self._struct, self._source = struct, source
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._uneven: set[str] = set()

    def case(self, name: str, dc_lines_count: bool) -> Case:
        bus, gen, branch = map(self.numbers, ("bus", "gen", "branch"))
        if self._is_version_1(gen):
            if branch.shape[1] == len(BRANCH.headings) and (abs(branch[:, -2:]) % 360).any():
                self.warnings.append(
                    "The case does not say mpc.version = '2', so as in MATPOWER its angle limits are "
                    "left out."
                )
            gen, branch = gen[:, : GEN.required_columns], branch[:, : BRANCH.required_columns]
        dcline = self.numbers("dcline")
        if dcline.shape[1] == _PANDAPOWER_DCLINE_COLUMNS:
            raise self._error(
                f"mpc.dcline has only the losses of {len(dcline)} DC line{'s' if len(dcline) > 1 else ''}, "
                "as pandapower's to_ppc and to_mpc leave it. They drop a DC line's ends and limits, and its "
                "cost overwrites a generator's. Give Tieline the pandapower net itself, or its to_json file"
            )
        if not dc_lines_count and dcline.shape[1] < DCLINE.required_columns:
            dcline = np.empty((0, 0))  # another program's table, which MATPOWER ignores too
        generators = Generators(**self._numbered_columns(gen, GEN))
        lines = DcLines(**self._numbered_columns(dcline, DCLINE))
        costs = self._costs(GENCOST, len(generators), halves=2)
        return Case(
            name=name,
            base_mva=self._base_mva(),
            buses=Buses(name=self._names("bus", len(bus)), **self._columns(bus, BUS)),
            generators=generators,
            branches=self._branches(branch),
            costs=costs[0],
            reactive_costs=costs[1],
            dc_lines=lines,
            dc_costs=self._costs(DCLINECOST, len(lines), halves=1)[0] if len(lines) else Costs.free(0),
            has_costs=not len(generators) or self._is_given("gencost"),
            dc_lines_count=dc_lines_count and len(lines) > 0,
            area_names=self._area_names(),
            storage=self._storage(),
            fixed_generation=FixedGeneration.from_columns(
                self._numbered_columns(self.numbers("fixed_gen"), FIXED_GEN)
            ),
        )

    def _storage(self) -> Storage:
        """Other programs use the name mpc.storage too, so only a table of PowerModels' width is read."""
        headings = " ".join(STORAGE.headings.values())
        expected = f"PowerModels' table, with a row for each unit and {len(STORAGE.headings)} columns"
        if isinstance(given := self._struct.get("storage"), Mapping) and given:
            raise self._error(
                f"mpc.storage is a struct, as in MOST, which is not read. Write it as {expected}: {headings}"
            )
        matrix = np.empty((0, 0)) if isinstance(given, Mapping) else self.numbers("storage")
        if matrix.shape[1] not in (0, len(STORAGE.headings)):
            raise self._error(
                f"mpc.storage has {matrix.shape[1]} columns. Write it as {expected}: {headings}"
            )
        return Storage(**self._numbered_columns(matrix, STORAGE))

    def _branches(self, matrix: Floats) -> Branches:
        branches = Branches(**self._numbered_columns(matrix, BRANCH))
        self.warnings += negative_status_warning(branches)
        return replace(branches, status=abs(branches.status))  # so that no file written from it warns again

    def _is_given(self, field: str) -> bool:
        return isinstance(self._struct.get(field), Ragged) or self.numbers(field).size > 0

    def numbers(self, field: str) -> Floats:
        """One field as a matrix of real numbers, which is empty if the field is absent."""
        value = self._struct.get(field)
        if isinstance(value, Ragged):
            self.problems += [f"{field} row {row}: {fault}" for row, fault in value.faults]
            self._uneven |= {f"{field} row {row}" for row, _ in value.faults}
            return value.rectangular
        if value is None:
            return np.empty((0, 0))
        value = known(value)
        if hasattr(value, "toarray"):
            value = self._dense(field, value)
        try:
            matrix = np.atleast_2d(np.asarray(value))
        except ValueError:
            raise self._error(f"the rows of mpc.{field} are of unequal length") from None
        if not matrix.size:
            return np.empty((0, 0))
        if matrix.ndim > 2 or matrix.dtype.kind not in "biufc" or matrix.imag.any():
            raise self._error(
                f"mpc.{field} is not a table of real numbers. Write it as numbers between [ and ]"
            )
        return np.asarray(matrix.real, dtype=float)

    def _dense(self, field: str, sparse: Any) -> Any:
        if math.prod(sparse.shape) > MAX_ELEMENTS:
            raise self._error(f"mpc.{field} is past the limit of {MAX_ELEMENTS:,} elements")
        try:
            columns = sparse.tocsc()
            columns.check_format()  # toarray does not check the indices
        except ValueError:
            raise self._error(f"mpc.{field} is a damaged sparse matrix") from None
        return columns.toarray()

    def _is_version_1(self, gen: Floats) -> bool:
        if "version" not in self._struct:  # as in MATPOWER, infer it from the gen table's width
            return bool(0 < gen.shape[1] < len(GEN.headings))
        stated = known(self._struct["version"])
        version = stated.strip() if isinstance(stated, str) else f"{self.numbers('version').sum():g}"
        if version not in ("1", "2", "2.0"):
            raise self._error(f"mpc.version is {version[:20]!r}, and MATPOWER's versions are '1' and '2'")
        return version == "1"

    def _base_mva(self) -> float:
        if (numbers := self.numbers("baseMVA")).size != 1:
            raise self._error("mpc.baseMVA is not a single number. Write it as mpc.baseMVA = 100;")
        return float(numbers.item())

    def _columns(self, matrix: Floats, layout: Layout) -> dict[str, Any]:
        """Return the columns by field name, with zeros for the optional ones that are omitted."""
        if 0 < matrix.shape[1] < layout.required_columns:
            needed = " ".join(list(layout.headings.values())[: layout.required_columns])
            raise self._error(
                f"mpc.{layout.table} has {matrix.shape[1]} columns and needs {layout.required_columns}: "
                f"{needed}"
            )
        columns = {}
        for position, (field, heading) in enumerate(layout.headings.items()):
            values = matrix[:, position].copy() if position < matrix.shape[1] else np.zeros(len(matrix))
            if field == "status":  # MATPOWER looks only at its sign
                values = np.sign(values) * np.ceil(abs(values))
            if field in layout.whole_numbers:
                for row in np.flatnonzero(~_is_whole(values))[: MAX_PROBLEMS_SHOWN + 1]:
                    if (place := f"{layout.table} row {row + 1}") not in self._uneven:
                        self.problems.append(
                            f"{place}: {heading} is {values[row]:g}. Make it a whole number."
                        )
                values = np.where(abs(values) <= 2**53, values, 1).astype(np.int64)
            columns[field] = values
        return columns

    def _costs(self, layout: Layout, curves: int, halves: int) -> list[Costs]:
        """Split a cost table into `halves` sets of curves. Generators have two: costs of P, then of Q."""
        matrix, free = self.numbers(layout.table), [Costs.free(curves)] * halves
        if not matrix.size:
            return free
        columns, parameters = self._columns(matrix, layout), matrix[:, len(layout.headings) :]
        used = np.where(columns["model"] == PIECEWISE_LINEAR, 2, 1) * columns["count"]
        faults = list(
            _cost_faults(layout.table, columns["model"], columns["count"], used, parameters.shape[1])
        )
        if len(matrix) not in (curves, halves * curves):
            owners = "generators" if layout is GENCOST else "DC lines"
            faults.append(
                f"mpc.{layout.table} has {len(matrix)} rows for {curves} {owners}. Give each one row."
            )
        self.problems += faults
        if faults:
            return free
        parameters = parameters[:, : used.max()]
        costs = Costs(
            parameters=np.where(np.arange(parameters.shape[1]) < used[:, None], parameters, 0.0), **columns
        )
        return [*map(costs.take, np.split(np.arange(len(costs)), len(costs) // curves)), *free][:halves]

    def _numbered_columns(self, matrix: Floats, layout: Layout) -> dict[str, Any]:
        labels = {"index": self._index(layout, len(matrix)), "name": self._names(layout.table, len(matrix))}
        return labels | self._columns(matrix, layout)

    def _names(self, table: str, count: int) -> Texts:
        """Read mpc.bus_name, or the like for another table."""
        names, listed = np.full(count, "", dtype=object), self.texts(f"{table}_name")
        if listed is not None and len(listed) == count:
            names[:] = listed
        elif table == "bus" and self._struct.get("bus_name") is not None:
            self.warnings.append(
                f"mpc.bus_name is left out: it is not one name for each of the {count} buses."
            )
        return names

    def _area_names(self) -> dict[int, str]:
        """mpc.area_name names the areas in mpc.area_number, which by default is 1, 2, 3 and so on."""
        names = self.texts("area_name") or []
        numbers = (
            self.numbers("area_number").ravel().tolist() if names and "area_number" in self._struct else []
        )
        numbers = numbers or list(range(1, len(names) + 1))
        if len(numbers) != len(names) or not _is_whole(np.array(numbers, dtype=float)).all():
            raise self._error("mpc.area_number must have one whole number for each name in mpc.area_name")
        return {int(number): name for number, name in zip(numbers, names, strict=True) if name}

    def texts(self, field: str) -> list[str] | None:
        listed = np.ravel(np.asarray(self._struct.get(field), dtype=object)).tolist()
        if not all(isinstance(name, str) for name in listed):
            return None
        return [name.strip().encode(errors="replace").decode() for name in listed]  # no lone surrogates

    def _index(self, layout: Layout, rows: int) -> Integers:
        """Each row's number in the whole case. An area's file lists these; otherwise they are 1, 2, …"""
        field = f"{layout.table}_index"
        if field not in self._struct:
            return np.arange(1, rows + 1, dtype=np.int64)
        index = self.numbers(field)
        if index.size != rows or len(set(index[_is_whole(index) & (index > 0)].tolist())) != rows:
            raise self._error(
                f"mpc.{field} must give each of the {rows} rows of mpc.{layout.table} "
                "a positive whole number of its own. Correct it or delete it"
            )
        return index.ravel().astype(np.int64)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._source}: {problem}{'' if problem.endswith(';') else '.'}")


def _is_whole(values: Floats) -> Mask:
    whole: Mask = (values == np.rint(values)) & (np.abs(values) <= 2**53)
    return whole


def _cost_faults(table: str, model: Integers, count: Integers, used: Integers, given: int) -> Iterator[str]:
    for row in np.flatnonzero(~np.isin(model, (PIECEWISE_LINEAR, POLYNOMIAL)))[: MAX_PROBLEMS_SHOWN + 1]:
        yield (
            f"{table} row {row + 1}: there is no cost model {model[row]}. "
            "Use 1 for points, or 2 for a polynomial."
        )
    for row in np.flatnonzero((used < 0) | (used > given))[: MAX_PROBLEMS_SHOWN + 1]:
        yield (
            f"{table} row {row + 1}: n = {count[row]} calls for {used[row]} values after it, and "
            f"there are {given}. Correct n or add the values."
        )
    if count.max() > MAX_COST_TERMS:
        yield (
            f"{table} row {count.argmax() + 1}: n is past the limit of {MAX_COST_TERMS}. Use a simpler curve."
        )


def case_from_ppc(
    ppc: Mapping[str, Any], name: str = "ppc", source: str = "the ppc", *, dc_lines: bool = False
) -> Case:
    """Convert a `ppc` dict. It may have pandapower's further admittances to ground, such as iron losses."""
    tables = _Tables(ppc, source)
    shunts = {field: tables.numbers(field).ravel() for field in _PANDAPOWER_SHUNTS}
    struct = {field: value for field, value in ppc.items() if field not in shunts}
    branch: Any = ppc.get("branch")
    is_complex = isinstance(branch, np.ndarray) and branch.dtype.kind == "c" and branch.ndim == 2
    if is_complex and branch.shape[1] > _CHARGING:  # as in pandapower before 3.0
        shunts["branch_g"], struct["branch"] = -branch[:, _CHARGING].imag, branch.copy()
        struct["branch"][:, _CHARGING] = branch[:, _CHARGING].real
    case = case_from_tables(struct, name, source, dc_lines=dc_lines)
    branches = case.branches
    for field, values in shunts.items():
        if not values.any():
            continue
        if len(values) != len(branches) or not np.isfinite(values).all():
            raise InputError(
                f"{source}: {field} must have a finite number for each of the {len(branches)} branches."
            )
        added: dict[str, Any] = {end: branches[end] + values / 2 for end in _PANDAPOWER_SHUNTS[field]}
        branches = replace(branches, **added)
    return replace(case, branches=branches)
