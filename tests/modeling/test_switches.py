"""Switches mean what they say."""

import math

import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.interpolate import interp1d

from pyomo_lipschitz import LipschitzFunction

from ..claims import assert_proves, solve_briefly


def units(count, least=2, most=10):
    """Each unit is off, or has a load from `least` to `most`."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(0, count - 1)
    m.on, m.p = pyo.Var(m.T, domain=pyo.Binary), pyo.Var(m.T, bounds=(0, most))
    m.rows = pyo.ConstraintList()
    for t in m.T:
        m.rows.add(m.p[t] >= least * m.on[t])
        m.rows.add(m.p[t] <= most * m.on[t])
    return m


def table():
    return LipschitzFunction.from_interpolator(interp1d([2, 4, 6, 10], [1.0, 2.8, 4.2, 6.2]))


def test_root_beside_a_switch():
    """Five units with a square-root cost: the two cheapest run full, and the third takes 6."""
    m = units(5)
    m.rows.add(sum(m.p.values()) == 26)
    m.cost = pyo.Objective(expr=sum((10 + t) * m.on[t] * pyo.sqrt(m.p[t]) for t in m.T))
    assert_proves(solve_briefly(m), 95.801708)  # 21 sqrt(10) + 12 sqrt(6)


def test_formula_beside_a_switch():
    """docs/schedules.md treats a formula like a call, so on * log(p) lets the unit stay off."""
    m = units(1)
    m.cost = pyo.Objective(expr=m.on[0] * (3 + pyo.log(m.p[0])))
    assert_proves(solve_briefly(m), 0.0)


def test_second_switch():
    """built * on * f(p) is 0 while `on` is 0, in whichever order the factors stand."""
    m = units(1)
    m.built = pyo.Var(domain=pyo.Binary)
    m.f = LipschitzFunction(lambda p: 3 + math.sqrt(p - 2), lipschitz="derive")
    m.cost = pyo.Objective(expr=m.built * m.on[0] * m.f(m.p[0]) - 2 * m.built + m.p[0])
    assert_proves(solve_briefly(m), -2.0)


def test_unit_that_is_fixed_off():
    """An outage, on[1].fix(0), with the curve's output times a period's length."""
    m = units(4)
    m.curve = table()
    m.on[1].fix(0)
    m.rows.add(sum(m.on[t] * m.curve(m.p[t]) * 0.25 for t in m.T) == 2.6)
    m.cost = pyo.Objective(expr=sum([5, 9, 7, 4][t] * m.p[t] for t in m.T))
    assert_proves(solve_briefly(m), 70.0)  # The loads 6 and 10.


def test_least_load_through_a_quotient():
    """A part-load table from 4 % on, called at p / 100."""
    m = units(1, least=4, most=100)
    m.f = LipschitzFunction.from_interpolator(interp1d([0.04, 0.5, 1], [3, 4, 7]))
    m.cost = pyo.Objective(expr=m.on[0] * m.f(m.p[0] / 100) - 4 * m.on[0])
    assert_proves(solve_briefly(m), -1.0)


def test_least_load_through_many_rows():
    """One disjunct runs a plant for 45 periods, each at the load 6."""
    m, periods = pyo.ConcreteModel(), range(45)
    m.on, m.curve, m.rows = pyo.Var(domain=pyo.Binary), table(), pyo.ConstraintList()
    m.p, m.y = pyo.Var(periods, bounds=(0, 10)), pyo.Var(periods, bounds=(0, 9))
    for t in periods:
        m.rows.add(m.p[t] >= 2 * m.on)
        m.rows.add(m.p[t] <= 10 * m.on)
    runs = [m.on == 1, *(m.y[t] == m.curve(m.p[t]) for t in periods)]
    m.either = Disjunction(expr=[runs, [m.on == 0, *(m.y[t] == 0 for t in periods)]])
    m.gain = pyo.Objective(expr=sum(m.y[t] - 0.6 * m.p[t] for t in periods), sense=pyo.maximize)
    assert_proves(solve_briefly(m), 27.0)


def test_least_load_through_long_rows():
    """Seventeen modes, each with a table on its own range."""
    m, modes = pyo.ConcreteModel(), range(17)
    m.use, m.p = pyo.Var(modes, domain=pyo.Binary), pyo.Var(bounds=(0, 18))
    m.f = LipschitzFunction(
        modes,
        rule=lambda _, k: LipschitzFunction.from_interpolator(
            interp1d([k + 1, k + 2], [k % 3, k % 3 + 1.0])
        ),
    )
    m.one = pyo.Constraint(expr=sum(m.use.values()) <= 1)
    m.least = pyo.Constraint(expr=m.p >= sum((k + 1) * m.use[k] for k in modes))
    m.most = pyo.Constraint(expr=m.p <= sum((k + 2) * m.use[k] for k in modes))
    m.cost = pyo.Objective(expr=sum(m.use[k] * m.f[k](m.p) for k in modes) - m.p / 2)
    assert_proves(solve_briefly(m), -8.0)  # Mode 15 at the load 16.


def test_no_call_just_below_the_least_load():
    """A curve that exists from the least load on still works when its unit must run."""
    m = units(1, least=1.5, most=4)
    m.f = LipschitzFunction(lambda p: math.sqrt(p - 1.5) ** 3, lipschitz=2.5)
    m.on[0].fix(1)
    m.cost = pyo.Objective(expr=m.on[0] * m.f(m.p[0]) - 4 * m.on[0])
    assert_proves(solve_briefly(m), -4.0)
