"""Seeded random models that are as unkind as real ones, each around a planted exact solution.

A model is a few blocks of different kinds over natural coordinates u. The solver gets each
continuous variable in a unit of its own, and often with bounds of up to 1e9 that stand in for
infinity. SCIP gets the same model in natural units with plain bounds. All planted numbers are
multiples of 1/8, so that the equations hold exactly.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from pyomo_lipschitz import LipschitzFunction

GAP, ABS_GAP, TOLERANCE = 1e-3, 1e-4, 1e-4
NATURAL_REACH = 20


@dataclass
class Column:
    planted: float
    lower: float
    upper: float
    cost: float
    integer: bool = False
    unit: float = 1.0
    # The bounds that the solver gets; None for no bound.
    given: tuple = ()


@dataclass
class Row:
    """body(u, functions) compared with 0, while all the binaries in `when` are 1."""

    body: object
    sense: str
    factor: float = 1.0
    when: tuple = ()


@dataclass
class Functions:
    """What a body may call, in the form that one reader of the model needs."""

    module: object
    big_m: float
    hyperbola: object = None
    waves: object = None


def hyperbola(t, module=np):
    return module.sqrt(1 + t * t)


def waves(x, y, module=np):
    return module.sin(x) + 0.25 * y * y


@dataclass
class HarshProblem:
    seed: int
    # Leaves out what needs more than bounded variables and terms without poles.
    bounded: bool = False
    columns: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    # Each is its disjuncts' binaries, and the binaries of the disjuncts that it is nested in.
    disjunctions: list = field(default_factory=list)

    def __post_init__(self):
        self.random = random = np.random.default_rng([self.seed, 7])
        self.big_m = 10.0 ** random.choice([3, 6, 9, 9])
        self.has_units, self.is_wide = random.random(2) < 0.6
        kinds = ["complementarity", "pooling", "fixed_charge", "curves", "black_box", "disjunction"]
        kinds += ["mixed_row", "convex_form"] + (
            [] if self.bounded else ["poles", "unbounded", "separable"]
        )
        self.kinds = [str(kind) for kind in random.choice(kinds, random.integers(1, 4))]
        for kind in self.kinds:
            getattr(self, f"_add_{kind}")()
        for _ in range(random.integers(0, 3)):
            self._add_mixed_row()
        self.sign, self.has_reference = random.choice([1, -1]), random.random() < 0.3

    def _eighths(self, low, high):
        return float(self.random.integers(8 * low, 8 * high + 1)) / 8

    def _column(
        self, planted, lower, upper, cost=None, integer=False, may_widen=True, may_open=False
    ):
        """Only a cost that pushes towards the lower bound lets the upper one be a stand-in."""
        random = self.random
        cost = self._eighths(-2, 2) if cost is None else cost
        given = lower, upper
        if may_widen and cost > 0 and self.is_wide and random.random() < 0.6:
            given = lower, 10.0 ** random.choice([6, 7, 9])
            given = (
                (lower, None) if may_open and not self.bounded and random.random() < 0.4 else given
            )
            upper = max(upper, NATURAL_REACH)
        unit = (
            2.0 ** random.choice([-30, -20, -10, 0, 0, 3, 10, 20])
            if self.has_units and not integer
            else 1.0
        )
        self.columns.append(Column(planted, lower, upper, cost, integer, unit, given))
        return len(self.columns) - 1

    def _binary(self, planted, cost=None):
        return self._column(float(planted), 0, 1, cost, integer=True, may_widen=False)

    def _sparse(self, most):
        """Zero, a bound or something between: real optima are mostly the first two."""
        return float(self.random.choice([0.0, 0.0, most, self._eighths(0, most)]))

    def _row(self, body, sense, when=(), is_linear=False):
        """The row is shifted through the planted point, or now and then to leave it slack."""
        level = body([column.planted for column in self.columns], self._numeric())
        if sense != "==" and self.random.random() < 0.4:
            level += self._eighths(0, 1) * (1 if sense == "<=" else -1)
        factor = (
            2.0 ** self.random.choice([-20, -10, 0, 10, 20])
            if is_linear and self.has_units
            else 1.0
        )
        self.rows.append(Row(lambda u, f: body(u, f) - level, sense, factor, when))

    def _sense(self):
        return str(self.random.choice(["==", "<=", ">="]))

    def _add_complementarity(self):
        for _ in range(self.random.integers(1, 3)):
            values = self.random.permutation([0.0, self._sparse(4)])
            x, y = (self._column(value, 0, 4, may_open=True) for value in values)
            z, a = self._column(self._sparse(3), 0, 3), self._eighths(0.25, 2)
            self.rows.append(Row(lambda u, _, x=x, y=y: u[x] * u[y], "=="))
            self._row(lambda u, _, x=x, y=y, z=z, a=a: u[x] - a * u[y] + u[z], "==", is_linear=True)

    def _add_pooling(self):
        """Two feeds, one pool and two products. The planted pool is often empty."""
        share, outflows = (
            self._sparse(1),
            [self._sparse(4) * (self.random.random() < 0.7) for _ in range(2)],
        )
        low, high = self._eighths(0, 1), self._eighths(2, 3)
        feeds = [
            self._column(part * sum(outflows), 0, 8, self._eighths(0.5, 2))
            for part in (share, 1 - share)
        ]
        quality = self._column(share * low + (1 - share) * high, low, high, 0.0)
        flows = [self._column(flow, 0, 4, -self._eighths(0.5, 3)) for flow in outflows]
        (a, b), (p, q) = feeds, flows
        self.rows.append(Row(lambda u, _: u[a] + u[b] - u[p] - u[q], "=="))
        self.rows.append(
            Row(lambda u, _: low * u[a] + high * u[b] - u[quality] * u[p] - u[quality] * u[q], "==")
        )
        for flow in flows:
            direct, limit = self._column(self._sparse(2), 0, 2), self._eighths(1, 2)
            self._row(
                lambda u, _, f=flow, d=direct, s=limit: (
                    u[quality] * u[f] - s * u[f] + (2 - s) * u[d]
                ),
                "<=",
            )

    def _add_fixed_charge(self):
        made = []
        for _ in range(self.random.integers(1, 4)):
            amount = self._sparse(2) * self.random.choice([1.0, 2.0**-7])
            x = self._column(amount, 0, 8, self._eighths(0.125, 2), may_open=True)
            on = self._binary(amount > 0, self._eighths(1, 10))
            self.rows.append(Row(lambda u, f, x=x, on=on: u[x] - f.big_m * u[on], "<="))
            made.append(x)
        bought = self._column(0.0, 0, 8, float(self.random.choice([4, 2000])), may_open=True)
        self._row(lambda u, _: sum(u[x] for x in made) + u[bought], ">=", is_linear=True)

    def _add_curves(self):
        x = self._column(self._sparse(3), 0, 3)
        y = self._column(self._sparse(3), 0, 3, integer=self.random.random() < 0.3)
        self.columns[y].planted = (
            math.floor(self.columns[y].planted)
            if self.columns[y].integer
            else self.columns[y].planted
        )
        c, a = self._eighths(0, 3), self._eighths(-1, 1)
        bodies = [
            lambda u, _: (u[x] - c) ** 2 + a * u[y],
            lambda u, _: abs(u[x] - c) + a * u[y] * u[x],
            lambda u, _: (u[x] - c) ** 3 - u[y],
            lambda u, f: f.module.sqrt(u[x]) + a * u[y],
            lambda u, f: f.module.exp(-u[x]) + a * u[y] ** 2,
            lambda u, f: f.module.log(1 + u[x]) + a * f.module.sin(u[y]),
        ]
        self._row(bodies[self.random.integers(len(bodies))], self._sense())

    def _add_convex_form(self):
        xs = [self._column(self._sparse(2), 0, 2) for _ in range(3)]
        factors = self.random.integers(-2, 3, (self.random.integers(1, 4), 3))
        matrix = (factors.T @ factors).tolist()
        if np.any(matrix):
            pairs = [(i, j) for i in range(3) for j in range(3) if matrix[i][j]]
            self._row(lambda u, _: sum(matrix[i][j] * u[xs[i]] * u[xs[j]] for i, j in pairs), "<=")

    def _add_black_box(self):
        x, y = self._column(self._sparse(3), 0, 3), self._column(self._sparse(3), 0, 3)
        c, a = self._eighths(0, 2), self._eighths(0.25, 1)
        self._row(lambda u, f: f.hyperbola(u[x] - c) + a * u[y], self._sense())

    def _add_separable(self):
        x, y = (self._column(self._sparse(3), 0, 3, may_widen=False) for _ in range(2))
        self._row(lambda u, f: f.waves(u[x], u[y]), self._sense())

    def _add_poles(self):
        x, y = (
            self._column(self._eighths(0.125, 3), 0, 3),
            self._column(self._eighths(0.125, 3), 0, 3),
        )
        c, a = self.columns[x].planted + self.random.choice([-0.5, 0.25]), self._eighths(-1, 1)
        bodies = [
            lambda u, f: f.module.log(u[x]) + a * u[y],
            lambda u, _: 1 / u[x] + a * u[y],
            lambda u, _: 1 / (u[x] - c) + a * u[y],
            lambda u, _: u[y] / u[x],
            lambda u, f: u[x] * f.module.log(u[x]) + a * u[y],
        ]
        self._row(bodies[self.random.integers(len(bodies))], self._sense())

    def _add_unbounded(self):
        """Variables that have no bounds, and that only a curve or the objective holds."""
        x, c = (
            self._column(self._eighths(-2, 2), -NATURAL_REACH, NATURAL_REACH),
            self._eighths(-1, 1),
        )
        t = self._column(
            self._eighths(0, 4), 0, NATURAL_REACH**2, self._eighths(0.5, 2), may_widen=False
        )
        self.columns[x].given, self.columns[t].given = (None, None), (0, None)
        if self.random.random() < 0.5:
            self._row(lambda u, _: (u[x] - c) ** 2 - u[t], "<=")
        else:
            self._row(lambda u, _: u[x] ** 4 + c * u[x] ** 3 - u[t], "<=")

    def _add_disjunction(self, parents=(), is_on=True):
        x, y = (self._column(self._sparse(4), 0, 4, may_open=True) for _ in range(2))
        chosen = self.random.integers(2) if is_on else -1
        binaries = [self._binary(k == chosen) for k in range(2)]
        self.disjunctions.append((binaries, parents))
        for k, binary in enumerate(binaries):
            c, a, when = self._eighths(0, 3), self._eighths(-1, 1), (*parents, binary)
            shift = 0.0 if k == chosen else self._eighths(-2, 2)
            body = [lambda u, _, a=a: u[x] + a * u[y], lambda u, _, c=c: (u[x] - c) ** 2 + u[y]][
                self.random.integers(2)
            ]
            self._row(body, self._sense(), when)
            row = self.rows[-1]
            row.body = lambda u, f, body=row.body, shift=shift: body(u, f) + shift
            if not parents and self.random.random() < 0.3:
                self._add_disjunction(when, k == chosen)

    def _add_mixed_row(self):
        """Its variables have different units, and may include an integer of a wide range."""
        extra = self._column(float(self.random.integers(4)), 0, 5, integer=True)
        others = self.random.choice(
            len(self.columns), min(3, len(self.columns)), replace=False
        ).tolist()
        weights = {j: self._eighths(-2, 2) for j in others} | {extra: self._eighths(0.25, 1)}
        self._row(
            lambda u, _: sum(w * u[j] for j, w in weights.items()), self._sense(), is_linear=True
        )

    def _numeric(self):
        return Functions(
            math, self.big_m, lambda t: hyperbola(t, math), lambda x, y: waves(x, y, math)
        )

    def objective(self, u):
        return sum(column.cost * value for column, value in zip(self.columns, u))

    def model(self, is_natural=False):
        """With the planted solution in `m.planted`."""
        m, columns = pyo.ConcreteModel(), self.columns
        m.x = pyo.Var(
            range(len(columns)),
            domain=lambda _, j: pyo.Integers if columns[j].integer else pyo.Reals,
        )
        variables, disjuncts = list(m.x.values()), {}
        for binaries, parents in self.disjunctions:
            home = disjuncts[parents[-1]] if parents else m
            for j in binaries:
                # A disjunct may be stored anywhere.
                disjuncts[j] = Disjunct()
                (m if self.has_reference else home).add_component(f"d{j}", disjuncts[j])
                variables[j] = disjuncts[j].binary_indicator_var
            home.add_component(
                f"choice{binaries[0]}", Disjunction(expr=[disjuncts[j] for j in binaries])
            )
        units = [1.0 if is_natural else column.unit for column in columns]
        for variable, column, unit in zip(variables, columns, units):
            ends = (column.lower, column.upper) if is_natural else column.given
            variable.bounds = tuple(None if end is None else end / unit for end in ends)
        m.u = u = [unit * variable for unit, variable in zip(units, variables)]
        functions = Functions(
            pyo, 100.0, lambda t: hyperbola(t, pyo), lambda x, y: waves(x, y, pyo)
        )
        if not is_natural:
            m.hyperbola = LipschitzFunction(hyperbola, lipschitz=1, curvature=1, vectorized=True)
            if "separable" in self.kinds:
                m.waves = LipschitzFunction(
                    waves, lipschitz=[1, 1.5], separable=True, vectorized=True
                )
            functions = Functions(pyo, self.big_m, m.hyperbola, m.component("waves"))
        for number, row in enumerate(self.rows):
            body = row.body(u, functions) * (1.0 if is_natural else row.factor)
            constraint = pyo.Constraint(
                expr={"==": body == 0, "<=": body <= 0, ">=": body >= 0}[row.sense]
            )
            (disjuncts[row.when[-1]] if row.when else m).add_component(f"row{number}", constraint)
            if self.has_reference and not is_natural:
                m.add_component(f"alias{number}", pyo.Reference(constraint))
        m.cost = pyo.Objective(expr=int(self.sign) * self.objective(u), sense=int(self.sign))
        m.planted = pyo.ComponentMap(
            (v, c.planted / unit) for v, c, unit in zip(variables, columns, units)
        )
        return m

    def fault(self, u, tolerance, factors=None):
        """What a point misses, in natural units times the factors that its rows were given."""
        for j, (column, value) in enumerate(zip(self.columns, u)):
            lower, upper = column.given
            if (lower is not None and value < lower - 1e-9) or (
                upper is not None and value > upper * (1 + 1e-9) + 1e-9
            ):
                return f"column {j} is out of bounds"
            if column.integer and value != round(value):
                return f"column {j} is fractional"
        for binaries, parents in self.disjunctions:
            if all(u[j] for j in parents) and sum(u[j] for j in binaries) != 1:
                return f"the disjunction of {binaries} does not hold"
        for number, row in enumerate(self.rows):
            try:
                value = row.body(u, self._numeric()) if all(u[j] for j in row.when) else 0.0
            except (ValueError, ZeroDivisionError):
                return f"row {number} has no value"
            allowed = tolerance / (factors or {}).get(f"row{number}", 1) + 1e-12 * max(map(abs, u))
            if {"==": abs(value), "<=": value, ">=": -value}[row.sense] > allowed:
                return f"row {number} is off by {value:.3g}"
        return None

    def scip_point(self):
        """SCIP's best point on the natural model, if it is all but exact."""
        from benchmarks.scip import solve_with_scip

        m = self.model(is_natural=True)
        if self.disjunctions:
            pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e3)
        try:
            if solve_with_scip(m, gap=1e-4, seconds=0.3, tolerance=1e-8).objective is None:
                return None
        except Exception:  # SCIP's LP solver gives up on a few.
            return None
        u = [round(pyo.value(v)) if c.integer else pyo.value(v) for v, c in zip(m.u, self.columns)]
        return None if self.fault(u, 2e-8) else u

    def wrong_claim(self, m, results, reference):
        """What is wrong with the results, or None. `reference` is another solution, if any."""
        status = str(results.solver.termination_condition)
        if status in ("infeasible", "unbounded"):
            return f"a model with an optimum was called {status}"
        bound = results.problem.lower_bound if self.sign > 0 else -results.problem.upper_bound
        planted = self.objective([column.planted for column in self.columns])
        # SCIP's point is feasible to 1e-8, which a root or a tangency turns into 1e-4 or so.
        for value, slack in (
            (planted, 1e-9),
            (self.objective(reference) if reference else math.inf, 1e-3),
        ):
            if bound > value + slack * max(1.0, abs(value)):
                return f"the bound {bound} cuts off {value}"
        if results.objective is None:
            return "optimal without a point" if status == "optimal" else None
        u = [pyo.value(value, exception=False) or 0.0 for value in m.u]
        value = self.objective(u)
        if not math.isclose(value, self.sign * results.objective, rel_tol=1e-7, abs_tol=1e-7):
            return f"it reports {results.objective} at a point worth {value}"
        if status == "optimal" and value - bound > 1.001 * max(GAP * abs(value), ABS_GAP):
            return f"optimal at {value} with the bound {bound}"
        return self.fault(u, 1.001 * TOLERANCE, getattr(m, "factors", None))
