"""Cuts that were dear to prove, kept for all calls on the same box.

With slopes alone, a proof takes thousands of cells. So only a few points get one at first, and the
others are tried against what these gave.
"""

from __future__ import annotations

import numpy as np

from ...functions.arithmetic.ragged import distinct
from ...rows import Array
from .facets import Boxes, FacetFinder, Facets

# A known cut serves a point if it takes this share off its violation.
DEEP_ENOUGH = 0.55
# So many points of a box get a proof at first, and each time so many times more.
FIRST_PROOFS, GROWTH = 4, 3
MOST_BOXES, MOST_CUTS = 1000, 500


class CutPool:
    def __init__(self, finder: FacetFinder) -> None:
        self._finder = finder
        # By box, one cut a line: the normal, and then the offset.
        self._cuts: dict[bytes, Array] = {}

    def separate(
        self, boxes: Boxes, points: Array, violation: Array, resolution: Array, budget: Array
    ) -> Facets:
        first, kind = distinct(lines := boxes.lines())
        if 2 * len(first) > len(kind):
            return self._finder.separate(boxes, points, violation, resolution, budget)
        if len(self._cuts) > MOST_BOXES:
            self._cuts.clear()
        keys, count = [line.tobytes() for line in lines[:, first].T], len(kind)
        best = Facets(np.zeros(points.shape), np.full(count, np.inf), np.zeros(count, bool))
        # A proof serves several calls, and may spend the cells of as many.
        budget = budget * np.sqrt(np.bincount(kind))[kind]
        open_, proofs = np.lexsort([points[0], kind]), FIRST_PROOFS
        while True:
            groups = np.split(open_, np.flatnonzero(np.diff(kind[open_])) + 1) if len(open_) else []
            groups = [
                self._unserved(keys[kind[own[0]]], own, points, violation, best) for own in groups
            ]
            if not any(map(len, groups)):
                return best
            chosen = np.concatenate([own[:: len(own) // proofs + 1] for own in groups])
            found = self._finder.separate(
                boxes.take(chosen),
                *(a[..., chosen] for a in (points, violation, resolution, budget)),
            )
            best.normal[:, chosen], best.offset[chosen] = found.normal, found.offset
            best.ran_out[chosen], cuts = found.ran_out, np.vstack([found.normal, found.offset]).T
            for number in np.unique(kind[chosen]).tolist():
                new = cuts[(kind[chosen] == number) & np.isfinite(found.offset)]
                known = self._cuts.get(keys[number], new[:0])
                self._cuts[keys[number]] = np.vstack([known, new])[-MOST_CUTS:]
            open_ = np.concatenate(groups)
            open_, proofs = open_[~np.isin(open_, chosen)], GROWTH * proofs

    def _unserved(
        self, key: bytes, calls: Array, points: Array, violation: Array, best: Facets
    ) -> Array:
        """Puts into `best` the known cuts that serve these calls, and returns the other calls."""
        cuts = self._cuts.get(key)
        if cuts is None or not len(cuts):
            return calls
        depths = cuts[:, :-1] @ points[:, calls] - cuts[:, -1:]
        is_served = depths.max(axis=0) >= DEEP_ENOUGH * violation[calls]
        served, deepest = calls[is_served], cuts[depths.argmax(axis=0)[is_served]].T
        best.normal[:, served], best.offset[served] = deepest[:-1], deepest[-1]
        return calls[~is_served]
