"""Intersect ranges, rounding outward only."""

from __future__ import annotations

import numpy as np

from ...rows import Array
from ...tolerances import EMPTY_MARGIN, INTEGRALITY, LARGEST_BOUND, SMALLEST_BOUND


def intersect(
    old: Array, new: Array, integer: Array | None, unit: Array
) -> tuple[Array, Array | None]:
    """Both hold the negated lower bounds and then the upper ones, so that less is tighter.

    Returns the intersection, and which ranges are empty if any is. `unit` is the size against
    which a crossing counts near 0.
    """
    size = np.abs(new)
    is_extreme = (size > LARGEST_BOUND) | ((size < SMALLEST_BOUND) & (size > 0))
    is_extreme &= new < old
    if np.count_nonzero(is_extreme):
        outward = np.where(
            size < 1, SMALLEST_BOUND * (new > 0), np.where(new > 0, np.inf, -LARGEST_BOUND)
        )
        new = np.where(is_extreme & (new > -np.inf), outward, new)
    if integer is not None:
        new = np.where(integer, np.floor(new + INTEGRALITY), new)
    both = np.fmin(old, new)
    is_crossed = ~(both[0] + both[1] >= 0)
    if not np.count_nonzero(is_crossed):
        return both, None
    margin = EMPTY_MARGIN * (np.abs(both).min(axis=0) + unit)
    is_empty = is_crossed & ~(
        both[0] + both[1] >= -(margin if integer is None else margin * ~integer)
    )
    # Ends that only rounding has crossed keep what lies between them.
    swapped = np.maximum(np.minimum(-both[::-1], old), -old[::-1])
    return np.where(is_crossed & ~is_empty, swapped, both), is_empty if is_empty.any() else None
