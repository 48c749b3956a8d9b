"""The paper's own case: gas pipes as differential equations, written as plain `solve_ivp`.

The least pressure at the source is proven twice: from that code with lipschitz="derive", and by
the model that `lipschitz-gas --pipes ode` builds.
"""

import math

import pyomo.environ as pyo
from scipy.integrate import solve_ivp

from pyomo_lipschitz import LipschitzFunction, gas

GAS, HEIGHT = gas.Gas(), {"source": 0, "hill": 300, "town": 100}
# From, to, metres, and the diameter. The last two form a loop.
PIPES = {
    "main": ("source", "hill", 40e3, 0.6),
    "old": ("hill", "town", 30e3, 0.4),
    "new": ("hill", "town", 35e3, 0.5),
}
SUPPLY = {"source": 60, "hill": -10, "town": -50}  # kg/s
BAR = 45, 80


def outlet(bar, flow, length, diameter, climb):
    friction = (2 * math.log10(diameter / 5e-5) + 1.138) ** -2
    flux = flow / (math.pi / 4 * diameter**2)
    z_slope = (0.257 - 0.533 * GAS.critical_temperature / GAS.temperature) / GAS.critical_pressure

    def slope(x, p):
        sound_squared = 8314.46 / GAS.molar_mass * GAS.temperature * (1 + z_slope * p[0])
        density = 1e5 * p[0] / sound_squared
        drag = friction * flux * abs(flux) / (2 * diameter * density)
        return [-(drag + 9.81 * density * climb / length) / 1e5]

    return solve_ivp(slope, (0, length), [bar], rtol=1e-8).y[0, -1]


m = pyo.ConcreteModel()
m.pressure, m.flow = pyo.Var(list(HEIGHT), bounds=BAR), pyo.Var(list(PIPES), bounds=(0, 60))
m.outlet, m.rows = LipschitzFunction(outlet, lipschitz="derive"), pyo.ConstraintList()
for name, (start, end, *size) in PIPES.items():
    climb = HEIGHT[end] - HEIGHT[start]
    m.rows.add(m.pressure[end] == m.outlet(m.pressure[start], m.flow[name], *size, climb))
for node, supply in SUPPLY.items():
    m.rows.add(
        sum(m.flow[p] * ((a == node) - (b == node)) for p, (a, b, *_) in PIPES.items()) == supply
    )
m.cost = pyo.Objective(expr=m.pressure["source"])
solver = pyo.SolverFactory("lipschitz_decomp")
derived = solver.solve(m)

network = gas.Network(
    nodes=[gas.Node(node, *BAR, height) for node, height in HEIGHT.items()],
    arcs=[gas.Pipe(p, a, b, length=length, diameter=d) for p, (a, b, length, d) in PIPES.items()],
)
nomination = gas.Nomination({node: (supply, supply) for node, supply in SUPPLY.items()})
built = gas.build_model(network, nomination, pipes="ode", friction="nikuradse")
built.cost.set_value(built.pressure["source"])
declared = solver.solve(built, tolerance=0.01)

for label, results in (("solve_ivp", derived), ("--pipes ode", declared)):
    print(f"{label:12} {results.solver.termination_condition}: {results.objective:.3f} bar")
