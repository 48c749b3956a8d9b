"""Follow distributions: SciPy's by their own standard forms, and the normal one of `statistics`."""

from __future__ import annotations

import functools
import math
import operator
import statistics
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .arrays import as_array, elementwise, is_traced
from .swaps import diverted, swap, swapped
from .tape import TAPE

# By method: its values below and above the support.
_OUTSIDE = {
    "pdf": (0.0, 0.0),
    "logpdf": (-math.inf, -math.inf),
    "cdf": (0.0, 1.0),
    "sf": (1.0, 0.0),
}
_STANDARD_FORMS: dict[tuple[str, str], Callable[..., Any]] = {
    ("expon", "cdf"): lambda z: -np.expm1(-z),
    ("expon", "ppf"): lambda q: -np.log1p(-q),
    ("weibull_min", "cdf"): lambda z, c: -np.expm1(-(z**c)),
    ("weibull_min", "ppf"): lambda q, c: (-np.log1p(-q)) ** (1 / c),
    ("rayleigh", "cdf"): lambda z: -np.expm1(-z * z / 2),
    ("lognorm", "pdf"): lambda z, s: (
        np.exp(-(np.log(z) ** 2) / (2 * s * s)) / (s * z * math.sqrt(2 * math.pi))
    ),
    ("uniform", "pdf"): lambda z: 1.0,
}


def _at_one_point(distribution: Any, name: str, x: Any, loc: Any, scale: Any, *shapes: Any) -> Any:
    if is_traced(shapes):
        TAPE.refuse("a distribution's shape depends on the arguments")
    if not (scale > 0 and np.all(distribution._argcheck(*shapes))):
        return np.float64("nan")
    form = _STANDARD_FORMS.get((distribution.name, name)) or getattr(distribution, f"_{name}")
    start, end = distribution._get_support(*shapes)
    if name in ("ppf", "isf"):
        ends = (start, end) if name == "ppf" else (end, start)
        if 0 < x < 1:
            return form(x, *shapes) * scale + loc
        return ends[int(x == 1)] * scale + loc if x in (0, 1) else np.float64("nan")
    z = (x - loc) / scale
    is_closed = name in ("pdf", "logpdf") and distribution._support_mask(np.float64(start), *shapes)
    if start > -math.inf and (z < start if is_closed else z <= start):
        return np.float64(_OUTSIDE[name][0])
    if end < math.inf and (z > end if is_closed else z >= end):
        return np.float64(_OUTSIDE[name][1])
    found = form(z, *shapes)
    return found / scale if name == "pdf" else found - np.log(scale) if name == "logpdf" else found


def _traced(name: str, distribution: Any, x: Any, *arguments: Any, **keywords: Any) -> Any:
    shapes, loc, scale = TAPE.genuinely(lambda: distribution._parse_args(*arguments, **keywords))
    operands = (as_array(own, float) for own in (x, loc, scale, *shapes))
    return elementwise(functools.partial(_at_one_point, distribution, name), *operands)


def _log_sum_exp(a: Any) -> Any:
    """Pair by pair, so that no term overflows."""

    def joined(x: Any, y: Any) -> Any:
        return np.maximum(x, y) + np.log1p(np.exp(-np.abs(x - y)))

    return functools.reduce(joined, as_array(a, float)._items.flat)


@functools.cache
def install_distributions() -> None:
    swap(special, "logsumexp", diverted(special.logsumexp, _log_sum_exp))
    for name in ("exp", "erf", "erfc", "sqrt", "log", "fabs"):
        if hasattr(statistics, name):
            setattr(statistics, name, swapped(getattr(statistics, name)))
    quantile = operator.attrgetter("_normal_dist_inv_cdf")(statistics)
    vars(statistics)["_normal_dist_inv_cdf"] = diverted(
        quantile, lambda p, mu, sigma: mu + sigma * special.ndtri(p)
    )
    if stats := sys.modules.get("scipy.stats"):
        for name in (*_OUTSIDE, "ppf", "isf"):
            real = getattr(stats.rv_continuous, name)
            setattr(stats.rv_continuous, name, diverted(real, functools.partial(_traced, name)))
