"""The smallest model: the lowest point of a circle that is only known as a function."""

import pyomo.environ as pyo

from pyomo_lipschitz import ImplicitLipschitzConstraint

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(-3, 3))
m.y = pyo.Var(bounds=(-3, 3))
m.cost = pyo.Objective(expr=m.x + m.y)
m.law = ImplicitLipschitzConstraint(
    variables=[m.x, m.y], function=lambda x, y: x * x + y * y - 4, lipschitz=12
)
results = pyo.SolverFactory("lipschitz_decomp").solve(m, subsolver="highs", tee=True)
print(f"x = {m.x.value:.4f}, y = {m.y.value:.4f}")
