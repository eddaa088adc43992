from dataclasses import asdict, replace

import numpy as np
import pytest

from tieline.grid.matpower import read_case
from tieline.grid.split import area_case
from tieline.grid.writer import case_text


def assert_reads_back(case, folder):
    path = folder / f"{case.name}.m"
    path.write_text(case_text(case))
    np.testing.assert_equal(asdict(read_case(path)), asdict(case))


@pytest.mark.parametrize("name", ["cubic_cost", "infinite_limits", "odd_numbering", "out_of_service"])
def test_a_case_reads_back(cases, tmp_path, name):
    assert_reads_back(read_case(cases / f"{name}.m"), tmp_path)


def test_no_digit_is_lost(cases, tmp_path):
    case = read_case(cases / "plain.m")
    assert_reads_back(replace(case, buses=replace(case.buses, pd_mw=case.buses.pd_mw / 7e9)), tmp_path)


@pytest.mark.parametrize("area", [1, 2], ids=["with generators", "without"])
def test_an_area_reads_back_with_its_rows_of_the_whole_case(cases, tmp_path, area):
    case = read_case(cases / "plain.m")
    case = replace(case, buses=replace(case.buses, area=np.array([2, 2, 2, 1, 1, 1, 1, 1])))
    case = replace(case, generators=case.generators.take([1, 2, 3]), costs=case.costs.take([1, 2, 3]))
    part = area_case(case, area)
    if not len(part.costs):  # an empty table has no width to keep
        part = replace(part, costs=replace(part.costs, parameters=np.empty((0, 0))))
    assert_reads_back(part, tmp_path)
