"""Shift and scale a MILP, so that solvers' absolute tolerances suit every column and row.

The result is a relaxation: a term that a solver would drop moves into its row's sides instead.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..rows import Array, Rows
from ..tolerances import (
    EPSILON,
    MILP_COEFFICIENT_RATIO,
    MILP_LARGEST_BOUND,
    SMALLEST_COEFFICIENT,
    STRICT_FEASIBILITY,
    THINNEST_COLUMN,
)
from .milp import Milp

# Ranges and rows' largest coefficients are brought to between 1 and this. So are costs, but from
# higher up, since small ones beside them must stay above the solver's tolerance.
WIDEST, LEAST_TOP_COST = 1e4, 1e2
# A range is blown up until it is this share of its column's unit.
RESOLUTION = 1e-4
# A column is shifted to 0 if it lies this many of its widths away.
FAR = 1e3


def _factor_into(size: Array, least: float, most: float) -> Array:
    """The powers of two that divide each size into about this range. They add no rounding."""
    size = np.where((size > 0) & (size < np.inf), size, least)
    return np.exp2(np.rint(np.log2(size / np.minimum(np.maximum(size, least), most))))


class Scaling:
    """x = shift + scale * t. Columns that are fixed vanish from the rows."""

    def __init__(self, milp: Milp, keeps_integers: bool = False) -> None:
        lower, upper = milp.lower, milp.upper
        size = upper - lower
        self._is_fixed = size == 0
        self.shift = np.where(np.abs(lower) > FAR * size, lower, 0.0)
        own = slice(len(milp.unit))
        is_open = size[own] == np.inf
        size[own] = np.maximum(size[own], RESOLUTION * milp.unit)
        self.scale = _factor_into(size, 1.0, np.inf if milp.is_badly_scaled else WIDEST)
        if np.count_nonzero(is_open):
            self.scale[own][is_open] = _factor_into(milp.unit[is_open], 1.0, 1.0)
        if keeps_integers:
            self.scale[milp.integer] = 1.0
        self.lower = (lower - self.shift) / self.scale
        self.upper = (upper - self.shift) / self.scale
        self._weight = np.where(self._is_fixed, 0.0, self.scale)
        self._is_shifted = bool(np.count_nonzero(self.shift))

    def restore(self, point: Array) -> Array:
        return self.shift + self.scale * point

    def cost(self, cost: Array) -> tuple[Array, float]:
        """The scaled cost, and what it was divided by."""
        cost = cost * self._weight
        top = float(np.abs(cost).max())
        factor = top / min(max(top, LEAST_TOP_COST), WIDEST) if top else 1.0
        factor = 2.0 ** round(np.log2(factor))
        return cost / factor, factor

    def rows(self, rows: Rows, ratio: float = np.inf) -> tuple[Rows, Array]:
        """The scaled rows, none spanning more than `ratio`, and what each was divided by."""
        value = rows.value * self._weight[rows.column]
        size = np.abs(value)
        largest = rows.largest(size)
        factor = _factor_into(largest, 1.0, WIDEST)
        lower, upper = rows.lower, rows.upper
        if self._is_shifted:
            shifts = rows.value * self.shift[rows.column]
            moved, rounding = rows.sums(shifts), 8 * EPSILON * rows.sums(np.abs(shifts))
            # What the solver's tolerance covers anyway need not turn an equation into a range.
            rounding *= rounding > 1e-3 * STRICT_FEASIBILITY * factor
            lower, upper = lower - moved - rounding, upper - moved + rounding
        scaled = Rows(
            rows.row, rows.column, value / factor[rows.row], lower / factor, upper / factor
        )
        tiny = size < np.maximum(SMALLEST_COEFFICIENT * factor, largest / ratio)[rows.row]
        if np.count_nonzero(tiny):
            scaled = scaled.without_entries(tiny, self.lower, self.upper)
        return scaled, factor


class MilpScaling:
    """A relaxation of a MILP whose numbers stay within what a solver gets right.

    With `bound` a bound on `scaled`, `offset + factor * bound` is one on the MILP.
    """

    def __init__(self, milp: Milp) -> None:
        self.columns = columns = Scaling(milp, keeps_integers=True)
        lower, upper = columns.lower, columns.upper
        rows = columns.rows(milp.rows, MILP_COEFFICIENT_RATIO)[0]
        cost, self.factor = columns.cost(milp.cost)
        tiny = (cost != 0) & (np.abs(cost) < np.abs(cost).max() / MILP_COEFFICIENT_RATIO)
        least = np.minimum(cost[tiny] * lower[tiny], cost[tiny] * upper[tiny]).sum()
        self.offset = float(milp.cost @ columns.shift + self.factor * least)
        thin = (lower < upper) & (upper - lower < THINNEST_COLUMN)
        lower, upper = _opened(lower - THINNEST_COLUMN * thin, upper + THINNEST_COLUMN * thin)
        rows = Rows(rows.row, rows.column, rows.value, *_opened(rows.lower, rows.upper))
        rows = rows.select((rows.lower > -np.inf) | (rows.upper < np.inf))
        self.scaled = replace(milp, cost=cost * ~tiny, lower=lower, upper=upper, rows=rows)


def _opened(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Without the bounds that are so far out that they would only spoil the arithmetic."""
    return (
        np.where(lower < -MILP_LARGEST_BOUND, -np.inf, lower),
        np.where(upper > MILP_LARGEST_BOUND, np.inf, upper),
    )
