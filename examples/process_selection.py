"""Choose one of three processes with pyomo.gdp. Each has its own law of conversion."""

import math

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from pyomo_lipschitz import ImplicitLipschitzConstraint, LipschitzFunction

m = pyo.ConcreteModel()
m.feed = pyo.Var(bounds=(0, 10))
m.product = pyo.Var(bounds=(0, 10))
m.investment = pyo.Var(bounds=(0, 10))

m.membrane = Disjunct()
m.membrane.price = pyo.Constraint(expr=m.investment == 2)
m.membrane.law = pyo.Constraint(expr=m.product <= 2 * pyo.log(1 + m.feed))

m.catalytic = Disjunct()
m.catalytic.price = pyo.Constraint(expr=m.investment == 5)
m.conversion = LipschitzFunction(lambda feed: 6 * math.tanh(feed / 4), lipschitz=1.5, monotone=[1])
m.catalytic.law = pyo.Constraint(expr=m.product <= m.conversion(m.feed))

m.recycle = Disjunct()
m.recycle.price = pyo.Constraint(expr=m.investment == 4)
m.recycle.law = ImplicitLipschitzConstraint(
    variables=[m.feed, m.product],
    function=lambda feed, product: product + 0.01 * product**3 - 1.1 * feed,
    lipschitz=[1.1, 4],
)

m.process = Disjunction(expr=[m.membrane, m.catalytic, m.recycle])
m.profit = pyo.Objective(expr=3 * m.product - m.feed - m.investment, sense=pyo.maximize)

results = pyo.SolverFactory("lipschitz_decomp").solve(m)
print(results)
chosen = next(process for process in m.process.disjuncts if process.indicator_var.value)
print(f"{chosen.name}: feed {m.feed.value:.3f}, product {m.product.value:.3f}")
