"""Find the evaluations that are paid for and lie nearest to a point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ..rows import Array
from .family import Family

# How many of them are asked about a cell.
ASKED = 4
# The index is rebuilt when the points have grown by this share, which keeps that cost linear.
GROWTH = 0.2


class Neighbours:
    """Distance is the change of F that the constants allow."""

    def __init__(self, family: Family) -> None:
        self._family = family
        inputs = family.inputs
        weight = np.maximum(-family.slope_low, family.slope_high)[:inputs]
        span = (weight * (family.upper - family.lower)[:inputs]).sum(axis=0)
        # Each member's points fill at most the unit ball, and members are set apart beyond that.
        self._weight = weight / np.where(span > 0, span, 1.0)
        self._owner = np.empty(0, int)
        self._points = np.empty((inputs, 0))
        self._values = np.empty(0)
        self._tree = cKDTree(np.empty((0, inputs + 1)))

    def nearest(self, owner: Array, points: Array) -> Iterator[tuple[Array, Array]]:
        """For the nearest, the next and so on: those points, and F at them; NaN if there is none.

        Results are taken over from `points`.
        """
        self._refresh()
        if len(self._owner) < ASKED:
            return
        inputs = self._family.inputs
        for found in self._tree.query(self._keys(owner, points[:inputs]), ASKED, p=1)[1].T:
            known = np.vstack([self._points[:, found], points[inputs:]])
            values = self._values[found] - points[inputs:].sum(axis=0)
            yield known, np.where(self._owner[found] == owner, values, np.nan)

    def _keys(self, owner: Array, points: Array) -> Array:
        origin = self._family.lower[: len(points), owner]
        return np.vstack([(points - origin) * self._weight[:, owner], 4.0 * owner]).T

    def _refresh(self) -> None:
        family = self._family
        if family.paid_count <= (1 + GROWTH) * len(self._owner):
            return
        self._owner, points, values = family.paid()
        self._points = points[: family.inputs]
        self._values = values + points[family.inputs :].sum(axis=0)
        keys = self._keys(self._owner, self._points)
        self._tree = cKDTree(keys, balanced_tree=False, compact_nodes=False)
