"""Schedule a pump whose power is a table of values, interpolated by SciPy."""

import pyomo.environ as pyo
from scipy.interpolate import PchipInterpolator

from pyomo_lipschitz import LipschitzFunction

# Flow in m3/h against power in kW. The pump is most efficient at about 70 m3/h.
power_curve = PchipInterpolator([20, 40, 55, 70, 85, 100], [9.0, 13.5, 15.5, 17.0, 22.5, 31.0])
PRICE = [0.12, 0.10, 0.22, 0.31, 0.27, 0.16]
DEMAND = [25, 30, 45, 60, 50, 40]
TANK, FIRST_LEVEL = 120, 40

m = pyo.ConcreteModel()
m.hours = pyo.RangeSet(0, len(PRICE) - 1)
m.on = pyo.Var(m.hours, domain=pyo.Binary)
m.setting = pyo.Var(m.hours, bounds=(20, 100))
m.flow = pyo.Var(m.hours, bounds=(0, 100))
m.power = pyo.Var(m.hours, bounds=(0, 31))

m.curve = LipschitzFunction.from_interpolator(power_curve)
m.rows = pyo.ConstraintList()
level = FIRST_LEVEL
for t in m.hours:
    m.rows.add(m.power[t] >= m.curve(m.setting[t]) - 31 * (1 - m.on[t]))
    m.rows.add(m.flow[t] <= 100 * m.on[t])
    m.rows.add(m.flow[t] <= m.setting[t])
    level = level + m.flow[t] - DEMAND[t]
    m.rows.add((0, level, TANK))
m.rows.add(level >= FIRST_LEVEL)
m.cost = pyo.Objective(expr=sum(PRICE[t] * m.power[t] for t in m.hours))

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)
for t in m.hours:
    print(f"hour {t}: {m.flow[t].value:5.1f} m3/h, {m.power[t].value:4.1f} kW")
