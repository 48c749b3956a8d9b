"""The functions of one argument that formulas may hold, with the facts that bound them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from ..rows import Array

# Of the argument and the exponent, which only powers use.
Map = Callable[[Array, Any], Array]
REALS, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)


@dataclass(frozen=True)
class Curve:
    """Monotone between its `turns` and `poles`, and its slope is between its `inflections`."""

    value: Map
    slope: Map
    # 1 if it is convex throughout, and -1 if concave. Or else a map with its curvature's sign.
    bend: int | Map
    # For an even function, that of its right half.
    inverse: Map | None = None
    domain: tuple[float, float] = REALS
    image: tuple[float, float] = REALS
    turns: tuple[float, ...] = ()
    inflections: tuple[float, ...] = ()
    # Where it is unbounded.
    poles: tuple[float, ...] = ()
    # The turns, inflections and poles repeat with it.
    period: float = 0.0
    is_even: bool = False
    # Where it has only a limit, which bounds may use and a solution may not.
    holes: tuple[float, ...] = ()


def _plain(value: Any, slope: Any, bend: Any, inverse: Any = None, **facts: Any) -> Curve:
    def ignoring_exponent(function: Any) -> Any:
        return (lambda x, _: function(x)) if callable(function) else function

    return Curve(*map(ignoring_exponent, (value, slope, bend, inverse)), **facts)


def _root(z: Array, exponent: Array) -> Array:
    return np.copysign(np.abs(z) ** (1 / exponent), z)


def power_kind(exponent: float) -> str:
    if not exponent.is_integer():
        return "power of x >= 0" if exponent > 1 else "root" if exponent > 0 else "inverse root"
    return ("inverse " if exponent < 0 else "") + ("odd power" if exponent % 2 else "even power")


_POWER = Curve(lambda x, p: x**p, lambda x, p: p * x ** (p - 1), 1, _root)
_ON_POSITIVE = replace(_POWER, domain=POSITIVE, image=POSITIVE)
_EVEN = replace(_POWER, image=POSITIVE, turns=(0.0,), is_even=True)
_QUARTER = math.pi / 2
_AT_ZERO = (0.0,)

CURVES = {
    "even power": _EVEN,
    "inverse even power": replace(_EVEN, poles=_AT_ZERO),
    "odd power": replace(_POWER, bend=lambda x, _: x, inflections=_AT_ZERO),
    "inverse odd power": replace(_POWER, bend=lambda x, _: x, poles=_AT_ZERO),
    "power of x >= 0": _ON_POSITIVE,
    "root": replace(_ON_POSITIVE, bend=-1),
    "inverse root": replace(_ON_POSITIVE, poles=_AT_ZERO),
    "exp": _plain(np.exp, np.exp, 1, np.log, image=POSITIVE),
    "log": _plain(np.log, np.reciprocal, -1, np.exp, domain=POSITIVE, poles=_AT_ZERO),
    "x log x": _plain(
        lambda x: xlogy(x, x),
        lambda x: 1 + np.log(x),
        1,
        domain=POSITIVE,
        turns=(1 / math.e,),
        holes=_AT_ZERO,
    ),
    "abs": _plain(np.abs, np.sign, 1, np.abs, image=POSITIVE, turns=_AT_ZERO, is_even=True),
    "sin": _plain(
        np.sin,
        np.cos,
        lambda x: -np.sin(x),
        image=UNIT,
        turns=(_QUARTER, -_QUARTER),
        inflections=(0.0, math.pi),
        period=2 * math.pi,
    ),
    "cos": _plain(
        np.cos,
        lambda x: -np.sin(x),
        lambda x: -np.cos(x),
        image=UNIT,
        turns=(0.0, math.pi),
        inflections=(_QUARTER, -_QUARTER),
        period=2 * math.pi,
    ),
    "tan": _plain(
        np.tan,
        lambda x: np.cos(x) ** -2,
        np.tan,
        inflections=_AT_ZERO,
        poles=(_QUARTER,),
        period=math.pi,
    ),
    "asin": _plain(
        np.arcsin,
        lambda x: ((1 - x) * (1 + x)) ** -0.5,
        np.sign,
        lambda z: np.sin(np.clip(z, -_QUARTER, _QUARTER)),
        domain=UNIT,
        inflections=_AT_ZERO,
    ),
    "atan": _plain(
        np.arctan,
        lambda x: 1 / (1 + x * x),
        np.negative,
        lambda z: np.where(np.abs(z) < _QUARTER, np.tan(z), z * np.inf),
        inflections=_AT_ZERO,
    ),
    "sinh": _plain(np.sinh, np.cosh, np.sign, np.arcsinh, inflections=_AT_ZERO),
    "cosh": _plain(
        np.cosh, np.sinh, 1, np.arccosh, image=(1.0, math.inf), turns=_AT_ZERO, is_even=True
    ),
    "tanh": _plain(
        np.tanh,
        lambda x: np.cosh(x) ** -2,
        np.negative,
        np.arctanh,
        image=UNIT,
        inflections=_AT_ZERO,
    ),
    "asinh": _plain(
        np.arcsinh, lambda x: (1 + x * x) ** -0.5, np.negative, np.sinh, inflections=_AT_ZERO
    ),
    "acosh": _plain(
        np.arccosh,
        lambda x: ((x - 1) * (x + 1)) ** -0.5,
        -1,
        np.cosh,
        domain=(1.0, math.inf),
        image=POSITIVE,
    ),
    "atanh": _plain(
        np.arctanh,
        lambda x: 1 / ((1 - x) * (1 + x)),
        np.sign,
        np.tanh,
        domain=UNIT,
        inflections=_AT_ZERO,
        poles=UNIT,
    ),
}
