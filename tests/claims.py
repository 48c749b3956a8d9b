"""Checks on what a run claims."""

import math

import pyomo.environ as pyo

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
