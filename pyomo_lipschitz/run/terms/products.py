"""Products and quotients of two columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...functions.arithmetic.intervals import divided, multiplied
from ...problem import Term
from ...rows import Array, Rows
from ...tolerances import FORMULA_ROUNDING
from .group import INTERIOR, Formulas, Ranges


class Products(Formulas):
    """z = x y.

    For any corner (a, b) of the box, (x - a)(y - b) has one sign throughout. So z is at least
    b x + a y - a b for the two corners on the diagonal, and at most that for the other two. These
    planes are the hull of the product: McCormick, Mathematical Programming 10 (1976). They are
    exact where a factor is at a bound, so a product with a binary is linear.
    """

    def __init__(self, terms: Sequence[Term], integer: Array) -> None:
        super().__init__(terms, integer)
        self._arrange()

    def _arrange(self) -> None:
        self._set_planes(self.columns, self.forbids_positive, self.forbids_negative)

    def _set_planes(self, triples: Array, from_below: Array, from_above: Array) -> None:
        self._triples = triples
        plane, member = np.nonzero([from_below, from_below, from_above, from_above])
        self._plane_columns = triples[:, member]
        self._takes_upper = np.array([[False, True, False, True], [False, True, True, False]])[
            :, plane
        ]
        self._plane_sign = np.where(plane < 2, 1.0, -1.0)

    def implied_bounds(self, lower: Array, upper: Array) -> Ranges:
        low, high = lower[self._triples], upper[self._triples]
        product = multiplied(low[0], high[0], low[1], high[1])
        factors = divided(low[2], high[2], low[1::-1], high[1::-1])
        least, most = (np.concatenate([f.ravel(), p]) for f, p in zip(factors, product))
        return self._triples.ravel(), least, most

    def envelope(self, lower: Array, upper: Array) -> Rows:
        factors, sign = self._plane_columns[:2], self._plane_sign
        a, b = np.where(self._takes_upper, upper[factors], lower[factors])
        height = a * b
        is_valid = np.isfinite(height)
        values = np.where(is_valid, np.array([sign * b, sign * a, -sign]), 0.0)
        side = np.where(is_valid, sign * height + FORMULA_ROUNDING * np.abs(height), np.inf)
        return Rows.from_table(self._plane_columns.T, values.T, -np.inf, side)


class Quotients(Products):
    """z = x / y, relaxed as the product z y = x. That also holds up to the pole."""

    def _arrange(self) -> None:
        # Which side matters depends on the divisor's sign.
        both = np.ones(self.columns.shape[1], bool)
        self._set_planes(self.columns[::-1], both, both)

    def linearize(self, point: Array) -> tuple[Array, Array]:
        x, y, z = point[self.columns]
        sign = np.where(y < 0, -1.0, 1.0)
        return sign * (x - z * y), np.array([sign, -sign * z, -sign * y])

    def implied_bounds(self, lower: Array, upper: Array) -> Ranges:
        columns, least, most = super().implied_bounds(lower, upper)
        (x_low, y_low), (x_high, y_high) = lower[self.columns[:2]], upper[self.columns[:2]]
        columns, least, most = (part.reshape(3, -1)[::-1].copy() for part in (columns, least, most))
        least[2], most[2] = divided(x_low, x_high, y_low, y_high, may_be_zero=False)
        return columns.ravel(), least.ravel(), most.ravel()

    def factors(self) -> Array:
        return self.columns[:0:-1]

    def poles(self, lower: Array, upper: Array) -> Array:
        divisor = self.columns[1]
        return np.where((lower[divisor] < 0) & (upper[divisor] > 0), 0.0, np.nan)

    def interior(self, lower: Array, upper: Array) -> Ranges:
        low, high = lower[self.columns[1]], upper[self.columns[1]]
        margin = INTERIOR * np.minimum(high - low, 1.0)
        return self.columns[1], np.where(low == 0, margin, low), np.where(high == 0, -margin, high)
