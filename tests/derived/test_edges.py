"""Readers and the tracer agree with their library at knots, thresholds, gaps and zeros."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import interpolate

from pyomo_lipschitz import LipschitzFunction, ModelError


def model_of(function, bounds, integer=False):
    m = pyo.ConcreteModel()
    domain = pyo.Integers if integer else pyo.Reals
    m.x = pyo.Var(range(len(bounds)), bounds=lambda _, k: bounds[k], domain=domain)
    m.f = function
    return m, list(m.x.values())


def solve(m):
    return pyo.SolverFactory("lipschitz_decomp").solve(m, iteration_limit=30)


def assert_least(results, right, must_prove=False):
    """No claim of a minimization contradicts its true optimum."""
    status, slack = str(results.solver.termination_condition), 2e-3 * (1 + abs(right))
    assert status != "infeasible"
    assert results.problem.lower_bound <= right + slack
    assert status == "optimal" or not must_prove
    if status == "optimal":
        assert results.problem.upper_bound == pytest.approx(right, abs=slack)


def check_minimum(function, bounds, right, integer=False, must_prove=False):
    m, x = model_of(function, bounds, integer)
    m.cost = pyo.Objective(expr=m.f(*x))
    assert_least(solve(m), right, must_prove)


def traced(function, **keywords):
    return LipschitzFunction(function, lipschitz="derive", **keywords)


def onnx_model(nodes, **weights):
    onnx = pytest.importorskip("onnx")
    helper, single = onnx.helper, onnx.TensorProto.FLOAT
    graph = helper.make_graph(
        [helper.make_node(kind, given, [made], **more) for kind, given, made, more in nodes],
        "model",
        [helper.make_tensor_value_info("x", single, [None, 1])],
        [helper.make_tensor_value_info("y", single, [None, 1])],
        [onnx.numpy_helper.from_array(np.array(w, np.float32), k) for k, w in weights.items()],
    )
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 3)]
    return helper.make_model(graph, opset_imports=versions, ir_version=9)


def run_onnx(model, rows):
    session = pytest.importorskip("onnxruntime").InferenceSession(model.SerializeToString())
    feed = {session.get_inputs()[0].name: np.array(rows, np.float32)}
    return session.run(None, feed)[0].ravel()


def pipeline(*steps):
    return pytest.importorskip("sklearn.pipeline").make_pipeline(*steps)


def preprocessing():
    return pytest.importorskip("sklearn.preprocessing")


def histogram_boosting(**keywords):
    return pytest.importorskip("sklearn.ensemble").HistGradientBoostingRegressor(**keywords)


def linear_regression():
    return pytest.importorskip("sklearn.linear_model").LinearRegression()


# Tables with holes.


def test_table_with_holes():
    """Points outside a LinearNDInterpolator's hull are no part of the domain, and no error."""
    table = interpolate.LinearNDInterpolator(
        [[0, 0], [1, 0], [0, 1], [0.3, 0.3]], [0, -1, -2, -0.5]
    )
    check_minimum(LipschitzFunction.from_interpolator(table), [(0, 1)] * 2, -2, must_prove=True)


# A scaler before trees that compare in double precision.


def test_scaler_before_histogram_trees():
    """A scaled histogram model first reaches a level at the whole number that predict gives."""
    data = np.random.default_rng(0).integers(0, 400, (3000, 1)).astype(float)
    model = pipeline(preprocessing().StandardScaler(), histogram_boosting(max_iter=30))
    values = model.fit(data, data[:, 0]).predict(np.arange(400.0)[:, None])
    for step in np.flatnonzero(np.diff(values) > 0.1)[:12]:
        level = (values[step] + values[step + 1]) / 2
        m, (n,) = model_of(LipschitzFunction.from_sklearn(model), [(0, 399)], integer=True)
        m.enough = pyo.Constraint(expr=m.f(n) >= level)
        m.cost = pyo.Objective(expr=n)
        assert_least(solve(m), np.flatnonzero(values >= level)[0])


# A scaler before trees in an ONNX file of single precision.


def test_onnx_scaler_before_trees():
    """The returned point meets its constraint in ONNX Runtime, also for features like years."""
    to_onnx = pytest.importorskip("skl2onnx").to_onnx
    boosting = pytest.importorskip("sklearn.ensemble").GradientBoostingRegressor
    for seed in range(4):
        shares = np.random.default_rng(seed).uniform(0, 1, (200, 2))
        data, target = 2000 + 25 * shares, shares.sum(axis=1) + np.sin(5 * shares[:, 0])
        trees = boosting(n_estimators=10, max_depth=2, random_state=0)
        model = pipeline(preprocessing().StandardScaler(), trees).fit(data, target)
        file = to_onnx(model, data[:1].astype(np.float32))
        level = float(np.quantile(model.predict(data), 0.7)) - 1e-3
        m, x = model_of(LipschitzFunction.from_onnx(file), [(2000, 2025)] * 2)
        m.enough = pyo.Constraint(expr=m.f(*x) >= level)
        m.cost = pyo.Objective(expr=(x[0] + x[1] - 4000) / 25)
        assert pyo.check_optimal_termination(solve(m))
        assert run_onnx(file, [[own.value for own in x]])[0] >= level - 1e-4


# Periodic curves that jump where the period ends.


def test_periodic_steps():
    """A daily tariff that is 3 from 7 to 21 o'clock is not 1 at 7 o'clock."""
    tariff = interpolate.PPoly([[3.0, 1.0]], [7, 21, 31], extrapolate="periodic")
    right = tariff(np.arange(7, 19)).min()
    check_minimum(LipschitzFunction.from_interpolator(tariff), [(7, 18)], right, integer=True)


# A large constant in ONNX's Clip, Min and Max.


def check_identity_below_a_limit(file):
    assert run_onnx(file, [[0.75]])[0] == 0.75
    m, (x,) = model_of(LipschitzFunction.from_onnx(file), [(0, 1)])
    m.limit = pyo.Constraint(expr=m.f(x) <= 0.3)
    m.cost = pyo.Objective(expr=-x)
    assert_least(solve(m), -0.3)


def test_onnx_far_limit():
    """Clipping to [0, 1e20] leaves a number in [0, 1] as it is."""
    check_identity_below_a_limit(
        onnx_model([("Clip", ["x", "low", "high"], "y", {})], low=0, high=1e20)
    )


# Series of a high degree.


def check_series_below_a_limit(series):
    line = np.linspace(0, 1, 100_001)
    m, (x,) = model_of(LipschitzFunction.from_interpolator(series), [(0, 1)])
    m.limit = pyo.Constraint(expr=m.f(x) <= 0.9)
    m.cost = pyo.Objective(expr=-x)
    assert_least(solve(m), -line[series(line) <= 0.9].max())
    assert x.value is None or series(x.value) <= 0.9 + 1e-3


def test_series_of_high_degree():
    """As a sum of powers, a Chebyshev series of degree 60 has lost all its digits."""
    with pytest.raises(ModelError, match="Chebyshev does not predict"):
        check_series_below_a_limit(np.polynomial.Chebyshev.interpolate(np.abs, 60))
    check_series_below_a_limit(np.polynomial.Chebyshev.interpolate(np.abs, 20))


# A traced call of a bivariate spline beyond its grid, where SciPy holds the edge's values.


def beyond_the_edge():
    grid = np.linspace(0, 1, 6)
    spline = interpolate.RectBivariateSpline(grid, grid, np.outer(grid, 1 + 20 * grid * (1 - grid)))

    def cost(a, y):
        load = 1.01 - 1.01 * abs(a - 0.37) / 0.63
        return float(spline.ev(load, y)) - 300 * max(load - 1, 0)

    assert cost(0.37, 0.0) == pytest.approx(-2)
    return traced(cost)


def test_traced_surface_beyond_its_grid():
    """Beyond one axis of its grid, a RectBivariateSpline still depends on the other argument."""
    check_minimum(beyond_the_edge(), [(0, 1)] * 2, -2)


# Steps that give NaN, before steps that take it.


def root_data():
    data = np.random.default_rng(0).uniform(-1, 3, (300, 1))
    return data, np.where(data[:, 0] < 0, -5, data[:, 0])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_missing_values_within_a_pipeline():
    """Trees predict for the NaN that a root gives them, so negative inputs have a value."""
    root = preprocessing().FunctionTransformer(np.sqrt)
    model = pipeline(root, histogram_boosting(max_iter=30)).fit(*root_data())
    right = model.predict(np.linspace(-1, 3, 4001)[:, None]).min()
    assert right < 0
    with pytest.raises(ModelError, match="missing value"):
        check_minimum(LipschitzFunction.from_sklearn(model), [(-1, 3)], right)
    right = model.predict(np.linspace(0, 3, 3001)[:, None]).min()
    check_minimum(LipschitzFunction.from_sklearn(model), [(0, 3)], right, must_prove=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_imputer_that_drops_a_column():
    """An imputer drops a column that was empty in training, which is no cause for a ValueError."""
    data = np.random.default_rng(0).uniform(0, 3, (50, 3))
    data[:, 0] = np.nan
    imputer = pytest.importorskip("sklearn.impute").SimpleImputer()
    model = pipeline(imputer, linear_regression()).fit(data, data[:, 2] + 1)
    check_minimum(LipschitzFunction.from_sklearn(model), [(0, 3)] * 3, 1)


# A traced call of a model that has no value at 0.


def model_of_logarithms():
    data = np.linspace(1, 3, 20)[:, None]
    logarithm = preprocessing().FunctionTransformer(np.log)
    return pipeline(logarithm, linear_regression()).fit(data, -2 * np.log(data[:, 0]))


def test_traced_model_of_logarithms():
    """A pipeline that takes logarithms has values on [1, 3], also within traced code."""
    model = model_of_logarithms()
    function = traced(lambda x: model.predict([[x]])[0])
    check_minimum(function, [(1, 3)], -2 * math.log(3), must_prove=True)


# ONNX's Softmax of large numbers.


def softmax_gate():
    nodes = [
        ("MatMul", ["x", "w"], "z", {}),
        ("Softmax", ["z"], "s", {}),
        ("MatMul", ["s", "v"], "y", {}),
    ]
    return LipschitzFunction.from_onnx(onnx_model(nodes, w=[[1, 1.002]], v=[[0], [1]]))


def test_onnx_softmax_of_large_numbers():
    """A softmax has a value where the exponentials of its operands overflow."""
    check_minimum(softmax_gate(), [(800, 1000)], 1 / (1 + math.exp(-1.6)))


# The last value of a step table.


def hourly_prices():
    prices = np.linspace(10, 5, 8760)
    prices[-1] = 1
    return np.arange(8760.0), prices


def test_last_step_of_a_table():
    """An interp1d of the kind 'zero' has its last value at its last point."""
    table = interpolate.interp1d(*hourly_prices(), kind="zero")
    assert table(8759) == 1
    check_minimum(LipschitzFunction.from_interpolator(table), [(0, 8759)], 1, integer=True)


# A traced table with several outputs along its first axis, called on an array.


def two_curves():
    return interpolate.interp1d([0, 0.5, 1], [[1, 2, 0], [-5, -5, -5]])


def test_traced_table_of_several_curves():
    """An interp1d of two curves returns one line a curve, also within traced code."""
    table = two_curves()
    function = traced(lambda x: table(x)[0].sum(), packed=True)
    check_minimum(function, [(0, 1)] * 2, 0, must_prove=True)


# Arrays that NumPy does not copy.


def test_aliased_array():
    """np.asarray(x, dtype=float) is x itself, so a helper's change reaches its caller."""

    def rebate(values):
        values = np.asarray(values, dtype=float)
        if 0.368 <= values[0] <= 0.372:
            values[1] = -5

    def cost(x):
        rebate(x)
        return x.sum()

    check_minimum(traced(cost, packed=True), [(0, 1)] * 2, 0.368 - 5)


# Arrays of truth values.


def test_array_of_truth_values():
    """np.diff of a mask is its exclusive or, so its sum counts the switches."""
    function = traced(lambda x: -np.diff(np.abs(x - 0.6) < 0.002).sum(), packed=True)
    check_minimum(function, [(0, 1)] * 3, -2)


# NaN in argmax and argmin.


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_position_of_nan():
    """np.argmax returns the position of a NaN."""
    function = traced(lambda x: [x, -1][np.argmax([x + 2, np.sqrt(abs(x - 0.37) - 0.002)])])
    check_minimum(function, [(0, 1)], -1)


# A whole number, and a divisor whose reciprocal rounds to a whole number.


def test_whole_number_by_a_tenth():
    """77 % 0.1 is almost 0.1 in Python, and not 0."""
    function = traced(lambda n: -10 * (n % 0.1) if n == 77 else -0.1)
    check_minimum(function, [(0, 1000)], -10 * (77 % 0.1), integer=True)


# The sign of zero.


def test_negative_zero():
    """atan2(-0.0, -1) is -pi."""
    function = traced(lambda n: math.atan2(-1.0 * n, -1) + 4 * abs(n))
    check_minimum(function, [(-100, 57)], -math.pi, integer=True)


# Values that np.interp gives beside entries that are not finite.


def test_interp_beside_gaps():
    """np.interp gives a point's own value there, also between two NaNs."""
    prices = np.arange(1.0, 201)
    prices[76:79] = np.nan, -5, np.nan
    function = traced(lambda n: np.interp(n, np.arange(200), prices))
    check_minimum(function, [(0, 199)], -5, integer=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "function",
    [
        lambda n: math.copysign(3, -1.0 * n) + 9 * abs(n),
        lambda n: np.arctan(1 / (np.float64(-1) * n)) * 6 / math.pi + 9 * abs(n),
        lambda n: -3 * np.sort([np.sqrt(abs(n) - 0.5), 1.0])[0] + 9 * abs(n),
        lambda n: -3.0 * np.dot(np.array([n, n]) == 0, np.array([True, True])),
    ],
)
def test_more_zeros_gaps_and_truths(function):
    check_minimum(traced(function), [(-100, 57)], function(0), integer=True)


def test_descending_steps():
    steps = interpolate.PPoly([[3.0, -1.0, 2.0]], [9, 5, 4.5, 0])
    assert steps(5) == -1
    check_minimum(LipschitzFunction.from_interpolator(steps), [(0, 9)], -1, True, must_prove=True)


def test_onnx_trees_behind_a_projection_are_refused():
    to_onnx = pytest.importorskip("skl2onnx").to_onnx
    projection = pytest.importorskip("sklearn.decomposition").PCA()
    tree = pytest.importorskip("sklearn.tree").DecisionTreeRegressor(max_depth=2)
    data = np.random.default_rng(0).uniform(size=(50, 2))
    model = pipeline(projection, tree).fit(data, data.sum(axis=1))
    with pytest.raises(ModelError, match="rounding decides their branches"):
        LipschitzFunction.from_onnx(to_onnx(model, data[:1].astype(np.float32)))
