"""Fit several outputs on the same points, each by the model that predicts it best.

Every model is a kernel regression with a linear tail. Its kernel is r^3, the cubic radial basis
function, plus a multiple of a quadratic one. With a large multiple it reproduces quadratics, and
with too few points for that it gives the one of least curvature, as in Powell's NEWUOA. A ridge
lets it pass between noisy values, and arcsinh tames wild ones. The choice among these is by the
leave-one-out error near the centre, which one inverse gives for all points: Rippa, Advances in
Computational Mathematics 11 (1999).
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ...rows import Array

# The multiples of the kernels of pure squares and of all second-order terms, and the ridge.
MODELS = (
    (0.0, 0.0, 1e-11),
    (1e3, 1.0, 1e-10),
    (1e4, 1e4, 1e-9),
    (0.0, 0.0, 1e-3),
    (1e2, 1e2, 1e-1),
)
# Keeps the tail determined where the points do not vary along an axis.
TAIL_RIDGE = 1e-9
# A later model, or arcsinh, is only chosen if it leaves this share of the error.
ADVANTAGE = 0.9
# A tamed prediction stays this far within, or beyond, the values that were seen.
OVERSHOOT = 1.0


class Regression:
    """`points` has one point a line, about 1 or less from the centre. So has `values`."""

    def __init__(self, points: Array, values: Array, relevance: Array) -> None:
        self._points, (count, axes), outputs = points, points.shape, values.shape[1]
        self._level = values[relevance.argmax()]
        distance = np.abs(values - self._level)
        self._spread = _positive(np.quantile(distance, 0.4, axis=0), distance.max(axis=0))
        plain = (values - self._level) / self._spread
        tamed = np.arcsinh(plain)
        self._limits = tamed.min(axis=0) - OVERSHOOT, tamed.max(axis=0) + OVERSHOOT
        targets = np.vstack([np.hstack([plain, tamed]), np.zeros((axes + 1, 2 * outputs))])
        cubic, squares, products = self._kernels(points)
        tail = np.hstack([np.ones((count, 1)), points])
        system = np.block([[cubic, tail], [tail.T, -TAIL_RIDGE * np.eye(axes + 1)]])
        self.error = np.full(outputs, np.inf)
        self._weights = np.zeros((count + axes + 1, outputs))
        self._multiples = np.zeros((2, outputs))
        self._is_tamed = np.zeros(outputs, bool)
        for of_squares, of_products, ridge in MODELS[: 1 if count <= axes + 2 else None]:
            system[:count, :count] = (
                cubic + of_squares * squares + of_products * products + ridge * np.eye(count)
            )
            try:
                inverse = np.linalg.inv(system)
            except np.linalg.LinAlgError:
                continue
            weights = inverse @ targets
            left_out = targets[:count] - weights[:count] / inverse.diagonal()[:count, None]
            for is_tamed, part in ((False, slice(outputs)), (True, slice(outputs, None))):
                guess = left_out[:, part] if is_tamed else np.arcsinh(left_out[:, part])
                error = relevance @ np.nan_to_num(np.abs(guess - tamed), nan=1e3) / relevance.sum()
                wins = (error < ADVANTAGE * self.error) & np.isfinite(weights[:, part]).all(axis=0)
                self.error[wins], self._is_tamed[wins] = error[wins], is_tamed
                self._weights[:, wins] = weights[:, part][:, wins]
                self._multiples[:, wins] = [[of_squares], [of_products]]

    def __call__(self, points: Array) -> Array:
        count = len(self._points)
        own, (cubic, squares, products) = self._weights[:count], self._kernels(points)
        found = (
            cubic @ own
            + (squares @ own) * self._multiples[0]
            + (products @ own) * self._multiples[1]
        )
        found += self._weights[count] + points @ self._weights[count + 1 :]
        if self._is_tamed.any():
            found = np.where(self._is_tamed, np.sinh(np.clip(found, *self._limits)), found)
        return self._level + self._spread * found

    def _kernels(self, points: Array) -> tuple[Array, Array, Array]:
        known = self._points
        distance = cdist(points, known)
        return distance**2 * distance, points**2 @ (known**2).T, (points @ known.T) ** 2


def _positive(first: Array, second: Array) -> Array:
    return np.where(first > 1e-12 * second, first, np.where(second > 0, second, 1.0))
