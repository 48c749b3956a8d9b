"""The benchmark's own problems, in a form that every method can take."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_lipschitz import ImplicitLipschitzConstraint

Row = tuple[float, dict[int, float], float]


@dataclass
class Law:
    """`formula(module, *x)` takes its sine from `module`, to suit NumPy and Pyomo alike."""

    args: list[int]
    formula: Callable[..., Any]
    lipschitz: list[float]
    sense: str = "=="

    def violation(self, x: Any) -> float:
        value = self.formula(math, *(x[j] for j in self.args))
        return max({"==": abs(value), "<=": value}[self.sense], 0.0)


@dataclass
class Problem:
    """Minimise cost.x."""

    name: str
    bounds: list[tuple[float, float]]
    cost: dict[int, float]
    laws: list[Law]
    tolerance: float
    rows: list[Row] = field(default_factory=list)
    integers: tuple[int, ...] = ()

    def linear_model(self) -> Any:
        m = pyo.ConcreteModel(self.name)
        m.x = pyo.Var(
            range(len(self.bounds)),
            bounds=lambda _, j: self.bounds[j],
            domain=lambda _, j: pyo.Integers if j in self.integers else pyo.Reals,
        )
        m.rows = pyo.ConstraintList()
        for low, terms, high in self.rows:
            m.rows.add((low, sum(a * m.x[j] for j, a in terms.items()), high))
        m.cost = pyo.Objective(expr=sum(c * m.x[j] for j, c in self.cost.items()))
        return m

    def black_box_model(self, looseness: float = 1.0, **keywords: Any) -> Any:
        def rule(m: Any, k: int) -> dict[str, Any]:
            law = self.laws[k]
            return {
                "variables": [m.x[j] for j in law.args],
                "function": lambda *x: law.formula(np, *x),
                "lipschitz": [looseness * constant for constant in law.lipschitz],
                "sense": law.sense,
                "vectorized": True,
                **keywords,
            }

        m = self.linear_model()
        m.laws = ImplicitLipschitzConstraint(range(len(self.laws)), rule=rule)
        return m

    def open_model(self) -> Any:
        m = self.linear_model()
        for law in self.laws:
            body = law.formula(pyo, *(m.x[j] for j in law.args))
            m.rows.add(body == 0 if law.sense == "==" else body <= 0)
        return m


def ball(size: int) -> Problem:
    law = Law(list(range(size)), lambda _, *x: sum(v * v for v in x) - 1, [2.0] * size)
    cost = {j: 1 + j / size for j in range(size)}
    return Problem(f"sphere-{size}", [(-1, 1)] * size, cost, [law], 1e-3)


def quartics() -> Problem:
    laws = [
        Law([0, 1], lambda _, x, y: y - 2 * x**2 * (x - 2) ** 2 - 2, [48, 1], "<="),
        Law([0, 1], lambda _, x, y: y - 4 * (x - 1) ** 2 * (x - 3) ** 2, [96, 1], "<="),
    ]
    return Problem("quartics", [(0, 3), (0, 4)], {0: -1, 1: -1}, laws, 1e-3)


def pooling() -> Problem:
    """Haverly's first case. Columns: feeds, pool flows, direct flows, quality, sulphur."""
    bounds = [
        (0, 300),
        (0, 300),
        (0, 100),
        (0, 200),
        (0, 100),
        (0, 200),
        (1, 3),
        (0, 300),
        (0, 600),
    ]
    rows: list[Row] = [
        (0, {0: 1, 1: 1, 2: -1, 3: -1}, 0),
        (0, {0: 3, 1: 1, 7: -1, 8: -1}, 0),
        (0, {2: 1, 4: 1}, 100),
        (0, {3: 1, 5: 1}, 200),
        (-math.inf, {7: 1, 2: -2.5, 4: -0.5}, 0),
        (-math.inf, {8: 1, 3: -1.5, 5: 0.5}, 0),
    ]
    laws = [Law([6, j, j + 5], lambda _, s, f, t: s * f - t, [bounds[j][1], 3, 1]) for j in (2, 3)]
    return Problem("pooling", bounds, {0: 6, 1: 16, 2: -9, 3: -15, 4: 1, 5: -5}, laws, 1e-2, rows)


def ripples(units: int, size: int) -> Problem:
    """Units that each lie on a rippled surface, and may only deliver much if they are paid for."""
    random, laws, rows = np.random.default_rng(size), [], []
    switches = tuple(range(units * size, units * (size + 1)))
    for unit, switch in enumerate(switches):
        args = list(range(unit * size, (unit + 1) * size))
        rates, level = random.uniform(1, 2.5, size).tolist(), random.uniform(0.2, 0.8)

        def formula(module: Any, *x: Any, rates: Any = rates, level: float = level) -> Any:
            return sum(module.sin(r * v) for r, v in zip(rates, x)) + 0.1 * x[0] * x[-1] - level

        laws.append(
            Law(args, formula, [r + 0.3 * (j in (0, size - 1)) for j, r in enumerate(rates)])
        )
        rows.append((-math.inf, {**dict.fromkeys(args, 1.0), switch: -3.0 * size}, 1.5))
    rows.append((1.3 * units * size, dict.fromkeys(range(units * size), 1.0), math.inf))
    bounds = [(0.0, 3.0)] * (units * size) + [(0.0, 1.0)] * units
    cost = dict(enumerate(random.uniform(0.5, 2, len(bounds)).tolist()))
    return Problem(f"ripples-{units}x{size}", bounds, cost, laws, 1e-2, rows, switches)


def tree(pipes: int) -> Problem:
    """The least entry pressure that feeds a random tree of gas pipes. Pipe k ends at node k."""
    random = np.random.default_rng(0)
    parent = [0] + [int(random.integers(node // 2, node)) for node in range(1, pipes + 1)]
    demand = random.uniform(0.5, 1.5, pipes + 1)
    flow = demand.copy()
    for node in range(pipes, 0, -1):
        flow[parent[node]] += flow[node]
    laws, rows = [], []
    for node in range(1, pipes + 1):
        drag, most = float(random.uniform(20, 80) / flow[node] ** 2), 2 * float(flow[node])

        def weymouth(_: Any, start: Any, end: Any, q: Any, drag: float = drag) -> Any:
            return end * end - start * start + drag * abs(q) * q

        laws.append(Law([parent[node], node, pipes + node], weymouth, [160, 160, 2 * drag * most]))
        children = {pipes + k: -1.0 for k in range(node + 1, pipes + 1) if parent[k] == node}
        rows.append((demand[node], {pipes + node: 1.0, **children}, demand[node]))
    bounds = [(40.0, 80.0)] * (pipes + 1) + [(-2 * q, 2 * q) for q in flow[1:].tolist()]
    return Problem(f"tree-{pipes}", bounds, {0: 1}, laws, 1e-2, rows)


def transport(plants: int, customers: int) -> Problem:
    """A large transport LP in which five plants have a wavy cost curve."""
    random, routes = np.random.default_rng(0), plants * customers
    bounds = [(0.0, math.inf)] * routes + [(0.0, 20.0)] * 5 + [(-50.0, 200.0)] * 5
    cost = dict(enumerate(random.uniform(0.01, 1, routes).tolist()))
    rows: list[Row] = [
        (1, dict.fromkeys(range(c, routes, customers), 1.0), 1) for c in range(customers)
    ]
    laws = []
    for plant in range(plants):
        shipped = dict.fromkeys(range(plant * customers, (plant + 1) * customers), 1.0)
        if plant < 5:
            rows.append((0, {**shipped, routes + plant: -1.0}, 0))
            cost[routes + 5 + plant] = 0.02
            args = [routes + plant, routes + 5 + plant]
            laws.append(Law(args, lambda m, x, y: 0.1 * x * x + m.sin(x) - y, [5, 1]))
        else:
            rows.append((0, shipped, 1.0 * customers / plants))
    return Problem(f"transport-{routes}", bounds, cost, laws, 1e-3, rows)
