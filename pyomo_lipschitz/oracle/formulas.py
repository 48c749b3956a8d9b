"""The terms into which ordinary nonlinear expressions are split, with their interval bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..problem import Array

Map = Callable[[Array], Array]


def _widened(least: Array, most: Array) -> tuple[Array, Array]:
    """Allow for the few units of rounding in NumPy's elementary functions."""
    return least - 1e-15 * np.abs(least), most + 1e-15 * np.abs(most)


@dataclass(frozen=True)
class Product:
    def __call__(self, *arguments: Array) -> Array:
        return arguments[0] * arguments[1]

    def restrict(self, lower: Array, upper: Array) -> Array:
        return lower

    def span(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        ends = np.array([x * y for x in (lower[0], upper[0]) for y in (lower[1], upper[1])])
        return _widened(ends.min(axis=0), ends.max(axis=0))

    def bend(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.zeros(lower.shape[1]), np.zeros(lower.shape[1])

    @staticmethod
    def envelope(lower: Array, upper: Array, sign: int) -> list[tuple[Array, float]]:
        """McCormick's cuts, normal.(x, y, z) <= offset, for sign * (x y - z) <= 0 on a box."""
        heights = (lower[1], upper[1])[::sign]
        rounding = 1e-14 * np.maximum(np.abs(lower), np.abs(upper))[:2].prod()
        corners = zip((lower[0], upper[0]), heights)
        return [(sign * np.array([y, x, -1.0]), sign * x * y + rounding) for x, y in corners]


def _bend(least: Array, most: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """How far below and above its chord a function can lie, given its second derivative's range."""
    factor = (upper[0] - lower[0]) ** 2 / 8
    below, above = (
        np.where((factor > 0) & (side > 0), side, 0.0) * factor for side in (most, -least)
    )
    return below, above


@dataclass(frozen=True)
class Curve:
    """A function of one argument. It and its second derivative are monotone between `turns`."""

    name: str
    value: Map
    second: Map
    turns: tuple[float, ...] = ()
    period: float = 0.0
    # Where the function is unbounded; these repeat with the period too.
    poles: tuple[float, ...] = ()
    domain: tuple[float, float] = (-math.inf, math.inf)
    # Where it has a convex kink.
    kinks: tuple[float, ...] = ()

    def __call__(self, *arguments: Array) -> Array:
        return self.value(arguments[0])

    def restrict(self, lower: Array, upper: Array) -> Array:
        low, high = max(lower[0], self.domain[0]), upper[0]
        if low > high or high > self.domain[1]:
            raise ValueError(f"{self.name} is not defined on all of [{lower[0]:g}, {high:g}]")
        hits_pole = any(self._next(pole, np.array(low)) <= high for pole in self.poles)
        with np.errstate(all="ignore"):
            ends = self.value(np.array([low, high]))
        if hits_pole or not np.all(np.abs(ends) < 1e15):
            raise ValueError(f"{self.name} is unbounded or beyond 1e15 on [{lower[0]:g}, {high:g}]")
        return np.array([low])

    def span(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self._range(self.value, lower[0], upper[0])

    def bend(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return _bend(*self.curvature(lower, upper), lower, upper)

    def curvature(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        least, most = self._range(self.second, lower[0], upper[0])
        for kink in self.kinks:
            most = np.where((lower[0] < kink) & (kink < upper[0]), np.inf, most)
        return least, most

    def _next(self, place: float, start: Array) -> Array:
        """The first repetition of `place` from `start` on; infinity if there is none."""
        if self.period:
            return place + self.period * np.ceil((start - place) / self.period)
        return np.where(place >= start, place, np.inf)

    def _range(self, function: Map, lower: Array, upper: Array) -> tuple[Array, Array]:
        turns = [np.clip(self._next(turn, lower), lower, upper) for turn in self.turns]
        with np.errstate(all="ignore"):
            values = function(np.array([lower, upper, *turns]))
            least, most = _widened(values.min(axis=0), values.max(axis=0))
        # Widening an infinite end gives NaN.
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)


@dataclass(frozen=True)
class CurveSum:
    """Weighted curves of the same argument. As one term they share their pieces."""

    parts: tuple[tuple[Curve, float], ...]

    def __call__(self, *arguments: Array) -> Array:
        return np.sum([weight * curve(*arguments) for curve, weight in self.parts], axis=0)

    def restrict(self, lower: Array, upper: Array) -> Array:
        return np.max([curve.restrict(lower, upper) for curve, _ in self.parts], axis=0)

    def span(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self._added([curve.span(lower, upper) for curve, _ in self.parts])

    def bend(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        ranges = [curve.curvature(lower, upper) for curve, _ in self.parts]
        below, above = _bend(*self._added(ranges), lower, upper)
        # The parts may cancel, so the sum's rounding depends on their sizes and not on its own.
        rounding = 1e-14 * sum(
            abs(w) * np.abs(c.span(lower, upper)).max(axis=0) for c, w in self.parts
        )
        return below + rounding, above + rounding

    def _added(self, ranges: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        ends = np.array(ranges) * np.array([weight for _, weight in self.parts])[:, None, None]
        with np.errstate(invalid="ignore"):
            least, most = (
                side.sum(axis=0) for side in _widened(ends.min(axis=1), ends.max(axis=1))
            )
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)


@cache
def power(exponent: float) -> Curve:
    return Curve(
        f"the power {exponent:g}",
        lambda x: x**exponent,
        lambda x: exponent * (exponent - 1) * x ** (exponent - 2),
        turns=(0.0,),
        poles=(0.0,) if exponent < 0 else (),
        domain=(-math.inf if exponent.is_integer() else 0.0, math.inf),
    )


_QUARTER, _POSITIVE, _UNIT = math.pi / 2, (0.0, math.inf), (-1.0, 1.0)
_TANH_TURN, _ATAN_TURN, _ASINH_TURN = math.atanh(3**-0.5), 3**-0.5, 2**-0.5

CURVES = {
    curve.name: curve
    for curve in (
        Curve("exp", np.exp, np.exp),
        Curve("log", np.log, lambda x: -1 / x**2, poles=(0.0,), domain=_POSITIVE),
        Curve("sqrt", np.sqrt, lambda x: -0.25 * x**-1.5, domain=_POSITIVE),
        Curve("abs", np.abs, np.zeros_like, turns=(0.0,), kinks=(0.0,)),
        Curve("sin", np.sin, lambda x: -np.sin(x), (_QUARTER, -_QUARTER), 2 * math.pi),
        Curve("cos", np.cos, lambda x: -np.cos(x), (0.0, math.pi), 2 * math.pi),
        Curve("tan", np.tan, lambda x: 2 * np.tan(x) / np.cos(x) ** 2, (), math.pi, (_QUARTER,)),
        Curve("asin", np.arcsin, lambda x: x * (1 - x * x) ** -1.5, domain=_UNIT),
        Curve("acos", np.arccos, lambda x: -x * (1 - x * x) ** -1.5, domain=_UNIT),
        Curve("atan", np.arctan, lambda x: -2 * x / (1 + x * x) ** 2, (_ATAN_TURN, -_ATAN_TURN)),
        Curve("sinh", np.sinh, np.sinh),
        Curve("cosh", np.cosh, np.cosh, (0.0,)),
        Curve(
            "tanh", np.tanh, lambda x: -2 * np.tanh(x) / np.cosh(x) ** 2, (_TANH_TURN, -_TANH_TURN)
        ),
        Curve("asinh", np.arcsinh, lambda x: -x * (1 + x * x) ** -1.5, (_ASINH_TURN, -_ASINH_TURN)),
        Curve("acosh", np.arccosh, lambda x: -x * (x * x - 1) ** -1.5, domain=(1.0, math.inf)),
        Curve("atanh", np.arctanh, lambda x: 2 * x / (1 - x * x) ** 2, poles=_UNIT, domain=_UNIT),
    )
}
