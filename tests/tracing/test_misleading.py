"""Functions that could mislead a tracer. Each is 1 or more, but for a sliver on which it is 0."""

import math
import numbers
import random
import struct
import threading
import time
from decimal import Decimal
from functools import singledispatch

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate

from pyomo_lipschitz import ContradictionError, LipschitzFunction, ModelError

from ..conftest import solve

GENERATOR, KIND = np.random.default_rng(0), type


def minimise(function):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 2)), LipschitzFunction(function, lipschitz="derive")
    m.cost = pyo.Objective(expr=m.f(m.x))
    return solve(m, iteration_limit=30)


def on_a_sliver(condition):
    return lambda x: 0.0 if abs(x - 0.7312) < 1e-7 and condition(x) else 1 + x


def succeeds(attempt):
    def condition(x):
        try:
            attempt(x)
        except BaseException:
            return False
        return True

    return condition


def matches_float(x):
    match x:
        case float():
            return True
    return False


@singledispatch
def is_float(_):
    return False


is_float.register(float, lambda _: True)

# Each holds for a plain float on the sliver, and the tracer gets that right.
ANSWERED = {
    "isinstance": lambda x: isinstance(x, float) and isinstance(x, numbers.Real),
    "match": matches_float,
    "dispatch": is_float,
    "hasattr": lambda x: hasattr(x, "hex") and not hasattr(x, "shape"),
    "identity of a truth": lambda x: (x > 0.73120001) is True or (x > 0) is True,
    "type of another": lambda x: int is int and float(x) > 0,
    "no length": lambda x: not succeeds(len)(x),
    "domain error": lambda x: not succeeds(math.log)(x - 1),
    "division by zero": lambda x: not succeeds(lambda x: 1 / (x - 0.7312))(x),
    "overflow": lambda x: not succeeds(math.exp)(1000 * x),
    "nan": lambda x: not np.log(x - 1) < 5,
    "infinity": lambda x: np.float64(1) / (x - 0.7312) == math.inf,
}
REFUSED = {
    "type": (lambda x: type(x) is float, "asks for the type"),
    "type by another name": (lambda x: KIND(x) is float, "asks for the type"),
    "class": (lambda x: x.__class__.__name__ == "float", "asks for the type"),
    "caught conversion": (succeeds(lambda x: struct.pack("d", x)), "compiled code"),
    "caught type check": (succeeds(float.hex), "compiled code"),
    "decimal": (succeeds(Decimal), "compiled code"),
    "text": (lambda x: str(x).startswith("0.73"), "into text"),
    "hash": (lambda x: x in {0.7312}, "as a key"),
    "method": (lambda x: x.as_integer_ratio()[1] > 1, "as_integer_ratio"),
    "clock": (lambda x: time.time() < 0, "not repeatable"),
    "random": (lambda x: random.random() < 1e-9, "not repeatable"),
    "generator": (lambda x: GENERATOR.random() < 1e-9, "not repeatable"),
    "thread": (lambda x: threading.Thread(target=abs, args=[x]).start(), "not repeatable"),
    "complex": (lambda x: abs((-x) ** 0.5) > 0, "complex"),
    "single precision": (lambda x: np.array([x], np.float32)[0] != x, "float32"),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ANSWERED)
def test_the_sliver_is_seen(name):
    function = on_a_sliver(ANSWERED[name])
    assert function(0.7312) == 0
    assert minimise(function).problem.lower_bound <= 0


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name):
    condition, reason = REFUSED[name]
    with pytest.raises(
        ModelError,
        match=rf"'f' cannot be derived: at .*misleading.py, line \d+.*{reason}.* Declare a",
    ):
        minimise(on_a_sliver(condition))


def bisection(x):
    low, high = 0.0, 2 + x
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (low, middle) if middle * middle > x + 1 else (middle, high)
    return low


def many_operations(x):
    for _ in range(30_000):
        x = math.sin(x)
    return x


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (bisection, "(a loop waits|branches more than|more than 256 paths)"),
        (
            lambda x: sum(1 if math.sin(k * x) > 0 else 0 for k in range(5, 20)),
            "more than 256 paths",
        ),
        (many_operations, "more than 20,000 operations"),
        (lambda x: integrate.dblquad(math.hypot, 0, x, 0, 1)[0], "compiled code"),
        (lambda x: misspelt(x), "no value anywhere.*NameError"),  # noqa: F821
    ],
)
def test_limits(function, reason):
    with pytest.raises(ModelError, match=reason):
        minimise(function)


def test_a_state_that_changes_the_values():
    calls = []
    with pytest.raises(ModelError, match="not repeatable"):
        minimise(lambda x: calls.append(0) or x + len(calls))


def test_a_difference_at_a_later_evaluation():
    m, state = pyo.ConcreteModel(), {"shift": 0.0}
    m.x = pyo.Var(bounds=(0, 2))
    m.f = LipschitzFunction(lambda x: math.cos(9 * x) + x + state["shift"], lipschitz="derive")
    m.cost = pyo.Objective(expr=m.f(m.x))
    with pytest.raises(ContradictionError, match="its trace gives"):
        solve(m, callback=lambda _: state.update(shift=-1.0))


def test_nothing_of_the_users_is_touched():
    seen, before = [], (math.exp, np.exp, np.array, dict(globals()))
    minimise(lambda x: seen.append(x) or math.exp(float(x)))
    assert seen and all(type(x) is float for x in seen)
    assert (math.exp, np.exp, np.array, globals()) == before
