"""The functions of one argument in the catalogue."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import identity

from ...rows import Array
from ...tolerances import SMALLEST_BOUND
from ..arithmetic.catalogue import CURVES, FARTHEST_PERIOD, REALS, Curve, power_kind
from .operation import AffineBound, Encoder, Operation, Range, between

_RISING = {"exp", "log", "root", "power of x >= 0", "odd power", "sinh", "tanh", "asinh", "atan"}


def power(exponent: float) -> Elementary:
    return Elementary(power_kind(float(exponent)), float(exponent))


class Elementary(Operation):
    """A curve of the catalogue. Its relaxation has the slope of the chord.

    The curve less that line is extreme at the ends, or where it is level. If there is no formula
    for that place, the range is split into two parts of one curvature each. On each, the curve lies
    between the part's ends and its middle tangent.
    """

    # The curve's name. Curves of one name stack, whatever their exponents.
    kind: str = ""

    def __init__(self, kind: str, exponent: Any = 0.0) -> None:
        self.kind, self.exponent = kind, exponent
        self.may_be_undefined = bool(self.curve.poles) or self.curve.domain != REALS

    @property
    def curve(self) -> Curve:
        return CURVES[self.kind]

    @property
    def has_holes(self) -> bool:  # type: ignore[override]
        return self.may_be_undefined

    def values(self, operands: Array) -> Array:
        return self.curve.value(operands[0], self.exponent)

    def slopes(self, operands: Array) -> Array:
        return self.curve.slope(operands[0], self.exponent)[None]

    @property
    def has_envelopes(self) -> bool:  # type: ignore[override]
        return not self.curve.is_rough

    @property
    def is_rising(self) -> bool:  # type: ignore[override]
        return self.kind in _RISING

    @property
    def encoded_share(self) -> float:  # type: ignore[override]
        return 0.0 if self.kind in ("relu", "abs") else math.inf

    def encode(self, encoder: Encoder, operands: Array) -> Any:
        found, count = encoder.relu(operands[0]), operands.shape[1]
        if self.kind == "relu":
            return found
        return 2 * found - encoder.linear(identity(count), operands[0], np.zeros(count))

    def range_on(self, ranges: Sequence[Range]) -> Range:
        return (SMALLEST_BOUND, math.inf) if self.kind == "exp" else self.curve.image

    def may_fail_on(self, ranges: Sequence[Range]) -> bool:
        curve, (low, high) = self.curve, ranges[0]
        has_pole = any(curve.period or low <= at <= high for at in (*curve.poles, *curve.holes))
        return has_pole or low < curve.domain[0] or high > curve.domain[1]

    def stacked(self, operations: Sequence[Elementary]) -> Elementary:
        return Elementary(self.kind, np.array([[own.exponent] for own in operations]))

    def of_result(self, place: int) -> Elementary:
        return Elementary(self.kind, float(np.ravel(self.exponent)[place % np.size(self.exponent)]))

    def relax(self, lower: Array, upper: Array) -> AffineBound:
        curve, exponent, low, high = self.curve, self.exponent, lower[0], upper[0]
        if curve.domain != REALS:
            low, high = np.clip(low, *curve.domain), np.clip(high, *curve.domain)
        first, last = curve.value(low, exponent), curve.value(high, exponent)
        slope = (last - first) / (high - low)
        if (is_point := low == high).any():
            slope = np.where(is_point, 0.0, slope)
        first, last = first - slope * low, last - slope * high
        below, above = np.minimum(first, last), np.maximum(first, last)
        for least, most in self._inner_extremes(low, high, slope):
            below, above = np.minimum(below, least), np.maximum(above, most)
        found = between(slope[None], below, above, *curve.span(low, high, exponent))
        if curve.is_rough:
            found.error += 2 * curve.roughness(np.maximum(-found.least, found.most))
        if self.may_be_undefined:
            has_pole = curve.holds(
                curve.poles, np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
            )
            found.error[has_pole] = np.nan
            found.is_partial = has_pole | (lower[0] < low) | (upper[0] > high)
            found.is_void = (upper[0] < curve.domain[0]) | (lower[0] > curve.domain[1])
        return found

    def _inner_extremes(self, low: Array, high: Array, slope: Array) -> list[tuple[Array, Array]]:
        curve, exponent = self.curve, self.exponent

        def above_line(x: Array) -> Array:
            return curve.value(x, exponent) - slope * x

        if curve.touch is not None:
            touch = curve.touch(slope, exponent)
            is_symmetric = curve.inflections or curve.is_even or curve.poles
            places = (touch, -touch) if is_symmetric else (touch,)
            found = [above_line(np.fmin(np.fmax(x, low), high)) for x in places]
            return [(height, height) for height in found]
        split, count = (low + high) / 2, np.zeros(low.shape)
        for inflection in curve.inflections:
            is_inside = curve.holds([inflection], low, high)
            split = np.where(is_inside, np.clip(curve.next(inflection, low), low, high), split)
            count += is_inside
        is_wild = count > 1
        if curve.period:
            is_wild |= (high - low >= curve.period) | (np.abs(low) > FARTHEST_PERIOD)
        at_split = np.where(is_wild, np.nan, above_line(split))
        extremes = [(at_split, at_split)]
        for end in (low, high):
            middle = (end + split) / 2
            swing = np.abs((curve.slope(middle, exponent) - slope) * (end - split)) / 2
            height, swing = above_line(middle), np.where(end == split, 0.0, swing)
            extremes.append((height - swing, height + swing))
        return extremes
