"""From the records of a RAW file to a case."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from tieline.files.errors import InputError, raise_if_any
from tieline.files.text import read_text
from tieline.formats.psse.assumptions import assumptions, refusals
from tieline.formats.psse.branches import branch_table, branches_of
from tieline.formats.psse.buses import bus_table, new_numbers
from tieline.formats.psse.dc_lines import dc_line_table
from tieline.formats.psse.generators import fixed_generation_table, generator_table
from tieline.formats.psse.records import Raw, split_records
from tieline.formats.psse.substations import split_buses
from tieline.formats.psse.transformers import transformers
from tieline.grid.case import Case
from tieline.grid.costs import Costs
from tieline.grid.validation import case_warnings, check_case


def read_raw_file(path: Path, *, dc_lines: bool = False) -> Case:
    """Read a RAW file. Its DC lines are always modelled, as they are in PSS/E."""
    if path.suffix.lower() != ".raw":
        raise InputError(f"{path}: of PSS/E's formats only RAW is read. Save the case as a .raw file.")
    raw = split_records(read_text(path), str(path))
    raise_if_any(chain(_bus_problems(raw), refusals(raw)), raw.source)
    case = _case(raw, path.stem)
    check_case(case, raw.source, is_whole=False)
    return replace(case, warnings=(*case.warnings, *case_warnings(case, is_whole=True)))


def _case(raw: Raw, name: str) -> Case:
    numbers = new_numbers(raw)
    star_points = [next(numbers) for record in raw.sections["transformer"] if record["K"]]
    sections = split_buses(raw, numbers)
    units = list(transformers(raw))
    stars = dict(zip(star_points, (unit for unit in units if unit.record["K"]), strict=True))
    branches, generators, lines = (
        branches_of(raw, units, star_points),
        generator_table(raw),
        dc_line_table(raw),
    )
    return Case(
        name=name,
        base_mva=raw.base_mva,
        buses=bus_table(raw, stars),
        generators=generators,
        fixed_generation=fixed_generation_table(raw),
        branches=branch_table(raw, branches),
        dc_lines=lines,
        dc_lines_count=len(lines) > 0,
        costs=Costs.free(len(generators)),
        reactive_costs=Costs.free(len(generators)),
        dc_costs=Costs.free(len(lines)),
        has_costs=not len(generators),
        area_names={area["NUMBER"]: area["NAME"] for area in raw.sections["area"] if area["NAME"]},
        warnings=tuple(assumptions(raw, branches, sections)),
    )


def _bus_problems(raw: Raw) -> Iterator[str]:
    lines: dict[int, int] = {}
    for bus in raw.sections["bus"]:
        if lines.setdefault(bus["I"], bus.line) != bus.line:
            yield f"{bus.label}: line {lines[bus['I']]} has this number too. Give each bus its own."
    if not lines:
        yield "the file holds no buses. Save the whole case."
    for record in chain.from_iterable(raw.sections.values()):
        for part in (record, *record.parts):
            for end in "IJK":
                is_optional = end == "K" or (end == "J" and record.kind == "FACTS device")
                if (
                    (number := part.values.get(end)) is not None
                    and number not in lines
                    and (number or not is_optional)
                ):
                    yield f"{record.label}: bus {number} is not in the bus data. Correct it or add the bus."
