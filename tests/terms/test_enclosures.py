"""Bounds, envelopes and cuts of every kind of term keep every point of its graph."""

import math

import numpy as np
import pytest

from pyomo_lipschitz.functions.arithmetic.catalogue import CURVES, power_kind
from pyomo_lipschitz.functions.operations.binary import Product, Quotient
from pyomo_lipschitz.functions.operations.elementary import Elementary
from pyomo_lipschitz.problem import Term
from pyomo_lipschitz.run.terms.curves import Curves
from pyomo_lipschitz.run.terms.products import Products, Quotients

EXPONENTS = (2.0, 4.0, 3.0, 1.75, 0.5, -0.5, -1.0, -2.0)
POWERS = {power_kind(p) for p in EXPONENTS}
NUMPY_NAMES = {f"a{f}{h}": f"arc{f}{h}" for f in ("sin", "cos", "tan") for h in ("", "h")}
OTHERS = {
    "x log x": lambda x: x * np.log(x),
    "relu": lambda x: x * (x > 0),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "softplus": lambda x: np.where(x > 40, x, np.log1p(np.exp(x))),
    "erf": np.vectorize(math.erf),
}
CASES = [
    *((power_kind(p), p, lambda x, p=p: x**p) for p in EXPONENTS),
    *(
        (k, 0.0, OTHERS.get(k) or getattr(np, NUMPY_NAMES.get(k, k)))
        for k in CURVES
        if k not in POWERS and not CURVES[k].is_rough
    ),
    ("product", 0.0, np.multiply),
    ("quotient", 0.0, np.divide),
]


def random_range(random):
    """Wide, thin, a single point, or ending at 0."""
    low = random.choice([0.0, random.normal(), 30 * random.normal()])
    ends = low, low + random.choice([0.0, 1e-9, 0.3, 5.0, 1e3])
    return sorted(random.choice([-1, 1]) * end + 0.0 for end in ends)


@pytest.mark.parametrize(
    ("kind", "exponent", "truth"), CASES, ids=[f"{c[0]} {c[1]}" for c in CASES]
)
@np.errstate(all="ignore")
def test_the_graph_is_kept(kind, exponent, truth):
    group_class = {"product": Products, "quotient": Quotients}.get(kind, Curves)
    inputs, random, checked = 1 + (group_class is not Curves), np.random.default_rng(0), 0
    operation = {"product": Product(), "quotient": Quotient()}.get(kind) or Elementary(
        kind, exponent
    )
    term = Term("t", operation, tuple(range(inputs)), inputs)
    group = group_class([term], np.zeros(inputs + 1, bool))
    for _ in range(120):
        low, high = np.array([random_range(random) for _ in range(inputs)]).T
        x = low[:, None] + (high - low)[:, None] * random.uniform(-0.1, 1.1, (inputs, 12)).clip(
            0, 1
        )
        x = x.clip(low[:, None], high[:, None])
        points = np.vstack([x, truth(*x)])
        points = points[:, np.abs(points[-1]) < 1e90].T
        if not len(points):
            continue
        lower, upper = np.append(low, points[:, -1].min()), np.append(high, points[:, -1].max())
        columns, least, most = group.implied_bounds(lower, upper)
        assert not ((points[:, columns] < least) | (points[:, columns] > most)).any()
        away = points[0] + np.append(np.zeros(inputs), random.normal())
        for rows in (
            group.envelope(lower, upper),
            group.cuts(lower, upper, away, np.array([0]), np.zeros(1)),
        ):
            for point in points:
                rounding = 1e-15 * rows.sums(np.abs(rows.value * point[rows.column]))
                assert not (rows.excess(point) > rounding).any()
        checked += 1
    assert checked >= 10
