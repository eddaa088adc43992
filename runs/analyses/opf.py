"""The inputs of an OPF: a case with costs, and any series, outages and schedule.

An area has its part of those under `[operation]` in area.toml, and in series.csv and outages.csv. The readers
are imported only when needed, to spare a snapshot the time.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tieline.broker.plan import Plan
from tieline.files.errors import InputError, InputWarning, raise_if_any
from tieline.files.toml_file import Section
from tieline.grid.adequacy import shortage
from tieline.grid.area_labels import whole_number
from tieline.grid.case import Case
from tieline.grid.checks.equations import modelled_case
from tieline.grid.convexity import require_convex_costs
from tieline.grid.inputs import Inputs
from tieline.grid.operation.inputs import REDISPATCH, Operation, require_limits_of
from tieline.grid.operation.outages import Outage
from tieline.grid.operation.series import Series, headings_of
from tieline.grid.prices import price_scale
from tieline.grid.validation import require_costs
from tieline.results.file_names import AREA_FILE, GRID_FILE, OUTAGES_FILE, SERIES_FILE
from tieline.runs.option_kinds import SHARE
from tieline.runs.options import Options

_KEYS = ("periods", "outages", "islanding", "redispatch", "export_mw")


def read(case: Case, options: Options) -> tuple[Inputs, Plan | None]:
    if not (options.has_operation or case.step_hours) and options.redispatch is None:
        return Inputs(case), None
    from tieline.runs.operation import operation_of

    operation, plan = operation_of(case, options)
    return Inputs(case, operation), plan


def read_folder(top: Section, case: Case, area: int) -> Inputs:
    if not case.has_costs:
        path = top.path.with_name(GRID_FILE)
        raise InputError(f"{path}: there is no mpc.gencost. Give each generator a row in that table.")
    return Inputs(replace(case, as_read=None), read_operation(top, case, area))


def stored(inputs: Inputs, area: int) -> tuple[dict[str, Any], dict[str, str]]:
    if not inputs.operation:
        return {}, {}
    return {"operation": operation_table(inputs.operation, area)}, operation_texts(inputs.operation)


def require_solvable(inputs: Inputs, formulation: str, bound: str | None) -> None:
    case, operation = inputs.case, inputs.operation
    require_costs(case)
    modelled = modelled_case(formulation, case)
    if bound:
        modelled_case(bound, case)
    require_convex_costs(modelled, operation.series if operation else None, case.name)
    if operation:
        if operation.series and any(each.startswith("pg_mw") for each in operation.series.columns):
            raise InputError(
                f"{case.name}: an OPF chooses Pg, so only a power flow's series has pg_mw. Delete it."
            )
        if any(outage.dc_lines for outage in operation.outages.values()):
            raise InputError(f"{case.name}: only a power flow takes the outage of a DC line. Delete it.")
        require_limits_of(operation, case, case.name)


def scale(whole: Inputs) -> float:
    return price_scale(whole.case)


def own_scale(inputs: Inputs) -> float:
    return price_scale(inputs.case) if inputs.case.costs.parameters.any() else 0.0


def infeasibility(whole: Inputs, formulation: str) -> str:
    has_own_loads = not (whole.operation and whole.operation.series)
    return (shortage(modelled_case(formulation, whole.case)) or "") if has_own_loads else ""


def holdings(inputs: Inputs) -> Mapping[str, object]:
    generators, load_mw = inputs.case.generators, inputs.case.buses.load_mva().real.sum()
    return {"Generators": len(generators), "Load MW": load_mw, "Capacity MW": generators.pmax_mw.sum()}


def scale_in_words(scale: float, base_mva: float) -> str:
    return f"price scale, {scale / base_mva:g} $/MWh"


def operation_table(operation: Operation, area: int) -> dict[str, Any]:
    table: dict[str, Any] = {"periods": len(operation.series)} if operation.series else {}
    table |= {"outages": operation.outage_count, "redispatch": operation.redispatch}
    if operation.islanding:
        table["islanding"] = list(operation.numbered_islanding)
    if area in operation.export_mw:
        table["export_mw"] = operation.export_mw[area]
    return table


def operation_texts(operation: Operation) -> dict[str, str]:
    from tieline.formats.outages_file import outages_text
    from tieline.formats.series import series_text

    texts = {SERIES_FILE: series_text(operation.series)} if operation.series else {}
    if operation.outage_count or operation.islanding:
        texts[OUTAGES_FILE] = outages_text({**operation.outages, **operation.numbered_islanding})
    return texts


def read_operation(top: Section, case: Case, area: int) -> Operation | None:
    """Read the operation of the area whose area.toml this is. `case.as_read` has its rows out of service."""
    folder, table = top.path.parent, top.section("operation", _KEYS)
    count = table.integer("outages", 0, least=0)
    left_out = set(table.integers("islanding") if "islanding" in table else ())
    # A file that area.toml does not call for may be left from an earlier study.
    for name, key, is_read in (
        (SERIES_FILE, "periods", "periods" in table),
        (OUTAGES_FILE, "outages", count or left_out),
    ):
        if not is_read and (folder / name).exists():
            message = f"{folder / name} is not read. To use it, set `{key}` under [operation] in {AREA_FILE}."
            warnings.warn(message, InputWarning, stacklevel=1)
    if "operation" not in top:
        return None
    if min(left_out, default=count + 1) <= count:
        raise table.error("islanding", f"must list numbers above {count}, which is the number of `outages`.")
    outages = _read_outages(folder / OUTAGES_FILE, case, count, left_out) if count or left_out else {}
    islanding = {number: outage for number, outage in outages.items() if number in left_out}
    return Operation(
        series=_read_series(folder / SERIES_FILE, table, case, area) if "periods" in table else None,
        outages={number: outage for number, outage in outages.items() if number not in left_out},
        outage_count=count,
        redispatch=table.get("redispatch", SHARE, REDISPATCH),
        export_mw={area: table.number("export_mw")} if "export_mw" in table else {},
        islanding=tuple(islanding.values()),
        islanding_numbers=tuple(islanding),
    )


def _read_series(path: Path, table: Section, case: Case, area: int) -> Series:
    from tieline.formats.series import read_series

    series, own = read_series(path, case, is_of_study=True), headings_of(case, area)
    foreign = (
        f"the column {name} is not of area {area}. Delete it." for name in series.columns if name not in own
    )
    raise_if_any(foreign, str(path))
    if (periods := table.integer("periods", least=1)) != len(series):
        raise table.error("periods", f"is {periods}, and {SERIES_FILE} has {len(series)}.")
    return series


def _read_outages(path: Path, case: Case, count: int, islanding: set[int]) -> dict[int, Outage]:
    from tieline.formats.outages import in_service
    from tieline.formats.outages_file import read_outages

    outages: dict[int, Outage] = {}
    problems = []
    for place, name, outage in in_service(read_outages(path, case, is_of_study=True), case, str(path)):
        number = whole_number(name)
        if number is not None and (1 <= number <= count or number in islanding):
            outages[number] = outage.joined_with(outages.get(number, Outage()))
        else:
            problems.append(
                f"{place}: outage is {repr(name[:30]) if name else 'missing'}. Give its number in the study, "
                f"from 1 to the `outages` of {AREA_FILE}, which is {count}."
            )
    raise_if_any(problems, str(path))
    return dict(sorted(outages.items()))
