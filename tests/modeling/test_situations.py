"""Situations from users of global solvers, surrogate models, simulators and gas networks."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.interpolate import RegularGridInterpolator, interp1d
from scipy.optimize import least_squares

from pyomo_lipschitz import LipschitzFunction, ModelError, Simulation, gas


def solve(model, **options):
    return pyo.SolverFactory("lipschitz_decomp").solve(model, **options)


def assert_optimum(results, expected, within=2e-3):
    assert results.solver.termination_condition == "optimal"
    assert results.objective == pytest.approx(expected, rel=within)


def ring_over_a_hill(flow):
    """Two ways from the entry to the exit: one level pipe, and two over a hill of 300 m."""
    nodes = [gas.Node("in", 60, 60), gas.Node("hill", 40, 80, height=300), gas.Node("out", 1, 70)]
    ends = {"up": ("in", "hill"), "down": ("hill", "out"), "level": ("in", "out")}
    pipes = [gas.Pipe(name, *pair, length=1e4, diameter=1.0) for name, pair in ends.items()]
    nomination = gas.Nomination({"in": (flow, flow), "out": (-flow, -flow)})
    return gas.build_model(gas.Network(nodes, pipes), nomination)


@pytest.mark.parametrize("flow", [0, 40])
def test_ring_over_a_hill_at_low_load(flow):
    """Gas at rest or in light flow needs 58.4 bar on the hill, so the ring is not infeasible."""
    m = ring_over_a_hill(flow)
    assert solve(m, tolerance=0.01).solver.termination_condition == "optimal"
    assert m.pressure["hill"].value == pytest.approx(58.43, abs=0.1)


def test_fit_to_small_measurements():
    """A decay fitted to values near 0.01 is called optimal only near its rate of 0.4."""
    times = np.arange(1.0, 9.0)
    seen = 0.02 * np.exp(-0.4 * times) + 1e-5 * np.random.default_rng(0).normal(size=8)
    best = least_squares(lambda p: p[0] * np.exp(-p[1] * times) - seen, [0.02, 0.4], gtol=1e-15)
    m = pyo.ConcreteModel()
    m.start, m.rate = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 5))
    errors = [m.start * pyo.exp(-m.rate * t) - y for t, y in zip(times.tolist(), seen.tolist())]
    m.cost = pyo.Objective(expr=sum(error**2 for error in errors))
    assert solve(m).solver.termination_condition == "optimal"
    assert m.rate.value == pytest.approx(best.x[1], rel=0.05)


@pytest.mark.parametrize(
    "fault", [{"diameter": 0.0}, {"length": -5e4}, {"roughness": -1.0}], ids=lambda f: next(iter(f))
)
def test_typed_in_pipe_with_impossible_sizes(fault):
    """It is refused by name, as in a file."""
    with pytest.raises(gas.GasDataError, match="trunk"):
        pipe = gas.Pipe("trunk", "in", "out", **{"length": 1e3, "diameter": 0.5, **fault})
        network = gas.Network([gas.Node("in", 60, 60), gas.Node("out", 1, 80)], [pipe])
        gas.build_model(network, gas.Nomination({"in": (40, 40), "out": (-40, -40)}))


def test_robust_model_with_a_black_box():
    """A LipschitzFunction of an uncertain parameter gives -4.5 in the worst case."""
    from pyomo.contrib import pyros

    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4), initialize=0), pyo.Var(bounds=(0, 4), initialize=0)
    m.u = pyo.Param(initialize=1.0, mutable=True)
    m.f = LipschitzFunction(lambda x, u: u * x * x, lipschitz=[12, 16], curvature=[3, 0])
    m.cap = pyo.Constraint(expr=m.f(m.x, m.u) + m.y <= 3)
    m.cost = pyo.Objective(expr=-3 * m.x - m.y)
    inner = pyo.SolverFactory("lipschitz_decomp", time_limit=10)
    results = pyo.SolverFactory("pyros").solve(
        m,
        first_stage_variables=[m.x, m.y],
        second_stage_variables=[],
        uncertain_params=[m.u],
        uncertainty_set=pyros.BoxSet([(0.5, 1.5)]),
        local_solver=inner,
        global_solver=inner,
        objective_focus=pyros.ObjectiveType.worst_case,
        solve_master_globally=True,
    )
    assert results.final_objective_value == pytest.approx(-4.5, rel=2e-3)


def test_log_mean_temperature_difference():
    """An exchanger whose two temperature differences may be equal is sized to within 1% of 60."""
    m = pyo.ConcreteModel()
    m.hot, m.cold = pyo.Var(bounds=(5, 60)), pyo.Var(bounds=(5, 60))
    m.area = pyo.Var(bounds=(0, 500))
    m.duty = pyo.Constraint(expr=m.area * (m.hot - m.cold) / pyo.log(m.hot / m.cold) >= 900)
    m.cost = pyo.Objective(expr=m.area + 0.5 * m.hot + 0.5 * m.cold)
    # The log mean is at most the mean d, and 900 / d + d is at least 60.
    assert solve(m, iteration_limit=3).objective == pytest.approx(60, rel=0.01)


def test_power_law_fit_with_a_measurement_at_zero():
    """0**b is 0 for a positive b, so a power law is fitted to data that start at 0."""
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0.1, 5)), pyo.Var(bounds=(0.5, 3))
    m.cost = pyo.Objective(expr=sum((m.a * t**m.b - 2 * t**1.5) ** 2 for t in (0, 1, 2, 3)))
    solve(m)
    assert (m.a.value, m.b.value) == pytest.approx((2, 1.5), rel=0.02)


def test_table_that_covers_only_its_disjunct():
    """A part-load table from 2 to 10 serves a disjunct that keeps the load there, beside off."""
    m = pyo.ConcreteModel()
    m.power, m.output = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 7))
    m.curve = LipschitzFunction.from_interpolator(interp1d([2, 4, 6, 10], [1.0, 2.7, 4.1, 6.2]))
    running = [m.power >= 2, m.output == m.curve(m.power)]
    m.state = Disjunction(expr=[running, [m.power == 0, m.output == 0]])
    m.profit = pyo.Objective(expr=10 * m.output - 6 * m.power, sense=pyo.maximize)
    assert_optimum(solve(m), 10 * 4.1 - 6 * 6)


def test_table_with_a_single_precision_axis():
    """A table whose float32 axis runs from 0.1 to 0.7 takes a variable with these bounds."""
    axis = np.array([0.1, 0.3, 0.5, 0.7], dtype=np.float32)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.1, 0.7))
    m.f = LipschitzFunction.from_interpolator(RegularGridInterpolator([axis], [3.0, 1, 2, 4]))
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert_optimum(solve(m), 1)


def smooth_regressor(kind):
    pytest.importorskip("sklearn")
    from sklearn import compose, cross_decomposition, gaussian_process, preprocessing, svm
    from sklearn.linear_model import LinearRegression
    from sklearn.pipeline import make_pipeline

    scaler = preprocessing.StandardScaler()
    first_only = compose.make_column_transformer((scaler, [0]), remainder="passthrough")
    return {
        "matern": gaussian_process.GaussianProcessRegressor(
            gaussian_process.kernels.Matern(nu=2.5)
        ),
        "scaled target": compose.TransformedTargetRegressor(svm.SVR(), transformer=scaler),
        "scaled column": make_pipeline(first_only, svm.SVR()),
        "polynomial": make_pipeline(preprocessing.PolynomialFeatures(2), LinearRegression()),
        "pls": cross_decomposition.PLSRegression(2),
    }[kind]


@pytest.mark.parametrize("kind", ["matern", "scaled target", "scaled column", "polynomial", "pls"])
def test_common_smooth_regressors(kind):
    """A common smooth regressor of two inputs brings its constants, and its minimum is proven."""
    x = np.random.default_rng(1).uniform(-2, 2, (60, 2))
    y = 5 + np.sin(2 * x[:, 0]) + np.cos(3 * x[:, 1]) + 0.3 * (x**2).sum(axis=1)
    fitted = smooth_regressor(kind).fit(x, y)
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 201)] * 2), axis=-1).reshape(-1, 2)
    least = fitted.predict(grid).min()
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-2, 2))
    m.f = LipschitzFunction.from_sklearn(fitted)
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert_optimum(solve(m), least)


def test_simulation_output_called_like_a_function():
    """The simulator never gets a Pyomo variable."""
    seen = []
    simulation = Simulation(lambda x: seen.append(x) or {"cost": (x - 1) ** 2})
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3))
    with pytest.raises(ModelError, match="LipschitzFunction"):
        m.cost = pyo.Objective(expr=simulation["cost"](m.x))
    assert not seen


def test_predict_of_a_model_as_it_is():
    """A function that takes one row a point, as `predict` does, is searched as it is."""
    ensemble = pytest.importorskip("sklearn.ensemble")
    x = np.random.default_rng(0).uniform(-2, 2, (400, 2))
    fitted = ensemble.GradientBoostingRegressor().fit(x, ((x - 1) ** 2).sum(axis=1))
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-2, 2))
    m.f = LipschitzFunction(fitted.predict, packed="rows")
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert solve(m, max_evaluations=100).objective < 0.3


def test_one_function_with_named_outputs():
    """One component gives all outputs of a simulator, which runs once a point."""
    calls = []

    def simulate(x, y):
        calls.append((x, y))
        return {"cost": x + y, "stress": x * x + y * y}

    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-3, 3))
    m.plant = LipschitzFunction(simulate, outputs=["cost", "stress"])
    result = m.plant(m.x)
    m.limit = pyo.Constraint(expr=result["stress"] <= 4)
    m.cost = pyo.Objective(expr=result["cost"])
    assert solve(m, max_evaluations=80).objective == pytest.approx(-math.sqrt(8), rel=1e-2)
    assert len(calls) <= 80


def test_one_curve_for_each_unit():
    """An indexed LipschitzFunction has a rule that returns its keywords, as a constraint does."""
    m = pyo.ConcreteModel()
    m.p = pyo.Var([1, 2, 3], bounds=(0, 10))
    m.fuel = LipschitzFunction(
        [1, 2, 3], rule=lambda _, k: {"function": lambda p: k * p * p, "curvature": 2 * k}
    )
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == 11)
    m.cost = pyo.Objective(expr=sum(m.fuel[k](m.p[k]) for k in m.p))
    assert_optimum(solve(m), 66)


@pytest.mark.parametrize("seed", range(4))
def test_search_beside_a_tiny_lower_bound(seed):
    """A range from 1e-5 to 12 is explored in its upper half too: the valley is near 9.5."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1e-5, 12))
    m.f = LipschitzFunction(lambda x: 0.1 / x + 0.05 * x - 3 * math.exp(-(((x - 9.5) / 0.7) ** 2)))
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert solve(m, max_evaluations=120, seed=seed).objective < -2.5


def two_output_network():
    networks = pytest.importorskip("sklearn.neural_network")
    x = np.random.default_rng(2).uniform(-1, 1, (400, 2))
    y = np.c_[np.sin(3 * x[:, 0]) + x[:, 1] - 3, (x**2).sum(axis=1)]
    fitted = networks.MLPRegressor(
        hidden_layer_sizes=(12,), activation="tanh", solver="lbfgs", random_state=0
    )
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 601)] * 2), axis=-1).reshape(-1, 2)
    cost, size = fitted.fit(x, y).predict(grid).T
    return fitted, cost[size <= 0.5].min()


def test_all_outputs_of_a_trained_model():
    """Without `output=`, a call of a model with several targets is indexed by position."""
    fitted, least = two_output_network()
    m = pyo.ConcreteModel()
    m.x, m.net = pyo.Var([0, 1], bounds=(-1, 1)), LipschitzFunction.from_sklearn(fitted)
    m.limit = pyo.Constraint(expr=m.net(m.x)[1] <= 0.5)
    m.cost = pyo.Objective(expr=m.net(m.x)[0])
    assert_optimum(solve(m), least)


def test_network_from_an_onnx_file(tmp_path):
    """The same network, as PyTorch, Keras and skl2onnx export it: in single precision."""
    convert = pytest.importorskip("skl2onnx")
    fitted, least = two_output_network()
    exported = convert.to_onnx(fitted, np.zeros((1, 2), np.float32))
    (tmp_path / "net.onnx").write_bytes(exported.SerializeToString())
    m = pyo.ConcreteModel()
    m.x, m.net = pyo.Var([0, 1], bounds=(-1, 1)), LipschitzFunction.from_onnx(tmp_path / "net.onnx")
    m.limit = pyo.Constraint(expr=m.net(m.x)[1] <= 0.5)
    m.cost = pyo.Objective(expr=m.net(m.x)[0])
    assert_optimum(solve(m), least)
