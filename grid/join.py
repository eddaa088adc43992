"""From the areas' parts back to a whole grid. Cases and solutions that are joined have their rows in step."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from tieline.grid.case import Case, Integers, Table
from tieline.grid.solution import Solution

_Rows = TypeVar("_Rows", bound=Table)


def joined_solution(parts: Sequence[Solution]) -> Solution:
    """Each voltage is its owner's, and each tie is as the area at its from end has it, if that is here."""
    buses = _stacked([part.buses for part in parts])
    generators = _stacked([part.generators for part in parts])
    branches = _stacked(
        [part.branches.take(_is_kept(part.branches.from_bus, part.buses.bus, buses.bus)) for part in parts]
    )
    return Solution(
        objective=sum(part.objective for part in parts),
        buses=buses.take(_ascending(buses.bus)),
        generators=generators.take(_ascending(generators.index)),
        branches=branches.take(_ascending(branches.index)),
    )


def joined_case(parts: Mapping[int, Case]) -> Case:
    own = {area: part.buses.take(part.buses.area == area) for area, part in parts.items()}
    buses = _stacked(list(own.values()))
    generators = _stacked([part.generators for part in parts.values()])
    branches = _stacked(
        [
            part.branches.take(np.isin(part.branches.from_bus, own[area].number))
            for area, part in parts.items()
        ]
    )
    return replace(
        next(iter(parts.values())),
        buses=buses.take(_ascending(buses.number)),
        generators=generators.take(_ascending(generators.index)),
        costs=_stacked([part.costs for part in parts.values()]).take(_ascending(generators.index)),
        branches=branches.take(_ascending(branches.index)),
    )


def in_order_of(case: Case, solution: Solution) -> Solution:
    """A joined solution, with its rows in the order of a case that has the same ones."""
    return replace(
        solution,
        buses=solution.buses.take(_ranks(case.buses.number)),
        generators=solution.generators.take(_ranks(case.generators.index)),
        branches=solution.branches.take(_ranks(case.branches.index)),
    )


def _is_kept(from_bus: Integers, own: Integers, present: Integers) -> Integers:
    return np.flatnonzero(np.isin(from_bus, own) | ~np.isin(from_bus, present))


def _ascending(keys: Integers) -> Integers:
    return np.argsort(keys, kind="stable")


def _ranks(keys: Integers) -> Integers:
    return np.argsort(_ascending(keys))


def _stacked(tables: Sequence[_Rows]) -> _Rows:
    """A column of two dimensions is padded with zeros to the widest."""
    columns = {}
    for column in fields(tables[0]):
        parts = [getattr(table, column.name) for table in tables]
        if parts[0].ndim == 2:
            width = max(part.shape[1] for part in parts)
            parts = [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts]
        columns[column.name] = np.concatenate(parts)
    return replace(tables[0], **columns)
