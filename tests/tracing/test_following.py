"""What the tracer follows: its graph is held against the function."""

import functools
import math
from math import exp as grow

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import interpolate, special
from sklearn.linear_model import Ridge

from pyomo_lipschitz import (
    ImplicitLipschitzConstraint,
    LipschitzFunction,
    Simulation,
    declare_lipschitz,
)
from pyomo_lipschitz.functions.evaluation.variable_watch import VariableWatch
from pyomo_lipschitz.functions.implicit import Function
from pyomo_lipschitz.functions.tracing import process
from pyomo_lipschitz.functions.tracing.paths import Request
from pyomo_lipschitz.outcome import Clock

from ..conftest import CIRCLE_OPTIMUM, assert_optimal, circle, plane, solve, status
from ..families.programs import BOUNDS, Program
from ..graph.enclosures import assert_encloses, boxes

CURVE = interpolate.PchipInterpolator([0, 1, 2, 4], [0, 2, 1, 3])
LINE = interpolate.interp1d([0.5, 1, 1.5], [1, 3, 2], bounds_error=False, fill_value=(0, 7))
TABLE = interpolate.RegularGridInterpolator(([0, 1, 3], [0, 2]), [[0, 1], [3, -1], [2, 2]])
RIDGE = Ridge().fit([[0, 0], [1, 0], [0, 1]], [1, 2, 4])


def traced(functions, lower, upper, integer):
    box = np.array(lower, float), np.array(upper, float), np.array(integer)
    requests = [Request(Function(f, "f", may_fail=True), (None,), *box, {}) for f in functions]
    return [trace.graph for trace in process.trace_all(requests, Clock(None), VariableWatch())]


class Base:
    def rate(self, x):
        return grow(-x)


class Reactor(Base):
    def __init__(self):
        self.law = math.sin

    def rate(self, x):
        return super().rate(x) + self.law(x)

    def __call__(self, x, y):
        return self.rate(x) * y


def closure(root=math.sqrt):
    return lambda x, y, log=math.log: root(x) + log(y)


def imports_late(x, y):
    from math import cos

    return cos(x) * float(y)


def fills_an_array(x, y):
    stages = np.zeros(3)
    for k in range(3):
        stages[k] = x**k
    stages += y
    stages[stages > 2] = 2
    return stages.sum()


def handles(x, y):
    try:
        return math.sqrt(x - 1) / (y - 1)
    except ValueError:
        return 5.0


def goes_on_with_nan(x, y):
    root = np.sqrt(x - 1)
    return root if root > 0.5 else y


@functools.lru_cache
def cached(x):
    return x * x


FUNCTIONS = {
    "methods": Reactor(),
    "closure": closure(),
    "late import": imports_late,
    "partial": functools.partial(lambda a, x, y: a * math.atan2(y - 1, x - 1), 2),
    "cache": lambda x, y: cached(x) + y,
    "powers": lambda x, y: x**y + 2**x + math.pow(y, -1.5) + np.cbrt(x - 1),
    "rounding": lambda x, y: round(x) + x % 0.7 + int(3 * y) + y // 0.3 + round(y, 1),
    "extremes": lambda x, y: max(x, y, 1) - min([x, 0.5]) + np.max([x, y]),
    "small arrays": lambda x, y: (
        np.dot([x, y], [1, 2]) + np.linalg.norm(np.array([x, y])) + np.mean(np.exp([x, y]))
    ),
    "array filled": fills_an_array,
    "array choices": lambda x, y: (
        np.where((x > 1) & (y < 1), x, np.clip(y, 0.5, 1.5)) + np.select([x < y], [1], 3)
    ),
    "polynomials": lambda x, y: (
        np.polyval([1, y, 2], x) + np.polynomial.Polynomial([1, 2, 3])(y) + np.poly1d([1, 0, 2])(x)
    ),
    "interp": lambda x, y: (
        np.interp(x, [0.5, 1, 1.5], [0, 2, 1], left=-1) + np.interp(y, [0, 2], [x, 1])
    ),
    "tables": lambda x, y: float(CURVE(x)) + TABLE((x, y)) + TABLE([y, x])[0] + LINE(y),
    "model": lambda x, y: RIDGE.predict([[x, y]])[0] ** 2,
    "special": lambda x, y: (
        special.erf(x) * special.gamma(y)
        + special.expit(x)
        + special.j0(5 * y)
        + special.i0(x)
        + special.k1(y)
        + special.lambertw(x).real
        + special.ndtr(x)
        + math.lgamma(y)
    ),
    "handler": handles,
    "nan": goes_on_with_nan,
    "type tests": lambda x, y: (
        x if isinstance(x, float) and np.isscalar(y) and not hasattr(x, "__len__") else 0
    ),
}


@pytest.fixture(scope="module")
def graphs():
    return dict(zip(FUNCTIONS, traced(FUNCTIONS.values(), [0.1, 0.1], [2, 2], [False, False])))


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_followed(graphs, name):
    graph = graphs[name]
    assert not isinstance(graph, str), graph
    random = np.random.default_rng(0)
    points = random.uniform(0.1, 2, (2, 200))

    def truth(columns):
        return [float(FUNCTIONS[name](*point)) for point in columns.T.tolist()]

    assert graph.values(points)[0] == pytest.approx(truth(points), rel=1e-9)
    assert_encloses(graph, *boxes(random, [0.1, 0.1], [2, 2], 8), random, truth)


@pytest.mark.parametrize("first", range(0, 80, 20))
def test_random_programs(first):
    programs = [Program(np.random.default_rng(seed)) for seed in range(first, first + 20)]
    graphs = traced([p.function for p in programs], *zip(*BOUNDS), [False, False, True])
    followed = [(p, graph) for p, graph in zip(programs, graphs) if not isinstance(graph, str)]
    assert len(followed) >= 14
    random = np.random.default_rng(first)
    for program, graph in followed:
        lower, upper = boxes(random, *zip(*BOUNDS), 10)
        lower[2] = upper[2] = np.rint(lower[2])

        def truth(columns, program=program):
            return [program.value(*point) for point in columns.T]

        assert_encloses(graph, lower, upper, random, truth)
        has_value = ~np.isnan(truth(lower))
        assert graph.values(lower)[0, has_value] == pytest.approx(
            np.array(truth(lower))[has_value], rel=1e-6, abs=1e-9
        ), program.source


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"vectorized": True},
        {"function": lambda x: x @ x - 4, "packed": True},
        {"function": lambda x: (x**2).sum(axis=0) - 4, "packed": True, "vectorized": True},
        {"function": Simulation(lambda x, y: {"name": 1, "ring": math.hypot(x, y) - 2})["ring"]},
    ],
    ids=["plain", "vectorized", "packed", "both", "simulation"],
)
def test_ways_of_calling(keywords):
    assert_optimal(solve(circle(lipschitz="derive", **keywords)), CIRCLE_OPTIMUM)


def test_several_outputs_and_an_external_function():
    m = plane()
    m.both = LipschitzFunction(lambda x, y: (x * x, y * y), lipschitz="derive", outputs=["x", "y"])
    m.root = pyo.ExternalFunction(math.sqrt)
    declare_lipschitz(m.root, lipschitz="derive")
    m.ring = pyo.Constraint(expr=m.root(sum(m.both(m.x, m.y))) <= 2)
    assert_optimal(solve(m), CIRCLE_OPTIMUM)


def test_integers_index_a_list_and_parameters_are_constants():
    def cost(size, x, stages, fluid):
        assert isinstance(stages, int) and f"{stages}" in "23"
        return [5, 2, 3][size] + {"water": 1}[fluid] * sum(
            (x - k - size) ** 2 for k in range(stages)
        )

    m = pyo.ConcreteModel()
    m.size, m.x = pyo.Var(bounds=(0, 2), domain=pyo.Integers), pyo.Var([2, 3], bounds=(0, 5))
    m.f = LipschitzFunction(cost, lipschitz="derive")
    m.cost = pyo.Objective(expr=sum(m.f(m.size, m.x[stages], stages, "water") for stages in m.x))
    assert_optimal(solve(m), 2 + 0.5 + 2 + 2)


def test_a_path_that_raises_is_no_part_of_the_domain():
    def law(x, y):
        if x + y < -1:
            raise ValueError(f"{x + y:.2f} is too low")
        return x - y

    m = plane()
    m.law = ImplicitLipschitzConstraint(variables=[m.x, m.y], function=law, lipschitz="derive")
    assert_optimal(solve(m), -1)


def test_a_step_around_zero_over_zero():
    m = pyo.ConcreteModel()
    m.x, m.f = (
        pyo.Var(bounds=(-2, 3)),
        LipschitzFunction(lambda x: math.sin(x) / x if x else 1.0, lipschitz="derive"),
    )
    m.gain = pyo.Objective(expr=m.f(m.x), sense=pyo.maximize)
    results = solve(m, iteration_limit=5)
    assert results.objective == pytest.approx(1, rel=1e-6)
    assert results.problem.upper_bound >= 1


def test_without_fork(monkeypatch):
    monkeypatch.setattr(process, "CAN_FORK", False)
    assert_optimal(
        solve(circle(function=lambda x, y: math.hypot(x, y) - 2, lipschitz="derive")),
        CIRCLE_OPTIMUM,
    )


def test_beside_a_function_without_a_constant():
    m = circle(lipschitz="derive", sense="<=")
    m.g = LipschitzFunction(lambda x: x)
    m.cap = pyo.Constraint(expr=m.g(m.x) <= 1)
    results = solve(m, max_evaluations=200)
    assert status(results) != "optimal"
    assert results.objective == pytest.approx(CIRCLE_OPTIMUM, rel=1e-2)
