"""Coordinates in which a valley looks round, learnt from quadratic fits.

Each fit moves the matrix a part of the way to the square root of the Hessian's size, as the
covariance of an evolution strategy moves towards its inverse.
"""

from __future__ import annotations

import numpy as np

from ...rows import Array

# The power of the Hessian that one fit contributes; all of it would be 0.5.
RATE = 0.15
# The largest ratio of curvatures that one fit is believed, and of lengths in the end.
MOST_SURPRISE, MOST_STRETCH = 100.0, 1e3
# A fit counts if it leaves less than this share of the values' spread.
GOOD_FIT = 0.3
# With more axes, a surrogate has too few points for a full quadratic.
MOST_AXES = 14


class Metric:
    def __init__(self, axes: int) -> None:
        self.matrix = np.eye(axes)

    def learn(self, points: Array, values: Array) -> None:
        """`points` are in the present coordinates, one a line."""
        count, axes = points.shape
        first, second = np.triu_indices(axes)
        terms = np.hstack([np.ones((count, 1)), points, points[:, first] * points[:, second]])
        if count < terms.shape[1] + axes:
            return
        rise = values - values.min()
        weights = 1 / (rise + np.median(rise) + 1e-300)
        weights /= weights.max()
        fit = np.linalg.lstsq(terms * weights[:, None], rise * weights, rcond=1e-10)[0]
        if not np.std((terms @ fit - rise) * weights) < GOOD_FIT * np.std(rise * weights):
            return
        hessian = np.zeros((axes, axes))
        hessian[first, second] = fit[axes + 1 :]
        sizes, directions = np.linalg.eigh(hessian + hessian.T)
        sizes = np.maximum(np.abs(sizes) / (np.abs(sizes).max() + 1e-300), 1 / MOST_SURPRISE)
        left, lengths, right = np.linalg.svd(self.matrix @ directions * sizes**RATE)
        self.matrix = left * np.minimum(lengths / lengths.min(), MOST_STRETCH) @ right

    def along_the_valley(self, steps: Array) -> Array:
        """These steps, one a column, shortened across the valley."""
        return np.linalg.solve(self.matrix.T, steps)
