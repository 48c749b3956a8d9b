"""Formulas of one argument: powers, exp, log, sin and the like."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...functions.arithmetic.catalogue import FARTHEST_PERIOD, UNDERFLOW
from ...functions.arithmetic.intervals import widened
from ...functions.operations.elementary import Elementary
from ...problem import Term
from ...rows import Array, Rows
from ...tolerances import FORMULA_ROUNDING, INVERSE_ROUNDING, LARGEST_BOUND, UNKNOWN_SLOPE
from .group import INTERIOR, Formulas, Ranges, line_rows
from .strips import Strips

# Where in its range a curve's envelope touches it, as shares.
TOUCHES = (0.0, 0.5, 1.0)
# Where the slope is infinite, a tangent moves this share of the range inward.
NUDGE = 1e-4
# A curve that changes its curvature within a range is enclosed on so many strips.
STRIPS = 12
# Up to this range, a convex function of an integer gets chords between neighbours for tangents.
MOST_WHOLE_STEPS = 1e3


class Curves(Formulas):
    """z = f(x) for one kind of curve.

    Where f is convex on a range, it lies above each tangent f(t) + f'(t) (x - t) and below the
    chord. Where it is concave, the other way round. Elsewhere `Strips` enclose it.
    """

    by_member = (*Formulas.by_member, "_exponent", "_is_whole")

    def __init__(self, terms: Sequence[Term], integer: Array) -> None:
        super().__init__(terms, integer)
        stacked = self.operation.stacked([term.operation for term in terms])
        assert isinstance(stacked, Elementary)
        self._curve, self._exponent = stacked.curve, stacked.exponent[:, 0]
        self._is_whole = integer[self.columns[0]]
        self._arrange()

    def _arrange(self) -> None:
        lines = [
            (np.flatnonzero(is_needed), sign, share)
            for sign, is_needed in ((1, self.forbids_positive), (-1, self.forbids_negative))
            for share in (TOUCHES[:1] if self._curve.curvature == -sign else TOUCHES)
        ]
        members, signs, shares = zip(*lines)
        counts, self._line_member = [*map(len, members)], np.concatenate(members)
        self._line_sign, self._line_share = (
            1.0 * np.repeat(signs, counts),
            np.repeat(shares, counts),
        )

    def values(self, members: Array, arguments: Array) -> Array:
        x = arguments[0]
        for hole in self._curve.holes:
            x = np.where(x == hole, np.nan, x)
        return self._curve.value(x, self._exponent[members, None])

    def linearize(self, point: Array) -> tuple[Array, Array]:
        (x, z), curve = point[self.columns], self._curve
        slope = np.nan_to_num(
            curve.slope(x, self._exponent), posinf=1 / INTERIOR, neginf=-1 / INTERIOR
        )
        return curve.value(x, self._exponent) - z, np.array([slope, -np.ones(len(x))])

    def interior(self, lower: Array, upper: Array) -> Ranges:
        columns, low, high = super().interior(lower, upper)
        margin, curve = INTERIOR * np.minimum(high - low, 1.0) * ~self._is_whole, self._curve
        for edge in {*curve.domain, *curve.poles}:
            low, high = low + margin * (low == edge), high - margin * (high == edge)
        return columns, low, high

    def poles(self, lower: Array, upper: Array) -> Array:
        low, high = lower[self.columns[0]], upper[self.columns[0]]
        found = np.full(len(low), np.nan)
        for pole in self._curve.poles:
            place = self._curve.next(pole, low)
            found = np.where((low < place) & (place < high), place, found)
        return found

    def implied_bounds(self, lower: Array, upper: Array) -> Ranges:
        curve, (x, z) = self._curve, self.columns
        low, high = np.maximum(lower[x], curve.domain[0]), np.minimum(upper[x], curve.domain[1])
        least, most = curve.span(low, np.maximum(low, high), self._exponent)
        if curve.inverse is not None:
            z_low, z_high = widened(np.maximum(lower[z], least), np.minimum(upper[z], most))
            z_low, z_high = (np.clip(end, *curve.image) for end in (z_low, z_high))
            low, high = self._preimage(low, high, z_low, z_high)
        for pole in () if curve.period else curve.poles:
            low = np.where((low == pole) & (high == pole), np.inf, low)
        return self.columns.ravel(), np.concatenate([low, least]), np.concatenate([high, most])

    def _preimage(
        self, low: Array, high: Array, z_low: Array, z_high: Array
    ) -> tuple[Array, Array]:
        curve = self._curve
        assert curve.inverse is not None
        is_two_sided = curve.image[0] < 0
        right_end = np.where(z_high == 0, -0.0, z_high) if is_two_sided else z_high
        ends = curve.inverse(np.array([z_low + 0.0, right_end]), self._exponent)
        near, far = widened(ends.min(axis=0), ends.max(axis=0), INVERSE_ROUNDING)
        near, far = np.minimum(near, LARGEST_BOUND), np.maximum(far, -LARGEST_BOUND)
        far = np.where((far == 0) & (z_high != 0), UNDERFLOW, far)
        if curve.is_even:
            near, far = np.where(low > -near, near, -far), np.where(high < near, -near, far)
        elif curve.poles == (0.0,) and curve.domain[0] < 0:
            # The inverse has a pole too.
            is_wild = (z_low < 0) & (z_high > 0)
            near, far = np.where(is_wild, -np.inf, near), np.where(is_wild, np.inf, far)
        return np.fmax(low, near), np.fmin(high, far)

    def envelope(self, lower: Array, upper: Array) -> Rows:
        members, share = self._line_member, self._line_share
        low, high = lower[self.columns[0, members]], upper[self.columns[0, members]]
        left, right = _finite_part(low, high, np.zeros(len(low)))
        return self._lines(
            members, self._line_sign, low, high, left + share * (right - left), share == 0
        )

    def cuts(
        self, lower: Array, upper: Array, point: Array, members: Array, resolution: Array
    ) -> Rows:
        (x, z), curve = self.columns[:, members], self._curve
        sign = np.where(curve.value(point[x], self._exponent[members]) < point[z], -1.0, 1.0)
        return self._lines(members, sign, lower[x], upper[x], point[x], np.zeros(len(x), bool))

    def _lines(
        self, members: Array, sign: Array, low: Array, high: Array, at: Array, wants_chord: Array
    ) -> Rows:
        """Lines below sign * f on these ranges, each as high as can be at `at`."""
        curve, exponent = self._curve, self._exponent[members]
        low, high = np.maximum(low, curve.domain[0]), np.minimum(high, curve.domain[1])
        at = np.minimum(np.maximum(at, low), high)
        is_mixed = curve.holds(curve.inflections, low, high)
        curvature: Any = curve.curvature
        if callable(curvature):
            curvature = np.sign(curvature(np.add(*_finite_part(low, high, at)) / 2, exponent))
        slope, offset = self._tangents(members, sign, low, high, at)
        is_concave = sign * curvature <= 0
        if np.count_nonzero(is_concave):
            chord_slope, chord_offset = self._chords(exponent, sign, low, high)
            slope = np.where(is_concave, chord_slope, slope)
            offset = np.where(is_concave, np.where(wants_chord, chord_offset, np.nan), offset)
        mixed = np.flatnonzero(is_mixed)
        if len(mixed):
            strips = self._strips(exponent[mixed], low[mixed], high[mixed]).signed(sign[mixed])
            margin = NUDGE * (high - low)[mixed]
            inner = np.clip(at[mixed], low[mixed] + margin, high[mixed] - margin)
            slope[mixed], offset[mixed] = strips.lines_below(inner)
        offset[curve.holds(curve.poles, low, high) | (low >= high)] = np.nan
        if curve.period:
            offset[np.maximum(-low, high) > FARTHEST_PERIOD] = np.nan
        return line_rows(self.columns[:, members], sign, slope, offset)

    def _tangents(
        self, members: Array, sign: Array, low: Array, high: Array, at: Array
    ) -> tuple[Array, Array]:
        """A rounded slope is the exact one next door, so its error is of second order."""
        curve, exponent = self._curve, self._exponent[members]
        slope = curve.slope(at, exponent)
        is_steep = ~np.isfinite(slope)
        if np.count_nonzero(is_steep):
            step = NUDGE * np.minimum(high - low, 1.0)
            at = np.where(is_steep, np.where(at < high, at + step, at - step), at)
            slope = curve.slope(at, exponent)
        value, slope = sign * curve.value(at, exponent), sign * slope
        offset = value - slope * at - FORMULA_ROUNDING * (np.abs(value) + 2 * np.abs(slope * at))
        is_stepped = self._is_whole[members] & (high - low <= MOST_WHOLE_STEPS)
        if np.count_nonzero(is_stepped):
            start = np.minimum(np.floor(at), high - 1)
            step_slope, step_offset = self._chords(exponent, sign, start, start + 1)
            step_offset -= FORMULA_ROUNDING * (np.abs(value) + np.abs(step_slope)) * (high - low)
            is_stepped &= np.isfinite(step_offset)
            slope = np.where(is_stepped, step_slope, slope)
            offset = np.where(is_stepped, step_offset, offset)
        return slope, offset

    def _chords(self, exponent: Array, sign: Array, low: Array, high: Array) -> tuple[Array, Array]:
        ends = np.array([low, high])
        values = sign * self._curve.value(ends, exponent)
        slope = (values[1] - values[0]) / (high - low)
        line = slope * ends
        return slope, (values - line - FORMULA_ROUNDING * (np.abs(values) + np.abs(line))).min(
            axis=0
        )

    def _strips(self, exponent: Array, low: Array, high: Array) -> Strips:
        curve, exponent = self._curve, exponent[:, None]
        knots = low[:, None] + (high - low)[:, None] * (np.arange(STRIPS + 1) / STRIPS)
        knots[:, -1] = high
        values, start, end = curve.value(knots, exponent), knots[:, :-1], knots[:, 1:]
        inner = [np.clip(self._curve.next(place, start), start, end) for place in curve.inflections]
        slopes = np.clip(
            curve.slope(np.array([start, end, *inner]), exponent), -UNKNOWN_SLOPE, UNKNOWN_SLOPE
        )
        noise = 2 * FORMULA_ROUNDING * (np.abs(values[:, :-1]) + np.abs(values[:, 1:]))
        parts = start, end, values[:, :-1], values[:, 1:], *widened(slopes.min(0), slopes.max(0))
        group = np.repeat(np.arange(len(low)), STRIPS)
        return Strips(group, *(part.ravel() for part in (*parts, noise, start, end)))


def _finite_part(low: Array, high: Array, near: Array) -> tuple[Array, Array]:
    """The range itself, or a short stretch of an infinite one, next to its end or to `near`."""
    anchor = np.minimum(np.maximum(near, low), high)
    reach = np.maximum(np.abs(anchor), 1.0)
    return np.where(low > -np.inf, low, anchor - reach), np.where(
        high < np.inf, high, anchor + reach
    )
