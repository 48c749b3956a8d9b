"""All evaluations of black boxes of one argument, as sorted tables."""

from __future__ import annotations

import numpy as np

from ...functions.enclosure.audit import check_pairs
from ...functions.enclosure.family import Family
from ...rows import Array
from ...tolerances import FORMULA_ROUNDING, UNKNOWN_SLOPE
from .strips import Strips


class Knots:
    """One table for each member of a family, with `Strips` between neighbouring knots.

    With a curvature bound M, the slope on a strip of width w is within M w / 2 of the chord's.
    """

    def __init__(self, family: Family) -> None:
        self.family = family
        # The knots, sorted, as member + 1j * place. Each holds the slopes of the strip after it.
        self._keys = np.empty(0, complex)
        self._values, self._low, self._high = np.empty((3, 0))
        ends = np.array([family.lower[0], family.upper[0]]).T.ravel()
        self.insert(np.repeat(family.everyone, 2), ends)

    def strips(self, members: Array, low: Array, high: Array) -> Strips:
        keys = self._keys
        first = np.searchsorted(keys, members + 1j * low, "right") - 1
        last = np.searchsorted(keys, members + 1j * high, "left")
        counts = np.maximum(last - first, 1)
        group = np.repeat(np.arange(len(members)), counts)
        start = np.arange(len(group)) + (first - np.cumsum(counts) + counts)[group]
        # A range that is one knot has a strip of no width.
        end = np.minimum(start + 1, last[group])
        a, b, values = keys.imag[start], keys.imag[end], (self._values[start], self._values[end])
        slopes, noise = (self._low[start], self._high[start]), self.family.noise[members[group]]
        ends = np.maximum(a, low[group]), np.minimum(b, high[group])
        return Strips(group, a, b, *values, *slopes, noise, *ends)

    def insert(self, owner: Array, places: Array) -> bool:
        """Evaluate at these places. Returns whether any was new."""
        if not len(owner):
            return False
        family = self.family
        points = family.snap(
            owner, np.array([places, 0 * places]), family.lower[:, owner], family.upper[:, owner]
        )
        keys = np.unique(owner + 1j * points[0])
        slots = np.searchsorted(self._keys, keys)
        is_new = slots == np.searchsorted(self._keys, keys, "right")
        keys, slots = keys[is_new], slots[is_new]
        if not len(keys):
            return False
        values = family.evaluate(keys.real.astype(int), np.array([keys.imag, 0 * keys.imag]))
        self._keys = np.insert(self._keys, slots, keys)
        self._values = np.insert(self._values, slots, values)
        self._low, self._high = np.insert([self._low, self._high], slots, 0.0, axis=1)
        new = slots + np.arange(len(slots))
        changed = np.unique(np.concatenate([new - 1, new]))
        changed = changed[(changed >= 0) & (changed < len(self._keys) - 1)]
        self._set_slopes(changed[self._keys.real[changed] == self._keys.real[changed + 1]])
        return True

    def _set_slopes(self, start: Array) -> None:
        family, owner = self.family, self._keys.real[start].astype(int)
        a, b = (np.array([self._keys.imag[knot], 0.0 * knot]) for knot in (start, start + 1))
        rise, width = self._values[start + 1] - self._values[start], b[0] - a[0]
        if not len(start):
            return
        check_pairs(family, owner, a, b, rise)
        low, high = (slopes[0] for slopes in family.slopes(owner, a, b)[:2])
        spread = np.full(len(start), np.inf)
        if family.curvature is not None:
            spread = family.curvature[0, owner] * width / 2
        # Between neighbouring whole numbers there is nothing to enclose.
        spread[family.integer[0, owner] & (width <= 1)] = 0.0
        chord = rise / width
        spread += 2 * family.noise[owner] / width + FORMULA_ROUNDING * np.abs(chord)
        low, high = np.maximum(low, chord - spread), np.minimum(high, chord + spread)
        self._low[start] = np.maximum(np.minimum(low, high), -UNKNOWN_SLOPE)
        self._high[start] = np.minimum(np.maximum(low, high), UNKNOWN_SLOPE)
