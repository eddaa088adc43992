"""Folders as each operator would write them: every area numbers its own rows from 1, in its own order."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tieline as api
from tieline.formats.sources import load_case
from tieline.grid.areas import assign_areas
from tieline.grid.estimation.measurements import BUS_KINDS
from tieline.grid.inputs import joined_inputs
from tieline.grid.operation.split import renumbered
from tieline.results.assemble import assemble
from tieline.results.files import write_results
from tieline.runs.distributed import DistributedExecutor
from tieline.runs.merge import merge_study
from tieline.runs.options import Options
from tieline.runs.prepare import Prepared, prepare

TESTS = Path(__file__).parents[1]
SECURE = TESTS / "operation/secure.m"


def with_own_rows(inputs):
    case = inputs.case
    if inputs.area == 2:
        case = replace(case, branches=case.branches.take(np.arange(len(case.branches))[::-1]))
    names = "generators", "branches", "dc_lines", "storage"
    rows = {
        name: {old: new for new, old in enumerate(getattr(case, name).index.tolist(), 1)} for name in names
    }
    tables = {name: replace(getattr(case, name), index=np.arange(len(rows[name])) + 1) for name in names}
    operation = inputs.operation and renumbered(inputs.operation, rows)
    if (readings := inputs.measurements) is not None:
        kinds_and_rows = zip(readings.kind, readings.index.tolist(), strict=True)
        index = [row if kind in BUS_KINDS else rows["branches"][row] for kind, row in kinds_and_rows]
        readings = replace(readings, index=np.array(index), line=np.arange(len(index)) + 2)
    return replace(inputs, case=replace(case, **tables), operation=operation, measurements=readings)


def merged(folder, source, edit=lambda inputs: inputs, dc_lines=False, **keywords):
    options = Options(method="newton", transport="sim", **keywords)
    split = prepare(assign_areas(load_case(str(source), dc_lines=dc_lines), None), options)
    areas = {area: edit(with_own_rows(inputs)) for area, inputs in split.areas.items()}
    own = Prepared(split.study, areas, joined_inputs(areas))
    with DistributedExecutor(own, options, None).execute(folder, None) as parts:
        solved = assemble(parts, own.whole)
    result = merge_study(folder)
    assert result.converged, result.reason
    assert result.table_rows() == solved.table_rows()
    write_results(result, folder)
    assert api.load_result(folder).table_rows() == result.table_rows()
    return result


def test_a_row_is_identified_by_its_area_and_its_row_there(tmp_path):
    result, whole = merged(tmp_path, "ieee14"), api.solve("ieee14", method="central")
    frame = result.generators.to_pandas()
    assert frame.index.tolist() == [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2)]
    assert frame.pg_mw.tolist() == pytest.approx(whole.generators.pg_mw, abs=0.05)
    assert result.branches.to_pandas().index.is_unique
    assert whole.generators.to_pandas().index.tolist() == [1, 2, 3, 4, 5]
    solved = api.load_case(tmp_path / "solved.m")
    assert solved.generators.pg_mw.tolist() == pytest.approx(result.generators.pg_mw)
    assert api.solve(solved, method="central").objective == pytest.approx(result.objective, rel=1e-5)
    assert "gen 2" in api.report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["tie_line_limit", "parallel_ties", "dc_tie"])
def test_both_areas_parts_of_a_ties_shadow_price_are_added(tmp_path, cases, name):
    result = merged(tmp_path, cases / f"{name}.m", dc_lines=name == "dc_tie", tol=1e-7)
    whole = api.solve(cases / f"{name}.m", method="central", dc_lines=name == "dc_tie", tol=1e-7)
    for table in ("ties", "binding_limits"):
        prices = (sorted(each.table(table)["shadow_price"]) for each in (result, whole))
        assert next(prices) == pytest.approx(next(prices), rel=0.01, abs=0.05)


def test_a_series_with_outages_keeps_the_check_of_the_whole_grid(tmp_path):
    series = pd.DataFrame({"time": [1, 2], "load": [0.8, 0.9], "pmax_mw:4": [60, 70]})
    options = {"series": series, "contingencies": TESTS / "operation/outages.csv"}
    result, whole = merged(tmp_path, SECURE, **options), api.solve(SECURE, method="central", **options)
    assert result.check.passes(1e-4)
    assert result.objective == pytest.approx(whole.objective, rel=1e-4)
    assert sorted(result.outages["status"]) == sorted(whole.outages["status"])
    assert result.generators.to_pandas().index.names == ["time", "area", "index"]
    for outage in result.period(0).outages:
        assert f"{outage.kind} {outage.index} of area {outage.area} " in outage.label


def test_areas_may_choose_their_own_redispatch(tmp_path):
    def edit(inputs):
        return replace(inputs, operation=replace(inputs.operation, redispatch=0.2 * inputs.area))

    assert merged(tmp_path, SECURE, edit, contingencies=[5], redispatch=0.2).check.passes(1e-4)


def test_an_estimate_keeps_its_check(tmp_path, cases):
    readings = TESTS / "estimation/measurements.csv"
    result = merged(tmp_path, cases / "plain.m", analysis="estimation", measurements=readings)
    whole = api.estimate(cases / "plain.m", readings, method="central")
    assert result.fit_check.passes(1e-4)
    assert sorted(result.measurements.normalised) == pytest.approx(
        sorted(whole.measurements.normalised), abs=0.01
    )
    assert result.measurements.to_pandas().index.is_unique
