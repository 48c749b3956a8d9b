"""Models of any size whose shape makes a naive reader quadratic or recursive."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import pyomo.environ as pyo

from pyomo_lipschitz import LipschitzFunction


def sum_of_calls(size: int) -> Any:
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(size), bounds=(0, 6)), LipschitzFunction(math.sin, lipschitz=1)
    m.cost = pyo.Objective(expr=sum(m.f(x) for x in m.x.values()))
    return m


def running_total(size: int) -> Any:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 1))
    m.total = pyo.Expression(range(size), rule=lambda m, t: (m.total[t - 1] if t else 0) + m.x[t])
    m.cost = pyo.Objective(expr=m.total[size - 1])
    return m


def recursion(size: int) -> Any:
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(size), bounds=(0, 1))
    m.level = pyo.Expression(
        range(size),
        rule=lambda m, t: m.level[t - 1] + 1e-3 * (m.u[t] - m.level[t - 1]) if t else m.u[0],
    )
    m.cost = pyo.Objective(expr=m.level[size - 1])
    return m


def deep_logic(size: int) -> Any:
    m = pyo.ConcreteModel()
    m.on = pyo.BooleanVar(range(size))
    m.parity = pyo.LogicalConstraint(expr=reduce(pyo.xor, m.on.values()))
    return m


MODELS = {build.__name__: build for build in (sum_of_calls, running_total, recursion, deep_logic)}
