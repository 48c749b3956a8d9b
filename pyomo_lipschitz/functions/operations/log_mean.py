"""The logarithmic mean (a - b) / log(a / b) of two positive numbers."""

from __future__ import annotations

import numpy as np

from ...rows import Array
from .operation import AffineBound, Operation, between

# Below this size of log(a / b), the slope comes from its series. That errs by the second number.
NEAR, SERIES_ERROR = 1e-4, 1e-9


class LogMean(Operation):
    """It is concave and rises in both. So it is below its tangent, and least at a corner."""

    may_be_undefined = True
    # Code that divides 0 by 0 loses digits near equal ends.
    solver_error = 1e-6

    def values(self, operands: Array) -> Array:
        small, large = operands.min(axis=0), operands.max(axis=0)
        found = np.where(small == large, small, (large - small) / np.log1p((large - small) / small))
        return np.where(small >= 0, found, np.nan)

    def slopes(self, operands: Array) -> Array:
        logarithm = np.log(operands / operands[::-1])
        exact = (1 - self.values(operands) / operands) / logarithm
        return np.where(np.abs(logarithm) < NEAR, 0.5 - logarithm / 6, exact)

    def relax(self, lower: Array, upper: Array) -> AffineBound:
        low, high = np.maximum(lower, 0.0), np.maximum(upper, 0.0)
        centre = (low + high) / 2
        slopes = self.slopes(centre)
        corners = np.array([low, [low[0], high[1]], [high[0], low[1]], high]).swapaxes(0, 1)
        values = self.values(corners)
        below = (values - (slopes[:, None] * corners).sum(axis=0)).min(axis=0)
        above, margin = (
            self.values(centre) - (slopes * centre).sum(axis=0),
            SERIES_ERROR * (slopes * high).sum(axis=0),
        )
        ends = values[0] * (1 - SERIES_ERROR), values[-1] * (1 + SERIES_ERROR)
        found = between(slopes, below - margin, above + margin, *ends)
        found.is_partial, found.is_void = lower.min(axis=0) < 0, upper.min(axis=0) < 0
        return found
