"""Powers whose exponent varies, and whose base may be 0 or negative."""

from __future__ import annotations

import numpy as np

from ...functions.operations.binary import power_range
from ...rows import Array, Rows
from .group import Formulas, Ranges


class VariablePowers(Formulas):
    """z = x ** y. Its envelope is the operation's own plane, from both sides."""

    def factors(self) -> Array:
        return self.columns[1::-1]

    def poles(self, lower: Array, upper: Array) -> Array:
        return np.where((lower[self.columns[0]] < 0) & (upper[self.columns[0]] > 0), 0.0, np.nan)

    def implied_bounds(self, lower: Array, upper: Array) -> Ranges:
        (x_low, y_low, z_low), (x_high, y_high, z_high) = lower[self.columns], upper[self.columns]
        found = self.operation.relax(lower[self.columns[:2]], upper[self.columns[:2]])
        first, last = np.ceil(y_low), np.floor(y_high)
        has_right, has_left = x_high >= 0, (x_low < 0) & (first <= last)
        size = np.maximum(-z_low, z_high)
        reach = np.where(y_low > 0, power_range(size, size, 1 / y_high, 1 / y_low)[1], np.inf)
        y_least = np.where(has_right, np.where((x_high == 0) & ~has_left, 0.0, -np.inf), first)
        return (
            self.columns.ravel(),
            np.concatenate([np.where(has_left, -reach, 0.0), y_least, found.least]),
            np.concatenate([reach, np.where(has_right, np.inf, last), found.most]),
        )

    def envelope(self, lower: Array, upper: Array) -> Rows:
        found = self.operation.relax(lower[self.columns[:2]], upper[self.columns[:2]])
        is_valid = np.isfinite(found.offset + found.error)
        values = np.where(is_valid, np.vstack([found.slopes, -np.ones(len(is_valid))]), 0.0)
        sides = (np.where(is_valid, s * found.error - found.offset, s * np.inf) for s in (-1, 1))
        return Rows.from_table(self.columns.T, values.T, *sides)
