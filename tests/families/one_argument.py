"""Black boxes of one argument under every kind of declaration, held against a dense grid."""

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.interpolate import interp1d

from pyomo_lipschitz import LipschitzFunction

from .claims import ABS_GAP, false_bound, false_point

DECLARATIONS = ("constant", "curvature", "monotone", "both", "local", "error", "table", "nothing")
PLACES = ("objective", "constraint", "disjunct", "nested in a disjunct")


class OneArgument:
    def __init__(self, seed):
        random = np.random.default_rng([seed, 4])
        declared, self.place = str(random.choice(DECLARATIONS)), str(random.choice(PLACES))
        self.kind = f"one argument, {declared}, {self.place}"
        self.model = m = pyo.ConcreteModel()
        if declared == "nothing":
            # The last step ends at 0, up to rounding.
            count, step = int(random.integers(2, 8)), float(random.choice([0.1, 0.07, 0.3]))
            top = round(count * step, 2)
            m.x, m.k = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, count), domain=pyo.Integers)
            m.link = pyo.Constraint(expr=m.x == top - step * m.k)
            self.grid = (top - step * np.arange(count + 1)).clip(min=0)
        else:
            m.x = pyo.Var(
                bounds=(round(random.uniform(-2, -0.5), 1), round(random.uniform(0.3, 2), 1))
            )
            self.grid = np.linspace(*m.x.bounds, 2001)
        self._declare(random, declared)
        self.centre, self.tilt = np.round(random.uniform(-1, 1, 2), 1).tolist()
        if self.place == "nested in a disjunct" and declared == "nothing":
            self.place = "disjunct"
        self.level = float(np.quantile(self._body(self.f, self.grid), 0.4)) + 1e-3
        self.corner = float(np.quantile(self.grid, 0.9)) - 1e-3
        m.cost = pyo.Objective(expr=self._cost(m.f, m.x))
        if self.place == "constraint":
            m.cap = pyo.Constraint(expr=self._body(m.f, m.x) <= self.level)
        elif self.place != "objective":
            capped = [self._body(m.f, m.x) <= self.level]
            m.either = Disjunction(expr=[capped, [m.x >= self.corner]])
        self.options = {"abs_gap": ABS_GAP}

    def _declare(self, random, declared):
        m = self.model
        if declared == "curvature":
            rate, phase = random.uniform(1, 5), random.uniform(0, 6)
            self.f = lambda x: np.sin(rate * x + phase)
            m.f = LipschitzFunction(self.f, curvature=rate**2, vectorized=random.random() < 0.5)
            return
        # Two decimals put knots on the solver's own places. Rising ones have flat stretches.
        knots = np.unique(np.round([-9, 9, *random.normal(0, 0.1, 3), *random.normal(0, 1, 3)], 2))
        slopes = random.uniform(-1, 1, len(knots) - 1)
        if declared in ("monotone", "both"):
            slopes = random.choice([0.0, 1.0, 1.0, 3.0], len(slopes))
        heights = np.r_[0, np.cumsum(slopes * np.diff(knots))]
        heights = (heights - np.interp(0, knots, heights)).clip(-8, 8)
        self.f, steepest = (lambda x: np.interp(x, knots, heights)), float(np.abs(slopes).max())
        if declared != "nothing":
            self.grid = np.r_[self.grid, knots[(knots > m.x.lb) & (knots < m.x.ub)]]
        if declared == "table":
            m.f = LipschitzFunction.from_interpolator(interp1d(knots, heights))
            return
        known = {
            "constant": {"lipschitz": steepest},
            "monotone": {"monotone": [1]},
            "both": {"monotone": [1], "lipschitz": steepest},
            "local": {"lipschitz": lambda *_: steepest},
            "error": {"lipschitz": steepest, "error": 1e-7},
            "nothing": {},
        }[declared]
        m.f = LipschitzFunction(self.f, vectorized=random.random() < 0.5, **known)

    def _cost(self, f, x):
        return 1 + f(x) + self.tilt * x + 0.5 * (x - self.centre) ** 2

    def _body(self, f, x):
        return f(0.5 * f(x)) - x / 4 if self.place == "nested in a disjunct" else -f(x) * (x + 3)

    def _miss(self, x):
        miss = (self._body(self.f, x) - self.level) * (self.place != "objective")
        return np.minimum(miss, self.corner - x) if "disjunct" in self.place else miss

    def judge(self, results):
        x = self.model.x.value
        if x is not None and (fault := false_point(results, self._cost(self.f, x), self._miss(x))):
            return fault
        return false_bound(results, self._cost(self.f, self.grid)[self._miss(self.grid) <= 0].min())
