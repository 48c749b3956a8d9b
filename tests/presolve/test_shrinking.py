"""Aggregation keeps the solutions, and maps them back."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_lipschitz import LipschitzFunction, ModelError
from pyomo_lipschitz.modeling.reader import read_model
from pyomo_lipschitz.proof.presolve.shrinking import shrink

from ..conftest import assert_optimal, solve, status
from ..differential import FAMILIES, as_if_large, trial

LENGTH = 60


def shrunk(m):
    with np.errstate(all="ignore"):
        return shrink(read_model(m).problem)


def chain():
    """x[k] = x[0] + k / 10 up to 10, so x[0] is at most 4.1. The sine is least there."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(LENGTH), bounds=(0, 10))
    m.step = pyo.Constraint(range(1, LENGTH), rule=lambda m, k: m.x[k] == m.x[k - 1] + 0.1)
    m.f = LipschitzFunction(math.sin, lipschitz=1)
    m.cost = pyo.Objective(expr=m.f(m.x[0]))
    return m


def test_a_chain_of_equations_becomes_one_column():
    m = chain()
    problem = shrunk(m).problem
    assert (len(problem.cost), len(problem.rows)) == (2, 0)
    assert_optimal(solve(m), math.sin(4.1))
    assert [x.value for x in m.x.values()] == pytest.approx(4.1 + np.arange(LENGTH) / 10)
    assert m.x[LENGTH - 1].value <= 10


def test_debug_solution_is_checked_on_the_whole_model():
    m = chain()
    point = {f"x[{k}]": 4.1 + k / 10 for k in range(LENGTH - 1)} | {f"x[{LENGTH - 1}]": 10}
    assert_optimal(solve(m, debug_solution=point), math.sin(4.1))
    with pytest.raises(ModelError, match=r"step\[3[01]\]"):
        solve(m, debug_solution=point | {"x[30]": 1})


def test_inconsistent_rows_are_infeasible():
    m = chain()
    m.late = pyo.Constraint(expr=m.x[0] >= 4.2)
    assert status(solve(m)) == "infeasible"


def test_rounding_in_the_data_is_no_contradiction():
    m = chain()
    m.first = pyo.Constraint(expr=m.x[0] == 0.1 + 0.2)
    m.last = pyo.Constraint(expr=m.x[LENGTH - 1] == 6.2)
    assert_optimal(solve(m), math.sin(0.3))


def test_large_constants_that_cancel_lose_no_solution():
    m = chain()
    m.big = pyo.Var(
        range(3), bounds=lambda _, k: [(1e9 + 0.1,) * 2, (0.2,) * 2, (1e9 + 0.3,) * 2][k]
    )
    m.y = pyo.Var(range(2), bounds=(0, 1))
    m.tight = pyo.Constraint(expr=m.y[0] + m.y[1] + m.big[0] + m.big[1] - m.big[2] <= 0)
    assert_optimal(solve(m), math.sin(4.1))


def test_a_variable_that_only_its_square_uses_is_recovered():
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(LENGTH), bounds=lambda _, k: (-9, -1) if k % 2 else (1, 9))
    m.drop = pyo.Constraint(range(1, LENGTH), rule=lambda m, k: m.p[k] ** 2 == m.p[k - 1] ** 2 - 1)
    m.cost = pyo.Objective(expr=m.p[0])
    assert len(shrunk(m).problem.terms) == 1
    assert_optimal(solve(m), math.sqrt(LENGTH))
    expected = [(-1) ** k * math.sqrt(LENGTH - k) for k in range(LENGTH)]
    assert [p.value for p in m.p.values()] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_random_sparse_milps_keep_their_optimum(seed):
    random, size = np.random.default_rng(seed), 30
    is_whole = random.random(size) < 0.3
    point = np.where(is_whole, random.integers(-3, 4, size), random.uniform(-3, 3, size))
    matrix = np.zeros((32, size))
    for row in matrix:
        columns = random.choice(size, random.choice([1, 2, 2, 2, 4]), replace=False)
        row[columns] = random.choice([-2.5, -1, 1, 1, 0.3], len(columns))
    sides = matrix @ point + np.r_[np.zeros(16), random.random(16)]
    cost = random.normal(size=size) * (random.random(size) < 0.3)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(size), bounds=(-4, 4), domain=lambda _, j: pyo.Integers if is_whole[j] else pyo.Reals
    )
    bodies = [sum(a * m.x[j] for j, a in enumerate(row.tolist()) if a) for row in matrix]
    m.rows = pyo.Constraint(
        range(32), rule=lambda _, k: bodies[k] == sides[k] if k < 16 else bodies[k] <= sides[k]
    )
    m.cost = pyo.Objective(expr=sum(c * m.x[j] for j, c in enumerate(cost.tolist())))
    parts = matrix[16:], sides[16:], matrix[:16], sides[:16]
    expected = linprog(cost, *parts, bounds=(-4, 4), integrality=is_whole).fun
    with as_if_large():
        assert len(shrunk(m).problem.cost) < size
        assert_optimal(solve(m), expected)
    misses = matrix @ [x.value for x in m.x.values()] - sides
    assert max(np.abs(misses[:16]).max(), misses[16:].max()) < 1e-6


@pytest.mark.parametrize("family", ["planted", *FAMILIES])
def test_no_wrong_claim_when_treated_as_large(family):
    for seed in range(1, 4):
        label, _, fault = trial(seed, families=[family], large=True, seconds=2)
        assert fault is None or "not installed" in fault, label


def test_columns_without_a_bound_are_merged_too():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(LENGTH), domain=pyo.NonNegativeReals)
    m.same = pyo.Constraint(range(1, LENGTH), rule=lambda m, k: m.x[k] == m.x[k - 1])
    m.cost = pyo.Objective(expr=(m.x[0] + 1) ** 2)
    assert len(shrunk(m).problem.cost) <= 3
    assert_optimal(solve(m), 1)
