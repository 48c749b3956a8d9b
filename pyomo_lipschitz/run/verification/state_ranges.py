"""The ranges that black boxes' arguments have in each state of their switch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...rows import Array
from ..terms.state_weights import Weights


@dataclass
class StateRanges:
    """Each entry is a column, with its bounds while the entry's weight is 1."""

    weights: Weights
    column: Array
    lower: Array
    upper: Array

    def within(self, point: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """These bounds, narrowed by the states that the point is in."""
        holds = self.weights.at(point) > 0.5
        lower, upper = lower.copy(), upper.copy()
        np.maximum.at(lower, self.column[holds], self.lower[holds])
        np.minimum.at(upper, self.column[holds], self.upper[holds])
        return lower, upper
