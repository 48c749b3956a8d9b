"""Size an oil line with a library's pressure drop, as it is. It needs the package `fluids`."""

import fluids
import pyomo.environ as pyo

from pyomo_lipschitz import LipschitzFunction

FLOW, DENSITY, VISCOSITY, LENGTH = 25, 900, 0.06, 2000  # kg/s, kg/m3, Pa s, m


def yearly_cost(diameter, lines):
    """In EUR. The friction factor jumps where the flow turns turbulent."""
    drop = fluids.one_phase_dP(FLOW / lines, DENSITY, VISCOSITY, diameter, roughness=5e-5, L=LENGTH)
    kilowatts = drop * FLOW / DENSITY / 0.7 / 1000
    return 8000 * 0.15 * kilowatts + lines * LENGTH * 60 * diameter**1.3


m = pyo.ConcreteModel()
m.diameter, m.lines = pyo.Var(bounds=(0.05, 0.5)), pyo.Var(bounds=(1, 4), domain=pyo.Integers)
m.f = LipschitzFunction(yearly_cost, lipschitz="derive")
m.cost = pyo.Objective(expr=m.f(m.diameter, m.lines))

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)
print(f"{m.lines.value:.0f} of {1000 * m.diameter.value:.0f} mm, for {m.cost():,.0f} EUR a year")
