"""Predict a costly function's slopes from earlier ones, to save their difference quotients.

Slopes only steer the descent, so a wrong prediction can cost time but never a proof.
"""

from __future__ import annotations

import numpy as np

from ...rows import Array

# A prediction is trusted if it gets the value right up to these shares of its two terms.
FIRST_ORDER, SECOND_ORDER = 1e-6, 1e-3
# A move below this share of an axis's range is too short to show how the slope turns.
SHORT = 1e-4


class SlopeMemory:
    """Each member's last measured tangent, and how each slope turned with its own argument."""

    def __init__(self, width: Array) -> None:
        self._width = width
        self._values = np.full(width.shape[1], np.nan)
        self._points, self._slopes, self._turning = np.full((3, *width.shape), np.nan)

    def predict(self, owner: Array, points: Array, values: Array, noise: Array) -> Array:
        """The slopes at these points. NaN for a member whose value belies the prediction."""
        move, slopes = points - self._points[:, owner], self._slopes[:, owner]
        turn = np.where(self._is_long(owner, move), self._turning[:, owner] * move, 0.0)
        first, second = slopes * move, turn * move / 2
        surprise = np.abs(values - self._values[owner] - (first + second).sum(axis=0))
        allowed = (FIRST_ORDER * np.abs(first) + SECOND_ORDER * np.abs(second)).sum(axis=0)
        return np.where(surprise <= allowed + 2 * noise, slopes + turn, np.nan)

    def learn(self, owner: Array, points: Array, values: Array, slopes: Array) -> None:
        move, turn = points - self._points[:, owner], slopes - self._slopes[:, owner]
        is_long = self._is_long(owner, move)
        turning = np.where(is_long, turn / np.where(is_long, move, 1.0), self._turning[:, owner])
        # A slope that turns while its own argument stands still depends on the others.
        is_mixed = (~is_long & (np.abs(turn) > SECOND_ORDER * np.abs(slopes))).any(axis=0)
        self._turning[:, owner] = np.where(is_mixed, np.nan, turning)
        self._points[:, owner], self._values[owner], self._slopes[:, owner] = points, values, slopes

    def _is_long(self, owner: Array, move: Array) -> Array:
        return np.abs(move) > SHORT * self._width[:, owner]
