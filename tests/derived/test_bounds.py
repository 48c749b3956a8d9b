"""Every derived bound holds against dense samples, on random objects and boxes."""

import numpy as np
import pytest
from scipy import interpolate as si
from sklearn import linear_model, preprocessing, svm
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline

from pyomo_lipschitz import LipschitzFunction

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def axis(random, count):
    return np.cumsum(random.uniform(0.1, 1, count)) - 2


def curve(kind, **keywords):
    return lambda r: kind(axis(r, 9), r.normal(size=9), **keywords)


def periodic(kind, **keywords):
    return lambda r: kind(axis(r, 8), np.resize(r.normal(size=7), 8), **keywords)


def table(*shape, **keywords):
    def make(random):
        grid = [axis(random, count)[:: random.choice([-1, 1])] for count in shape]
        return si.RegularGridInterpolator(grid, random.normal(size=shape), **keywords)

    return make


def surface(**keywords):
    return lambda r: si.RectBivariateSpline(
        axis(r, 8), axis(r, 7), r.normal(size=(8, 7)), **keywords
    )


def zigzag(random, extrapolate):
    x, y = axis(random, 6)[::-1], np.resize(random.normal(size=5), 6)
    return si.PPoly([np.diff(y) / np.diff(x), y[:-1]], x, extrapolate)


INTERPOLATORS = {
    "table 1": table(7),
    "table 2": table(6, 5),
    "table 3": table(4, 2, 3),
    "table that extrapolates": table(5, 4, bounds_error=False, fill_value=None),
    "interp1d": curve(si.interp1d),
    "interp1d that extrapolates": curve(si.interp1d, fill_value="extrapolate"),
    "cubic": curve(si.CubicSpline),
    "periodic cubic": periodic(si.CubicSpline, bc_type="periodic"),
    "pchip": curve(si.PchipInterpolator),
    "akima": curve(si.Akima1DInterpolator),
    "descending": lambda r: zigzag(r, True),
    "periodic zigzag": lambda r: zigzag(r, "periodic"),
    **{f"spline {k}": curve(si.make_interp_spline, k=k) for k in (1, 2, 5)},
    "repeated knots": lambda r: si.BSpline([0, 0, 0, 1, 1, 2, 3, 3, 3], r.normal(size=6), 2),
    "surface": surface(),
    "surface 1 by 2": surface(kx=1, ky=2),
    "smoothed surface": surface(s=20),
}
RBF = kernels.RBF
MODELS = {
    **{
        name: lambda name=name: MLPRegressor(
            hidden_layer_sizes=(7, 5), activation=name, solver="lbfgs", max_iter=40, random_state=0
        )
        for name in ("tanh", "relu", "logistic", "identity")
    },
    "process": lambda: GaussianProcessRegressor(optimizer=None),
    "process of parts": lambda: GaussianProcessRegressor(
        2 * RBF([0.5, 2]) * RBF(3) + RBF(0.3) + 1 + kernels.WhiteKernel(0.01),
        optimizer=None,
        normalize_y=True,
    ),
    "machine": lambda: svm.SVR(C=30),
    "machine without support": lambda: svm.SVR(epsilon=99),
    "linear machine": lambda: svm.SVR(kernel="linear"),
    "ridge": linear_model.Ridge,
    "poisson": linear_model.PoissonRegressor,
}
SCALERS = [
    "passthrough",
    preprocessing.StandardScaler(),
    preprocessing.MinMaxScaler((-1, 2)),
    preprocessing.RobustScaler(with_centering=False),
    preprocessing.MaxAbsScaler(),
]


def assert_bounds_hold(function, truth, random):
    """Differences are means of derivatives, so they must obey the bounds exactly."""
    function.construct()
    bounds = function.declaration.lipschitz
    low, high = np.clip(bounds.domain, -5, 7)[..., None]
    width = (high - low) * 10 ** random.uniform(-2.5, 0, (len(low), 30))
    lower = low + random.uniform(size=width.shape) * (high - low - width)
    (least, most), curvature = (f(lower, lower + width) for f in (bounds.slopes, bounds.curvature))
    for j, unit in enumerate(np.eye(len(low))[..., None, None]):
        step = width[j, :, None] / 20
        room = width[..., None] - 2 * unit * step
        start = lower[..., None] + room * random.uniform(size=(*width.shape, 60))
        points = np.array([start + k * unit * step for k in range(3)]).swapaxes(0, 1)
        values = truth(points.reshape(len(low), -1)).reshape(points.shape[1:])
        noise = 4 * bounds.error + 1e-13 * np.abs(values).max()
        assert np.abs(bounds(*points) - values).max() <= 10 * noise
        rise = values[1] - values[0]
        assert (rise >= least[j, :, None] * step - noise).all()
        assert (rise <= most[j, :, None] * step + noise).all()
        assert (np.abs(np.diff(values, 2, axis=0)) <= curvature[j, :, None] * step**2 + noise).all()
    # The bounds are local: on a point they all but meet.
    least, most = bounds.slopes(lower, lower + 1e-9)
    return np.median(most - least) / max(np.abs(most).max(), 1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", INTERPOLATORS)
def test_interpolators(name, seed):
    random = np.random.default_rng(seed)
    given = INTERPOLATORS[name](random)

    def truth(points):
        if isinstance(given, si.RectBivariateSpline):
            return given.ev(*points)
        return given(points.T if isinstance(given, si.RegularGridInterpolator) else points[0])

    looseness = assert_bounds_hold(LipschitzFunction.from_interpolator(given), truth, random)
    assert looseness < 1e-5 or "table" in name or "surface" in name


@pytest.mark.parametrize("seed", range(len(SCALERS)))
@pytest.mark.parametrize("name", MODELS)
def test_models(name, seed):
    random = np.random.default_rng(seed)
    x = random.uniform(-3, 5, (40, 2))
    model = make_pipeline(SCALERS[seed], MODELS[name]()).fit(x, 2 + np.sin(x[:, 0] * x[:, 1] / 3))
    function = LipschitzFunction.from_sklearn(model)
    assert assert_bounds_hold(function, lambda points: model.predict(points.T), random) < 1e-2
