"""From MATPOWER's struct of matrices to a checked case, whatever kind of file the struct came from."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tieline.grid.case import (
    PIECEWISE_LINEAR,
    POLYNOMIAL,
    Branches,
    Buses,
    Case,
    Costs,
    Floats,
    Generators,
    Integers,
    Mask,
)
from tieline.grid.checks import check_case
from tieline.grid.columns import BRANCH, BUS, GEN, GENCOST, UNUSED_GEN_HEADINGS, Layout
from tieline.grid.errors import InputError, refuse_if_any
from tieline.grid.unmodelled import unmodelled_fields, unmodelled_generators

_LAYOUTS = (BUS, GEN, BRANCH, GENCOST)


def case_from_tables(struct: Mapping[str, object], name: str, source: str) -> Case:
    """`struct` holds MATPOWER's fields, with numbers as floats or 2-D arrays. Errors begin with `source`."""
    refuse_if_any(_missing_fields(struct), source)
    bus, gen, branch, gencost = matrices = [_matrix(struct, layout, source) for layout in _LAYOUTS]
    _check_version(struct, gen, source)
    refuse_if_any(_malformed_cells(matrices), source)
    refuse_if_any(_malformed_costs(gencost, len(gen)), source)
    case = Case(
        name=name,
        base_mva=_base_mva(struct, source),
        buses=Buses(**_columns(bus, BUS)),
        generators=Generators(index=_index(struct, GEN, len(gen), source), **_columns(gen, GEN)),
        branches=Branches(index=_index(struct, BRANCH, len(branch), source), **_columns(branch, BRANCH)),
        costs=_costs(gencost[: len(gen)]),
    )
    check_case(case, source)
    reactive_costs = _costs(gencost[len(gen) :])
    refuse_if_any([*unmodelled_fields(struct), *unmodelled_generators(case, reactive_costs)], source)
    return case


def _missing_fields(struct: Mapping[str, object]) -> Iterator[str]:
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in struct]:
        yield f"the case has no mpc.{' and no mpc.'.join(missing)}. Is the file truncated?"
    elif "gencost" not in struct:
        yield (
            "the case has no mpc.gencost, and an OPF needs costs. Add that table with a row for each "
            "generator: `2 0 0 3 0.01 40 0` means 0.01 P² + 40 P $/h."
        )


def _check_version(struct: Mapping[str, object], gen: Floats, source: str) -> None:
    # Without a stated version MATPOWER goes by the gen table, which version 2 widened.
    is_wide = gen.shape[1] >= len(GEN.headings) + len(UNUSED_GEN_HEADINGS)
    version = struct.get("version", "2" if is_wide else "1")
    if str(version) not in ("2", "2.0"):
        raise InputError(
            f"{source}: only version 2 cases are read. If this is one, add mpc.version = '2'; "
            "if not, convert it with MATPOWER's savecase."
        )


def _numbers(value: object) -> Floats | None:
    return np.atleast_2d(np.asarray(value, float)) if isinstance(value, int | float | np.ndarray) else None


def _base_mva(struct: Mapping[str, object], source: str) -> float:
    numbers = _numbers(struct["baseMVA"])
    if numbers is None or numbers.size != 1:
        raise InputError(f"{source}: mpc.baseMVA is not a single number. Write it as mpc.baseMVA = 100;")
    return float(numbers.item())


def _matrix(struct: Mapping[str, object], layout: Layout, source: str) -> Floats:
    """The table, with zeros for the optional columns that it leaves out."""
    matrix = _numbers(struct[layout.table])
    if matrix is None:
        raise InputError(
            f"{source}: mpc.{layout.table} is not a matrix. Write it as numbers between [ and ]."
        )
    if matrix.size == 0:
        return np.empty((0, len(layout.headings)))
    width = matrix.shape[1]
    if width < layout.required_columns:
        needed = " ".join(list(layout.headings.values())[: layout.required_columns])
        raise InputError(
            f"{source}: mpc.{layout.table} has {width} columns and needs {layout.required_columns}: {needed}."
        )
    return np.pad(matrix, ((0, 0), (0, max(0, len(layout.headings) - width))))


def _is_whole(values: Floats) -> Mask:
    whole: Mask = (values == np.rint(values)) & (np.abs(values) <= 2**53)
    return whole


def _malformed_cells(matrices: list[Floats]) -> Iterator[str]:
    for matrix, layout in zip(matrices, _LAYOUTS, strict=True):
        for (field, heading), values in zip(layout.headings.items(), matrix.T, strict=False):
            if field in layout.whole_numbers:
                for row in np.flatnonzero(~_is_whole(values)):
                    place = f"{layout.table} row {row + 1}"
                    yield f"{place}: {heading} is {values[row]:g}. Make it a whole number."


def _parameters_used(gencost: Floats) -> Floats:
    model, count = gencost[:, 0], gencost[:, 3]
    return np.where(model == PIECEWISE_LINEAR, 2 * count, count)


def _malformed_costs(gencost: Floats, generators: int) -> Iterator[str]:
    if len(gencost) not in (generators, 2 * generators):
        yield f"mpc.gencost has {len(gencost)} rows for {generators} generators. Give each generator one row."
    for row in np.flatnonzero(~np.isin(gencost[:, 0], (PIECEWISE_LINEAR, POLYNOMIAL))):
        yield f"gencost row {row + 1}: there is no cost model {gencost[row, 0]:g}. Use 2 for a polynomial."
    used, given = _parameters_used(gencost), gencost.shape[1] - len(GENCOST.headings)
    for row in np.flatnonzero((used < 0) | (used > given)):
        yield (
            f"gencost row {row + 1}: n = {gencost[row, 3]:g} calls for {used[row]:g} values after it, "
            f"and there are {given}. Correct n or add the values."
        )


def _columns(matrix: Floats, layout: Layout) -> dict[str, Any]:
    return {
        field: values.astype(np.int64 if field in layout.whole_numbers else np.float64)
        for field, values in zip(layout.headings, matrix.T, strict=False)
    }


def _costs(gencost: Floats) -> Costs:
    parameters = gencost[:, len(GENCOST.headings) :]
    is_used = np.arange(parameters.shape[1]) < _parameters_used(gencost)[:, np.newaxis]
    return Costs(parameters=np.where(is_used, parameters, 0.0), **_columns(gencost, GENCOST))


def _index(struct: Mapping[str, object], layout: Layout, rows: int, source: str) -> Integers:
    """An area's file says which rows of the whole case it holds. Any other file is its own whole."""
    field = f"{layout.table}_index"
    if field not in struct:
        return np.arange(1, rows + 1, dtype=np.int64)
    index = _numbers(struct[field])
    if (
        index is None
        or index.size != rows
        or len(set(index[_is_whole(index) & (index > 0)].tolist())) != rows
    ):
        raise InputError(
            f"{source}: mpc.{field} must give each of the {rows} rows of mpc.{layout.table} "
            "a positive whole number of its own. Correct it or delete it."
        )
    return index.ravel().astype(np.int64)
