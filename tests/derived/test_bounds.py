"""Every derived bound holds against dense samples, on random objects and boxes."""

import numpy as np
import pytest
from scipy import interpolate as si

from pyomo_lipschitz import LipschitzFunction

from ..families.fitted_models import MAPS, MODELS, fitted
from ..graph.enclosures import assert_encloses, boxes


def axis(random, count):
    return np.cumsum(random.uniform(0.1, 1, count)) - 2


def curve(kind, /, **keywords):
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
    "table with an axis of one point": table(5, 1),
    "cubic table": table(6, 5, method="cubic"),
    "cubic interp1d": curve(si.interp1d, kind="cubic"),
    "smoothing spline": curve(si.UnivariateSpline, s=1),
    "polynomial": lambda r: np.polynomial.Chebyshev(r.normal(size=5), domain=[-5, 7]),
    "poly1d": lambda r: np.poly1d(r.normal(size=4)),
    "steps": curve(si.make_interp_spline, k=0),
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


def graph_of(function):
    function.construct()
    return function.declaration.lipschitz


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", INTERPOLATORS)
def test_interpolators(name, seed):
    random = np.random.default_rng(seed)
    given = INTERPOLATORS[name](random)

    def truth(points):
        if isinstance(given, si.RectBivariateSpline):
            return given.ev(*points)
        return given(points.T if isinstance(given, si.RegularGridInterpolator) else points[0])

    derived = graph_of(LipschitzFunction.from_interpolator(given))
    lower, upper = boxes(random, *np.clip(derived.grid, -5, 7))
    errors = assert_encloses(derived.graph, lower, upper, random, truth, 1e-11)
    assert np.median(errors[(upper - lower).max(axis=0) < 0.1]) < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [*MODELS, *MAPS])
def test_models(name, seed):
    random = np.random.default_rng(seed)
    function, predict = fitted(name, 2, random)
    for ends in ([-1.5] * 2, [1.5] * 2), ([-1, 30], [1, 50]):
        box = boxes(random, *ends)
        assert_encloses(graph_of(function).graph, *box, random, lambda x: predict(x.T), 1e-9)
