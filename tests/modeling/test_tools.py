"""Pyomo's tools run on models that hold this package's components, and lose none of them."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.gdp import Disjunction
from pyomo.util.check_units import assert_units_consistent

from pyomo_lipschitz import LipschitzFunction

from ..conftest import CIRCLE_OPTIMUM, assert_optimal, circle, solve


def with_both_components():
    m = circle(curvature=2)
    m.z, m.f = pyo.Var(bounds=(0, 6)), LipschitzFunction(math.sin, curvature=1)
    m.cost.expr += m.f(m.z)
    return m


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_gdp_transformations(name):
    m = with_both_components()
    m.either = Disjunction(expr=[[m.z <= 1], [m.z >= 5]])
    pyo.TransformationFactory(name).apply_to(m)
    assert_optimal(solve(m), CIRCLE_OPTIMUM + math.sin(5))


def test_scaling():
    m = with_both_components()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 10), (m.z, 0.1), (m.law, 5)])
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    assert_optimal(solve(scaled), CIRCLE_OPTIMUM - 1)


def test_units_clone_and_pickle():
    m = with_both_components()
    assert_units_consistent(m)
    assert_optimal(solve(pickle.loads(pickle.dumps(m.clone()))), CIRCLE_OPTIMUM - 1)


def test_discretisation():
    m = pyo.ConcreteModel()
    m.t, m.f = dae.ContinuousSet(bounds=(0, 1)), LipschitzFunction(math.cos, curvature=1)
    m.x = pyo.Var(m.t, bounds=(-2, 2))
    m.rate = dae.DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.f(m.x[t]))
    m.x[0].fix(0)
    m.cost = pyo.Objective(expr=m.x[1])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=5, scheme="FORWARD")
    expected = 0.0
    for _ in range(5):
        expected += math.cos(expected) / 5
    assert_optimal(solve(m), expected)
