"""Design a batch reactor around an ODE simulation: how many vessels, how hot, and for how long.

A turns into the product B, which decays: a' = -k1 a^2 and b' = k1 a^2 - k2 b.
"""

import math

import pyomo.environ as pyo
from scipy.integrate import solve_ivp

from pyomo_lipschitz import LipschitzFunction

HOURS, HEAT = (0.5, 3.0), (0.0, 1.0)
DEMAND = 1.45


def product(hours, heat):
    """The share of a batch that is B at the end. `heat` runs from the coldest to the hottest."""
    k1, k2 = math.exp(heat), 0.05 * math.exp(1.5 * heat)

    def rates(_, state):
        a, b = state
        return -k1 * a * a, k1 * a * a - k2 * b

    return solve_ivp(rates, (0, hours), (1.0, 0.0), rtol=1e-8, atol=1e-10).y[1, -1]


m = pyo.ConcreteModel()
m.hours = pyo.Var(bounds=HOURS)
m.heat = pyo.Var(bounds=HEAT)
m.vessels = pyo.Var(domain=pyo.Integers, bounds=(1, 6))
# With x = k1 t >= 0.5: b'' = -2 k1^2 a^3 - k2 b', and k1^2 a^3 <= 0.6 at half an hour, so
# |b''| < 1.4. Heat scales x by e and k2 t <= 0.7 by e^1.5, which bends b by less than 1.2.
m.product = LipschitzFunction(product, curvature=[1.4, 1.2], error=1e-7)
m.demand = pyo.Constraint(expr=m.vessels * m.product(m.hours, m.heat) >= DEMAND)
m.cost = pyo.Objective(expr=4 * m.vessels + 3 * m.hours + 2 * m.heat)

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)
print(f"{m.vessels.value} vessels for {m.hours.value:.3f} hours at heat {m.heat.value:.3f}")
