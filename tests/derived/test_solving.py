import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import interpolate as si
from sklearn import ensemble, linear_model, neighbors, preprocessing, svm
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline

from pyomo_lipschitz import LipschitzFunction, ModelError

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
    with pytest.raises(ModelError, match="output="):
        LipschitzFunction.from_sklearn(model)
    assert_optimal(
        solve(minimum_of(LipschitzFunction.from_sklearn(model, output=1), (0, 1), (0, 1))), -4
    )


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (si.interp1d(KNOTS, KNOTS, "nearest"), "not linear"),
        (si.RegularGridInterpolator([KNOTS], KNOTS, "nearest"), "method='nearest'"),
        (si.RegularGridInterpolator([KNOTS], KNOTS * np.nan), "missing"),
        (si.NearestNDInterpolator(X, Y), "NearestNDInterpolator is not"),
        (si.PPoly([[1.0, 2.0]], [0, 1, 2]), "jumps at 1"),
        (si.make_interp_spline(KNOTS, KNOTS, k=0), "jumps"),
        (si.PPoly([[1.0], [0.0]], [0, 1], "periodic"), "jumps"),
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
        (ensemble.RandomForestRegressor(2).fit(X, Y), "trees"),
        (neighbors.KNeighborsRegressor().fit(X, Y), "neighbours"),
        (MLPRegressor(), "not fitted"),
        (GaussianProcessRegressor(), "not fitted"),
        (GaussianProcessRegressor(kernels.Matern(), optimizer=None).fit(X, Y), "Matern"),
        (svm.SVR(kernel="poly").fit(X, Y), "'poly'"),
        (make_pipeline(preprocessing.PolynomialFeatures(), svm.SVR()).fit(X, Y), "affine"),
        (make_pipeline(preprocessing.MinMaxScaler(clip=True), svm.SVR()).fit(X, Y), "affine"),
        (Shifted().fit(X, Y), "does not predict"),
    ],
)
def test_models_without_a_constant(given, reason):
    with pytest.raises(ModelError, match=f"{reason}.*without a proof"):
        LipschitzFunction.from_sklearn(given)
