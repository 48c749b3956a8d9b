import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_lipschitz import (
    ContradictionError,
    EvaluationError,
    ImplicitLipschitzConstraint,
    ModelError,
)

from ..conftest import circle, on_circle, plane, solve


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lipschitz": -1}, "at least 0"),
        ({"lipschitz": math.nan}, "finite"),
        ({"lipschitz": [1, math.inf]}, "finite"),
        ({"lipschitz": [1, 2, 3]}, "3 entries in lipschitz= for 2 arguments"),
        ({"separable": [[0], [0]]}, "separable"),
        ({"separable": "yes"}, "separable"),
        ({"lipschitz": None, "monotone": [1, 0]}, 'lipschitz="estimate"'),
        ({"lipschitz": "guess"}, "estimate"),
        ({"lipshitz": 3}, "Did you mean 'lipschitz'"),
        ({"curvature": [1]}, "curvature"),
        ({"monotone": [2, 0]}, "monotone"),
        ({"sense": "<"}, "sense"),
        ({"function": 3}, "Python function"),
        ({"variables": []}, "no arguments"),
        ({"variables": "xy"}, "list of variables"),
        ({"tolerance": 0}, "tolerance"),
        ({"error": 1e-3}, "cannot reach the tolerance"),
        ({"when": 0.5}, "binary"),
        ({"lipschitz": lambda low, high: -1}, "non-negative"),
    ],
)
def test_bad_declaration(keywords, message):
    with pytest.raises(ModelError, match=f"'law'.*{message}"):
        solve(circle(**keywords))


def test_rule_that_returns_no_dict():
    m = plane()
    with pytest.raises(ModelError, match=r"law\[1\].*dict"):
        m.law = ImplicitLipschitzConstraint([1], rule=lambda m, i: m.x <= 1)


def test_missing_bound():
    m = circle()
    m.y.setub(None)
    with pytest.raises(ModelError, match=r"'law' needs finite bounds on y.*upper"):
        solve(m)


@pytest.mark.parametrize("vectorized", [False, True])
def test_exception_is_chained(vectorized):
    def function(x, y):
        if np.any(x > 2):
            raise KeyError("no data")
        return on_circle(x, y)

    m = circle(function=function, vectorized=vectorized)
    with pytest.raises(EvaluationError, match=r"'law' raised KeyError.* at \(3, 3\)") as caught:
        solve(m)
    assert isinstance(caught.value.__cause__, KeyError)
    assert m.x.value is None


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x * math.nan,
        lambda x, y: x + math.inf,
        lambda x, y: None,
        lambda x, y: np.array([x, y]),
        lambda x, y: "0",
        lambda x, y: x + 1j,
        lambda x, y: x > y,
    ],
)
def test_bad_return(function, vectorized):
    with pytest.raises(EvaluationError, match=r"'law' returned .*\(3, 3\)"):
        solve(circle(function=function, vectorized=vectorized))


def test_scalar_function_declared_vectorized():
    with pytest.raises(EvaluationError, match="leave out vectorized"):
        solve(circle(function=lambda x, y: math.hypot(x, y) - 2, vectorized=True))


@pytest.mark.parametrize("strategy", ["hull", "boxes"])
@pytest.mark.parametrize("lipschitz", [0, 0.1, 5, [6, 5.5], lambda low, high: 1.0])
def test_contradicted_constant(lipschitz, strategy):
    with pytest.raises(ContradictionError, match="'law' is too small") as caught:
        solve(circle(lipschitz=lipschitz), strategy=strategy)
    first, second = caught.value.points
    slope = abs(on_circle(*first) - on_circle(*second)) / np.abs(np.subtract(first, second)).max()
    assert caught.value.implied == pytest.approx(slope)
    assert f"{slope:.6g}" in str(caught.value)


def test_contradiction_that_only_the_search_meets():
    def function(x, y):
        return on_circle(x, y) + (math.hypot(x + 1.414, y + 1.414) < 0.05)

    with pytest.raises(ContradictionError):
        solve(circle(function=function))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"curvature": [2, 1.9]}, "need at least 2,"), ({"monotone": [1, 0]}, "not monotone")],
)
def test_contradicted_knowledge(keywords, message):
    with pytest.raises(ContradictionError, match=message):
        solve(circle(**keywords))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: pyo.Objective(expr=m.x), "several active objectives"),
        (lambda m: Complementarity(expr=complements(m.x >= 0, m.y >= 0)), "Complementarity"),
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x) <= 1), "floor"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 0, m.x, m.y) <= 1), "Expr_if"),
        (lambda m: pyo.Constraint(expr=math.nan * m.x <= 1), "NaN"),
    ],
)
def test_unsupported_feature(make, message):
    m = circle()
    m.culprit = make(m)
    with pytest.raises(ModelError, match=message) as caught:
        solve(m)
    assert "culprit" in str(caught.value)


def test_unsupported_domain_and_abstract_model():
    m = circle()
    m.x.domain = pyo.Set(initialize=[0, 1, 2.5])
    m.x.domain.construct()
    with pytest.raises(ModelError, match="'x' has the domain"):
        solve(m)
    with pytest.raises(ModelError, match="create_instance"):
        solve(pyo.AbstractModel())


def test_argument_fixed_outside_its_bounds():
    m = circle()
    m.x.fix(4, skip_validation=True)
    with pytest.raises(ModelError, match="'law' has the argument x"):
        solve(m)
