"""Short schedules with every way of writing the switch, held against brute force."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.interpolate import CubicSpline, interp1d

from pyomo_lipschitz import ImplicitLipschitzConstraint, LipschitzFunction

from .claims import ABS_GAP, false_bound, false_point

WAYS = ("bound rows", "product", "disjunct", "when")
KNOWLEDGE = ("table", "spline", "curvature", "constant", "formula", "derive")
# Loads are multiples of this in the brute force, and no cost is above the second number.
STEP, MOST_COST = 0.25, 30


class Schedule:
    """Loads add up to a demand. A period that is on pays for a curve of its load and a setting."""

    knowledge = KNOWLEDGE

    def __init__(self, seed):
        random = np.random.default_rng([seed, 5])
        self.way, known = str(random.choice(WAYS)), str(random.choice(self.knowledge))
        known = "curvature" if (self.way, known) == ("when", "formula") else known
        self.has_setting = known not in ("table", "spline") and random.random() < 0.3
        periods = int(random.choice([2, 3, 4, 8]))
        self.kind = (
            f"schedule of {periods}, {self.way}, {known}{', two arguments' * self.has_setting}"
        )
        self.least, self.most = float(random.choice([0.5, 1, 2])), 4.0
        self.price, self.start = random.uniform(-0.3, 2, periods), random.uniform(0, 1.5)
        self.demand = self.least + STEP * int(random.integers(int(periods * 9)))
        self.model = m = pyo.ConcreteModel()
        m.T = pyo.RangeSet(0, periods - 1)
        m.on, m.start = pyo.Var(m.T, domain=pyo.Binary), pyo.Var(m.T, bounds=(0, 1))
        m.p, m.w = pyo.Var(m.T, bounds=(0, self.most)), pyo.Var(m.T, bounds=(0, 1))
        m.y, m.rows = pyo.Var(m.T, bounds=(0, MOST_COST)), pyo.ConstraintList()
        m.rows.add(sum(m.p.values()) == self.demand)
        for t in m.T:
            m.rows.add(m.start[t] >= m.on[t] - (m.on[t - 1] if t else 0))
            m.rows.add(m.p[t] >= self.least * m.on[t])
            m.rows.add(m.p[t] <= self.most * m.on[t])
        self._add_law(known, self._declare(random, known))
        m.cost = pyo.Objective(
            expr=sum(self.price[t] * m.y[t] + self.start * m.start[t] for t in m.T)
        )
        self.attained, planted = self._brute_force()
        self.options = {"abs_gap": ABS_GAP, **({"debug_solution": planted} if planted else {})}

    def _declare(self, random, known):
        """Sets the true function `f`, and returns what is declared of it."""
        rate, wave, bend = random.uniform([1, 0, -0.15], [4, 0.6, 0.5]).tolist()
        mix = 0.5 * self.has_setting

        def formula(p, w=0.0, library=np):
            return 2 + p + bend * p**2 + wave * library.sin(rate * p) + mix * (w - 0.2 * p) ** 2

        self.f = self._formula = formula
        if known in ("table", "spline"):
            knots = np.linspace(
                0 if self.way in ("bound rows", "when") else self.least, self.most, 7
            )
            self._table = (interp1d if known == "table" else CubicSpline)(knots, formula(knots))
            self.f = lambda p, w=0.0: self._table(np.clip(p, knots[0], knots[-1]))
        count = 1 + self.has_setting
        return {
            "curvature": {"curvature": [2 * abs(bend) + wave * rate**2 + 0.04, 1][:count]},
            "constant": {
                "lipschitz": [1.2 + 8 * abs(bend) + wave * rate, 1][:count],
                "vectorized": True,
            },
        }.get(known, {"lipschitz": "derive"})

    def _add_law(self, known, declared):
        m, count = self.model, 1 + self.has_setting
        function = self._table if known in ("table", "spline") else self._formula
        if self.way == "when":
            declared = {
                k: [*v, 1.0 * (k == "lipschitz")] if isinstance(v, list) else v
                for k, v in declared.items()
            }
            m.law = ImplicitLipschitzConstraint(
                m.T,
                rule=lambda m, t: {
                    "variables": [*[m.p[t], m.w[t]][:count], m.y[t]],
                    "when": m.on[t],
                },
                function=lambda *x: function(*x[:-1]) - x[-1],
                **declared,
            )
            m.idle = pyo.Constraint(m.T, rule=lambda m, t: m.y[t] <= MOST_COST * m.on[t])
            return
        if known != "formula":
            is_table = known in ("table", "spline")
            m.f = (
                LipschitzFunction.from_interpolator(function)
                if is_table
                else LipschitzFunction(function, **declared)
            )

        def call(t):
            return (
                function(m.p[t], m.w[t], pyo)
                if known == "formula"
                else m.f(*[m.p[t], m.w[t]][:count])
            )

        if self.way == "disjunct":
            m.law = Disjunction(
                m.T,
                rule=lambda m, t: [[m.on[t] == 1, m.y[t] == call(t)], [m.on[t] == 0, m.y[t] == 0]],
            )
        else:
            m.law = pyo.Constraint(
                m.T, rule=lambda m, t: m.y[t] == (m.on[t] if self.way == "product" else 1) * call(t)
            )

    def _paid(self, on, p, w):
        return self.f(p, w) * (on or self.way == "bound rows")

    def _brute_force(self):
        m, steps = self.model, round(self.demand / STEP)
        choices = [[(0.0, w) for w in (0.0, 1.0)]]
        choices.append(
            [
                *product(
                    np.arange(self.least, self.most + STEP / 2, STEP).tolist(), (0, 0.25, 0.5, 1)
                )
            ]
        )
        paid = [
            [float(self._paid(on, *choice)) for choice in own] for on, own in enumerate(choices)
        ]
        # For each pattern of the switches so far, and each total load: the least cost and its plan.
        plans = {(): {0: (0.0, ())}}
        for price in self.price:
            best = [{} for _ in choices]
            for on in (0, 1):
                for (p, w), y in sorted(
                    zip(choices[on], paid[on]), key=lambda pair: -price * pair[1]
                ):
                    best[on][round(p / STEP)] = p, w, y
            longer = {}
            for (pattern, totals), on in product(plans.items(), (0, 1)):
                start, own = on * (1 - (pattern or (0,))[-1]), longer.setdefault((*pattern, on), {})
                for (total, (cost, plan)), (load, choice) in product(
                    totals.items(), best[on].items()
                ):
                    new = cost + price * choice[2] + self.start * start
                    if total + load <= steps and new < own.get(total + load, (np.inf,))[0]:
                        own[total + load] = new, (*plan, (on, start, *choice))
            plans = longer
        cost, plan = min(
            (own[steps] for own in plans.values() if steps in own), default=(np.inf, ())
        )
        variables = m.on, m.start, m.p, m.w, m.y
        return cost, pyo.ComponentMap(
            (v[t], x) for t, row in enumerate(plan) for v, x in zip(variables, row)
        )

    def judge(self, results):
        m = self.model
        if results.objective is not None:
            misses = (
                m.y[t].value - self._paid(round(m.on[t].value), m.p[t].value, m.w[t].value or 0)
                for t in m.T
            )
            miss = max(*map(abs, misses), *(-row.slack() for row in m.rows.values()))
            if fault := false_point(results, pyo.value(m.cost), miss):
                return fault
        return false_bound(results, self.attained)


class UndeclaredSchedule(Schedule):
    """On estimates, with kinks, jumps and noise. Nothing may be claimed."""

    knowledge = ("smooth", "kink", "jump", "noise")

    def __init__(self, seed):
        super().__init__(seed)
        self.options = {"abs_gap": ABS_GAP, "route": "estimates"}

    def _declare(self, random, known):
        super()._declare(random, known)
        smooth, place = self._formula, float(random.choice([2.0, 2.5, random.uniform(1, 4)]))

        def rough(p, w=0.0):
            extra = {"kink": abs(p - place), "jump": p > place, "noise": 1e-6 * np.sin(1e9 * p)}
            return smooth(p, w) + extra.get(known, 0.0)

        self.f = self._formula = rough
        return {}

    def judge(self, results):
        # The linear rows alone may rule out every point.
        is_linearly_infeasible = self.attained == np.inf
        if results.problem.lower_bound > -np.inf and not is_linearly_infeasible:
            return f"an estimate became the bound {results.problem.lower_bound}"
        return super().judge(results)
