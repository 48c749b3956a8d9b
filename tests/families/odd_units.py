"""Schedules whose periods are capped at knots of their table, in any units, against a recursion."""

import numpy as np
import pyomo.environ as pyo
from scipy.interpolate import interp1d

from pyomo_lipschitz import LipschitzFunction

from .claims import false_bound, false_point

# Every knot, cap and demand is a multiple of the step, and so is every load of some optimum.
STEP, STORE, HOLDING, BUYING = 5, 200, 0.2, 16


class DeratedSchedule:
    """One unit with a store. What it does not make is bought."""

    def __init__(self, seed):
        random = np.random.default_rng([seed, 11])
        unit = 10.0 ** random.choice([-6, -3, -1, 0, 2, 3, 3, 3, 3, 4, 6])
        periods, count = int(random.choice([3, 6, 8, 8])), int(random.choice([1, 1, 1, 2]))
        self.kind = f"derated schedule of {periods} in units of {unit:g}"
        self.knots = np.r_[STEP, np.sort(random.choice([50, 100, 150, 150], count)), 200]
        self.knots = np.unique(self.knots)
        self.fuel = np.r_[np.sort(random.integers(10, 35, len(self.knots) - 1)), 60.0]
        self.fuel[-1] += random.integers(-10, 10)
        self.price = random.integers(8, 13, periods)
        self.demand = random.choice([0, 10, 50, 100], periods)
        self.cap = random.choice([*self.knots[1:], 200], periods)
        self.model = m = pyo.ConcreteModel()
        m.T = pyo.RangeSet(0, periods - 1)
        m.power = pyo.Var(m.T, bounds=lambda _, t: (0, unit * self.cap[t]))
        m.on, m.rows = pyo.Var(m.T, domain=pyo.Binary), pyo.ConstraintList()
        m.stock, m.bought = pyo.Var(m.T, bounds=(0, unit * STORE)), pyo.Var(m.T, bounds=(0, None))
        m.fuel = LipschitzFunction.from_interpolator(interp1d(unit * self.knots, self.fuel))
        for t in m.T:
            m.rows.add(m.power[t] <= unit * 200 * m.on[t])
            m.rows.add(m.power[t] >= unit * STEP * m.on[t])
            before = m.stock[t - 1] if t else 0
            m.rows.add(m.stock[t] == before + m.power[t] + m.bought[t] - unit * self.demand[t])
        m.cost = pyo.Objective(
            expr=sum(
                self.price[t] * (m.on[t] * m.fuel(m.power[t]))
                + (HOLDING * m.stock[t] + BUYING * m.bought[t]) / unit
                for t in m.T
            )
        )
        self.unit, self.options = unit, {}

    def _paid(self, t, load, stock, bought):
        fuel = np.where(load > STEP / 2, np.interp(load, self.knots, self.fuel), 0.0)
        return self.price[t] * fuel + HOLDING * stock + BUYING * bought

    def _optimum(self):
        levels = np.arange(0, STORE + 1, STEP)
        costs = np.where(levels == 0, 0.0, np.inf)
        for t, (cap, demand) in enumerate(zip(self.cap, self.demand)):
            before, load, stock = np.meshgrid(levels, levels[levels <= cap], levels, indexing="ij")
            bought = stock + demand - before - load
            total = costs[:, None, None] + self._paid(t, load, stock, bought)
            costs = np.where(bought >= 0, total, np.inf).min(axis=(0, 1))
        return costs.min()

    def judge(self, results):
        m = self.model
        if results.objective is not None:
            values = ([v[t].value / self.unit for v in (m.power, m.stock, m.bought)] for t in m.T)
            cost = sum(self._paid(t, *own) for t, own in enumerate(values))
            miss = max(-row.slack() for row in m.rows.values()) / self.unit
            if fault := false_point(results, cost, miss):
                return fault
        return false_bound(results, self._optimum(), slack=1e-6)


class SmallRows:
    """A limit on a function, with its side or its values in tiny units, against a grid."""

    FORMS = "side", "inside", "factor", "variable", "equation"

    def __init__(self, seed):
        random = np.random.default_rng([seed, 12])
        form = str(random.choice(self.FORMS))
        known = str(random.choice(["formula", "derive", "constant", "curvature", "nothing"]))
        known = "derive" if (form, known) == ("inside", "formula") else known
        scale = 10.0 ** -random.integers(0, 10)
        self.kind = f"a limit of {scale:g}, {form}, {known}"
        self.rate, self.wave, self.limit = random.uniform([0.5, 0, 0.1], [1.2, 0.2, 0.5])
        inner, outer = (1.0, scale) if form == "factor" else (scale, 1.0)
        shift, self.is_equation = self.limit * scale * (form == "inside"), form == "equation"
        self.model = m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, self.limit * scale))
        if known == "formula":
            body = inner * self._outlet(m.x, pyo)
        else:
            declared = {
                "derive": {"lipschitz": "derive"},
                "constant": {"lipschitz": 2 * inner},
                "curvature": {"curvature": 4 * inner},
            }.get(known, {})
            m.f = LipschitzFunction(lambda x: inner * self._outlet(x, np) - shift, **declared)
            body = m.f(m.x)
        side = m.y if form == "variable" else self.limit * scale - shift
        m.row = pyo.Constraint(
            expr=outer * body == side if self.is_equation else outer * body <= side
        )
        m.cost = pyo.Objective(expr=m.x + 1)
        self.options = {"max_evaluations": 40} if known == "nothing" else {}

    def _outlet(self, x, library):
        return library.exp(-self.rate * x) + self.wave * library.sin(3 * x)

    def judge(self, results):
        if results.objective is not None:
            miss = self._outlet(self.model.x.value, np) - self.limit
            # No value of the outlet is above 1.2.
            miss = (abs(miss) if self.is_equation else miss) / 1.2
            if fault := false_point(results, self.model.x.value + 1, miss):
                return fault
        line = np.linspace(0, 4, 40_001)
        return false_bound(
            results, line[self._outlet(line, np) <= self.limit].min(initial=np.inf) + 1
        )
