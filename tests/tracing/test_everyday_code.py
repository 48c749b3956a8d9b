"""What engineers write, each held against its own values on a grid."""

import functools
import logging
import math
import statistics

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import interpolate, special, stats

from pyomo_lipschitz import LipschitzFunction, ModelError

from ..conftest import assert_optimal, solve
from .test_following import traced

DATA = pyo.ConcreteModel()
DATA.rate, DATA.level = pyo.Param(initialize=0.7, mutable=True), pyo.Var(initialize=2)
DATA.level.fix()
TIERS, LOG = [0.5, 1, 2], logging.getLogger(__name__)


class Pump:
    decay = math.exp

    @functools.lru_cache  # noqa: B019
    def head(self, flow):
        return 3 - flow**2 + self.decay(-flow)


PUMP = Pump()
# Both end within the range that is traced.
KNOTS = np.linspace(0.5, 2.5, 6)
CURVE = interpolate.splrep(KNOTS, np.sin(3 * KNOTS))
SURFACE = [*interpolate.RectBivariateSpline(KNOTS, KNOTS, np.cos(KNOTS * KNOTS[:, None])).tck, 3, 3]


def with_a_model(x):
    data = pyo.ConcreteModel()
    data.target = pyo.Param(initialize=2)
    return (x - pyo.value(data.target)) ** 2


def logged(x):
    LOG.debug(f"called at {x:.3f}")
    LOG.info("and at %g", x)
    return x


def by_mask(x):
    power = 2 * x
    try:
        power[x < 1] = -1.0
    except TypeError:
        power = -1.0 if x < 1 else power
    return power


FUNCTIONS = {
    "Pyomo's functions": lambda x: pyo.exp(x) + pyo.log(x) * pyo.sqrt(x),
    "a parameter": lambda x: pyo.value(DATA.rate * x + x * x * DATA.rate),
    "a fixed variable": lambda x: x / DATA.level + DATA.level * x,
    "a model": with_a_model,
    "normal": lambda x: stats.norm.pdf(x, 1, 2) + stats.norm(1, scale=x).cdf(2) + stats.norm.sf(x),
    "quantile": lambda x: stats.norm.ppf(x / 4, loc=1) + stats.expon.ppf(x / 4),
    "lognormal": lambda x: stats.lognorm.pdf(x - 1, 0.5) + stats.lognorm.cdf(x - 1, 0.5),
    "Weibull": lambda x: stats.weibull_min.pdf(x, 2, scale=1.5) + stats.weibull_min.cdf(x - 1, 2),
    "exponential": lambda x: stats.expon.pdf(x - 1) + stats.expon.cdf(x - 1) + stats.expon.sf(x),
    "uniform": lambda x: stats.uniform.pdf(x, 1, 1) + stats.uniform.cdf(x, 1, 1),
    "other densities": lambda x: (
        stats.gamma.pdf(x, 3) + stats.logistic.cdf(x) + stats.gumbel_r.cdf(x)
    ),
    "NormalDist": lambda x: sum(
        f(x / 4)
        for f in map(statistics.NormalDist(1, 2).__getattribute__, ("pdf", "cdf", "inv_cdf"))
    ),
    "logsumexp": lambda x: special.logsumexp([900 * x, 1000, x]),
    "searchsorted": lambda x: np.searchsorted(TIERS, x) + 9 * np.searchsorted(TIERS, x, "right"),
    "digitize": lambda x: np.digitize(x, TIERS) + 9 * np.digitize(x, TIERS, right=True),
    "piecewise": lambda x: np.piecewise(x, [x < 1, x < 0.5], [np.sin, 7, lambda t: t * t]),
    "vectorize": lambda x: np.vectorize(lambda t, c: math.exp(t) if t > c else 0.5)(x, 1),
    "average": lambda x: np.average([x, 2, x * x], weights=[1, x, 3]),
    "median": lambda x: np.median([x, 1, x * x, 2]) + np.median([1, x, 2]),
    "einsum": lambda x: np.einsum("i,ij,j", np.array([x, 1]), np.eye(2) + 1, np.array([2, x])),
    "norms": lambda x: sum(np.linalg.norm([x - 1, 0.5], order) for order in (1, 3, np.inf)),
    "float64": lambda x: np.float64(x) ** 2 + np.zeros(2, np.float64).sum(),
    "astype": lambda x: np.array([x, -x]).astype(int) @ [1, 3] + np.array([x]).astype(float)[0],
    "narrow constants": lambda x: (
        np.array([x, 1]) @ np.array([1, 2], np.float32)
        + (np.array([x]) * np.arange(3, dtype=np.int32)).sum()
    ),
    "fmod": lambda x: math.fmod(x - 1, 0.7),
    "splev": lambda x: interpolate.splev(x, CURVE),
    "bisplev": lambda x: interpolate.bisplev(x, 3 - x / 2, SURFACE),
    "dist": lambda x: math.dist((x, 1), (1, 2)),
    "a cached method": lambda x: PUMP.head(x),
    "a log message": logged,
    "a probe by mask": by_mask,
}


def assert_followed(function):
    (graph,) = traced([function], [0.25], [3], [False])
    assert not isinstance(graph, str), graph
    grid = np.linspace(0.25, 3, 45)
    expected = [
        float(pyo.value(function(x)) + 0)
        if not hasattr(function(x), "shape")
        else float(function(x))
        for x in grid.tolist()
    ]
    assert graph.values(grid[None])[0] == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_followed(name):
    assert_followed(FUNCTIONS[name])


def test_a_python_float_does_not_widen_single_precision():
    (graph,) = traced([lambda x: (x * np.ones(2, np.float32)).sum()], [0], [1], [False])
    assert "float32" in graph


def test_the_bound_counts_a_remainder_that_jumps_at_the_last_point():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1.5, 1.75))
    m.f = LipschitzFunction(lambda x: math.fmod(x - 1, 0.75), lipschitz="derive")
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert solve(m).problem.lower_bound <= 0


def test_pandas():
    table = pytest.importorskip("pandas").DataFrame({"x": [0, 1, 3.0], "y": [3, 1, 2.0]})
    assert_followed(lambda x: np.interp(x, table["x"], table.y) + x * table.loc[1, "y"])
    assert_followed(
        lambda x: table.y.iloc[np.searchsorted(table["x"], x)] + np.dot([x, 1, 2], table.y)
    )


def test_a_fixed_variable_is_a_constant_and_a_free_one_is_not():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 3), initialize=1)
    m.f = LipschitzFunction(lambda x: (x - m.y) ** 2 + m.y, lipschitz="derive")
    m.cost = pyo.Objective(expr=m.f(m.x) + m.y)
    with pytest.raises(ModelError, match="reads the variable 'y'"):
        solve(m)
    m.y.fix()
    assert_optimal(solve(m), 2)
