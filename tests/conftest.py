import math
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import ImplicitLipschitzConstraint

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
CIRCLE_OPTIMUM = -2 * math.sqrt(2)

needs_shared = pytest.mark.skipif(
    not (SHARED / "gaslib").is_dir(),
    reason="GasLib and the reference problems are not in ../shared",
)


def solve(model, **options):
    return pyo.SolverFactory("lipschitz_decomp").solve(model, **options)


def status(results):
    return str(results.solver.termination_condition)


def on_circle(x, y):
    return x * x + y * y - 4


def plane():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3))
    m.y = pyo.Var(bounds=(-3, 3))
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


def circle(**keywords):
    m = plane()
    defaults = {"variables": [m.x, m.y], "function": on_circle, "lipschitz": 12}
    m.law = ImplicitLipschitzConstraint(**{**defaults, **keywords})
    return m


def ring_with_switch():
    """Needs pieces and a binary. Its optimum is 1.9: x = 2, y = 0, with the discount."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 3))
    m.discount = pyo.Var(domain=pyo.Binary)
    m.only_flat = pyo.Constraint(expr=m.y <= 3 * (1 - m.discount))
    m.cost = pyo.Objective(expr=m.x + 1.02 * m.y - 0.1 * m.discount)
    m.law = ImplicitLipschitzConstraint(variables=[m.x, m.y], function=on_circle, lipschitz=[6, 6])
    return m


def assert_optimal(results, optimum, gap=1e-3):
    """Optimal at the expected value, with bounds that enclose it."""
    assert status(results) == "optimal"
    assert results.objective == pytest.approx(optimum, rel=gap, abs=2e-4)
    noise = 2e-4 + 1e-6 * abs(optimum)
    assert results.problem.lower_bound - noise <= optimum
    assert optimum <= results.problem.upper_bound + noise


class Recorder:
    """A function that keeps the points at which it was called."""

    def __init__(self, function=on_circle):
        self.function = function
        self.points = []

    def __call__(self, *point):
        self.points.append(point)
        return self.function(*point)
