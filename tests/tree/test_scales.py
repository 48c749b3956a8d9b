"""Limits and bounds of an unusual size, and what one solve leaves behind."""

import math
import re

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_lipschitz import LipschitzFunction


def solve(m, **options):
    return pyo.SolverFactory("lipschitz_decomp").solve(m, time_limit=10, **options)


def scrubber(outlet):
    """At most 1e-5 of 4e-4 may be left, which takes a size of log(40)."""
    m = pyo.ConcreteModel()
    m.size = pyo.Var(bounds=(0, 8))
    m.outlet = outlet
    m.permit = pyo.Constraint(expr=m.outlet(m.size) <= 1e-5)
    m.cost = pyo.Objective(expr=m.size)
    return m


@pytest.mark.parametrize("keywords", [{"lipschitz": "derive"}, {"monotone": [-1]}, {}])
def test_limit_below_the_default_tolerance(keywords):
    m = scrubber(LipschitzFunction(lambda size: 4e-4 * math.exp(-size), **keywords))
    assert solve(m).objective == pytest.approx(math.log(40), rel=2e-3)


def test_residual_is_that_of_the_row_as_written():
    """A tolerance that the user sets stands, and what the point makes of it is reported."""
    m = scrubber(LipschitzFunction(lambda size: 4e-4 * math.exp(-size)))
    summary = str(solve(m, tolerance=1e-4, max_evaluations=40))
    miss = max(4e-4 * math.exp(-m.size.value) - 1e-5, 0)
    assert float(re.search(r"residual +(\S+)", summary)[1]) == pytest.approx(
        miss, rel=0.1, abs=1e-9
    )


def test_monotone_needs_no_sign_for_data():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(bounds=(0, 9))
    m.loss = LipschitzFunction(lambda flow, length: length * flow**2, monotone=[1, 0])
    m.limit = pyo.Constraint(expr=m.loss(m.flow, 3.0) <= 12)
    m.cost = pyo.Objective(expr=-m.flow)
    assert pyo.check_optimal_termination(solve(m)) and m.flow.value == pytest.approx(2, rel=2e-3)


def test_finite_bound_is_never_unbounded():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1e120, 0))
    m.cost = pyo.Objective(expr=m.x)
    assert "bounds below 1e+100 on 'x'" in solve(m).solver.message


def test_highs_still_works_afterwards():
    """HiGHS has one scheduler for the process, and refuses a run with another count of threads."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.enough = pyo.Constraint(expr=2 * m.n >= 5)
    m.cost = pyo.Objective(expr=m.n + (m.n - 1) ** 2)
    solve(m, threads=1)
    m.cost.set_value(m.n)
    assert SolverFactory("highs").solve(m, threads=1).incumbent_objective == pytest.approx(3)


def chain():
    """Equal variables, enough of them for aggregation."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(50), bounds=(0, 9))
    m.same = pyo.Constraint(range(49), rule=lambda m, t: m.x[t + 1] == m.x[t])
    m.cost = pyo.Objective(expr=(m.x[0] - 1) ** 2)
    return m


def test_integer_between_fractional_bounds():
    """An integer whose bounds are both 2.5 has no value, in a large model as in a small one."""
    m = chain()
    m.k = pyo.Var(domain=pyo.Integers, bounds=(2.5, 2.5))
    m.enough = pyo.Constraint(expr=m.x[0] + m.k >= 1)
    assert solve(m).solver.termination_condition == "infeasible"
