"""From a CSV file of readings to a proven optimum, without working out any constant."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy.interpolate import RegularGridInterpolator

from pyomo_lipschitz import LipschitzFunction

DEMAND = 6.5

# One line for each speed and blade angle, sorted by both.
readings = np.loadtxt(Path(__file__).with_name("fan_readings.csv"), delimiter=",", skiprows=2)
speeds, angles = np.unique(readings[:, 0]), np.unique(readings[:, 1])
flow, power = (
    RegularGridInterpolator((speeds, angles), column.reshape(len(speeds), len(angles)))
    for column in readings.T[2:]
)

m = pyo.ConcreteModel()
m.speed = pyo.Var(bounds=(speeds[0], speeds[-1]))
m.angle = pyo.Var(bounds=(angles[0], angles[-1]))
m.flow = LipschitzFunction.from_interpolator(flow)
m.power = LipschitzFunction.from_interpolator(power)
m.enough = pyo.Constraint(expr=m.flow(m.speed, m.angle) >= DEMAND)
m.cost = pyo.Objective(expr=m.power(m.speed, m.angle))

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)
print(f"{m.speed.value:.0f} rpm at {m.angle.value:.1f} degrees takes {m.cost():.2f} kW")
