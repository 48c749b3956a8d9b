"""Linear interpolation on a triangulation of scattered points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..rows import Array
from ..tolerances import EMPTY_MARGIN, FORMULA_ROUNDING
from .operations import Operation, Relaxation, between

# Boxes times simplices that are compared at a time.
LARGEST_BATCH = 2**20


class Triangles(Operation):
    """It has no value outside the points' hull, nor in a simplex with a corner that is NaN.

    Within a box, a simplex's plane lies between its values at the simplex's corners, and between
    those at the corners of the box.
    """

    may_be_undefined = True

    def __init__(self, triangulation: Any, heights: Array) -> None:
        self.triangulation, self.heights = triangulation, heights
        axes, transform = triangulation.ndim, triangulation.transform
        is_whole = ~np.isnan(
            transform.sum(axis=(1, 2)) + heights[triangulation.simplices].sum(axis=1)
        )
        simplices, transform = triangulation.simplices[is_whole], transform[is_whole]
        # The rest is by simplex. Barycentric coordinates are `_faces` @ (x - origin), plus 1 for the last.
        self._corners, self._values = triangulation.points[simplices], heights[simplices]
        self._faces = np.concatenate(
            [transform[:, :axes], -transform[:, :axes].sum(1, keepdims=True)], 1
        )
        self._origin, self._slopes = (
            transform[:, axes],
            np.einsum("sc,sca->sa", self._values, self._faces),
        )
        margin = EMPTY_MARGIN * np.ptp(triangulation.points, axis=0)
        self._low, self._high = (
            self._corners.min(axis=1) - margin,
            self._corners.max(axis=1) + margin,
        )

    def values(self, operands: Array) -> Array:
        points, mesh = operands.reshape(len(operands), -1).T, self.triangulation
        simplex = mesh.find_simplex(np.nan_to_num(points), tol=EMPTY_MARGIN)
        transform = mesh.transform[simplex]
        weights = np.einsum("pca,pa->pc", transform[:, :-1], points - transform[:, -1])
        weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
        values = (weights * self.heights[mesh.simplices[simplex]]).sum(axis=1)
        return np.where(simplex < 0, np.nan, values).reshape(operands.shape[1:])

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        axes, shape = len(lower), lower.shape[1:]
        lower, upper = lower.reshape(axes, -1).T, upper.reshape(axes, -1).T
        size = max(LARGEST_BATCH // max(len(self._low), 1), 1)
        parts = (slice(k, k + size) for k in range(0, len(lower), size))
        found = np.hstack([self._enclose(lower[part], upper[part]) for part in parts])
        relaxation = between(found[:axes].reshape(axes, *shape), *found[axes:].reshape(4, *shape))
        relaxation.is_partial = np.ones(shape, bool)
        relaxation.is_void = relaxation.least > relaxation.most
        return relaxation

    def _enclose(self, lower: Array, upper: Array) -> Array:
        meets = np.ones((len(lower), len(self._low)), bool)
        for axis in range(lower.shape[1]):
            meets &= (lower[:, [axis]] <= self._high[:, axis]) & (
                upper[:, [axis]] >= self._low[:, axis]
            )
        box, simplex = meets.nonzero()
        low, high = (
            np.maximum(lower[box], self._low[simplex]),
            np.minimum(upper[box], self._high[simplex]),
        )
        centre, radius, faces = (low + high) / 2, (high - low) / 2, self._faces[simplex]
        inside = np.einsum("pca,pa->pc", faces, centre - self._origin[simplex])
        inside[:, -1] += 1
        meets = (inside + np.einsum("pca,pa->pc", np.abs(faces), radius) >= -10 * EMPTY_MARGIN).all(
            axis=1
        )
        box, simplex, centre, radius, inside = (
            p[meets] for p in (box, simplex, centre, radius, inside)
        )
        slopes, values = self._slopes[simplex], self._values[simplex]
        # Slivers along the hull are steep and small, so the mean slope is weighted against them.
        weight = 1 / np.abs(self._faces[simplex]).sum(axis=1).prod(axis=1)
        total = np.bincount(box, weight, len(lower)) + 1e-300
        mean = np.array([np.bincount(box, weight * line, len(lower)) for line in slopes.T]) / total
        height, ends = (inside * values).sum(axis=1), []
        rounding = FORMULA_ROUNDING * (
            np.abs(slopes * centre).sum(1) + np.abs(inside * values).sum(1)
        )
        for tilt in (mean.T[box], 0 * slopes):
            at_corners = values - np.einsum("pca,pa->pc", self._corners[simplex], tilt)
            middle, reach = height - (tilt * centre).sum(1), (np.abs(slopes - tilt) * radius).sum(1)
            beyond = 10 * EMPTY_MARGIN * np.ptp(at_corners, axis=1)
            for sign in (-1, 1):
                end = np.minimum(sign * middle + reach, (sign * at_corners).max(axis=1) + beyond)
                ends.append(np.full(len(lower), -np.inf))
                np.maximum.at(ends[-1], box, end + rounding)
                ends[-1] *= sign
        return np.vstack([mean, *ends])
