"""A week's dispatch of an electrolyser, from the part-load figures of its data sheet."""

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
from scipy.interpolate import PchipInterpolator

from pyomo_lipschitz import LipschitzFunction

# Made-up figures. As in a real data sheet, they start at the least load.
MEGAWATTS, KILOGRAMS = [1.5, 2.5, 4, 5.5, 7, 8.5, 10], [24, 48, 80, 108, 134, 158, 180]
OFFTAKE, TANK, START_COST = 100, 1500, 50
HOURS = np.arange(168)
PRICE = (
    70 + 35 * np.sin(2 * np.pi * (HOURS - 12) / 24) + 25 * np.sin(HOURS / 19) - 20 * (HOURS >= 120)
)

m = pyo.ConcreteModel()
m.T = pyo.RangeSet(0, 167)
m.on, m.start = pyo.Var(m.T, domain=pyo.Binary), pyo.Var(m.T, bounds=(0, 1))
m.power, m.tank = pyo.Var(m.T, bounds=(0, 10)), pyo.Var(m.T, bounds=(0, TANK))
m.hydrogen = LipschitzFunction.from_interpolator(
    PchipInterpolator(MEGAWATTS, KILOGRAMS, extrapolate=False)
)
m.rows = pyo.ConstraintList()
for t in m.T:
    made = m.on[t] * m.hydrogen(m.power[t])
    m.rows.add(m.tank[t] == (m.tank[t - 1] if t else TANK / 2) + made - OFFTAKE)
    m.rows.add(m.power[t] >= 1.5 * m.on[t])
    m.rows.add(m.power[t] <= 10 * m.on[t])
    m.rows.add(m.start[t] >= m.on[t] - (m.on[t - 1] if t else 0))
m.rows.add(m.tank[167] >= TANK / 2)
m.cost = pyo.Objective(expr=sum(PRICE[t] * m.power[t] + START_COST * m.start[t] for t in m.T))

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)

figure, axes = plt.subplots(3, sharex=True, figsize=(9, 6), layout="constrained")
lines = {
    "price, EUR/MWh": PRICE,
    "power, MW": pyo.value(m.power[:]),
    "tank, kg": pyo.value(m.tank[:]),
}
for axis, (label, values) in zip(axes, lines.items()):
    axis.stairs(
        values, fill=label.startswith("power"), baseline=0 if label.startswith("power") else None
    )
    axis.set(ylabel=label, xlim=(0, 168), xticks=range(0, 169, 24))
axes[-1].set_xlabel("hour")
figure.savefig("weekly_dispatch.png")
