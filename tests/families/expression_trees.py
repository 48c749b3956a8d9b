"""Random expression trees, held against Pyomo's own values on a grid."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

from .claims import ABS_GAP, false_bound, false_point

CURVES = (pyo.exp, pyo.log, pyo.sqrt, pyo.sin, pyo.tanh, pyo.asin, abs)
NUMBERS = (-2, -1, -0.5, 0.25, 1, 1.5, 2, 3)
RANGES = ((-3, 2), (0, 2), (-2, 0), (1, 3), (-1, 1), (0, 3), (-3, -1))


def pyomo_value(expression):
    """NaN where Pyomo gives none."""
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _every_part_is_real(node):
    """Python's `abs` would turn a complex power back into a real number."""
    parts = getattr(node, "args", ())
    return all(map(_every_part_is_real, parts)) and abs(pyomo_value(node)) < math.inf


def real_value(expression):
    return pyomo_value(expression) if _every_part_is_real(expression) else math.nan


class ExpressionTrees:
    kind = "expression tree"

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 3])
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(
            [0, 1],
            bounds=lambda *_: RANGES[random.integers(len(RANGES))],
            domain=lambda *_: pyo.Integers if random.random() < 0.4 else pyo.Reals,
        )
        m.zero = pyo.Param(initialize=0, mutable=True)
        m.cost = pyo.Objective(expr=self.tree(3) + self.pick(NUMBERS) * m.x[0] + m.x[1] / 4)
        self.body = self.tree(2) + m.x[1] / 8
        self.grid = list(product(*map(self._places, m.x.values())))
        bodies = [value for value in self.values(self.body) if math.isfinite(value)]
        m.cap = pyo.Constraint(expr=self.body <= float(np.quantile(bodies or [0], 0.7)) + 0.01)
        self.options = {"abs_gap": ABS_GAP}

    def may_be_refused(self, message):
        """For a part such as 1 / (x - x), if indeed no point has a value."""
        parts = self.model.component_data_objects((pyo.Objective, pyo.Constraint))
        bodies = (getattr(part, "body", part.expr) for part in parts)
        return "has no real value" in message and any(
            np.isnan(self.values(b)).all() for b in bodies
        )

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def tree(self, depth):
        m = self.model
        x, number = self.pick([*m.x.values()]), self.pick(NUMBERS)
        if depth == 0:
            return self.pick([x, x, number * x + self.pick(NUMBERS)])
        a, b = self.tree(depth - 1), self.tree(self.random.integers(depth))
        large, tiny = self.pick([1e5, 1e7]), self.pick([1e-9, 1e-14])
        return self.pick(
            [
                lambda: a + number * b,
                lambda: a * b,
                lambda: a / b,
                lambda: a**number,
                lambda: self.pick(CURVES)(a),
                lambda: self.pick(CURVES)(a) + b,
                lambda: self.tree(0) ** x,
                lambda: self.pick([0, 2, -2]) ** x + b,
                lambda: number * a / a + b,
                lambda: a - a + b,
                lambda: a**m.zero + m.zero * a + b,
                lambda: a * (a + 1) - a**2,
                lambda: (large - x) * x / large + b,
                lambda: (1 + tiny * x) * x + b,
                lambda: MaxExpression((a, self.pick([b, -1e12]))),
            ]
        )()

    @staticmethod
    def _places(variable):
        low, high = variable.bounds
        return range(low, high + 1) if variable.is_integer() else np.arange(low, high + 0.1, 0.5)

    def values(self, expression):
        found = []
        for point in self.grid:
            self.model.x.set_values(dict(enumerate(map(float, point))))
            found.append(real_value(expression))
        self.model.x.set_values({0: None, 1: None})
        return np.array(found)

    def judge(self, results):
        m = self.model
        if results.objective is not None:
            miss = real_value(m.cap.body) - m.cap.ub
            miss -= 1e-12 * abs(m.cap.ub)
            if fault := false_point(results, real_value(m.cost.expr), miss):
                return fault
        costs, bodies = self.values(m.cost.expr), self.values(m.cap.body)
        # A huge value comes of a division by rounding noise.
        is_solution = (bodies <= m.cap.ub - 1e-6) & (np.abs(costs) < 1e9) & (np.abs(bodies) < 1e9)
        return false_bound(results, costs[is_solution].min(initial=math.inf), 1e-6)
