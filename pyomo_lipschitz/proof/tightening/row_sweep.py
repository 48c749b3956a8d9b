"""What each row leaves to each of its variables.

In sum_j a_j x_j <= b, each term is at most b less the least that the others can add.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...rows import Array, Rows
from ...tolerances import EMPTY_MARGIN, EPSILON


class RowSweep:
    """Bounds come as one array: the negated lower bounds, and then the upper ones."""

    def __init__(self, rows: Rows, when: Array | None, unit: Array) -> None:
        mirrored = replace(rows, value=-rows.value, lower=-rows.upper, upper=-rows.lower)
        both = Rows.stack([rows, mirrored])
        is_bounded = both.upper < np.inf
        self._rows = rows = both.select(is_bounded)
        self.side = rows.upper.copy()
        count, is_positive = len(unit), rows.value > 0
        self._size = np.abs(rows.value)
        self._own = rows.column + count * is_positive
        self._opposite = rows.column + count * ~is_positive
        self._rounding = EPSILON * (np.bincount(rows.row, minlength=len(rows)) + 3)
        self._margin = EMPTY_MARGIN * rows.largest(self._size * unit[rows.column])
        when = np.full(len(rows), -1) if when is None else np.tile(when, 2)[is_bounded]
        self._conditional = np.flatnonzero(when >= 0)
        self._switch = when[self._conditional]

    def sweep(self, bounds: Array, new: Array) -> Array | None:
        """Lower `new` to what the rows imply. Returns the columns of a row that cannot hold."""
        rows, side = self._rows, self.side
        least = -self._size * bounds.take(self._opposite)
        is_infinite = np.isinf(least)
        has_infinite = np.count_nonzero(is_infinite)
        if has_infinite:
            least[is_infinite] = 0.0
        size = rows.sums(np.abs(least)) + np.abs(side)
        slack = side - rows.sums(least)
        missing = rows.sums(is_infinite) if has_infinite else 0.0
        is_short = (slack < 0) & (missing == 0)
        if np.count_nonzero(is_short):
            fails = is_short & (slack < -self._margin - 1e-2 * EMPTY_MARGIN * size)
            switched_off = fails[self._conditional]
            new[1, self._switch[switched_off]] = 0.0
            fails[self._conditional] = False
            if np.count_nonzero(fails):
                return rows.column[rows.row == fails.argmax()]
            slack[is_short] = 0.0
        slack += self._rounding * size
        if len(self._conditional):
            slack[self._conditional[bounds[0, self._switch] > -0.5]] = np.inf
        room = slack[rows.row] + least
        if has_infinite:
            room[missing[rows.row] > is_infinite] = np.inf  # type: ignore[index]
        np.minimum.at(new.reshape(-1), self._own, room / self._size)
        return None
