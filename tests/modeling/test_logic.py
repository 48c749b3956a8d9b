import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_lipschitz import ImplicitLipschitzConstraint, LipschitzFunction

from ..conftest import CIRCLE_OPTIMUM, assert_optimal, circle, on_circle, plane, solve, status


@pytest.mark.parametrize("strategy", ["hull", "boxes"])
@pytest.mark.parametrize(("reward", "optimum"), [(1, -6), (5, -6 - 5 + 3)])
def test_when(reward, optimum, strategy):
    m = plane()
    m.on = pyo.Var(domain=pyo.Binary)
    m.law = ImplicitLipschitzConstraint(variables=[m.x], function=math.sin, lipschitz=1, when=m.on)
    m.cost.set_value(m.x + m.y - reward * m.on)
    results = solve(m, strategy=strategy)
    assert_optimal(results, optimum)
    assert m.law.residual() < 1e-4
    assert (results.constraints["law"].residual is None) == (m.on.value == 0)


def test_when_with_no_solution_switches_off():
    m = plane()
    m.on = pyo.Var(domain=pyo.Binary)
    m.law = ImplicitLipschitzConstraint(
        variables=[m.x], function=math.cosh, lipschitz=11, when=m.on
    )
    m.cost.set_value(m.x - m.on)
    assert_optimal(solve(m), -3)
    m.on.fix(1)
    assert status(solve(m)) == "infeasible"
    m.on.fix(0)
    assert_optimal(solve(m), -3)


def two_discs():
    """The shifted disc wins, at -3 - sqrt(2) + 1."""
    m = plane()
    m.fee = pyo.Var(bounds=(0, 5))
    m.cost.set_value(m.x + m.y + m.fee)
    m.f = LipschitzFunction(lambda x, y: math.hypot(x, y), lipschitz=[1, 1])
    m.centred, m.shifted = Disjunct(), Disjunct()
    m.centred.law = ImplicitLipschitzConstraint(
        variables=[m.x, m.y], function=on_circle, lipschitz=12
    )
    m.shifted.law = pyo.Constraint(expr=m.f(m.x + 1.5, m.y + 1.5) <= 1)
    m.shifted.pay = pyo.Constraint(expr=m.fee == 1)
    m.choice = Disjunction(expr=[m.centred, m.shifted])
    return m


def test_disjuncts():
    m = two_discs()
    assert_optimal(solve(m), -2 - math.sqrt(2))
    assert (m.centred.indicator_var.value, m.shifted.indicator_var.value) == (False, True)
    m.shifted.deactivate()
    assert_optimal(solve(m), CIRCLE_OPTIMUM)


def test_nested_disjunction():
    m = two_discs()
    m.shifted.side = Disjunction(expr=[[m.x >= -0.5], [m.y >= -1]])
    assert_optimal(solve(m), CIRCLE_OPTIMUM)
    assert not any(side.indicator_var.value for side in m.shifted.side.disjuncts)


def test_bigm_stays_correct_and_others_refuse():
    m = two_discs()
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=50)
    assert_optimal(solve(m), -2 - math.sqrt(2))
    with pytest.raises(Exception, match=r"BlackBox|estimate M"):
        pyo.TransformationFactory("gdp.bigm").apply_to(two_discs())
    with pytest.raises(Exception, match=r"BlackBox|gdp.hull calls"):
        solve(pyo.TransformationFactory("gdp.hull").create_using(two_discs()))


@pytest.mark.parametrize(
    "statement",
    [
        lambda a, b, c: a.implies(pyo.land(b, ~c)),
        lambda a, b, c: pyo.xor(a, b).equivalent_to(c),
        lambda a, b, c: pyo.lor(pyo.exactly(2, a, b, c), ~pyo.atleast(1, a, c)),
        lambda a, b, c: ~pyo.atmost(1, a, b, c),
    ],
)
def test_logical_constraints_against_truth_tables(statement):
    for wished in itertools.product([False, True], repeat=3):
        m = pyo.ConcreteModel()
        m.b = pyo.BooleanVar(range(3))
        m.rule = pyo.LogicalConstraint(expr=statement(*m.b.values()))
        m.wish = pyo.LogicalConstraint(
            range(3), rule=lambda m, i, w=wished: m.b[i].equivalent_to(w[i])
        )
        is_feasible = status(solve(m)) == "optimal"
        if is_feasible:
            assert tuple(b.value for b in m.b.values()) == wished
        m.b.set_values(dict(enumerate(wished)))
        assert is_feasible == pyo.value(m.rule.expr)


@pytest.mark.parametrize(("level", "optimum"), [(1, -2), (2, CIRCLE_OPTIMUM)])
def test_sos(level, optimum):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), bounds=(0, 3))
    m.cost = pyo.Objective(expr=-sum(m.v.values()))
    m.ball = pyo.Constraint(expr=sum(v**2 for v in m.v.values()) <= 4)
    m.sos = pyo.SOSConstraint(var=m.v, sos=level)
    assert_optimal(solve(m), optimum)


@pytest.mark.parametrize("form", ["SOS2", "INC", "DCC"])
def test_piecewise(form):
    m = circle()
    m.shape = pyo.Piecewise(
        m.y, m.x, pw_pts=[-3, 0, 3], f_rule=[3, 0, 3], pw_constr_type="EQ", pw_repn=form
    )
    m.cost.set_value(m.x + 2 * m.y)
    assert_optimal(solve(m), math.sqrt(2))
