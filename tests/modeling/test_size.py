"""Reading takes work in proportion to the model's size, and no recursion."""

import math
import sys

import pyomo.environ as pyo
import pytest

from benchmarks.reading import MODELS
from pyomo_lipschitz.modeling.reader import read_model

from ..conftest import assert_optimal, solve


def calls_to_read(model):
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1

    sys.setprofile(count)
    try:
        read_model(model)
    finally:
        sys.setprofile(None)
    return calls


@pytest.mark.parametrize("name", MODELS)
def test_work_is_linear(name):
    assert calls_to_read(MODELS[name](1500)) < 3.6 * calls_to_read(MODELS[name](500))


def test_a_recursion_of_named_expressions():
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(60), bounds=(0, 1))
    m.e = pyo.Expression(
        range(60), rule=lambda m, t: m.e[t - 1] + 0.1 * (m.u[t] - m.e[t - 1]) if t else m.u[0]
    )
    m.cost = pyo.Objective(expr=-m.e[59])
    assert_optimal(solve(m), -1)


def test_a_parameter_of_zero():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(0, 1)), pyo.Param(mutable=True, initialize=0)
    m.cost = pyo.Objective(expr=pyo.exp(m.p * m.x) + m.x)
    assert_optimal(solve(m), math.exp(0))
