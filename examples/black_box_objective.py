"""Minimise a Python function with several valleys, Branin's, over a choice of two strips."""

import math

import pyomo.environ as pyo

from pyomo_lipschitz import LipschitzFunction


def branin(x, y):
    valley = y - 5.1 / (4 * math.pi**2) * x**2 + 5 / math.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10


m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-5, 10))
m.y = pyo.Var(bounds=(0, 15))
m.upper_strip = pyo.Var(domain=pyo.Binary)
m.strip = pyo.Constraint(expr=(0, m.y - 10 * m.upper_strip, 2))
# With |valley| <= 18 and |d valley / dx| <= 2.9: 2 * 2.9^2 + 2 * 18 * 0.26 + 10 < 37.
m.branin = LipschitzFunction(branin, curvature=[37, 2])
m.cost = pyo.Objective(expr=m.branin(m.x, m.y) + 0.05 * m.upper_strip)

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)
print(f"x = {m.x.value:.3f}, y = {m.y.value:.3f}")
