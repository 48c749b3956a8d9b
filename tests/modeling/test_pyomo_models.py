"""Ordinary Pyomo models that were refused, one feature each. The units check needs pint."""

import math

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from pyomo_lipschitz import (
    LipschitzFunction,
    declare_lipschitz,
)

from ..claims import (
    assert_infeasible_or_named,
    assert_optimum,
    wave,
)


def test_string_argument_to_callback():
    """A constant string argument is passed through to the callback."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5))
    m.g = pyo.ExternalFunction(lambda name, x: getattr(math, name)(x))
    m.cost = pyo.Objective(expr=m.g("cos", m.x))
    declare_lipschitz(m.g, lipschitz=1)
    assert_optimum(m, -1)


def _fixed_call():
    m = pyo.ConcreteModel()
    m.a = pyo.Var(initialize=3.0)
    m.b = pyo.Var(initialize=4.0)
    m.a.fix()
    m.b.fix()
    m.v = pyo.Var()
    m.g = pyo.ExternalFunction(math.hypot)
    m.link = pyo.Constraint(expr=m.v == m.g(m.a, m.b))
    m.cost = pyo.Objective(expr=m.v)
    return m


def test_all_arguments_fixed_without_declaration():
    """A callback whose arguments are all fixed is a constant, and needs no slope."""
    assert_optimum(_fixed_call(), 5)


def test_two_smooth_layers_with_free_inner_variables():
    """Inner variables that equalities define from bounded inputs need no bounds of their own."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.h, m.y = pyo.Var(), pyo.Var()
    # The outer layer is declared first.
    m.outer = pyo.Constraint(expr=m.y == pyo.tanh(2 * m.h - 0.5))
    m.inner = pyo.Constraint(expr=m.h == pyo.tanh(m.x + 0.3))
    m.cost = pyo.Objective(expr=m.y, sense=pyo.maximize)
    assert_optimum(m, math.tanh(2 * math.tanh(2.3) - 0.5))


def test_empty_domain():
    """A variable with an empty domain gives infeasible, or a ModelError that names it."""
    m = wave()
    m.allowed = pyo.Set(initialize=[4, 5])
    m.pick = pyo.Var(domain=pyo.Binary & m.allowed)
    m.link = pyo.Constraint(expr=m.x >= m.pick)
    assert_infeasible_or_named(m, "pick")


def test_domain_with_a_step():
    """A variable whose domain is a range with a step takes the best of its values."""
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, 12, 4)
    m.size = pyo.Var(domain=m.steps)
    m.cost = pyo.Objective(expr=(m.size - 7) ** 2)
    assert_optimum(m, 1)


def test_bound_implied_by_a_power():
    """A variable that only a power's constraint bounds is solved for."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.NonNegativeReals)
    m.loss = pyo.Constraint(expr=m.x**1.75 <= 2)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert_optimum(m, 2 ** (1 / 1.75))


def test_logarithm_with_zero_lower_bound():
    """A logarithm whose argument may be 0 is maximised."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5))
    m.t = pyo.Var()
    m.under = pyo.Constraint(expr=m.t <= pyo.log(m.x))
    m.gain = pyo.Objective(expr=m.t, sense=pyo.maximize)
    assert_optimum(m, math.log(5))


def _mixing(least):
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(3), bounds=(least, 1))
    m.total = pyo.Constraint(expr=sum(m.p.values()) == 1)
    m.energy = pyo.Objective(expr=sum(p * pyo.log(p) + i * p for i, p in m.p.items()))
    return m, -math.log(sum(math.exp(-i) for i in range(3)))


def test_entropy_down_to_zero():
    """Terms p log p are bounded on [0, 1], so they are minimised."""
    assert_optimum(*_mixing(0))


def _contrib_piecewise():
    from pyomo.contrib.piecewise import PiecewiseLinearFunction

    m = wave()
    m.fee = PiecewiseLinearFunction(points=[0, 2, 4, 6], function=lambda x: (x - 4) ** 2)
    m.cost.expr += m.fee(m.x)
    return m, math.sin(4)


def test_piecewise_linear_function_as_it_is():
    """A contrib PiecewiseLinearFunction is solved without a transformation."""
    assert_optimum(*_contrib_piecewise())


def test_piecewise_linear_function_after_transformation():
    """A contrib PiecewiseLinearFunction is solved after each of its transformations."""
    for name in ("inner_repn_gdp", "outer_repn_gdp", "multiple_choice", "convex_combination"):
        m, expected = _contrib_piecewise()
        if name == "convex_combination":
            name = "disaggregated_" + name
        pyo.TransformationFactory("contrib.piecewise." + name).apply_to(m)
        assert_optimum(m, expected)


def test_function_declared_on_a_disjunct():
    """A LipschitzFunction may live on a disjunct of a model that gdp.bigm transforms."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))
    m.d = Disjunct([0, 1])
    m.d[0].f = LipschitzFunction(math.cos, lipschitz=1)
    m.d[0].row = pyo.Constraint(expr=m.d[0].f(m.x) <= 0)
    m.d[1].row = pyo.Constraint(expr=m.x >= 5)
    m.choice = Disjunction(expr=list(m.d.values()))
    m.cost = pyo.Objective(expr=m.x)
    assert_optimum(m.clone(), math.pi / 2)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=10)
    assert_optimum(m, math.pi / 2)


def test_units_check_with_a_lipschitz_function():
    """Pyomo's units check runs on a model that holds a LipschitzFunction."""
    from pyomo.util.check_units import assert_units_consistent  # Needs pint.

    assert_units_consistent(wave())


def test_suffixes_keyword():
    """The keyword `suffixes`, which Pyomo's classic solvers take, is accepted."""
    assert_optimum(wave(), -1, suffixes=[])


def test_options_string_keyword():
    """The keyword `options_string` of Pyomo's classic solvers is accepted."""
    assert_optimum(wave(), -1, options_string="rel_gap=1e-4")
