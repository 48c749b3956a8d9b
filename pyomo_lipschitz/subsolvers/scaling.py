"""Shift and scale a MILP, so that solvers' absolute tolerances suit every column and row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..problem import Array, Rows
from .milp import Milp, Solution

# Solvers drop smaller coefficients without a word, which can cut off solutions.
SMALLEST_COEFFICIENT = 4e-9
THINNEST = 2e-6


def _factor_into(size: Array, least: float, most: float) -> Array:
    """The powers of two that divide each size into about this range. They add no rounding."""
    size = np.where((size > 0) & np.isfinite(size), size, least)
    return np.exp2(np.round(np.log2(size / np.clip(size, least, most))))


class Scaling:
    """x = shift + scale * t for the problem's own columns; later ones are of unit size already."""

    def __init__(self, milp: Milp) -> None:
        lower, upper = milp.lower, milp.upper
        self._width = upper - lower
        magnitude = np.maximum(np.abs(lower), np.abs(upper))
        # Blowing up a column that is all but fixed would only wipe out its coefficients.
        size = np.maximum(self._width, 1e-3 * np.minimum(magnitude, 1.0))
        self._scale = np.where(milp.integer, 1.0, _factor_into(size, 1.0, 1e4))
        self._scale[self._width == 0] = 1.0
        self._shift = np.where(magnitude > 1e3 * self._width, lower, 0.0)
        self._base: Rows | None = None
        self.cost_factor = 1.0
        self.cost_offset = 0.0
        # What the rows that were scaled last were divided by.
        self.row_factors = np.empty(0)

    def is_too_coarse(self, lower: Array, upper: Array) -> bool:
        """Whether a column that was scaled down has since become narrower than its unit."""
        return bool(
            np.any((self._scale > 1) & (lower < upper) & (upper - lower < 10 * self._scale))
        )

    def apply(self, milp: Milp) -> Milp:
        added = len(milp.cost) - len(self._width)
        self.scale = np.concatenate([self._scale, np.ones(added)])
        self.shift = np.concatenate([self._shift, np.zeros(added)])
        lower, upper = (
            (milp.lower - self.shift) / self.scale,
            (milp.upper - self.shift) / self.scale,
        )
        if self._base is None:
            self._outer = lower, upper
            self._base = self._rows(milp.base, lower, upper)
        lower, upper = self._thickened(lower, upper, milp.integer)
        cost = milp.cost * self.scale
        own = np.abs(cost[: len(self._width)])
        self.cost_factor = float(_factor_into(own.max(initial=0.0, keepdims=True), 1.0, 1e4)[0])
        # Penalties on later columns must not outgrow what the simplex method can take.
        self.cost_factor = max(self.cost_factor, float(np.abs(cost).max()) / 1e8)
        self.cost_offset = float(milp.cost @ self.shift)
        extra = self._rows(milp.extra, lower, upper)
        return Milp(cost / self.cost_factor, lower, upper, milp.integer, self._base, extra)

    def restore(self, solution: Solution) -> Solution:
        return replace(
            solution,
            point=None if solution.point is None else self.shift + self.scale * solution.point,
            bound=solution.bound * self.cost_factor + self.cost_offset,
        )

    def _thickened(self, lower: Array, upper: Array, integer: Array) -> tuple[Array, Array]:
        """Presolve fixes a column as thin as its tolerance at one end, and so loses the rest."""
        own = len(self._width)
        thin = np.flatnonzero(((lower < upper) & (upper - lower < THINNEST) & ~integer)[:own])
        if len(thin):
            lower, upper = lower.copy(), upper.copy()
            lower[thin] = np.clip(self._outer[0][thin], lower[thin] - THINNEST, lower[thin])
            upper[thin] = np.clip(self._outer[1][thin], upper[thin], upper[thin] + THINNEST)
        return lower, upper

    def _rows(self, rows: Rows, lower: Array, upper: Array) -> Rows:
        moved = rows.activity(self.shift)
        value = rows.value * self.scale[rows.column]
        size = np.abs(value)
        factor = _factor_into(rows.largest(size), 1.0, 1e4)
        # A tiny coefficient on a wide column matters, so its row is lifted to keep it.
        endangered = size < SMALLEST_COEFFICIENT * factor[rows.row]
        if endangered.any():
            endangered &= (upper - lower)[rows.column] > 10
            is_lifted = (rows.sums(endangered) > 0) & (rows.largest(size) < 1e3 * factor)
            factor = np.where(is_lifted, factor / 1024, factor)
        self.row_factors = factor
        value = value / factor[rows.row]
        scaled = Rows(
            rows.row,
            rows.column,
            value,
            (rows.lower - moved) / factor,
            (rows.upper - moved) / factor,
        )
        tiny = np.abs(value) < SMALLEST_COEFFICIENT
        if not tiny.any():
            return scaled
        least, most = scaled.term_ranges(lower, upper)
        return Rows(
            rows.row[~tiny],
            rows.column[~tiny],
            value[~tiny],
            scaled.lower - rows.sums(np.where(tiny, most, 0.0)),
            scaled.upper - rows.sums(np.where(tiny, least, 0.0)),
        )
