"""An operating point of a grid or of one area. Columns are named as in a result file."""

from dataclasses import dataclass

from tieline.grid.case import Floats, Integers, Table


@dataclass(frozen=True, eq=False)
class BusResults(Table):
    bus: Integers
    area: Integers
    vm: Floats
    va_deg: Floats
    lmp_p: Floats  # $/MWh
    lmp_q: Floats  # $/MVArh


@dataclass(frozen=True, eq=False)
class GeneratorResults(Table):
    index: Integers
    bus: Integers
    pg_mw: Floats
    qg_mvar: Floats


@dataclass(frozen=True, eq=False)
class BranchResults(Table):
    """Power is counted into the branch at both ends."""

    index: Integers
    from_bus: Integers
    to_bus: Integers
    pf_mw: Floats
    qf_mvar: Floats
    pt_mw: Floats
    qt_mvar: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """An area's holds its own buses and generators, and its branches with all its ties."""

    objective: float  # $/h
    buses: BusResults
    generators: GeneratorResults
    branches: BranchResults
