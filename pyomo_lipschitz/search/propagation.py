"""Tighten bounds by what each row leaves to each of its variables."""

from __future__ import annotations

import numpy as np

from ..problem import Array, Rows

# Bounds that cross by less, relative to the row's terms, are taken to meet.
CROSSING = 1e-7
# Sweeps go on while some range shrinks by this share.
PROGRESS = 0.01


class Exhausted(Exception):
    """No solution is left, or none that beats the cutoff."""


def propagate(rows: Rows, lower: Array, upper: Array, integer: Array, sweeps: int = 1000) -> None:
    """Tighten `lower` and `upper` in place."""
    if not len(rows):
        return
    active = rows
    for _ in range(sweeps):
        moved = _sweep(active, lower, upper, integer)
        if not moved.any():
            return
        if len(rows.value) > 2000:
            touched = np.zeros(len(rows), bool)
            touched[rows.row[moved[rows.column]]] = True
            active = rows.select(touched)


def _sweep(rows: Rows, lower: Array, upper: Array, integer: Array) -> Array:
    """One pass over all rows at once. Returns which columns moved noticeably."""
    least, most = rows.term_ranges(lower, upper)
    room_above = _room(rows, least, rows.upper)
    room_below = -_room(rows, -most, -rows.lower)
    ends = room_above / rows.value, room_below / rows.value
    positive = rows.value > 0
    new_lower, new_upper = lower.copy(), upper.copy()
    np.maximum.at(new_lower, rows.column, np.where(positive, ends[1], ends[0]))
    np.minimum.at(new_upper, rows.column, np.where(positive, ends[0], ends[1]))
    # Bounds this large are of no use, and rows can push them up for ever.
    new_lower = np.where(np.abs(new_lower) < 1e15, new_lower, lower)
    new_upper = np.where(np.abs(new_upper) < 1e15, new_upper, upper)
    new_lower = np.where(integer, np.ceil(new_lower - 1e-6), new_lower)
    new_upper = np.where(integer, np.floor(new_upper + 1e-6), new_upper)
    if np.any(integer & (new_lower > new_upper)):
        raise Exhausted
    with np.errstate(invalid="ignore"):
        width, new_width = upper - lower, new_upper - new_lower
        # What only rounding keeps apart is one value.
        meet = (new_width < width) & (
            new_width <= 1e-12 * np.maximum(np.abs(new_lower), np.minimum(width, 1e2))
        )
        meet &= np.isfinite(new_width)
        if meet.any():
            middle = np.clip((new_lower[meet] + new_upper[meet]) / 2, lower[meet], upper[meet])
            new_lower[meet] = new_upper[meet] = middle
        moved = (new_upper - new_lower < (1 - PROGRESS) * width) | (
            (np.isinf(lower) & np.isfinite(new_lower)) | (np.isinf(upper) & np.isfinite(new_upper))
        )
    lower[:], upper[:] = new_lower, new_upper
    return moved


def _room(rows: Rows, least: Array, limit: Array) -> Array:
    """The most that each entry can add to its row, if the row's sum is at most `limit`."""
    infinite = np.isinf(least)
    any_infinite = infinite.any()
    finite = np.where(infinite, 0.0, least) if any_infinite else least
    size = rows.sums(np.abs(finite))
    slack = limit - rows.sums(finite)
    missing = rows.sums(infinite) if any_infinite else np.zeros(len(rows))
    short = (slack < 0) & (missing == 0)
    if short.any():
        unit = rows.largest(np.abs(rows.value)) + (rows.sums(np.ones(len(least))) == 0)
        if np.any(short & (slack < -CROSSING * unit - 1e-11 * size)):
            raise Exhausted
        slack[short] = 0.0
    room = (slack + 1e-15 * (size + np.abs(limit)))[rows.row] + finite
    return np.where(missing[rows.row] > infinite, np.inf, room) if any_infinite else room
