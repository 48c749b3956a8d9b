"""Sums of Gaussian bells: Gaussian processes and support vector machines with RBF kernels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ..rows import Array
from ..tolerances import COEFFICIENT_ROUNDING, EPSILON, FORMULA_ROUNDING
from .base import Derived, everywhere

# The most numbers in one array of boxes, centres and axes.
CHUNK = 2**21


class Bells:
    """f(x) = sum_i w_i exp(-|u_i|^2 / 2), with u_i = (x - c_i) * sharpness.

    In u, a k-th derivative along any unit directions is at most N sqrt((2k - 1)!!), where
    N^2 = w'Kw is f's norm in the kernel's Hilbert space: Steinwart and Christmann, "Support Vector
    Machines". Unlike the sum of |w_i|, N is small if weights cancel. It bounds
    the remainder of a Taylor expansion at a box's centre. Far from the centres, each bell's own
    decay gives the better bound.
    """

    def __init__(self, centres: Array, weights: Array, sharpness: Array) -> None:
        self._centres, self._weights, self._sharpness = centres, weights, sharpness
        self.size = float(np.abs(weights).sum())
        square = weights @ self.values(centres.T) if len(weights) else 0.0
        self._norm = math.sqrt(max(square, 0.0) + (len(weights) + 20) * EPSILON * self.size**2)

    def values(self, points: Array) -> Array:
        def at(x: Array) -> Array:
            squares = cdist(x.T, self._centres, "sqeuclidean", w=self._sharpness**2)
            return np.exp(-squares / 2) @ self._weights

        return self._in_chunks(at, points)

    def bounds(self, lower: Array, upper: Array) -> Array:
        """The least slope, the greatest slope and the curvature, each by axis and box."""
        return self._in_chunks(self._bounds, lower, upper)

    def _bounds(self, lower: Array, upper: Array) -> Array:
        sharpness, norm = self._sharpness, self._norm
        u = ((lower + upper).T[:, None] / 2 - self._centres) * sharpness
        radii = (upper - lower + FORMULA_ROUNDING * (abs(lower) + abs(upper))).T / 2 * sharpness
        heights = self._weights * np.exp(-(u**2).sum(axis=2) / 2)
        gradient = -np.einsum("bi,bij->bj", heights, u)
        hessian = (heights[..., None] * u).transpose(0, 2, 1) @ u
        hessian -= heights.sum(axis=1)[:, None, None] * np.eye(len(sharpness))
        radius = np.linalg.norm(radii, axis=1, keepdims=True)
        spread = np.einsum("bjk,bk->bj", np.abs(hessian), radii) + norm * 15**0.5 * radius**2 / 2
        bend = np.abs(np.einsum("bjj->bj", hessian)) + norm * 15**0.5 * radius
        # At a distance d or more, a bell's slope is at most t exp(-t^2 / 2) with t = max(d, 1).
        near = ((np.abs(u) - radii[:, None]).clip(min=0) ** 2).sum(axis=2)
        t, sizes = near.clip(min=1), np.abs(self._weights)
        steepest = np.minimum(np.sqrt(t) * np.exp(-t / 2) @ sizes, norm)[:, None]
        t = near.clip(min=2)
        sharpest = np.maximum(t * np.exp(-t / 2), np.exp(-near / 2)) @ sizes
        bend = np.minimum(bend, np.minimum(sharpest, 3**0.5 * norm)[:, None])
        rounding = COEFFICIENT_ROUNDING * self.size
        least = np.maximum(gradient - spread, -steepest) - rounding
        most = np.minimum(gradient + spread, steepest) + rounding
        found = [least * sharpness, most * sharpness, (bend + rounding) * sharpness**2]
        return np.array(found).transpose(0, 2, 1)

    def _in_chunks(self, work: Callable[..., Array], *columns: Array) -> Array:
        step = max(CHUNK // max(self._centres.size, 1), 1)
        starts = range(0, max(columns[0].shape[1], 1), step)
        return np.concatenate([work(*(c[:, k : k + step] for c in columns)) for k in starts], -1)


class BellSum(Derived):
    def __init__(self, inputs: int, parts: Sequence[Bells], constant: float) -> None:
        self._parts, self._constant, self.domain = list(parts), constant, everywhere(inputs)
        self.error = FORMULA_ROUNDING * (sum(part.size for part in parts) + abs(constant))

    def values(self, points: Array) -> Array:
        return sum(
            (p.values(points) for p in self._parts), np.full(points.shape[1], self._constant)
        )

    def slopes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        least, most, _ = self._bounds(lower, upper)
        return least, most

    def curvature(self, lower: Array, upper: Array) -> Array:
        return self._bounds(lower, upper)[2]

    def _bounds(self, lower: Array, upper: Array) -> Array:
        return sum((part.bounds(lower, upper) for part in self._parts), np.zeros((3, *lower.shape)))
