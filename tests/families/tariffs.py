"""Three orders under one tariff with jumps, however it is written, against brute force."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy.interpolate import interp1d

from pyomo_lipschitz import LipschitzFunction

from .claims import ABS_GAP, false_bound, false_point

KINDS = "previous", "next", "nearest", "nearest-up"
CODE = "ifs", "searchsorted", "digitize", "piecewise", "one point"


class Tariffs:
    """Limits may lie on the bounds. A table's range may follow from rows alone."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 15])
        form = str(random.choice([*KINDS, *CODE]))
        self.unit = unit = float(random.choice([1e-4, 0.1, 1, 1, 7, 1e4]))
        self.limits = unit * np.sort(random.choice(11, 3, False))
        self.most, self.need = 10 * unit, (int(random.integers(3, 27)) + 0.25) * unit
        self.weights = random.uniform(0.5, 2, 3) * random.choice([1, 1, -1], 3)
        self.kind, self.options = f"tariff by {form} in {unit:g}", {"abs_gap": ABS_GAP}
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(0, self.most))
        if form in KINDS:
            knots = np.unique([0, *self.limits, self.most])
            self.bill = interp1d(knots, random.uniform(0, 9, len(knots)), form)
            self.limits = np.r_[knots, knots[1:] / 2 + knots[:-1] / 2]
            m.f = LipschitzFunction.from_interpolator(self.bill)
            if random.random() < 0.5:
                # The bounds reach beyond the table, and only two rows together rule that out.
                m.x[0].setub(2 * self.most)
                m.y = pyo.Var(bounds=(-self.most, self.most))
                m.cap = pyo.Constraint([1, -1], rule=lambda m, k: m.x[0] + k * m.y <= self.most)
        else:
            self.bill = self._code(form)
            m.f = LipschitzFunction(self.bill, lipschitz="derive")
        m.need = pyo.Constraint(expr=sum(m.x.values()) / unit == self.need / unit)
        m.cost = pyo.Objective(expr=90 + sum(self.weights[k] * m.f(m.x[k]) for k in m.x))

    def _code(self, form):
        random, limits = self.random, self.limits.tolist()
        charges, rates = (random.uniform(0, 4, (2, 4)) / [[1], [2 * self.unit]]).tolist()
        is_closed = (random.random(3) < 0.5).tolist()

        def by_ifs(x):
            for tier, limit in enumerate(limits):
                if x <= limit if is_closed[tier] else x < limit:
                    return tier
            return 3

        tier_of = {
            "ifs": by_ifs,
            "searchsorted": lambda x: np.searchsorted(
                limits, x, "left" if is_closed[0] else "right"
            ),
            "digitize": lambda x: np.digitize(x, limits, is_closed[0]),
            "one point": lambda x: 3 - by_ifs(x) if x == limits[1] else by_ifs(x),
        }
        if form == "piecewise":
            lines = [lambda x, k=k: charges[k] + rates[k] * x for k in range(4)]
            return lambda x: np.piecewise(x, [x > limit for limit in limits], lines)
        return lambda x: charges[tier := tier_of[form](x)] + rates[tier] * x

    def _cost(self, plan):
        return 90 + sum(weight * float(self.bill(x)) for weight, x in zip(self.weights, plan))

    def judge(self, results):
        if results.objective is not None:
            plan = [own.value for own in self.model.x.values()]
            excess = abs(sum(plan) - self.need) / self.unit
            if fault := false_point(results, self._cost(plan), excess):
                return fault
        # At the optimum, all orders but one lie on a bound or at a jump.
        sides = [np.nextafter(self.limits, end) for end in (-np.inf, np.inf)]
        corners = np.unique(
            np.hstack([0, self.most, self.limits, *sides]).clip(0, self.most)
        ).tolist()
        costs = [
            self._cost([*pair[:free], rest, *pair[free:]])
            for pair, free in product(product(corners, corners), range(3))
            if 0 <= (rest := self.need - sum(pair)) <= self.most
        ]
        return false_bound(results, min(costs), slack=1e-5)
