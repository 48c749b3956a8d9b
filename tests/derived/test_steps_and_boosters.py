"""Functions that jump: tables that pick a point, tariffs, and boosted trees; and tables' ranges."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.interpolate import RectBivariateSpline, interp1d

from pyomo_lipschitz import LipschitzFunction, ModelError
from pyomo_lipschitz.functions.readers.estimators import from_sklearn
from pyomo_lipschitz.functions.readers.interpolators import from_interpolator

from ..conftest import assert_optimal, solve

KNOTS, HEIGHTS = np.array([0.1, 0.3, 0.7, 1.0, 2.5]), np.array([2, -1, 4, 0.5, 3])


def around(places, kind=float):
    places = np.asarray(places, kind)
    return np.r_[
        places, np.nextafter(places, kind(-np.inf)), np.nextafter(places, kind(np.inf))
    ].astype(float)


@pytest.mark.parametrize("kind", ["previous", "next", "nearest", "nearest-up", "zero", "slinear"])
def test_every_kind_of_interp1d(kind):
    table = interp1d(KNOTS, HEIGHTS, kind)
    x = around(np.r_[KNOTS, (KNOTS[1:] + KNOTS[:-1]) / 2]).clip(0.1, 2.5)
    assert from_interpolator(table)(x) == pytest.approx(table(x))
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0.1, 2.5)), LipschitzFunction.from_interpolator(table)
    m.cost = pyo.Objective(expr=m.f(m.x) - 3 * m.x)
    assert_optimal(solve(m), (table(x) - 3 * x).min())


@pytest.mark.parametrize(
    ("library", "options"),
    [
        *(("lightgbm", {"objective": own}) for own in ("regression", "poisson", "huber")),
        ("lightgbm", {"boosting_type": "rf", "subsample": 0.7, "subsample_freq": 1}),
        *(("xgboost", {"objective": own}) for own in ("reg:squarederror", "reg:gamma")),
    ],
)
def test_boosted_trees_at_their_thresholds(library, options):
    module = pytest.importorskip(library)
    x = np.random.default_rng(0).integers(-6, 7, (300, 2)) / 10
    common = {"n_estimators": 15, "n_jobs": 1, **options}
    model = (
        module.XGBRegressor(**common)
        if library == "xgboost"
        else module.LGBMRegressor(verbose=-1, **common)
    )
    model.fit(x, (x[:, 0] - 0.2) ** 2 + np.sin(5 * x[:, 1]) + 2)
    derived = from_sklearn(model)
    (forest,) = (s.operation for s in derived.graph.steps if hasattr(s.operation, "threshold"))
    places = np.unique(forest.threshold[forest.feature >= 0])
    line = np.r_[around(places), around(places, np.float32), 0.0]
    points = np.array([*product(line, line[::7])])
    for rows in (points, points[:, ::-1].copy()):
        assert derived(*rows.T) == pytest.approx(model.predict(rows), rel=1e-5)
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(2), bounds=(-0.6, 0.6)), LipschitzFunction.from_sklearn(model)
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert_optimal(
        solve(m), model.predict(np.mgrid[-0.6:0.6:49j, -0.6:0.6:49j].reshape(2, -1).T).min()
    )


def test_a_tariff_takes_few_masters():
    """The second order just reaches the discount."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 6))
    m.f = LipschitzFunction(lambda x: 3 * x if x <= 5 else 2 * x, lipschitz="derive")
    m.need = pyo.Constraint(expr=sum(m.x.values()) == 10.5)
    m.cost = pyo.Objective(expr=sum((1 + k / 5) * m.f(x) for k, x in m.x.items()))
    assert_optimal(solve(m, iteration_limit=5), 2 * 5.5 + 1.2 * 2 * 5)
    assert 5 < m.x[1].value < 5.01


def engine(least_share):
    m = pyo.ConcreteModel()
    m.size, m.power = pyo.Var(bounds=(1, 150)), pyo.Var(bounds=(0, 60))
    m.on = pyo.Var(domain=pyo.Binary)
    m.eta = LipschitzFunction.from_interpolator(interp1d([0.2, 0.7, 1], [0.2, 0.38, 0.4]))
    m.most, m.off = (
        pyo.Constraint(expr=m.power <= m.size),
        pyo.Constraint(expr=m.power <= 60 * m.on),
    )
    m.least = pyo.Constraint(expr=m.power >= least_share * m.size - 30 * (1 - m.on))
    fuel = m.on * m.power / m.eta(m.power / m.size)
    m.cost = pyo.Objective(expr=0.02 * m.size + 0.05 * fuel + 0.2 * (60 - m.power))
    return m


def test_rows_keep_a_ratio_within_its_table():
    assert_optimal(solve(engine(0.2)), 0.02 * 60 + 0.05 * 60 / 0.4)
    with pytest.raises(ModelError, match=r"from 0.2 to 1 in argument 0, but power/size ranges"):
        solve(engine(0.19))


@pytest.mark.parametrize("height", [0.995, 1.02])
def test_one_table_feeds_another(height):
    a, b, u = np.linspace(0, 1, 9), np.linspace(0, 2, 13), np.linspace(-1, 1, 11)
    inner = RectBivariateSpline(a, b, height * np.sin(3 * a[:, None]) * np.cos(2 * b))
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 2))
    m.inner = LipschitzFunction.from_interpolator(inner)
    m.outer = LipschitzFunction.from_interpolator(interp1d(u, 1 + np.abs(u - 0.4)))
    m.cost = pyo.Objective(expr=m.outer(m.inner(m.a, m.b)))
    if height < 1:
        assert_optimal(solve(m), 1)
    else:
        with pytest.raises(ModelError, match=r"but inner\(a, b\) ranges"):
            solve(m)
