"""The model's exact derivatives, against finite differences at a point that is nothing special."""

from functools import wraps

import numpy as np
import pytest
from scipy.sparse import coo_array

from tieline.agents.conic import problem as conic
from tieline.agents.networks.ac import AcNetwork
from tieline.agents.networks.dc import DcNetwork
from tieline.agents.opf.model import Model, Q
from tieline.agents.opf.parts import PARTS
from tieline.agents.opf.smooth import SmoothProblem
from tieline.agents.periods.horizon import Horizon
from tieline.agents.periods.posed_problem import stacked_case
from tieline.files.errors import InputError
from tieline.formats.matpower import case_from_text
from tieline.formats.sources import load_case
from tieline.grid.areas import assign_areas
from tieline.grid.limits import VOLTAGE
from tieline.grid.operation.inputs import Operation
from tieline.grid.operation.outages import Outage
from tieline.grid.operation.series import Series
from tieline.grid.split import area_case
from tieline.protocol.snapshots import Snapshot
from tieline.solver.sparsity import Pattern

STEP = 1e-6
# These statements give dc_tie.m what each part needs to have variables or rows.
EVERY_TRAIT = """
define_constants;
mpc.branch(:, RATE_A) = 90;
mpc.branch(5, [ANGMIN ANGMAX]) = [-4 3];
mpc.gen(:, RAMP_30) = 5;
mpc.gen(1, PC1:QC2MAX) = [0 120 -65 70 -30 40];
mpc.gencost(1, 1:10) = [1 0 0 3 0 0 80 1600 250 9000];
mpc.gencost(2, 1:8) = [2 0 0 4 1e-4 0.02 14 100];
mpc.dcline(2, :) = mpc.dcline(1, [2 1 3:end]);
mpc.dcline_from_curve = {'-60 -5 5; -20 -9 6; 0 -10 10'; ''};
mpc.dclinecost = [1 0 0 3 0 0 10 5 60 200; 1 0 0 3 0 0 10 5 60 200];
mpc.storage = [
  4 0 0 30 60 30 30 0.9 0.95 25 -5 10 0 0 0 0 1
  4 0 0 30 60 30 30 0.9 0.95 25 -5 10 0.1 0.2 1 1 1
];
mpc.bus(end + 1, :) = [99 1 0 0 0 5 1 1 0 220 1 1.1 0.9];
mpc.branch(end + 1, :) = mpc.branch(5, :);
mpc.branch(end, T_BUS) = 99;
"""


def model_with_every_part(network, cases, parts=PARTS):
    """An area in two periods and after an outage. It is elastic, and has a schedule over AC and DC ties."""
    case = case_from_text((cases / "dc_tie.m").read_text() + EVERY_TRAIT, "every_trait", "every_trait")
    case = area_case(assign_areas(case, "case"), 1)
    case.buses.ip_mw = case.buses.iq_mvar = case.buses.pd_mw / 10
    case.branches.g_from_pu = case.branches.b_to_pu = 0.03
    case.branches.share_a_p, case.branches.share_a_if, case.branches.share_a_it = 0.9, 1.1, 1.2
    case.generators.plant, case.generators.plant_pmin_mw, case.generators.plant_pmax_mw = 1, 10, 200
    case.generators.curve[1] = "-30 -9 30; -5 -20 15; 10 -22 12; 150 -5 2"
    case.generators.pmin_mw[1], case.generators.q_exponent[0] = -30, 2
    case.dc_lines.link = 1
    series = Series(("1", "2"), 0.5, {"load": np.array([1.0, 0.9])})
    operation = Operation(series, {1: Outage((5, case.branches.index.max()))}, 1, export_mw={1: 20.0})
    horizon = Horizon(case, operation, [Snapshot(0), Snapshot(1), Snapshot(1, 1)], scheduled=[1])
    stacked = stacked_case(horizon.cases)
    return Model(parts, network, stacked, stacked.buses.area == 1, 0.1, horizon.stack, is_elastic=True)


class ShuntInjection:
    """−b V², for the variables b and V."""

    def __init__(self, variables):
        self._variables, self.anchors = variables, variables[0]
        self.jacobian_pattern = Pattern.listing(np.arange(variables.shape[1]), variables)
        self.hessian_pattern = Pattern.listing(variables[[0, 1, 1]], variables[[1, 0, 1]])

    def value(self, x, flows):
        b, vm = x[self._variables]
        return -b * vm**2

    def jacobian(self, x, flows):
        b, vm = x[self._variables]
        return -np.append(vm**2, 2 * b * vm)

    def hessian(self, x, flows, multipliers, sigma):
        b, vm = x[self._variables]
        return np.ravel(-2 * multipliers * [vm, vm, b])


# These parts use the Model in ways that no part of the product does.
def switched_shunts(model):
    buses = model.case.buses.number[model.own_rows]
    variables = np.array([model.add_variables("b", buses, -1, 1), model.variables["vm"][model.own_rows]])
    model.add_nonlinear_terms(model.balance_at(Q, buses), ShuntInjection(variables))


def second_ratings(model):
    model.add_inequalities(
        "second", model.network.flow_limits(np.full(2 * len(model.case.branches), 0.5), "apparent")
    )


def mean_voltage(model):
    terms = [(model.variables["vm"][[row]], 1 / 3) for row in range(3)]
    model.add_limits(VOLTAGE, np.array([0]), terms, upper=1.0)


OTHER_PARTS = switched_shunts, second_ratings, mean_voltage
ONE_TRAIT = (
    "phase_shifter_tie",
    "cubic_cost",
    "angle_limit",
    "dispatchable_load",
    "dc_tie",
    "piecewise_costs",
    "reactive_costs",
    "ieee14",
)


@pytest.fixture(params=[AcNetwork, DcNetwork])
def network(request):
    return request.param


@pytest.fixture(params=[*ONE_TRAIT, "every part", "other parts"])
def problem(request, network, cases):
    if request.param == "every part":
        return SmoothProblem(model_with_every_part(network, cases))
    if request.param == "other parts":
        others = OTHER_PARTS if network is AcNetwork else [second_ratings]
        return SmoothProblem(model_with_every_part(network, cases, [*PARTS, *others]))
    source = request.param if request.param == "ieee14" else str(cases / f"{request.param}.m")
    case = area_case(assign_areas(load_case(source), "case"), 2)
    return SmoothProblem(Model(PARTS, network, case, case.buses.area == 2, cost_unit=1e3))


@pytest.fixture
def x(problem):
    x = np.random.default_rng(1).uniform(-0.2, 0.2, problem.size)
    problem.model.vm(x)[:] += 1
    return x


def dense(pattern, values, shape):
    entries = pattern.factors * values[pattern.sources]
    return coo_array((entries, (pattern.rows, pattern.columns)), shape=shape).toarray()


def differences(function, x):
    return np.array(
        [(function(x + step) - function(x - step)) / (2 * STEP) for step in STEP * np.eye(len(x))]
    ).T


def jacobians(problem, x):
    point = problem.at(x)
    return (
        dense(
            problem.equality_pattern,
            problem.equality_jacobian(point),
            (problem.equality_count, problem.size),
        ),
        dense(
            problem.inequality_pattern,
            problem.inequality_jacobian(point),
            (problem.inequality_count, problem.size),
        ),
    )


def test_first_derivatives(problem, x):
    of_balance, of_limits = jacobians(problem, x)
    assert problem.cost_gradient(problem.at(x)) == pytest.approx(
        differences(lambda x: problem.at(x).cost, x), abs=1e-6
    )
    assert of_balance == pytest.approx(differences(lambda x: problem.at(x).equalities, x), abs=1e-6)
    assert of_limits == pytest.approx(differences(lambda x: problem.at(x).inequalities, x), abs=1e-6)


def test_second_derivatives(problem, x):
    random = np.random.default_rng(2)
    prices = random.normal(size=problem.equality_count)
    multipliers, sigma = random.uniform(size=(2, problem.inequality_count))

    def gradient(x):
        of_balance, of_limits = jacobians(problem, x)
        return problem.cost_gradient(problem.at(x)) + prices @ of_balance + multipliers @ of_limits

    of_limits = jacobians(problem, x)[1]
    expected = differences(gradient, x) + (of_limits.T * sigma) @ of_limits
    values = problem.hessian(problem.at(x), prices, multipliers, sigma)
    assert dense(problem.hessian_pattern, values, expected.shape) == pytest.approx(expected, abs=1e-5)


def test_every_part_has_variables_or_rows_in_the_model_that_is_tested(network, cases):
    idle = []

    def extent(model):
        inequalities = sum(len(each.function.anchors) for each in model.inequalities)
        costs = sum(len(variables) for variables, _ in model._costs)
        return (
            sum(map(len, (model.lower, model.pivots, model.terms, model.flow_ratings))) + inequalities + costs
        )

    def watched(part):
        @wraps(part)
        def add(model):
            before = extent(model)
            part(model)
            if extent(model) == before:
                idle.append(part.__name__)

        return add

    model_with_every_part(network, cases, list(map(watched, PARTS)))
    of_q_or_v = ["capability_curves", "current_loads", "voltage_dependent_limits", "piecewise_curves"]
    assert idle == ([] if network is AcNetwork else of_q_or_v)


@pytest.mark.parametrize("part", OTHER_PARTS)
def test_a_relaxation_refuses_a_part_that_it_cannot_model_by_name(part, monkeypatch):
    monkeypatch.setattr(conic, "PARTS", [*PARTS, part])
    case = load_case("ieee14")
    with pytest.raises(InputError, match=f"cannot model {part.__name__.replace('_', ' ')}"):
        conic.ConicProblem(case, np.ones(len(case.buses), bool), 1e3)
