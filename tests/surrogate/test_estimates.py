"""Quick functions of which nothing is declared, in models with many calls."""

import io
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import (
    EvaluationError,
    LipschitzFunction,
    ModelError,
    plot_progress,
)
from pyomo_lipschitz.functions.enclosure.noise import noise_levels

from ..conftest import solve, status

PRICES = np.linspace(0.6, 2.4, 12)
LOADS = np.linspace(1, 3, 20001)


def smooth(p):
    return 1 + 0.3 * p * p + 0.4 * math.sin(3 * p)


def hashed(p):
    return math.sin(1e9 * p)


def failing(p):
    if 1.7 < p < 2.2:
        raise ValueError("no convergence")
    return smooth(p)


CURVES = {
    "smooth": smooth,
    "kink": lambda p: 1.4 + 0.9 * abs(p - 1.83) + 0.6 * p,
    "jump": lambda p: smooth(p) + 0.8 * (p > 1.77),
    "noise": lambda p: smooth(p) + 1e-5 * hashed(p),
    "odd around the middle": lambda p: 2.5 + 1.2 * math.sin(4 * math.pi * p),
}


def units(cost, **declared):
    """Each unit is off, or makes 1 to 3 and sells that at its own price."""
    m = pyo.ConcreteModel()
    m.U = pyo.RangeSet(0, len(PRICES) - 1)
    m.on, m.p = pyo.Var(m.U, domain=pyo.Binary), pyo.Var(m.U, bounds=(0, 3))
    m.least = pyo.Constraint(m.U, rule=lambda m, u: m.p[u] >= m.on[u])
    m.most = pyo.Constraint(m.U, rule=lambda m, u: m.p[u] <= 3 * m.on[u])
    m.f = LipschitzFunction(cost, **declared)
    m.profit = pyo.Objective(
        expr=sum(PRICES[u] * m.p[u] - m.on[u] * m.f(m.p[u]) for u in m.U), sense=pyo.maximize
    )
    return m


def best_profit(cost, loads=LOADS):
    costs = np.array([cost(p) for p in loads])
    return sum(max((price * loads - costs).max(), 0.0) for price in PRICES)


def assert_good_and_unproven(results, profit):
    assert status(results) == "feasible"
    assert results.problem.upper_bound == math.inf
    assert results.objective == pytest.approx(profit, rel=1.2e-3)


@pytest.mark.parametrize("name", CURVES)
def test_the_estimated_gap_closes(name):
    asked = []
    results = solve(units(lambda p: asked.append(p) or CURVES[name](p)))
    assert_good_and_unproven(results, best_profit(CURVES[name]))
    assert 0 <= results.estimated_bound - results.objective <= 1e-3 * results.objective
    assert "within the gap of the estimated bound" in results.solver.message
    assert 1 <= min(asked) <= max(asked) <= 3
    assert results.evaluations == len(asked) < 5000


def test_failures():
    profit = best_profit(smooth, LOADS[(LOADS <= 1.7) | (LOADS >= 2.2)])
    assert_good_and_unproven(solve(units(failing, may_fail=True)), profit)


def test_several_outputs_share_their_evaluations():
    asked, m = [], units(smooth)
    m.run = LipschitzFunction(
        lambda p: asked.append(p) or {"fuel": smooth(p), "wear": 0.1 * p**3},
        outputs=["fuel", "wear"],
    )
    out = [m.run(m.p[u]) for u in m.U]
    m.profit.set_value(
        sum(PRICES[u] * m.p[u] - m.on[u] * (out[u]["fuel"] + out[u]["wear"]) for u in m.U)
    )
    assert_good_and_unproven(solve(m), best_profit(lambda p: smooth(p) + 0.1 * p**3))
    assert len(asked) == len(set(asked))


@pytest.mark.parametrize("declared", [{"lipschitz": "derive"}, {"curvature": 8000}])
def test_a_declared_function_keeps_its_exact_treatment(declared):
    """No sample would show this well."""
    m = units(smooth)
    m.x = pyo.Var(bounds=(0, 10))
    m.well = LipschitzFunction(lambda x: math.exp(-(((x - 7.03) / 0.02) ** 2)), **declared)
    m.profit.set_value(m.profit.expr + m.well(m.x))
    assert_good_and_unproven(solve(m), best_profit(smooth) + 1)


def test_no_estimate_leads_to_infeasible():
    m = units(smooth)
    m.cheap = pyo.Constraint(expr=sum(m.f(1 + 0.5 * m.p[u]) for u in m.U) <= 1)
    results = solve(m, max_evaluations=20_000, iteration_limit=20)
    assert status(results) in ("noSolution", "maxIterations")
    assert results.problem.upper_bound == math.inf and results.estimated_bound is None


def test_a_contradiction_widens_the_estimates():
    """The start lies in a dip that falls between the first samples."""

    def dipped(p):
        return smooth(p) - 0.4 * math.exp(-(((p - 2.31) / 0.015) ** 2))

    m = units(dipped)
    for u in m.U:
        m.on[u].value, m.p[u].value = int(u > 8), 2.31 * (u > 8)
    start = pyo.value(m.profit)
    results = solve(m)
    assert status(results) == "feasible"
    assert start <= results.objective <= results.estimated_bound


def test_the_log_the_records_and_the_plot_name_the_estimate():
    log = io.StringIO()
    results = solve(units(smooth), tee=log)
    assert "route: estimates, since there are 12 calls" in log.getvalue()
    assert log.getvalue().count("estimated bound") >= 2
    assert results.records()[-1]["estimated_bound"] >= results.objective
    assert "estimated bound" in [line.get_label() for line in plot_progress(results).axes[0].lines]
    first = results.history[0]
    assert first.lower_bound > -math.inf and first.evaluations <= 3 * len(PRICES)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_evaluations": 30}, "surrogates, since max_evaluations is tight"),
        ({"route": "surrogates"}, 'surrogates, since route="surrogates"'),
        ({"store": "units.db"}, "surrogates, since a store"),
        ({"store": "units.db", "route": "estimates"}, 'estimates, since route="estimates"'),
    ],
)
def test_signs_of_dear_evaluations(options, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = io.StringIO()
    results = solve(units(smooth), tee=log, iteration_limit=3, **options)
    assert f"route: {reason}" in log.getvalue()
    assert reason.startswith("estimates") or results.evaluations <= 60


def test_an_unknown_route():
    with pytest.raises((ValueError, ModelError), match="'auto' or 'estimates' or 'surrogates'"):
        solve(units(smooth), route="cells")


def test_rows_that_tie_the_arguments_hold_at_every_evaluation():
    m, asked, log = pyo.ConcreteModel(), [], io.StringIO()
    m.hot, m.cold = pyo.Var(range(8), bounds=(0, 4)), pyo.Var(range(8), bounds=(0, 4))
    m.apart = pyo.Constraint(range(8), rule=lambda m, k: m.hot[k] >= m.cold[k] + 1)
    m.f = LipschitzFunction(lambda a, b: asked.append(a - b) or math.log(a - b) + (a - 3) ** 2)
    m.cost = pyo.Objective(expr=sum(m.f(m.hot[k], m.cold[k]) for k in range(8)))
    solve(m, route="estimates", tee=log, iteration_limit=12)
    assert "a linear constraint ties the arguments" in log.getvalue()
    assert min(asked) >= 1 - 1e-5


@pytest.mark.parametrize("declared", [{}, {"monotone": [1, 1, 1]}])
def test_shared_variables_alternate_with_their_schedule(declared):
    def gain(size, speed, p):
        return p * math.sqrt(size) * (1 - math.exp(-speed))

    m = units(smooth)
    m.size, m.speed = pyo.Var(bounds=(0.5, 6)), pyo.Var(bounds=(0.5, 6))
    m.gain = LipschitzFunction(gain, **declared)
    sales = sum(m.on[u] * (PRICES[u] * m.gain(m.size, m.speed, m.p[u]) - 5) for u in m.U)
    m.profit.set_value(sales - 3 * m.size**2 - 2 * m.speed)
    size, speed = np.mgrid[0.5:6:551j, 0.5:6:551j]
    full = 3 * np.sqrt(size) * (1 - np.exp(-speed))
    best = (np.maximum(PRICES[:, None, None] * full - 5, 0).sum(0) - 3 * size**2 - 2 * speed).max()
    results = solve(m, max_evaluations=60_000, callback=lambda r: r.lower_bound > 0.999 * best)
    assert results.objective == pytest.approx(best, rel=1e-3)
    assert [row["points"] for row in results.statistics if row["technique"] == "alternation"] > [0]


def test_each_option_gets_a_descent():
    """The best option is the worst wherever the others are good."""
    centres, depths = [0.1, 0.2, 0.15, 0.9], [1.0, 1.1, 1.05, 1.5]

    def cost(k, *x):
        return 20 * sum((v - centres[k]) ** 2 for v in x) - depths[k]

    m = pyo.ConcreteModel()
    m.use, m.x = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(range(4), bounds=(0, 1))
    m.f = LipschitzFunction(range(4), rule=lambda m, k: {"function": lambda *x: cost(k, *x)})
    m.one = pyo.Constraint(expr=sum(m.use.values()) == 1)
    m.cost = pyo.Objective(expr=sum(m.use[k] * m.f[k](*m.x.values()) for k in range(4)))
    results = solve(m, callback=lambda record: record.upper_bound < -1.499)
    assert results.objective == pytest.approx(-1.5, abs=1e-3)
    assert "option descents" in [row["technique"] for row in results.statistics]


@pytest.mark.parametrize("deviation", [0.0, 1e-8, 1e-3])
def test_noise_levels(deviation):
    random, box = np.random.default_rng(0), (np.zeros((2, 16)), np.full((2, 16), 3.0))

    def values(_, points):
        return np.exp(points).prod(axis=0) + deviation * random.normal(size=points.shape[1])

    found = noise_levels(values, *box, np.zeros((2, 16), bool))
    assert np.sqrt((found**2).mean()) == pytest.approx(deviation, rel=0.4, abs=1e-11)


def test_an_error_shows_the_arguments_that_are_text():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(1, 2)), LipschitzFunction(lambda fluid, x: 1 / 0)
    m.cost = pyo.Objective(expr=m.f("Propane", m.x))
    with pytest.raises(EvaluationError, match=r"at \('Propane', 1"):
        solve(m)
