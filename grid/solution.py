"""An operating point of a grid or of one area. Columns are named as in a result file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tieline.grid.case import Case
from tieline.grid.elements import complexes, phasors
from tieline.grid.table import Complexes, Floats, Integers, Mask, Table, Texts, optional_column

# A row is identified by its `area` and its `index` there. The area is filled in when a result is assembled.
NO_AREA = -1
VOLTAGE_STEP_PU = 0.005  # it counts as much as 1 % of a rating


@dataclass(eq=False, repr=False)
class BusResults(Table):
    IDS = ("bus",)

    bus: Integers
    area: Integers
    vm: Floats
    va_deg: Floats
    lmp_p: Floats = optional_column(math.nan)  # $/MWh. A power flow has none
    lmp_q: Floats = optional_column(math.nan)  # $/MVArh
    name: Texts = optional_column("")
    w: Floats = optional_column(math.nan)  # in a relaxation only: its variable for vm²
    fixed_mw: Floats = optional_column(math.nan)  # the fixed generation, where there is any

    @property
    def voltage(self) -> Complexes:
        return phasors(self.vm, np.deg2rad(self.va_deg))


@dataclass(eq=False, repr=False)
class GeneratorResults(Table):
    index: Integers
    bus: Integers
    pg_mw: Floats
    qg_mvar: Floats
    name: Texts = optional_column("")
    area: Integers = optional_column(NO_AREA)

    @property
    def output_mva(self) -> Complexes:
        return complexes(self.pg_mw, self.qg_mvar)


@dataclass(eq=False, repr=False)
class StorageResults(Table):
    index: Integers
    bus: Integers
    charge_mw: Floats
    discharge_mw: Floats
    q_mvar: Floats
    energy_mwh: Floats  # at the end of the period
    name: Texts = optional_column("")
    area: Integers = optional_column(NO_AREA)
    loss_mw: Floats = optional_column(math.nan)  # in the converter. NaN if the unit has no such losses
    loss_mvar: Floats = optional_column(math.nan)

    @property
    def net_discharge_mw(self) -> Floats:
        return self.discharge_mw - self.charge_mw

    @property
    def losses_mva(self) -> Complexes:
        return complexes(np.nan_to_num(self.loss_mw), np.nan_to_num(self.loss_mvar))

    @property
    def output_mva(self) -> Complexes:
        return complexes(self.net_discharge_mw - self.losses_mva.real, self.q_mvar)


@dataclass(eq=False, repr=False)
class BranchResults(Table):
    """The flows in branches or in DC lines. At both ends, power into the line is positive."""

    DERIVED = ("loading_percent",)

    index: Integers
    from_bus: Integers
    to_bus: Integers
    pf_mw: Floats
    qf_mvar: Floats
    pt_mw: Floats
    qt_mvar: Floats
    name: Texts = optional_column("")
    limit_mva: Floats = optional_column(math.nan)  # at this operating point. NaN if there is none
    # In a relaxation only: its variables for the real and imaginary parts of V_from conj(V_to).
    wr: Floats = optional_column(math.nan)
    wi: Floats = optional_column(math.nan)
    area: Integers = optional_column(NO_AREA)
    to_area: Integers = optional_column(NO_AREA)  # only where the areas have their own bus numbers

    @property
    def loading_percent(self) -> Floats:
        """The apparent power at the more loaded end, as a percentage of the limit."""
        with np.errstate(all="ignore"):  # the last point of a run that failed may be far out of range
            return np.asarray(100 * np.abs(self.flows_mva).max(axis=0) / self.limit_mva)

    @property
    def flows_mva(self) -> tuple[Complexes, Complexes]:
        return complexes(self.pf_mw, self.qf_mvar), complexes(self.pt_mw, self.qt_mvar)


@dataclass(eq=False, repr=False)
class BindingLimits(Table):
    """Binding limits, with the cost saved by relaxing each: in $/h per p.u., MW, MVAr, MVA or degree.

    Where two areas both enforce a limit, as on a tie, each has a part of its shadow price.
    """

    IDS = ("limit", "index")

    limit: Texts  # one of the names in `grid.limits`
    index: Integers  # the row of the generator, branch or DC line; for a voltage, the bus
    bus: Integers  # the bus at which the limit applies; for a line, its from bus
    shadow_price: Floats
    fixed: Mask = optional_column(False)  # whether the lower and upper limits are equal, so one must bind
    after_outage: Mask = optional_column(False)  # whether it binds only after an outage
    area: Integers = optional_column(NO_AREA)


@dataclass(eq=False, repr=False)
class Violations(Table):
    """The limits that a point exceeds, in p.u., MW, MVAr, MVA or degrees."""

    IDS = ("outage", "limit", "index")

    outage: Texts  # a number, or None in the intact grid. In an area's solution, the study's number
    limit: Texts  # this and the next two are as for a binding limit
    index: Integers
    bus: Integers
    value: Floats
    bound: Floats
    loading_percent: Floats  # of a flow
    area: Integers = optional_column(NO_AREA)
    name: Texts = optional_column("")
    outage_area: Integers = optional_column(NO_AREA)
    outage_label: Texts = optional_column("")

    @property
    def severity(self) -> Floats:
        """The excess of a flow in per cent, or of a voltage in 0.005 p.u. Other limits rank below those."""
        excess, is_voltage = abs(self.value - self.bound), np.isin(self.limit, ("vmin", "vmax"))
        others = np.where(is_voltage, excess / VOLTAGE_STEP_PU, -1 / (1 + excess))
        return np.where(self.limit == "flow", self.loading_percent - 100, others)


@dataclass(eq=False, repr=False)
class ScannedOutages(Table):
    """How the power flow after each outage ended."""

    IDS = ("outage",)

    outage: Integers  # as in the violations
    area: Integers
    status: Texts  # "secure", "violations" or "diverged"
    load_lost_mw: Floats
    generation_lost_mw: Floats
    label: Texts = optional_column("")  # in an area's solution, the outage's name if that area has it
    # How many violations it has, and the worst.
    violations: Integers = optional_column(0)
    worst_limit: Texts = optional_column("")
    worst_index: Texts = optional_column(None)  # a number, or None
    worst_area: Integers = optional_column(NO_AREA)
    worst_name: Texts = optional_column("")
    worst_value: Floats = optional_column(math.nan)
    worst_bound: Floats = optional_column(math.nan)
    worst_loading_percent: Floats = optional_column(math.nan)


@dataclass(frozen=True, eq=False)
class Solution:
    """An operating point. For one area, it covers its own buses, generators, branches, DC lines and ties."""

    objective: float  # $/h
    buses: BusResults
    generators: GeneratorResults
    branches: BranchResults
    dc_lines: BranchResults
    binding_limits: BindingLimits
    area_names: Mapping[int, str] = field(default_factory=dict)
    storage: StorageResults = field(default_factory=StorageResults.empty)
    # The rest are only in a run with outages, which are given by their numbers in the study.
    # A point for each secured outage. These have no cost, prices, AC branches or binding limits.
    after_outages: Mapping[int, "Solution"] = field(default_factory=dict)
    binding: tuple[int, ...] = ()  # the outages that restrict the intact dispatch of these generators
    unsecured: tuple[int, ...] = ()  # those that no dispatch can meet, alone or with those that are secured
    conflicts: tuple[tuple[int, int], ...] = ()  # an unsecured outage, and another that it cannot be met with
    # These are only in a power flow.
    violations: Violations | None = None
    scanned: ScannedOutages | None = None

    @staticmethod
    def empty() -> "Solution":
        flows = BranchResults.empty()
        return Solution(
            0.0, BusResults.empty(), GeneratorResults.empty(), flows, flows, BindingLimits.empty()
        )

    def without_prices(self) -> "Solution":
        """The same point with NaN for its cost, its LMPs and its shadow prices."""
        unknown, limits = np.full(len(self.buses), math.nan), self.binding_limits
        return replace(
            self,
            objective=math.nan,
            buses=replace(self.buses, lmp_p=unknown, lmp_q=unknown.copy()),
            binding_limits=replace(limits, shadow_price=np.full(len(limits), math.nan)),
        )

    @property
    def losses_mw(self) -> float:
        """The total active power lost in the branches and the DC lines."""
        return sum(float((lines.pf_mw + lines.pt_mw).sum()) for lines in (self.branches, self.dc_lines))


@dataclass(frozen=True)
class BoundPart:
    """An area's term of the lower bound. It stays in the area's folder, and the broker is never told it."""

    relaxation: str
    value: float | None  # in $/h. None if it is not finite, or the solver failed
    is_solved: bool  # whether the relaxation converged. If not, the bound is valid but weaker
    rounds: int  # from Relax to Bound


def load_mw(case: Case, buses: BusResults) -> float:
    """What the loads at these buses draw at these voltages, and the equivalents of other grids."""
    vm, fixed = np.nan_to_num(buses.vm, nan=1.0).clip(0, 10), case.fixed_generation  # a run may have diverged
    loads = case.buses.take(case.buses.rows_of(buses.bus)).load_mva(vm).real
    return float(loads.sum() - fixed.pg_mw[fixed.is_equivalent & np.isin(fixed.bus, buses.bus)].sum())


def total_cost(case: Case, generation_mva: Complexes, dc_flow_mw: Floats) -> float:
    """The cost in $/h of this generation and these DC flows."""
    return float(total_costs(case, generation_mva, dc_flow_mw))


def total_costs(case: Case, generation_mva: Complexes, dc_flow_mw: Floats) -> Floats:
    """As `total_cost`, for several operating points. Each array has a row for each point."""
    parts = (
        case.costs.at(generation_mva.real),
        case.reactive_costs.at(generation_mva.imag),
        case.dc_costs.at(dc_flow_mw),
    )
    return np.asarray(sum(part.sum(axis=-1) for part in parts))
