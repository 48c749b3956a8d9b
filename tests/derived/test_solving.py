import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import interpolate as si
from sklearn import ensemble, linear_model, neighbors, preprocessing, svm
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline

from pyomo_lipschitz import LipschitzFunction, ModelError
from pyomo_lipschitz.proof.tree import reduced_space as space

from ..conftest import assert_optimal, solve, status

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
X = np.random.default_rng(0).uniform(0, 4, (60, 2))
Y = np.sin(2 * X[:, 0]) * np.cos(X[:, 1]) + 0.1 * X[:, 1]
KNOTS = np.arange(5.0)


def minimum_of(function, *bounds):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds))), function
    m.cost = pyo.Objective(expr=m.f(*m.x.values()))
    return m


def test_table_with_a_narrow_dip():
    values = np.random.default_rng(0).uniform(size=(30, 40))
    values[11, 29] = -2
    table = si.RegularGridInterpolator((np.arange(30), np.arange(40)), values)
    m = minimum_of(LipschitzFunction.from_interpolator(table), (0, 29), (0, 39))
    values[11, 29] = 5  # The function has its own copy.
    assert_optimal(solve(pickle.loads(pickle.dumps(m.clone()))), -2)


def test_spline_through_noise():
    spline = si.CubicSpline(np.arange(80), np.random.default_rng(1).normal(size=80))
    lowest = spline([0, 79, *spline.derivative().roots(extrapolate=False)]).min()
    assert_optimal(solve(minimum_of(LipschitzFunction.from_interpolator(spline), (0, 79))), lowest)


@pytest.mark.parametrize(
    "model",
    [
        MLPRegressor(
            hidden_layer_sizes=(10, 10),
            activation="tanh",
            solver="lbfgs",
            max_iter=100,
            random_state=0,
        ),
        MLPRegressor(
            hidden_layer_sizes=(12,),
            activation="relu",
            solver="lbfgs",
            max_iter=100,
            random_state=0,
        ),
        GaussianProcessRegressor(optimizer=None),
        svm.SVR(C=10),
        linear_model.LinearRegression(),
    ],
    ids=["tanh", "relu", "process", "machine", "linear"],
)
def test_models_against_a_grid(model):
    fitted = make_pipeline(preprocessing.StandardScaler(), model).fit(X, Y)
    lowest = fitted.predict(np.mgrid[0:4:401j, 0:4:401j].reshape(2, -1).T).min()
    results = solve(minimum_of(LipschitzFunction.from_sklearn(fitted), (0, 4), (0, 4)))
    assert status(results) == "optimal"
    assert results.problem.lower_bound <= lowest
    assert results.objective == pytest.approx(lowest, abs=0.01)


def test_range_of_a_table():
    line = si.interp1d(KNOTS, [3, 1, 2, 2, 0])
    with pytest.raises(ModelError, match=r"from 0 to 4 .* x\[0\] ranges from 0 to 6. Narrow"):
        solve(minimum_of(LipschitzFunction.from_interpolator(line), (0, 6)))
    line = si.interp1d(KNOTS, [3, 1, 2, 2, 0], fill_value="extrapolate")
    assert_optimal(solve(minimum_of(LipschitzFunction.from_interpolator(line), (0, 6))), -4)


def test_one_of_several_outputs():
    model = linear_model.LinearRegression().fit(X, X @ [[1, 2], [3, -4]])
    with pytest.raises(ModelError, match="output= from 0 to 1"):
        LipschitzFunction.from_sklearn(model, output=2)
    with pytest.raises(ModelError, match=r"2 outputs\. Pick one"):
        minimum_of(LipschitzFunction.from_sklearn(model), (0, 1), (0, 1))
    assert_optimal(
        solve(minimum_of(LipschitzFunction.from_sklearn(model, output=1), (0, 1), (0, 1))), -4
    )


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (si.RegularGridInterpolator([KNOTS], KNOTS, "nearest"), "method='nearest'"),
        (si.RegularGridInterpolator([KNOTS], KNOTS * np.nan), "missing"),
        (si.NearestNDInterpolator(X, Y), "NearestNDInterpolator is not"),
    ],
)
def test_interpolators_without_a_constant(given, reason):
    with pytest.raises(ModelError, match=f"{reason}.*without a proof"):
        LipschitzFunction.from_interpolator(given)


class Shifted(linear_model.Ridge):
    __module__ = linear_model.Ridge.__module__

    def predict(self, x):
        return super().predict(x) + 1


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (neighbors.KNeighborsRegressor().fit(X, Y), "KNeighborsRegressor is not"),
        (MLPRegressor(), "not fitted"),
        (GaussianProcessRegressor(), "not fitted"),
        (
            GaussianProcessRegressor(kernels.ExpSineSquared(), alpha=9, optimizer=None).fit(X, Y),
            "ExpSine",
        ),
        (
            make_pipeline(preprocessing.QuantileTransformer(n_quantiles=9), svm.SVR()).fit(X, Y),
            "Quantile",
        ),
        (Shifted().fit(X, Y), "does not predict"),
    ],
)
def test_models_without_a_constant(given, reason):
    with pytest.raises(ModelError, match=f"{reason}.*without a proof"):
        LipschitzFunction.from_sklearn(given)


def test_table_with_nan_where_the_model_does_not_go():
    values = np.add.outer(KNOTS, KNOTS)
    values[0, 0] = np.nan
    table = si.RegularGridInterpolator((KNOTS, KNOTS), values)
    m = minimum_of(LipschitzFunction.from_interpolator(table), (0, 4), (0, 4))
    m.keep_out = pyo.Constraint(expr=m.x[0] + m.x[1] >= 2.5)
    assert_optimal(solve(m), 2.5)


def test_the_point_lies_on_the_right_side_of_each_threshold():
    """The tilt pulls the point onto the thresholds, and trees compare in single precision."""
    fitted = ensemble.GradientBoostingRegressor(n_estimators=20, random_state=0).fit(X, Y)
    m = minimum_of(LipschitzFunction.from_sklearn(fitted), (0, 4), (0, 4))
    m.cost.expr += 0.05 * sum(m.x.values())
    results, point = solve(m), [x.value for x in m.x.values()]
    assert results.objective == pytest.approx(fitted.predict([point])[0] + 0.05 * sum(point))
    grid = np.mgrid[0:4:301j, 0:4:301j].reshape(2, -1).T
    assert results.objective <= (fitted.predict(grid) + 0.05 * grid.sum(axis=1)).min()
    assert status(results) == "optimal"


@pytest.mark.parametrize("has_switch", [False, True])
def test_a_relu_network_in_the_master(has_switch, monkeypatch):
    """A concave network is least at a corner."""
    monkeypatch.setattr(space, "MOST_INPUTS", 0)
    random = np.random.default_rng(0)
    net = MLPRegressor(hidden_layer_sizes=(9,), max_iter=1).fit(
        random.normal(size=(9, 6)), np.zeros(9)
    )
    net.coefs_[1], m = -np.abs(net.coefs_[1]), pyo.ConcreteModel()
    m.x, m.on = pyo.Var(range(2), range(6), bounds=(-1, 1)), pyo.Var(range(2), domain=pyo.Binary)
    m.f, m.few = LipschitzFunction.from_sklearn(net), pyo.Constraint(expr=sum(m.on.values()) <= 1)
    calls = [m.f(*m.x[k, :]) * (m.on[k] if has_switch else 1) for k in m.on]
    m.cost = pyo.Objective(expr=sum(calls))
    least = net.predict(2.0 * np.indices((2,) * 6).reshape(6, -1).T - 1).min()
    results = solve(m)
    assert_optimal(results, least * (1 if has_switch else 2))
    assert "masters" in [row["technique"] for row in results.statistics]


def test_few_cells_still_give_a_proof():
    x = np.random.default_rng(0).uniform(-1, 1, (200, 4))
    net = MLPRegressor(hidden_layer_sizes=(8,), activation="tanh", solver="lbfgs", random_state=0)
    net.fit(x, 1 + ((x - 0.2) ** 2).sum(axis=1))
    results = solve(minimum_of(LipschitzFunction.from_sklearn(net), *[(-1, 1)] * 4), max_cells=1000)
    assert status(results) == "optimal"
    assert results.objective <= net.predict([[0.2] * 4])[0] + 1e-3


@pytest.mark.parametrize("is_one_model", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_trees_that_share_their_thresholds(seed, is_one_model):
    """A point on a threshold is on the same side of it for all of them."""
    targets, forest = (
        np.c_[X.sum(axis=1), X.prod(axis=1)],
        ensemble.RandomForestRegressor(4, max_depth=4, random_state=seed),
    )
    fitted = forest if is_one_model else make_pipeline(preprocessing.StandardScaler(), forest)
    fitted.fit(X, targets)
    m = minimum_of(LipschitzFunction.from_sklearn(fitted, output=0), (0, 4), (0, 4))
    other = fitted if is_one_model else clone(fitted).fit(X, targets[:, ::-1])
    m.g = LipschitzFunction.from_sklearn(other, output=int(is_one_model))
    m.enough = pyo.Constraint(expr=m.g(m.x) >= 5)
    grid = np.mgrid[0:4:401j, 0:4:401j].reshape(2, -1).T
    least = fitted.predict(grid)[other.predict(grid)[:, int(is_one_model)] >= 5, 0].min()
    results = solve(m, iteration_limit=10)
    assert status(results) == "optimal" and results.objective <= 1.001 * least
