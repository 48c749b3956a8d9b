"""What structure buys, counted in evaluations and nodes."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks import problems
from benchmarks.published import PUBLISHED
from pyomo_lipschitz import ContradictionError, LipschitzFunction, ModelError
from pyomo_lipschitz.proof.tree import open_nodes

from ..conftest import CIRCLE_OPTIMUM, assert_optimal, circle, plane, solve, status


def test_separable_sphere():
    problem = problems.ball(8)
    results = solve(problem.black_box_model(separable=True), tolerance=1e-3)
    assert_optimal(results, -math.hypot(*problem.cost.values()))
    assert results.evaluations < 50_000


def test_groups_of_arguments():
    m = plane()
    m.z = pyo.Var(bounds=(0, 6))
    m.f = LipschitzFunction(
        lambda x, y, z: math.hypot(x - 1, y) + math.sin(z),
        lipschitz=[1, 1, 1],
        separable=[[0, 1], [2]],
    )
    m.cost.expr = m.f(m.x, m.y, m.z)
    assert_optimal(solve(m), -1)


def test_a_false_separable_is_caught():
    with pytest.raises(ContradictionError, match=r"'law' is not separable.* at \(") as caught:
        solve(circle(function=lambda x, y: x * y - 1, separable=True))
    assert len(caught.value.points) == 4
    with pytest.raises(ModelError, match="separable="):
        solve(circle(separable=[[0], [0]]))


def test_the_log_suggests_separable(caplog):
    solve(problems.ball(6).black_box_model(), iteration_limit=1, max_cells=100)
    assert "separable=True" in caplog.text


def test_paid_points_shorten_a_proof(tmp_path):
    first = solve(circle(), store=tmp_path / "run.db")
    m = circle()
    m.cost.expr = m.x + 1.001 * m.y
    assert_optimal(first, CIRCLE_OPTIMUM)
    assert solve(m, store=tmp_path / "run.db").evaluations < solve(circle()).evaluations


def splits(results):
    return sum(entry["splits"] for entry in results.statistics)


def test_a_convex_quadratic_form_needs_no_branching():
    factor = np.random.default_rng(0).normal(size=(8, 8))
    form, m = factor @ factor.T + np.eye(8), pyo.ConcreteModel()
    m.x = pyo.Var(range(8), bounds=(-9, 9))
    m.cost = pyo.Objective(
        expr=sum(form[i, j] * m.x[i] * m.x[j] for i in m.x for j in m.x) - 2 * sum(m.x.values())
    )
    results = solve(m)
    assert_optimal(results, -np.linalg.inv(form).sum())
    assert splits(results) == 0


def test_products_with_binaries_and_repeated_terms():
    m = plane()
    m.on = pyo.Var(domain=pyo.Binary)
    m.cost.expr = m.on * m.x + pyo.exp(m.y) - 0.5 * pyo.exp(m.y) + 1 * m.on
    results = solve(m)
    assert_optimal(results, -2 + 0.5 * math.exp(-3))
    assert splits(results) == 0


def test_beyond_its_memory_cap_the_tree_goes_depth_first(monkeypatch):
    monkeypatch.setattr(open_nodes, "MOST_BYTES", -1)
    build, optimum = PUBLISHED["ex8_1_5"]
    results = solve(build())
    assert_optimal(results, optimum)
    assert splits(results) > 0


@pytest.mark.parametrize("count", [20, 40])
def test_curvature_with_many_arguments_proves_nothing(count):
    m = problems.ball(count).black_box_model(lipschitz=None, curvature=2, sense="<=")
    results = solve(m, max_evaluations=3 * count)
    assert status(results) == "feasible"
    assert "cannot prove" in results.solver.message
