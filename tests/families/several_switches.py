"""Calls and formulas behind several switches, whose least load reaches them in roundabout ways."""

import math
from functools import reduce
from itertools import product
from operator import mul

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.interpolate import interp1d

from pyomo_lipschitz import LipschitzFunction

from .claims import ABS_GAP, false_bound, false_point

KNOWLEDGE = "formula", "table", "derive", "constant", "curvature", "nothing"
ROUTES = "direct", "share", "scaled row", "big M", "long row"


class SeveralSwitches:
    """The unit runs if all its switches are in their state. Only the first one limits its load."""

    def __init__(self, seed):
        random = np.random.default_rng([seed, 13])
        known, route = str(random.choice(KNOWLEDGE)), str(random.choice(ROUTES))
        count, in_disjunct = int(random.integers(1, 4)), random.random() < 0.3
        self.kind = f"{count} switches, {known}, {route}{', in a disjunct' * in_disjunct}"
        self.least, self.most = float(random.choice([0.04, 0.3, 1.3, 1.5])), 4.0
        self.price, self.rewards = random.uniform(-1.5, 0.5), random.uniform(-3, 1, count + 1)
        self.states = [1, *random.integers(0, 2, count - 1).tolist(), *[1] * in_disjunct]
        self.stray, self.calls, self.known = [], 0, known
        self.model = m = pyo.ConcreteModel()
        m.y = pyo.Var(range(len(self.states)), domain=pyo.Binary)
        m.p, m.z = pyo.Var(bounds=(0, self.most)), pyo.Var(bounds=(-20, 20))
        self.fixed = {k: int(random.integers(2)) for k in m.y if random.random() < 0.15}
        for k, value in self.fixed.items():
            m.y[k].fix(value)
        factors = [m.y[k] if self.states[k] else 1 - m.y[k] for k in range(count)]
        factors += [self._law(self._argument(route)), 1.0]
        term = reduce(mul, (factors[k] for k in random.permutation(len(factors))))
        if in_disjunct:
            last = m.y[count]
            m.law = Disjunction(expr=[[last == 1, m.z == term], [last == 0, m.z == 0]])
        else:
            m.law = pyo.Constraint(expr=m.z == term)
        rewards = sum(self.rewards[k] * m.y[k] for k in m.y)
        m.cost = pyo.Objective(expr=10 + m.z + self.price * m.p + rewards)
        self.options = {
            "abs_gap": ABS_GAP,
            **({"max_evaluations": 30} if known == "nothing" else {}),
        }

    def _argument(self, route):
        m, on = self.model, self.model.y[0]
        m.rows = pyo.ConstraintList()
        m.rows.add(m.p <= self.most * on)
        if route == "share":
            m.percent = pyo.Var(bounds=(0, 100 * self.most))
            m.rows.add(m.percent >= 100 * self.least * on)
            m.rows.add(m.percent == 100 * m.p)
            return m.percent / 100
        if route == "long row":
            m.spare = pyo.Var(range(25), bounds=(0, 1))
            m.rows.add(m.p >= self.least * on + sum(m.spare.values()))
        elif route == "big M":
            m.rows.add(m.p >= self.least - 1000 * (1 - on))
        else:
            factor = 7 if route == "scaled row" else 1
            m.rows.add(factor * m.p >= factor * self.least * on)
        return m.p

    def _curve(self, p):
        if self.known == "formula":
            return 3 + np.log(p)
        knots = [self.least, 2, self.most]
        if self.known == "table":
            return np.interp(p, knots, [2, 1.5, 3.5])
        return 2 + 0.2 * (p - 2) ** 2 + 0.5 * np.sin(2 * p)

    def _law(self, argument):
        m = self.model
        if self.known == "formula":
            return 3 + pyo.log(argument)

        def function(p):
            self.calls += 1
            if not self.least <= p <= self.most:
                self.stray.append(p)
            return self._curve(p)

        if self.known == "table":
            knots = [self.least, 2, self.most]
            m.f = LipschitzFunction.from_interpolator(interp1d(knots, self._curve(knots)))
        else:
            declared = {"derive": {"lipschitz": "derive"}, "constant": {"lipschitz": 2}}
            declared["curvature"] = {"curvature": 2.5}
            m.f = LipschitzFunction(function, **declared.get(self.known, {}))
        return m.f(argument)

    def _cost(self, y, p):
        law = self._curve(p) if list(y) == self.states else 0 * p
        return 10 + law + self.price * p + self.rewards[: len(y)] @ y

    def judge(self, results):
        m, loads = self.model, np.linspace(self.least, self.most, 4001)
        if self.stray:
            return f"it was called at {self.stray[0]!r}"
        if self.known not in ("formula", "table") and self.calls != results.evaluations:
            return f"it counts {results.evaluations} of {self.calls} calls"
        if results.objective is not None:
            cost = self._cost([round(y.value) for y in m.y.values()], m.p.value)
            miss = max(-row.slack() for row in m.rows.values())
            # The equation for z may be off by its tolerance.
            cost = (
                results.objective if math.isclose(cost, results.objective, abs_tol=1e-4) else cost
            )
            if fault := false_point(results, cost, miss):
                return fault
        patterns = product(*([self.fixed[k]] if k in self.fixed else [0, 1] for k in m.y))
        return false_bound(results, min(self._cost(y, loads * y[0]).min() for y in patterns))
