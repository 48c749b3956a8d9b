"""Seeded random problems with a planted solution, and a judge of every claim made about them.

A problem is drawn in well-scaled coordinates u, which is how SCIP gets it. The solver gets it in
x = shift + scale * u, as black boxes with constants derived from the formulas.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from pyomo_lipschitz import ImplicitLipschitzConstraint

SHAPES = ("smooth", "kinked", "valleys", "integer", "infeasible", "boundary", "touching", "narrow")
SCALINGS = ("plain", "badly scaled", "far away")
KNOWLEDGE = ("constants", "max-norm", "curvature", "monotone", "local", "error", "all")
TOLERANCE, GAP = 1e-3, 1e-3


@dataclass
class Law:
    """constant + sum of terms, over the variables `args`. `touch` wraps it in abs()."""

    args: list
    terms: list
    sense: str
    constant: float = 0.0
    touch: bool = False

    def inner(self, u, module):
        total = self.constant
        for kind, a, i, j, c in self.terms:
            if kind == "linear":
                total = total + a * u[i]
            elif kind == "square":
                total = total + a * (u[i] - c) ** 2
            elif kind == "cross":
                total = total + a * u[i] * u[j]
            elif kind == "abs":
                total = total + a * abs(u[i] - c)
            else:
                total = total + a * module.sin(c * u[i] + 0.5 * c * u[j])
        return total

    def value(self, u, module=np):
        return abs(self.inner(u, module)) if self.touch else self.inner(u, module)

    def slopes(self, low, high):
        """Bounds on each partial derivative in a box, by interval arithmetic."""
        bounds = np.zeros((len(self.args), 2))
        for kind, a, i, j, c in self.terms:
            if kind == "linear":
                bounds[i] += a
            elif kind == "square":
                bounds[i] += sorted([2 * a * (low[i] - c), 2 * a * (high[i] - c)])
            elif kind == "cross":
                bounds[i] += sorted([a * low[j], a * high[j]])
                bounds[j] += sorted([a * low[i], a * high[i]])
            elif kind == "abs":
                bounds[i] += [-abs(a), abs(a)]
            else:
                bounds[i] += [-abs(a * c), abs(a * c)]
                bounds[j] += [-abs(a * c) / 2, abs(a * c) / 2]
        return bounds

    def curvature(self):
        if self.touch or any(term[0] == "abs" for term in self.terms):
            return None
        bounds = np.zeros(len(self.args))
        for kind, a, i, j, c in self.terms:
            if kind == "square" or (kind == "cross" and i == j):
                bounds[i] += 2 * abs(a)
            elif kind == "sin":
                rates = np.zeros(len(bounds))
                rates[i] += c
                rates[j] += c / 2
                bounds += abs(a) * rates**2
        return bounds


class RandomProblem:
    def __init__(self, seed, shape, scaling="plain", most_args=3):
        random = self.random = np.random.default_rng(seed)
        self.shape = shape
        count = random.integers(2, 6)
        self.integer = random.random(count) < (0.6 if shape == "integer" else 0.2)
        self.low, self.high = np.where(self.integer, -2.0, -1.0), np.where(self.integer, 2.0, 1.0)
        planted = random.uniform(self.low, self.high)
        if shape == "boundary":
            planted = np.where(random.random(count) < 0.5, self.low, self.high)
        self.planted = np.where(self.integer, np.round(planted), planted)
        self.laws = [self._law(most_args) for _ in range(random.integers(1, min(count, 3) + 1))]
        self.rows = []
        for _ in range(random.integers(0, 3)):
            row = random.normal(size=count)
            self.rows.append((row, row @ self.planted + random.uniform(0, 0.5)))
        if shape == "infeasible":
            self.laws[0].constant += random.uniform(0.5, 3) * (
                -1 if self.laws[0].sense == ">=" else 1
            )
            self.planted = None
        self.cost, self.offset = random.normal(size=count), random.choice([0.0, 3.0])
        self.sign = random.choice([1, -1])
        self.shift, self.scale = np.zeros(count), np.ones(count)
        self.law_scale = self.cost_scale = 1.0
        if scaling == "badly scaled":
            self.scale = np.where(self.integer, 1.0, 10.0 ** random.integers(-4, 7, count))
            self.law_scale, self.cost_scale = 10.0 ** random.integers(-4, 7, 2)
        elif scaling == "far away":
            self.shift = np.round(
                random.uniform(-1, 1, count) * 10.0 ** random.integers(3, 7, count)
            )

    def _law(self, most_args):
        random, shape = self.random, self.shape
        size = random.integers(1, min(most_args, len(self.low)) + 1)
        args = random.choice(len(self.low), size, replace=False).tolist()
        planted = self.planted[args]
        if shape == "narrow":
            # A thin well whose constants are exact: any overreach of an exclusion loses it.
            terms = [("abs", random.uniform(0.5, 2), i, i, planted[i]) for i in range(size)]
            return Law(args, terms, "<=", -random.uniform(0, 0.05))
        kinds = {"kinked": ["abs", "abs", "square"], "valleys": ["sin"]}.get(
            shape, ["square", "cross", "sin"]
        )
        terms = [("linear", random.normal(), i, i, 0) for i in range(size)]
        for _ in range(random.integers(1, 4)):
            kind = random.choice(kinds)
            c = (
                random.uniform(1, 7 if shape == "valleys" else 2)
                if kind == "sin"
                else random.uniform(-1, 1)
            )
            terms.append((kind, random.normal(), *random.integers(0, size, 2), c))
        law = Law(args, terms, random.choice(["==", "==", "<=", ">="]))
        law.constant = -float(law.inner(planted, math))
        if shape == "touching" and size <= 2:
            law.touch, law.sense = True, random.choice(["==", "<="])
        return law

    def objective(self, u):
        return sum(c * value for c, value in zip(self.cost.tolist(), u)) + float(self.offset)

    def model(self, knowledge="constants", vectorized=True):
        m = pyo.ConcreteModel()
        lower, upper = self.shift + self.scale * self.low, self.shift + self.scale * self.high
        m.x = pyo.Var(
            range(len(lower)),
            bounds=lambda _, j: (lower[j], upper[j]),
            domain=lambda _, j: pyo.Integers if self.integer[j] else pyo.Reals,
        )
        u = [(m.x[j] - float(self.shift[j])) / float(self.scale[j]) for j in m.x]
        m.rows = pyo.ConstraintList()
        for row, limit in self.rows:
            m.rows.add(sum(a * value for a, value in zip(row.tolist(), u)) <= limit)
        sense = pyo.minimize if self.sign > 0 else pyo.maximize
        m.cost = pyo.Objective(expr=float(self.cost_scale) * self.objective(u), sense=sense)
        m.laws = ImplicitLipschitzConstraint(
            range(len(self.laws)),
            rule=lambda m, k: dict(
                variables=[m.x[j] for j in self.laws[k].args],
                vectorized=vectorized,
                **self._declaration(self.laws[k], knowledge),
            ),
        )
        return m

    def _declaration(self, law, knowledge):
        shift, scale, size = self.shift[law.args], self.scale[law.args], self.law_scale
        lower, upper = shift + scale * self.low[law.args], shift + scale * self.high[law.args]
        error = 0.1 * TOLERANCE * size if knowledge in ("error", "all") else 0.0

        def function(*x):
            for value, low, high, whole in zip(x, lower, upper, self.integer[law.args]):
                assert np.all((low <= value) & (value <= high) & ((value % 1 == 0) | ~whole))
            u = [(value - s) / w for value, s, w in zip(x, shift, scale)]
            return size * law.value(u) + error * np.sin(1e4 * sum(u))

        def constants(low, high):
            return (
                size
                * np.abs(law.slopes((low - shift) / scale, (high - shift) / scale)).max(axis=1)
                / scale
            )

        declared = {
            "function": function,
            "sense": str(law.sense),
            "error": error,
            "lipschitz": constants(lower, upper),
        }
        if knowledge == "max-norm":
            # The max-norm mixes the arguments' units, so it only suits equal scales.
            declared["lipschitz"] = (
                declared["lipschitz"].sum() if np.ptp(scale) == 0 else declared["lipschitz"]
            )
        if knowledge in ("local", "all"):
            declared["lipschitz"] = constants
        if knowledge in ("curvature", "all") and law.curvature() is not None:
            declared["curvature"] = size * law.curvature() / scale**2
            if knowledge == "curvature":
                del declared["lipschitz"]
        if knowledge in ("monotone", "all") and not law.touch:
            slopes = law.slopes(self.low[law.args], self.high[law.args])
            declared["monotone"] = np.where(slopes[:, 0] > 0, 1, np.where(slopes[:, 1] < 0, -1, 0))
            if knowledge == "monotone" and declared["monotone"].all() and len(law.args) < 3:
                del declared["lipschitz"]
        return declared

    def debug_solution(self, m):
        if self.planted is None:
            return None
        return pyo.ComponentMap(
            zip(m.x.values(), (self.shift + self.scale * self.planted).tolist())
        )

    def options(self):
        return {
            "tolerance": TOLERANCE * self.law_scale,
            "rel_gap": GAP,
            "abs_gap": 1e-4 * self.cost_scale,
        }

    def scip_optimum(self):
        """SCIP's best objective on the open formulas; None if it finds no solution."""
        import pyscipopt

        m = pyscipopt.Model()
        m.hideOutput()
        u = [
            m.addVar(vtype="I" if whole else "C", lb=low, ub=high)
            for whole, low, high in zip(self.integer, self.low, self.high)
        ]
        for row, limit in self.rows:
            m.addCons(pyscipopt.quicksum(a * value for a, value in zip(row.tolist(), u)) <= limit)
        for law in self.laws:
            body = law.inner([u[j] for j in law.args], pyscipopt)
            sense = "==" if law.touch else law.sense
            m.addCons({"==": body == 0, "<=": body <= 0, ">=": body >= 0}[sense])
        m.setObjective(self.objective(u), "minimize" if self.sign > 0 else "maximize")
        m.setParams({"limits/time": 10, "limits/gap": 1e-6, "numerics/feastol": 1e-8})
        m.optimize()
        return m.getObjVal() if m.getNSols() else None

    def wrong_claim(self, m, results, reference=None):
        """What is wrong with the results, or None. `reference` is an attainable objective."""
        attainable = [] if reference is None else [reference]
        if self.planted is not None:
            attainable.append(self.objective(self.planted))
        status = results.solver.termination_condition
        if status == "infeasible":
            return "a feasible problem was called infeasible" if attainable else None
        problem = results.problem
        bound = (problem.lower_bound if self.sign > 0 else problem.upper_bound) / self.cost_scale
        for value in attainable:
            if self.sign * (bound - value) > 1e-5:
                return f"the bound {bound} cuts off {value}"
        if results.objective is None:
            return "optimal without a point" if status == "optimal" else None
        u = (np.array([x.value for x in m.x.values()]) - self.shift) / self.scale
        if np.any((u < self.low - 1e-9) | (u > self.high + 1e-9) | (self.integer & (u % 1 != 0))):
            return "the point is out of its domain"
        if any(row @ u > limit + 1e-5 for row, limit in self.rows):
            return "the point violates a row"
        for law in self.laws:
            value = law.value(u[law.args])
            if {"==": abs(value), "<=": value, ">=": -value}[law.sense] > TOLERANCE * (1 + 1e-6):
                return f"the point has the residual {value}"
        value = self.objective(u)
        if status == "optimal" and self.sign * (value - bound) > max(GAP * abs(value), 1e-4) + 1e-6:
            return f"optimal at {value} with the bound {bound}"
        return None
