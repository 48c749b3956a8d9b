import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import (
    EvaluationError,
    ImplicitLipschitzConstraint,
    LipschitzFunction,
    Simulation,
    estimate_lipschitz,
)
from pyomo_lipschitz.search.local.slope_memory import SlopeMemory

from ..conftest import (
    CIRCLE_OPTIMUM,
    Recorder,
    assert_optimal,
    circle,
    on_circle,
    plane,
    solve,
    status,
)


def negative_quarter(**knowledge):
    m = circle(**knowledge)
    m.x.setub(0)
    m.y.setub(0)
    return m


@pytest.mark.parametrize(
    "knowledge",
    [
        {"lipschitz": None, "curvature": [2, 2]},
        {"lipschitz": None, "monotone": [-1, -1]},
        {"lipschitz": lambda low, high: -2 * low},
        {"lipschitz": lambda low, high: -2 * low.sum()},
    ],
)
def test_knowledge_saves_evaluations(knowledge):
    informed, plain = solve(negative_quarter(**knowledge)), solve(negative_quarter(lipschitz=30))
    assert_optimal(informed, CIRCLE_OPTIMUM)
    assert informed.evaluations < plain.evaluations / 2


def test_smooth_black_box_objective_with_constants_alone():
    """Below the incumbent no sample is a solution, so near-solutions have to guide the cuts."""
    m = plane()
    m.f = LipschitzFunction(
        lambda x, y: (x - 1) ** 2 + (y + 1) ** 2 + 1, lipschitz=[8, 8], vectorized=True
    )
    m.cost.set_value(m.f(m.x, m.y))
    assert_optimal(solve(m, iteration_limit=100), 1)


def test_peaks_that_samples_miss_refute_a_cut_early():
    """Shubert's function. Proofs that overlook its peaks take millions of evaluations."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-10, 10))
    m.f = LipschitzFunction(
        lambda x: sum(k * math.cos((k + 1) * x + k) for k in range(1, 6)), lipschitz=70
    )
    m.cost = pyo.Objective(expr=m.f(m.x[0]) * m.f(m.x[1]))
    results = solve(m)
    assert_optimal(results, -186.7309)
    assert results.evaluations < 300_000


@pytest.mark.parametrize(
    ("function", "gradient", "is_predicted"),
    [
        (lambda x, y: x * x - 3 * y * y, lambda x, y: [2 * x, -6 * y], True),
        (lambda x, y: x * y, lambda x, y: [y, x], False),
        (lambda x, y: np.sin(3 * x) + y, lambda x, y: [3 * np.cos(3 * x), 1 + 0 * y], False),
    ],
)
def test_slopes_are_predicted_only_where_the_value_agrees(function, gradient, is_predicted):
    memory, owner = SlopeMemory(np.full((2, 1), 4.0)), np.array([0])
    *seen, new = np.array([[0.0, 1.0], [1.0, 2.0], [3.0, 2.5]])[..., None]
    for point in seen:
        memory.learn(owner, point, function(*point), np.array(gradient(*point)))
    slopes = memory.predict(owner, new, function(*new), noise=np.zeros(1))
    expected = gradient(*new) if is_predicted else np.full((2, 1), np.nan)
    np.testing.assert_allclose(slopes, expected)


def test_curvature_with_a_repeated_argument():
    m = plane()
    m.law = ImplicitLipschitzConstraint(
        variables=[m.x, m.x], function=lambda a, b: a * b - 2, curvature=[0, 0]
    )
    assert_optimal(solve(m), -3 - math.sqrt(2))


def test_noisy_function():
    m = circle(
        function=lambda x, y: on_circle(x, y) + 1e-4 * math.sin(1e7 * (x - 2 * y)), error=1e-4
    )
    assert_optimal(solve(m, tolerance=1e-3), CIRCLE_OPTIMUM)
    assert abs(on_circle(m.x.value, m.y.value)) <= 1e-3


def test_estimate_proves_nothing():
    results = solve(circle(lipschitz="estimate"))
    assert status(results) == "feasible"
    assert "no constant is known" in results.solver.message
    assert results.objective == pytest.approx(CIRCLE_OPTIMUM, rel=1e-3)
    assert results.problem.lower_bound == -math.inf
    assert all(record.lower_bound == -math.inf for record in results.history)
    # The true slope is 6. The guess doubles that of planes through points, which can overshoot.
    assert all(6 <= c <= 2.2 * 6 for c in results.constraints["law"].estimated_lipschitz)
    assert (
        status(solve(circle(function=lambda x, y: x * x + 1, lipschitz="estimate"))) == "noSolution"
    )


def test_estimate_is_raised_when_contradicted():
    """Probing misses the narrow ridge, and the search meets it at the first optimum."""

    def function(x):
        return 0.1 * (x - 2) - max(0.0, 1 - 500 * abs(x - 2))

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=m.x)
    m.law = ImplicitLipschitzConstraint(variables=[m.x], function=function, lipschitz="estimate")
    results = solve(m)
    assert results.constraints["law"].estimated_lipschitz[0] > 100
    assert m.x.value == pytest.approx(2.002, abs=2e-3)


def test_estimator():
    constants = estimate_lipschitz(
        lambda x, y: np.sin(3 * x) + y * y, [(0, 2), (-1, 4)], safety=1, vectorized=True
    )
    assert constants == pytest.approx([3, 8], rel=0.01)
    with pytest.raises(ValueError, match="bounds"):
        estimate_lipschitz(math.sin, [(0, math.inf)])


def failing_where(fails, vectorized=False):
    def function(x, y):
        if np.any(fails(x, y)):
            raise RuntimeError("diverged")
        return on_circle(x, y)

    return circle(function=function, may_fail=True, vectorized=vectorized)


@pytest.mark.parametrize("vectorized", [False, True])
def test_failures_away_from_the_optimum_do_not_matter(vectorized):
    results = solve(failing_where(lambda x, y: x + y > 1, vectorized))
    assert_optimal(results, CIRCLE_OPTIMUM)
    assert results.constraints["law"].failures > 0


def test_failures_at_the_optimum_stay_unproven():
    m = failing_where(lambda x, y: x < -1)
    results = solve(m)
    assert status(results) == "feasible"
    assert results.objective == pytest.approx(-1 - math.sqrt(3), rel=5e-3)
    assert results.problem.lower_bound <= CIRCLE_OPTIMUM
    assert all(box["x"][0] < -1 for box in results.constraints["law"].unproven)
    assert "unproven" in results.solver.message


def test_function_that_always_fails():
    assert status(solve(circle(function=lambda x, y: math.nan, may_fail=True))) == "noSolution"


@pytest.mark.parametrize("vectorized", [False, True])
def test_simulation_runs_once_a_point(vectorized):
    function = Recorder(lambda x, y: {"ring": on_circle(x, y), "tilt": x - y - 2})
    simulation, m = Simulation(function), plane()
    m.laws = ImplicitLipschitzConstraint(
        ["ring", "tilt"],
        rule=lambda m, key: {"function": simulation[key]},
        variables=[m.x, m.y],
        lipschitz=12,
        vectorized=vectorized,
    )
    results = solve(m)
    assert_optimal(results, -2)
    points = [point for call in function.points for point in zip(*map(np.atleast_1d, call))]
    assert len(points) == len(set(points)) == results.evaluations


def test_simulation_without_that_output():
    with pytest.raises(EvaluationError, match="no output 2"):
        solve(circle(function=Simulation(lambda x, y: (x, y))[2]))


@pytest.mark.parametrize("budget", [0, 5, 60, 200])
def test_budget_is_hard_and_buys_a_point_first(budget):
    function = Recorder()
    results = solve(circle(function=function), max_evaluations=budget)
    assert status(results) == "maxEvaluations"
    assert len(function.points) <= budget
    assert results.problem.lower_bound <= CIRCLE_OPTIMUM
    if budget >= 60:
        assert results.objective == pytest.approx(CIRCLE_OPTIMUM, rel=1e-2)


@pytest.mark.parametrize(
    "knowledge",
    [
        {"lipschitz": "estimate"},
        {"lipschitz": 4, "may_fail": True},
        {"curvature": 2},
        {"lipschitz": 4, "error": 1e-6},
    ],
)
def test_knowledge_on_a_function_in_the_objective(knowledge):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 3))
    m.f = LipschitzFunction(lambda x: (x - 1) ** 2 + 5, **knowledge)
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert solve(m).objective == pytest.approx(5, rel=1e-3)
