"""The inputs of a power flow: a case with its set points, and any series, outages and schedule.

An area's folder has them as that of an OPF does. A flow always has a plan, even for one snapshot.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tieline.broker.plan import Plan
from tieline.files.errors import InputError, InputWarning, raise_if_any
from tieline.files.toml_file import Section
from tieline.grid.case import Case
from tieline.grid.checks.equations import modelled_case
from tieline.grid.elements import OTHER_BUS, OWN_ANGLE, PQ_BUS, PV_BUS, REFERENCE_BUS
from tieline.grid.inputs import Inputs
from tieline.grid.labels import first_few
from tieline.grid.operation.inputs import Operation, limit_problems
from tieline.grid.own_model import OUTSIDE
from tieline.grid.topology import has_several_references, islands
from tieline.runs.analyses.opf import read_operation, stored
from tieline.runs.options import Options

__all__ = ["stored"]


def read(case: Case, options: Options) -> tuple[Inputs, Plan]:
    operation, plan = Operation(), Plan()
    if options.has_operation:
        from tieline.formats.outages import named_outages
        from tieline.runs.operation import operation_of

        operation, plan = operation_of(case, replace(options, contingencies=None, horizon=1))
        if options.contingencies is not None:
            outages = dict(enumerate(named_outages(case, options.contingencies), 1))
            operation = replace(operation, outages=outages, outage_count=len(outages))
            plan = replace(plan, outages=len(outages))
    if OUTSIDE not in case.buses.area:  # an own model's reference is for the parties to settle
        case = _with_references_at_generators(case)
        if options.slack == "shared" or options.schedule is not None:
            _require_units_to_share(case, by_area=options.schedule is not None)
    if remote := case.generators.index[case.generators.control == OTHER_BUS].tolist():
        message = (
            f"{case.name}: these generators regulate another bus in the file, and here hold their own, at "
            f"its voltage in the file if that is solved: rows {first_few(remote, 10)}."
        )
        warnings.warn(message, InputWarning, stacklevel=1)
    return Inputs(_with_start(case), operation), plan


def read_folder(top: Section, case: Case, area: int) -> Inputs:
    started = case if case.buses.start_deg.any() else _with_start(case)
    return Inputs(replace(started, as_read=None), read_operation(top, case, area) or Operation())


def require_solvable(inputs: Inputs, formulation: str, bound: str | None) -> None:
    case, operation = inputs.case, inputs.operation or Operation()
    modelled_case(formulation, case)
    units, lines = case.generators, case.dc_lines
    for noun, table, columns in (
        ("gen", units, ("pg_mw", "qg_mvar", "vg_pu")),
        ("dcline", lines, ("pf_mw", "qf_mvar", "qt_mvar", "vf_pu", "vt_pu")),
    ):
        unset = ((row, column) for column in columns for row in table.index[~np.isfinite(table[column])])
        raise_if_any(
            (f"{noun} row {row}: {column} is not finite. Give its set point." for row, column in unset),
            case.name,
        )
    without_ramps = replace(case, generators=replace(units, ramp_10=np.zeros(len(units))))
    raise_if_any(
        limit_problems(without_ramps, has_ramps=False, has_outages=operation.outage_count > 0), case.name
    )


def scale(whole: Inputs) -> float:
    return 1.0


def own_scale(inputs: Inputs) -> float:
    return 0.0


def infeasibility(whole: Inputs, formulation: str) -> str:
    return ""


def holdings(inputs: Inputs) -> Mapping[str, object]:
    generators, load_mw = inputs.case.generators, inputs.case.buses.load_mva().real.sum()
    return {"Generators": len(generators), "Load MW": load_mw, "Pg MW": generators.pg_mw.sum()}


def scale_in_words(scale: float, base_mva: float) -> str:
    return f"base of {base_mva:g} MVA"


def _with_start(case: Case) -> Case:
    return replace(
        case, buses=replace(case.buses, start_deg=np.nan_to_num(case.buses.va_deg, posinf=0, neginf=0))
    )


def _with_references_at_generators(case: Case) -> Case:
    """As in MATPOWER, a reference bus with no generator gives way to its island's first PV bus."""
    kind, has_unit = case.buses.kind.copy(), np.isin(case.buses.number, case.generators.bus)
    kind[case.buses.rows_of(case.generators.bus[case.generators.control == OWN_ANGLE])] = REFERENCE_BUS
    empty = np.flatnonzero((kind == REFERENCE_BUS) & ~has_unit)
    island = islands(case) if len(empty) else empty
    for row in empty:
        candidates = np.flatnonzero(has_unit & (island == island[row]))
        if not len(candidates):
            raise InputError(
                f"{case.name}: the island of bus {case.buses.number[row]} has no generator to take up its "
                "balance. Give it one, or give its buses type 4."
            )
        kind[row] = PQ_BUS
        heirs = sorted(candidates, key=lambda each: (kind[each] != REFERENCE_BUS, kind[each] != PV_BUS))
        kind[heirs[0]] = REFERENCE_BUS
    return replace(case, buses=replace(case.buses, kind=kind))


def _require_units_to_share(case: Case, *, by_area: bool) -> None:
    buses, units = case.buses, case.generators
    if has_several_references(case):
        raise InputError(
            f"{case.name}: an island has several reference buses, so its balance cannot be shared. Keep one."
        )
    areas = buses.area[buses.rows_of(units.bus[(units.pg_mw > 0) & (units.pmax_mw > 0)])]
    for area in np.setdiff1d(buses.area, areas).tolist() if by_area or not len(areas) else ():
        whose = f"area {case.area_title(area)}" if by_area else "the case"
        raise InputError(
            f"{case.name}: {whose} has no generator with Pg and Pmax above 0, to share its balance."
        )
