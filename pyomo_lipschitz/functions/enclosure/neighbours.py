"""Find the cached evaluations that lie nearest to a point."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...rows import Array
from .family import Family

# How many of them are asked about a cell.
ASKED = 4
# An index is merged with the one before it unless that is this many times as large.
LEVEL_RATIO = 8
# So many points are indexed anew as quickly as one more index is asked.
SMALL = 1000


@dataclass
class _Index:
    """A run of the family's evaluations. The points and values leave out any result."""

    owner: Array
    points: Array
    values: Array
    tree: cKDTree


class Neighbours:
    """Distance is the change of F that the constants allow."""

    def __init__(self, family: Family) -> None:
        self._family = family
        inputs = family.inputs
        weight = np.maximum(-family.slope_low, family.slope_high)[:inputs]
        span = (weight * (family.upper - family.lower)[:inputs]).sum(axis=0)
        # Each member's points fill at most the unit ball, and members are set apart beyond that.
        self._weight = weight / np.where(span > 0, span, 1.0)
        # From old and large to new and small, so that a new point costs little to take in.
        self._indices: list[_Index] = []

    def nearest(self, owner: Array, points: Array) -> Iterator[tuple[Array, Array]]:
        """For the nearest, the next and so on: those points, and F at them; NaN if there is none.

        Results are taken over from `points`.
        """
        self._refresh()
        inputs, parts = self._family.inputs, []
        keys = self._keys(owner, points[:inputs])
        for index in self._indices:
            distance, found = index.tree.query(keys, range(1, min(ASKED, index.tree.n) + 1), p=1)
            values = np.where(index.owner[found] == owner[:, None], index.values[found], np.nan)
            parts.append((distance, index.points[:, found], values))
        if not parts:
            return
        distance, known, values = (np.concatenate(part, axis=-1) for part in zip(*parts))
        every, results = np.arange(len(owner)), points[inputs:]
        for found in np.argsort(distance, axis=1, kind="stable").T[:ASKED]:
            point = np.vstack([known[:, every, found], results])
            yield point, values[every, found] - results.sum(axis=0)

    def _keys(self, owner: Array, points: Array) -> Array:
        origin = self._family.lower[: len(points), owner]
        return np.vstack([(points - origin) * self._weight[:, owner], 4.0 * owner]).T

    def _refresh(self) -> None:
        family, indices = self._family, self._indices
        first = sum(index.tree.n for index in indices)
        if first == family.cached_count:
            return
        while indices and indices[-1].tree.n < LEVEL_RATIO * (family.cached_count - first) + SMALL:
            first -= indices.pop().tree.n
        owner, points, values = family.cached(first)
        points, values = points[: family.inputs], values + points[family.inputs :].sum(axis=0)
        tree = cKDTree(self._keys(owner, points), balanced_tree=False, compact_nodes=False)
        indices.append(_Index(owner, points, values, tree))
