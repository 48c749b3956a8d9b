"""Piecewise polynomials of one variable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ..rows import Array
from ..tolerances import COEFFICIENT_ROUNDING, FUNCTION_ROUNDING, JOINT_ROUNDING
from .base import Derived, no_constant


class PiecewisePolynomial(Derived):
    """Between breaks i and i + 1, the polynomial `coefficients[:, i]` in x - anchors[i].

    On a stretch of radius r around c, a polynomial p is within sum_k |p^(k)(c)| r^k / k! of p(c).
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        breaks: Array,
        anchors: Array,
        coefficients: Array,
        extrapolate: bool | str,
    ) -> None:
        self._function, self._breaks, self._anchors = function, breaks, anchors
        self._is_periodic = extrapolate == "periodic"
        self.domain = np.array([[-np.inf], [np.inf]]) if extrapolate else breaks[[0, -1], None]
        self._derivatives = [polyder(coefficients, order) for order in range(3)]
        pieces = np.arange(len(anchors))
        self._whole = {k: self._on_pieces(k, pieces, breaks[:-1], breaks[1:]) for k in (1, 2)}
        (jumps, size), (bends, steepness) = self._jumps(0), self._jumps(1)
        if (jumps > JOINT_ROUNDING * size).any():
            raise no_constant(f"the polynomial jumps at {breaks[jumps.argmax() + 1]:g}")
        is_kink = bends > JOINT_ROUNDING * steepness
        self._kinks = breaks[1 : len(bends) + 1][is_kink]
        self.error = float(
            FUNCTION_ROUNDING * size + jumps.sum() + bends[~is_kink].sum() * np.ptp(breaks)
        )

    def values(self, points: Array) -> Array:
        return self._function(points[0])

    def slopes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        ranges = np.array([self._span(1, *ends) for ends in self._stretches(lower[0], upper[0])])
        return ranges[:, :1].min(axis=0), ranges[:, 1:].max(axis=0)

    def curvature(self, lower: Array, upper: Array) -> Array:
        found = np.zeros(lower.shape)
        for low, high in self._stretches(lower[0], upper[0]):
            kinks = np.searchsorted(self._kinks, high) - np.searchsorted(self._kinks, low, "right")
            size = np.abs(self._span(2, low, high)).max(axis=0)
            found = np.maximum(found, np.where(kinks > 0, np.inf, size))
        if self._is_periodic and self._breaks[-1] in self._kinks:
            found[:, self._stretches(lower[0], upper[0])[0][1] > self._breaks[-1]] = np.inf
        return found

    def _stretches(self, low: Array, high: Array) -> list[tuple[Array, Array]]:
        """For a periodic function, the one or two stretches of the first period that these are."""
        if not self._is_periodic:
            return [(low, high)]
        start, period = self._breaks[0], np.ptp(self._breaks)
        doubt = COEFFICIENT_ROUNDING * (np.abs(low) + np.abs(high) + abs(start))
        first = start + (low - doubt - start) % period
        last = first + np.minimum(high - low + 2 * doubt, period)
        wraps = last > start + period
        # The first stretch runs just past the end, which tells that it wraps.
        end = np.minimum(last, start + period + COEFFICIENT_ROUNDING * (period + abs(start)))
        return [(first, end), (np.where(wraps, start, first), last - wraps * period)]

    def _span(self, order: int, low: Array, high: Array) -> Array:
        """The least and the greatest value of this derivative on each stretch."""
        inner = self._breaks[1:-1]
        first = np.searchsorted(inner, low, "right")
        last = np.maximum(np.searchsorted(inner, high), first)
        is_one = first == last
        head = self._on_pieces(order, first, low, np.where(is_one, high, self._breaks[first + 1]))
        tail = self._on_pieces(order, last, np.where(is_one, low, self._breaks[last]), high)
        least, most = np.minimum(head[0], tail[0]), np.maximum(head[1], tail[1])
        for k in np.flatnonzero(last > first + 1):
            between = self._whole[order][:, first[k] + 1 : last[k]]
            least[k], most[k] = min(least[k], between[0].min()), max(most[k], between[1].max())
        return np.array([least, most])

    def _on_pieces(self, order: int, pieces: Array, low: Array, high: Array) -> Array:
        terms = self._derivatives[order][:, pieces]
        centre, radius = (low + high) / 2 - self._anchors[pieces], (high - low) / 2
        radius = radius + FUNCTION_ROUNDING * (np.abs(low) + np.abs(high))
        value = polyval(centre, terms, tensor=False)
        spread = COEFFICIENT_ROUNDING * polyval(abs(centre) + radius, abs(terms), tensor=False)
        for k in range(1, len(terms)):
            terms = polyder(terms) / k
            spread += np.abs(polyval(centre, terms, tensor=False)) * radius**k
        return np.array([value - spread, value + spread])

    def _jumps(self, order: int) -> tuple[Array, float]:
        """Of this derivative at the end of each piece that another follows, and its terms' size."""
        terms, places = self._derivatives[order], [self._breaks[:-1], self._breaks[1:]]
        start, end = (polyval(x - self._anchors, terms, tensor=False) for x in places)
        size = polyval(np.diff(self._breaks), np.abs(terms), tensor=False).max()
        jumps = np.abs(np.roll(start, -1) - end)
        return jumps if self._is_periodic else jumps[:-1], float(size)
