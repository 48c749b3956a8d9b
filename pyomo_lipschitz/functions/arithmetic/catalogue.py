"""The functions of one argument that formulas may hold, with the facts that bound them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.special import erf, expit, logit, xlogy

from ...rows import Array
from ...tolerances import COEFFICIENT_ROUNDING, LARGEST_BOUND
from .intervals import widened

# The rounding in the place of a periodic curve's turn or pole, relative to the argument.
PERIOD_ROUNDING = 1e-14
# Beyond this, that rounding would show in the values.
FARTHEST_PERIOD = 1e6
# A result that underflows to 0 is still above 0.
UNDERFLOW = 1e-300

# Of the argument and the exponent, which only powers use.
Map = Callable[[Array, Any], Array]
REALS, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)


@dataclass(frozen=True)
class Curve:
    """Monotone between its `turns` and `poles`, and its slope is between its `inflections`."""

    value: Map
    slope: Map
    # 1 if it is convex throughout, and -1 if concave. Or else a map with its curvature's sign.
    curvature: int | Map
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
    # Where it has a given slope, as x or -x, if that has a closed form.
    touch: Map | None = None
    # Whether SciPy computes it less exactly than the last few digits.
    is_rough: bool = False

    def span(self, low: Array, high: Array, exponent: Any) -> tuple[Array, Array]:
        """The least and the greatest value on each range within the domain."""
        # At a pole, the sign of zero tells the side.
        places = [low + 0.0, np.where(high == 0, -0.0, high) if self.poles else high]
        places += [np.minimum(np.maximum(self.next(t, low), low), high) for t in self.turns]
        values = self.value(np.array(places), exponent)
        least, most = widened(values.min(axis=0), values.max(axis=0))
        if self.is_rough:
            least, most = least - self.roughness(least), most + self.roughness(most)
        most = np.where((most == 0) & (high != 0), UNDERFLOW, most)
        if self.period or (self.poles and not self.is_even):
            is_wild = self.holds(self.poles, low, high)
            if self.period:
                is_wild |= (high - low >= self.period) | (np.abs(low) > FARTHEST_PERIOD)
            least, most = np.where(is_wild, -np.inf, least), np.where(is_wild, np.inf, most)
        # An overflow is not infinity.
        least, most = np.minimum(least, LARGEST_BOUND), np.maximum(most, -LARGEST_BOUND)
        return np.fmax(least, self.image[0]), np.fmin(most, self.image[1])

    def roughness(self, values: Array) -> Array:
        """Near a zero, such a function's error does not shrink with its value."""
        return COEFFICIENT_ROUNDING * (
            np.fmin(np.abs(values), LARGEST_BOUND) + 0.01 * (self.image[0] < 0)
        )

    def next(self, place: float, start: Array) -> Array:
        """The first repetition of `place` from `start` on, or one that rounding may put there."""
        if not self.period:
            return np.full(start.shape, place)
        doubt = PERIOD_ROUNDING * np.abs(start)
        return place + self.period * np.ceil((start - doubt - place) / self.period)

    def holds(self, places: Sequence[float], low: Array, high: Array) -> Array:
        """Whether any of these places is, or by rounding may be, strictly inside each range."""
        found = np.zeros(low.shape, bool)
        for place in places:
            if self.period:
                found |= ~(self.next(place, low) > high + PERIOD_ROUNDING * np.abs(high))
            else:
                found |= (low < place) & (place < high)
        return found


def _plain(value: Any, slope: Any, curvature: Any, inverse: Any = None, **facts: Any) -> Curve:
    def ignoring_exponent(function: Any) -> Any:
        return (lambda x, _: function(x)) if callable(function) else function

    touch = ignoring_exponent(facts.pop("touch", None))
    return replace(
        Curve(*map(ignoring_exponent, (value, slope, curvature, inverse)), **facts), touch=touch
    )


def _power_touch(slope: Array, exponent: Array) -> Array:
    return np.abs(slope / exponent) ** (1 / (exponent - 1))


def _tanh_touch(slope: Array) -> Array:
    slope = np.clip(slope, 0.0, 1.0)
    return np.log((1 + np.sqrt(1 - slope)) / np.sqrt(slope))


def _root(z: Array, exponent: Array) -> Array:
    return np.copysign(np.abs(z) ** (1 / exponent), z)


def power_kind(exponent: float) -> str:
    if not exponent.is_integer():
        return "power of x >= 0" if exponent > 1 else "root" if exponent > 0 else "inverse root"
    return ("inverse " if exponent < 0 else "") + ("odd power" if exponent % 2 else "even power")


_POWER = Curve(lambda x, p: x**p, lambda x, p: p * x ** (p - 1), 1, _root, touch=_power_touch)
_ON_POSITIVE = replace(_POWER, domain=POSITIVE, image=POSITIVE)
_EVEN = replace(_POWER, image=POSITIVE, turns=(0.0,), is_even=True)
_QUARTER = math.pi / 2
_AT_ZERO = (0.0,)

CURVES = {
    "even power": _EVEN,
    "inverse even power": replace(_EVEN, poles=_AT_ZERO),
    "odd power": replace(_POWER, curvature=lambda x, _: x, inflections=_AT_ZERO),
    "inverse odd power": replace(_POWER, curvature=lambda x, _: x, poles=_AT_ZERO),
    "power of x >= 0": _ON_POSITIVE,
    "root": replace(_ON_POSITIVE, curvature=-1),
    "inverse root": replace(_ON_POSITIVE, poles=_AT_ZERO),
    "exp": _plain(np.exp, np.exp, 1, np.log, image=POSITIVE, touch=lambda s: np.log(np.abs(s))),
    "log": _plain(
        np.log, np.reciprocal, -1, np.exp, domain=POSITIVE, poles=_AT_ZERO, touch=np.reciprocal
    ),
    "x log x": _plain(
        lambda x: xlogy(x, x),
        lambda x: 1 + np.log(x),
        1,
        domain=POSITIVE,
        turns=(1 / math.e,),
        holes=_AT_ZERO,
    ),
    "abs": _plain(
        np.abs,
        np.sign,
        1,
        np.abs,
        image=POSITIVE,
        turns=_AT_ZERO,
        is_even=True,
        touch=np.zeros_like,
    ),
    "relu": _plain(
        lambda x: np.maximum(x, 0.0),
        lambda x: 1.0 * (x > 0),
        1,
        image=POSITIVE,
        touch=np.zeros_like,
    ),
    "logistic": _plain(
        expit,
        lambda x: expit(x) * expit(-x),
        np.negative,
        logit,
        image=(0.0, 1.0),
        inflections=_AT_ZERO,
        touch=lambda slope: 2 * _tanh_touch(4 * slope),
    ),
    "softplus": _plain(lambda x: np.logaddexp(x, 0.0), expit, 1, image=POSITIVE),
    "erf": _plain(
        erf,
        lambda x: np.exp(-x * x) * 2 / math.sqrt(math.pi),
        np.negative,
        image=UNIT,
        inflections=_AT_ZERO,
    ),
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
        touch=_tanh_touch,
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


def _lambert(x: Array) -> Array:
    """SciPy has no value at the branch point itself."""
    return np.where(
        x == -1 / math.e, -1.0, np.where(x < -1 / math.e, np.nan, special.lambertw(x).real)
    )


# Only traced code uses these.
CURVES |= {
    "expm1": _plain(np.expm1, np.exp, 1, image=(-1.0, math.inf)),
    "log1p": _plain(np.log1p, lambda x: 1 / (1 + x), -1, domain=(-1.0, math.inf), poles=(-1.0,)),
}
_SPECIAL = {
    "erfc": _plain(
        special.erfc,
        lambda x: np.exp(-x * x) * -2 / math.sqrt(math.pi),
        np.sign,
        image=(0.0, 2.0),
        inflections=_AT_ZERO,
    ),
    "erfinv": _plain(
        special.erfinv,
        lambda x: np.exp(special.erfinv(x) ** 2) * math.sqrt(math.pi) / 2,
        np.sign,
        domain=UNIT,
        inflections=_AT_ZERO,
        poles=UNIT,
    ),
    "normal quantile": _plain(
        special.ndtri,
        lambda x: np.exp(special.ndtri(x) ** 2 / 2) * math.sqrt(2 * math.pi),
        lambda x: x - 0.5,
        domain=(0.0, 1.0),
        inflections=(0.5,),
        poles=(0.0, 1.0),
    ),
    "log gamma": _plain(
        lambda x: special.gammaln(np.where(x < 0, np.nan, x)),
        special.digamma,
        1,
        domain=POSITIVE,
        turns=(1.4616321449683623,),
        poles=_AT_ZERO,
    ),
    "lambert w": _plain(
        _lambert, lambda x: 1 / (x + np.exp(_lambert(x))), -1, domain=(-1 / math.e, math.inf)
    ),
    "exp1": _plain(
        special.exp1, lambda x: -np.exp(-x) / x, 1, domain=POSITIVE, image=POSITIVE, poles=_AT_ZERO
    ),
    "i0": _plain(special.i0, special.i1, 1, image=POSITIVE, turns=_AT_ZERO, is_even=True),
    "i1": _plain(special.i1, lambda x: special.ivp(1, x), np.sign, inflections=_AT_ZERO),
    "k0": _plain(
        special.k0, lambda x: -special.k1(x), 1, domain=POSITIVE, image=POSITIVE, poles=_AT_ZERO
    ),
    "k1": _plain(
        special.k1, lambda x: special.kvp(1, x), 1, domain=POSITIVE, image=POSITIVE, poles=_AT_ZERO
    ),
}
CURVES |= {name: replace(curve, is_rough=True) for name, curve in _SPECIAL.items()}
