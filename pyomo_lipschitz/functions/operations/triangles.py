"""Linear interpolation on a triangulation of scattered points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...rows import Array
from ...tolerances import EMPTY_MARGIN, FORMULA_ROUNDING
from .operation import AffineBound, Operation, between

# Boxes times simplices that are compared at a time.
LARGEST_BATCH = 2**20


class Triangles(Operation):
    """It has no value outside the points' hull, nor in a simplex with a corner that is NaN.

    Within a box, a simplex's plane lies between its values at the simplex's corners, and between
    those at the corners of the box.
    """

    may_be_undefined = has_holes = True

    def __init__(self, triangulation: Any, heights: Array) -> None:
        self.triangulation, self.heights = triangulation, heights
        axes, transform = triangulation.ndim, triangulation.transform
        is_whole = ~np.isnan(
            transform.sum(axis=(1, 2)) + heights[triangulation.simplices].sum(axis=1)
        )
        simplices, transform = triangulation.simplices[is_whole], transform[is_whole]
        corners, values = triangulation.points[simplices], heights[simplices]
        faces = np.concatenate([transform[:, :axes], -transform[:, :axes].sum(1, keepdims=True)], 1)
        margin = EMPTY_MARGIN * np.ptp(triangulation.points, axis=0)
        # These have the simplex in their last axis, before it the coordinate, and first the corner.
        self._corners, self._values, self._low, self._high = (
            np.moveaxis(part, 0, -1).copy()
            for part in (corners, values, corners.min(1) - margin, corners.max(1) + margin)
        )
        # Barycentric coordinates are `_faces` @ (x - origin), plus 1 for the last.
        self._faces, self._origin = np.moveaxis(faces, 0, -1).copy(), transform[:, axes].T.copy()
        self._slopes = np.einsum("sc,sca->as", values, faces)
        # Slivers along the hull are steep and small, so they count little in a mean slope.
        self._weight = 1 / np.abs(faces).sum(axis=1).prod(axis=1)
        self.work = len(simplices) // 16

    def values(self, operands: Array) -> Array:
        points, mesh = operands.reshape(len(operands), -1).T, self.triangulation
        simplex = mesh.find_simplex(np.nan_to_num(points), tol=EMPTY_MARGIN)
        transform = mesh.transform[simplex]
        weights = np.einsum("pca,pa->pc", transform[:, :-1], points - transform[:, -1])
        weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
        values = (weights * self.heights[mesh.simplices[simplex]]).sum(axis=1)
        return np.where(simplex < 0, np.nan, values).reshape(operands.shape[1:])

    def slopes(self, operands: Array) -> Array:
        points, mesh = operands.reshape(len(operands), -1).T, self.triangulation
        simplex = mesh.find_simplex(np.nan_to_num(points), tol=EMPTY_MARGIN)
        heights = self.heights[mesh.simplices[simplex]]
        rises = heights[:, :-1] - heights[:, -1:]
        return np.einsum("pc,pca->ap", rises, mesh.transform[simplex, :-1]).reshape(operands.shape)

    def relax(self, lower: Array, upper: Array) -> AffineBound:
        axes, shape = len(lower), lower.shape[1:]
        lower, upper = lower.reshape(axes, -1), upper.reshape(axes, -1)
        size = max(LARGEST_BATCH // max(len(self._weight), 1), 1)
        parts = (slice(k, k + size) for k in range(0, lower.shape[1], size))
        found = np.hstack([self._enclose(lower[:, part], upper[:, part]) for part in parts])
        relaxation = between(found[:axes].reshape(axes, *shape), *found[axes:].reshape(4, *shape))
        relaxation.is_partial = np.ones(shape, bool)
        relaxation.is_void = relaxation.least > relaxation.most
        return relaxation

    def _enclose(self, lower: Array, upper: Array) -> Array:
        count = lower.shape[1]
        meets = np.ones((count, len(self._weight)), bool)
        for start, end, low, high in zip(lower, upper, self._low, self._high):
            meets &= (start[:, None] <= high) & (end[:, None] >= low)
        box, simplex = np.divmod(np.flatnonzero(meets), len(self._weight))
        low = np.maximum(lower.take(box, -1), self._low.take(simplex, -1))
        high = np.minimum(upper.take(box, -1), self._high.take(simplex, -1))
        centre, radius, faces = (low + high) / 2, (high - low) / 2, self._faces.take(simplex, -1)
        inside = (faces * (centre - self._origin.take(simplex, -1))).sum(axis=1)
        inside[-1] += 1
        deepest = inside + (np.abs(faces) * radius).sum(axis=1)
        kept = np.flatnonzero(deepest.min(axis=0) >= -10 * EMPTY_MARGIN)
        box, simplex, centre, radius, inside = (
            part.take(kept, -1) for part in (box, simplex, centre, radius, inside)
        )
        slopes, values, corners, weight = (
            part.take(simplex, -1)
            for part in (self._slopes, self._values, self._corners, self._weight)
        )
        total = np.bincount(box, weight, count) + 1e-300
        mean = np.array([np.bincount(box, weight * line, count) for line in slopes]) / total
        height, ends = (inside * values).sum(axis=0), np.full((4, count), -np.inf)
        size = np.abs(slopes * centre).sum(axis=0) + np.abs(inside * values).sum(axis=0)
        for lines, tilt in ((ends[:2], mean.take(box, -1)), (ends[2:], 0 * slopes)):
            at_corners, middle = (
                values - (corners * tilt).sum(axis=1),
                height - (tilt * centre).sum(0),
            )
            reach = (np.abs(slopes - tilt) * radius).sum(axis=0)
            least, most = at_corners.min(axis=0), at_corners.max(axis=0)
            beyond = 10 * EMPTY_MARGIN * (most - least)
            for line, by_box, by_corners in zip(lines, (-middle, middle), (-least, most)):
                end = np.minimum(by_box + reach, by_corners + beyond) + FORMULA_ROUNDING * size
                np.maximum.at(line, box, end)
        return np.vstack([mean, ends * [[-1], [1], [-1], [1]]])
