"""Splines on a grid. A table with linear interpolation is one of degree 1."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..rows import Array
from ..tolerances import COEFFICIENT_ROUNDING, FUNCTION_ROUNDING
from .base import Derived, everywhere, no_constant


class TensorSpline(Derived):
    """A spline's derivative is a spline, with coefficients k (c_i+1 - c_i) / (t_i+k+1 - t_i+1).

    B-splines are non-negative and add up to 1, so on a box a spline lies between the least and the
    greatest coefficient that reaches into it: de Boor, "A Practical Guide to Splines".
    Only degree 1 may extrapolate. At e cells outside, the weights' sizes add up to 1 + 2 e.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        knots: Sequence[Array],
        degrees: Sequence[int],
        coefficients: Array,
        extrapolates: bool = False,
    ) -> None:
        self._function, self._degrees = function, np.array(degrees)
        self._breaks = [t[k : len(t) - k] for t, k in zip(knots, degrees)]
        self._ends = np.array([(breaks[0], breaks[-1]) for breaks in self._breaks]).T
        self.domain = everywhere(len(knots)) if extrapolates else self._ends
        self.error = FUNCTION_ROUNDING * float(np.abs(coefficients).max())
        self._first, self._second, self._kinks = [], [], []
        for axis, (t, k) in enumerate(zip(knots, degrees)):
            places, repeats = np.unique(self._breaks[axis][1:-1], return_counts=True)
            if k < 1 or (repeats > k).any() or np.ptp(t) == 0:
                raise no_constant(f"the interpolant jumps along argument {axis}")
            first = _derivative(coefficients, t, k, axis)
            self._first.append(first)
            self._second.append(_derivative(first, t[1:-1], k - 1, axis) if k > 1 else None)
            self._kinks.append(places[repeats == k])

    def values(self, points: Array) -> Array:
        return self._function(points)

    def slopes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        spans = [self._span(first, j, 1, lower, upper) for j, first in enumerate(self._first)]
        least, most = np.array(spans).transpose(1, 0, 2)
        beyond = np.maximum(self._ends[0, :, None] - lower, upper - self._ends[1, :, None])
        edge = [min(b[1] - b[0], b[-1] - b[-2]) or np.inf for b in self._breaks]
        growth = 1 + 2 * beyond.clip(min=0) / np.array(edge)[:, None]
        margin = (growth.prod(axis=0) / growth - 1) * (most - least) / 2
        margin += COEFFICIENT_ROUNDING * (np.maximum(-least, most) + margin)
        return least - margin, most + margin

    def curvature(self, lower: Array, upper: Array) -> Array:
        found = np.zeros(lower.shape)
        for axis, (second, kinks) in enumerate(zip(self._second, self._kinks)):
            if second is not None:
                found[axis] = np.abs(self._span(second, axis, 2, lower, upper)).max(axis=0)
            before = np.searchsorted(kinks, lower[axis], "right")
            found[axis, np.searchsorted(kinks, upper[axis]) > before] = np.inf
        return (1 + COEFFICIENT_ROUNDING) * found

    def _span(self, table: Array, axis: int, order: int, lower: Array, upper: Array) -> Array:
        """The range of those coefficients of a derivative that reach into each box."""
        inner = [breaks[1:-1] for breaks in self._breaks]
        first = np.array([np.searchsorted(b, x, "right") for b, x in zip(inner, lower)])
        last = np.maximum([np.searchsorted(b, x) for b, x in zip(inner, upper)], first)
        reach = self._degrees + 1 - order * (np.arange(len(inner)) == axis)
        blocks, which = np.unique(
            np.vstack([first, last + reach[:, None]]), axis=1, return_inverse=True
        )
        parts = (table[tuple(map(slice, b[: len(inner)], b[len(inner) :]))] for b in blocks.T)
        return (
            np.array([(part.min(), part.max()) for part in parts])
            .reshape(-1, 2)
            .T[:, which.ravel()]
        )


def _derivative(coefficients: Array, knots: Array, degree: int, axis: int) -> Array:
    width = knots[degree + 1 : -1] - knots[1 : -degree - 1]
    shape = [-1 if k == axis else 1 for k in range(coefficients.ndim)]
    # A B-spline on knots that coincide is 0 everywhere.
    return (
        degree
        * np.diff(coefficients, axis=axis)
        / np.where(width > 0, width, np.inf).reshape(shape)
    )
