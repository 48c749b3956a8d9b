"""Checks on what a run claims."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import LipschitzFunction, ModelError

from .conftest import solve, status


def assert_bound_holds(r, attained):
    """A minimisation has an exact solution of this value, so no bound may exceed it."""
    bound = r.problem.lower_bound
    assert bound <= attained + 1e-3, f"{status(r)}, bound {bound}, but {attained} is attained"


def assert_optimum(m, expected, tol=2e-3, **options):
    results = solve(m, **options)
    seen = f"{status(results)}, objective {results.objective}, expected {expected}"
    assert status(results) == "optimal", seen
    assert abs(results.objective - expected) <= tol * max(1, abs(expected)), seen
    return results


def solve_briefly(m, **options):
    return solve(m, **{"time_limit": 10, **options})


def assert_proves(results, value):
    assert results.solver.termination_condition == "optimal"
    assert results.objective == pytest.approx(value, rel=2e-3, abs=2e-4)
    slack = 1e-5 * max(1, abs(value))
    assert results.problem.lower_bound - slack <= value <= results.problem.upper_bound + slack


def assert_infeasible(m, **options):
    results = solve(m, **options)
    assert status(results) == "infeasible", f"{status(results)}, objective {results.objective}"


def assert_infeasible_or_named(m, name):
    try:
        assert_infeasible(m)
    except ModelError as error:
        assert name in str(error), str(error)


def wave():
    """Its optimum is -1, at x = 3 pi / 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))
    m.f = LipschitzFunction(math.sin, lipschitz=1)
    m.cost = pyo.Objective(expr=m.f(m.x))
    return m
