"""Random Python programs with branches, loops and handlers, held against their values on a grid."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo

from pyomo_lipschitz import LipschitzFunction

from .claims import ABS_GAP, false_bound, false_point

UNARY = (
    *("math.sin({})", "np.cos({})", "math.tanh({})", "abs({})", "math.sqrt({})", "np.sqrt({})"),
    *("math.log({})", "np.log({})", "math.atan({})", "({}) ** 2", "math.exp(min({}, 2))", "-({})"),
    *("np.clip({}, -1, 0.5)", "math.floor({})", "np.interp({}, [-1, 0, 2], [1, -1, 0.5])"),
    "np.polyval([0.3, -1, 0.2], {})",
)
BINARY = (
    *("({} + {})", "({} - {})", "({} * {})", "({} + {})", "({} / {})", "max({}, {})"),
    *("np.minimum({}, {})", "math.hypot({}, {})", "np.where({} > 0.3, {}, 1.0)[()]"),
    "np.array([{}, {}]) @ [0.5, -1]",
)
NUMBERS = ("-1.5", "-0.5", "0.25", "1", "2.0")
BOUNDS = (-2.0, 2.0), (-1.0, 3.0), (-2, 2)


class Program:
    """A function of two floats and an int."""

    def __init__(self, random):
        self._random = random
        body = "".join(self._statement(2, "    ") for _ in range(random.integers(1, 4)))
        self.source = f"def program(x, y, n):\n    a, b = x, y + n\n{body}    return a + 0.5 * b\n"
        names = {"math": math, "np": np}
        exec(self.source, names)
        self.function = names["program"]

    def value(self, x, y, n):
        """NaN where there is none."""
        try:
            with np.errstate(all="ignore"):
                found = float(self.function(float(x), float(y), int(n)))
        except (ArithmeticError, ValueError):
            return math.nan
        return found if math.isfinite(found) else math.nan

    def _pick(self, choices):
        return choices[self._random.integers(len(choices))]

    def _expression(self, depth):
        if not depth or self._random.random() < 0.2:
            return self._pick(("x", "y", "n", "a", "b", "a", "b", self._pick(NUMBERS)))
        form = self._pick(self._pick((UNARY, BINARY)))
        return f"({form.format(*(self._expression(depth - 1) for _ in range(form.count('{}'))))})"

    def _statement(self, depth, indent):
        def inner():
            return self._statement(depth - 1, indent + "    ")

        kind = self._pick(("set", "if", "if", "for", "try", "raise")) if depth else "set"
        test = f"{self._expression(1)} {self._pick(('<', '>=', '>', '=='))} {self._pick(NUMBERS)}"
        if kind == "if":
            return f"{indent}if {test}:\n{inner()}{indent}else:\n{inner()}"
        if kind == "for":
            return f"{indent}for _ in range({self._pick(('2', 'abs(n)'))}):\n{inner()}"
        if kind == "try":
            return (
                f"{indent}try:\n{inner()}{indent}except (ValueError, ZeroDivisionError):\n{inner()}"
            )
        if kind == "raise":
            return f"{indent}if {test} and x < y:\n{indent}    raise ValueError(f'not at {{x}}')\n"
        return f"{indent}{self._pick('ab')} = {self._expression(2)}\n"


class TracedProgram:
    kind = "program"

    @staticmethod
    def may_be_refused(message):
        """For too many paths, no value at all, or an infinite number that it goes on with."""
        return "cannot be derived: at " in message and "its trace gives" not in message

    def __init__(self, seed):
        self.program = Program(np.random.default_rng([seed, 7]))
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(
            range(3),
            bounds=dict(enumerate(BOUNDS)),
            domain=lambda _, k: pyo.Integers if k == 2 else pyo.Reals,
        )
        m.f = LipschitzFunction(self.program.function, lipschitz="derive")
        m.floor = pyo.Constraint(expr=m.f(m.x) >= -20)
        m.cost = pyo.Objective(expr=m.f(m.x) + 0.3 * m.x[0])
        self.options = {"abs_gap": ABS_GAP}

    def judge(self, results):
        if results.objective is not None:
            point = [x.value for x in self.model.x.values()]
            value = self.program.value(*point)
            if fault := false_point(results, value + 0.3 * point[0], -20 - value):
                return fault
        grid = product(*(np.linspace(*ends, count) for ends, count in zip(BOUNDS, (17, 17, 5))))
        pairs = ((self.program.value(*point), point[0]) for point in grid)
        return false_bound(
            results, min((v + 0.3 * x for v, x in pairs if v >= -20), default=math.inf)
        )
