"""Proven minima of a table, a spline and a network, whose constants the package derives."""

from __future__ import annotations

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.interpolate import CubicSpline, RegularGridInterpolator

from pyomo_lipschitz import LipschitzFunction

from .scip import solve_with_scip
from .tables import OUTCOME, Table, outcome, solve

SECONDS = 30


def _minimum(function: Any, bounds: list[tuple[float, float]]) -> list[Any]:
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds))), function
    m.cost = pyo.Objective(expr=m.f(*m.x.values()))
    return outcome(solve(m, time_limit=SECONDS))


def _by_omlt(network: Any, bounds: list[tuple[float, float]]) -> list[Any]:
    from omlt import OmltBlock
    from omlt.neuralnet import FullSpaceSmoothNNFormulation, NetworkDefinition
    from omlt.neuralnet.layer import DenseLayer, InputLayer

    definition = NetworkDefinition(scaled_input_bounds=dict(enumerate(bounds)))
    definition.add_layer(previous := InputLayer([len(bounds)]))
    for weights, bias in zip(network.coefs_, network.intercepts_):
        activation = "tanh" if len(bias) > 1 else "linear"
        layer = DenseLayer([len(weights)], [len(bias)], weights, bias, activation=activation)
        definition.add_layer(layer)
        definition.add_edge(previous, previous := layer)
    m = pyo.ConcreteModel()
    m.network = OmltBlock()
    m.network.build_formulation(FullSpaceSmoothNNFormulation(definition))
    m.cost = pyo.Objective(expr=m.network.outputs[0])
    result = solve_with_scip(m, seconds=SECONDS)
    return [result.seconds, None, result.objective, result.status]


def derived() -> Table:
    from sklearn.neural_network import MLPRegressor

    yield ["function", *OUTCOME, "least value by other means"]
    random = np.random.default_rng(0)
    x, y = np.linspace(0, 6, 60), np.linspace(0, 7, 70)
    values = np.outer(np.sin(x), np.cos(y)) + 0.1 * random.normal(size=(60, 70))
    values[41, 23] -= 4
    table = LipschitzFunction.from_interpolator(RegularGridInterpolator((x, y), values))
    yield ["noisy table, 60 by 70, one dip", *_minimum(table, [(0, 6), (0, 7)]), values.min()]

    x = np.linspace(0, 20, 200)
    spline = CubicSpline(x, np.sin(x) + 0.3 * random.normal(size=200))
    least = spline([0, 20, *spline.derivative().roots(extrapolate=False)]).min()
    found = _minimum(LipschitzFunction.from_interpolator(spline), [(0, 20)])
    yield ["cubic spline, 200 noisy points", *found, least]

    points, square = random.uniform(-2, 2, (600, 2)), [(-2.0, 2.0)] * 2
    network = MLPRegressor(
        hidden_layer_sizes=(20, 20), activation="tanh", solver="lbfgs", max_iter=800, random_state=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network.fit(points, np.sin(3 * points).prod(axis=1) + 0.1 * (points**2).sum(axis=1))
    least = network.predict(np.mgrid[-2:2:801j, -2:2:801j].reshape(2, -1).T).min()
    yield [
        "tanh network, 2-20-20-1",
        *_minimum(LipschitzFunction.from_sklearn(network), square),
        least,
    ]
    if find_spec("omlt"):
        yield ["the same by OMLT and SCIP", *_by_omlt(network, square), least]
