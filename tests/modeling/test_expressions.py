import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from benchmarks.published import PUBLISHED, SLOW
from benchmarks.scip import solve_with_scip
from pyomo_lipschitz import LipschitzFunction, declare_lipschitz
from pyomo_lipschitz.modeling.reader import read_model

from ..conftest import CIRCLE_OPTIMUM, assert_optimal, circle, on_circle, plane, solve, status


def test_black_box_objective():
    m = plane()
    m.f = LipschitzFunction(lambda x: math.sin(x) + math.sin(10 * x / 3), lipschitz=4.34)
    m.x.bounds = 2.7, 7.5
    m.cost.set_value(m.f(m.x))
    results = solve(m)
    assert_optimal(results, -1.899599)
    assert pyo.value(m.cost) == results.objective


def test_nested_calls_in_a_named_expression():
    m = plane()
    m.p = pyo.Param(initialize=4, mutable=True)
    m.square = LipschitzFunction(lambda x: x * x, lipschitz=14)
    m.excess = LipschitzFunction(lambda a, b, p: a + b - p, lipschitz=[1, 1, 1])
    m.e = pyo.Expression(expr=m.excess(m.square(m.x), m.square(2 * m.y + 1), m.p))
    m.row = pyo.Constraint(expr=3 * m.e + 1 <= 1)
    assert_optimal(solve(m), -0.5 - math.sqrt(5))
    assert pyo.value(m.e) <= 1e-4


def test_only_the_side_that_matters_is_relaxed():
    m = plane()
    m.f = LipschitzFunction(on_circle, curvature=[2, 2])
    m.cost.set_value(m.f(m.x, m.y) + m.x)
    assert read_model(m).problem.implicits[0].sense == "<="
    assert_optimal(solve(m), -4.25)
    m.floor = pyo.Constraint(expr=m.f(m.x, m.y) >= 1)
    assert read_model(m).problem.implicits[0].sense == "=="
    assert_optimal(solve(m), 1 - math.sqrt(5))


@pytest.mark.parametrize(
    "callback", [{"function": on_circle}, {"fgh": lambda a, *_: (on_circle(*a), None, None)}]
)
def test_external_function(callback):
    m = plane()
    m.f = pyo.ExternalFunction(**callback)
    m.row = pyo.Constraint(expr=m.f(m.x, m.y) == 0)
    undeclared = solve(m.clone())
    assert status(undeclared) == "feasible"
    assert undeclared.objective == pytest.approx(CIRCLE_OPTIMUM, rel=1e-3)
    declare_lipschitz(m.f, lipschitz=12)
    assert_optimal(solve(m.clone()), CIRCLE_OPTIMUM)


def test_formula_beside_a_black_box():
    m = circle()
    m.hyperbola = pyo.Constraint(expr=m.x * m.y <= 1)
    assert_optimal(solve(m), -math.sqrt(6))


def test_units():
    m = pyo.ConcreteModel()
    metre = pyo.units.m
    m.x = pyo.Var(bounds=(0, 3), units=metre)
    m.y = pyo.Var(bounds=(0, 3000), units=pyo.units.mm)
    m.f = LipschitzFunction(on_circle, lipschitz=12)
    y = pyo.units.convert(m.y, metre)
    m.disc = pyo.Constraint(expr=m.f(m.x, y) <= 0)
    m.cap = pyo.Constraint(expr=m.x * y <= 1 * metre**2)
    m.cost = pyo.Objective(expr=m.x + y, sense=pyo.maximize)
    assert_optimal(solve(m), math.sqrt(6))


@pytest.mark.parametrize(
    ("expression", "bounds"),
    [
        (lambda x: pyo.sqrt(x) - x / 3, (0, 4)),
        (lambda x: x - 2 * x**0.3, (0, 4)),
        (lambda x: abs(x - 1) - abs(x + 0.5) / 2 + 1, (-3, 3)),
        (lambda x: x + 2 / x, (0.1, 5)),
        (lambda x: x * pyo.log(x) + pyo.log10(x), (0.2, 3)),
        (lambda x: x**x, (0.05, 2)),
        (lambda x: 2**x - 3 * x, (0, 4)),
        (lambda x: x * pyo.sin(x) + pyo.cos(3 * x), (-9, 8)),
        (lambda x: pyo.tan(x) - 3 * x, (-1.2, 1.5)),
        (lambda x: pyo.asin(x) + 2 * pyo.acos(x / 2), (-1, 1)),
        (lambda x: pyo.cosh(x) - 3 * pyo.tanh(x) + pyo.atan(x), (-2, 2)),
        (lambda x: pyo.exp(-x * x) * x**3, (-3, 3)),
        (lambda x: MaxExpression((x * x, 1 - x, x / 2)), (-2, 2)),
    ],
)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_functions_against_a_fine_grid(expression, bounds, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    m.cost = pyo.Objective(expr=expression(m.x), sense=sense)
    results = solve(m)
    values = [pyo.value(expression(x)) for x in np.linspace(*bounds, 6001).tolist()]
    assert_optimal(results, min(values) if sense == pyo.minimize else max(values), gap=1.5e-3)


@pytest.mark.parametrize("name", [name for name in PUBLISHED if name not in SLOW])
def test_published_optimum(name):
    build, optimum = PUBLISHED[name]
    m = build()
    assert_optimal(solve(m, time_limit=120), optimum)
    assert all(row.slack() >= -1e-4 for row in m.rows.values())


def test_minimum_in_a_valley_is_polished_beyond_the_gap():
    build, optimum = PUBLISHED["ex8_1_1"]
    assert solve(build()).objective == pytest.approx(optimum, rel=2e-5)


def random_expression(random, variables, depth):
    if depth == 0:
        return (
            random.uniform(0.5, 1.5) * variables[random.integers(len(variables))] + random.normal()
        )
    a, b = (random_expression(random, variables, random.integers(depth)) for _ in range(2))
    forms = (
        lambda: a * b,
        lambda: a - b**2,
        lambda: pyo.sin(a) + b,
        lambda: abs(a) - pyo.cos(b),
        lambda: a / (1 + b**2),
        lambda: pyo.sqrt(abs(a)) + b,
        lambda: pyo.exp(pyo.sin(a)) - b,
        lambda: pyo.log(1 + a**2) + b,
    )
    return forms[random.integers(len(forms))]()


def random_model(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(
        range(3), bounds=(-2, 2), domain=lambda _, j: pyo.Integers if j == 2 else pyo.Reals
    )
    m.cost = pyo.Objective(expr=random_expression(random, m.x, 2) + m.x[0], sense=(1, -1)[seed % 2])
    m.below = pyo.Constraint(expr=random_expression(random, m.x, 2) <= 0.5)
    if seed % 3 == 0:
        m.equal = pyo.Constraint(expr=random_expression(random, m.x, 1) == 0.3)
    return m


@pytest.mark.parametrize("seed", range(30))
def test_random_model_agrees_with_scip(seed):
    reference, m = solve_with_scip(random_model(seed), gap=1e-6), random_model(seed)
    results = solve(m, time_limit=120)
    assert status(results) == reference.status
    if reference.objective is not None:
        assert results.objective == pytest.approx(reference.objective, rel=1e-3, abs=2e-3)
        assert m.cost() == pytest.approx(results.objective, abs=1e-6)
        assert m.below.slack() >= -1e-4


def test_a_square_whose_factors_have_different_scales():
    """It is convex, so it needs no bound. The least value is at x = 100."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=1 + (m.x / 2**16 - 100 / 2**16) * (m.x - 100))
    assert_optimal(solve(m, iteration_limit=50), 1)
