"""Tighten bounds by what each row leaves to each of its variables."""

from __future__ import annotations

from dataclasses import replace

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
    active = rows = _as_upper_limits(rows)
    for _ in range(sweeps):
        moved = _sweep(active, lower, upper, integer)
        if not moved.any():
            return
        if len(rows.value) > 4000:
            touched = np.zeros(len(rows), bool)
            touched[rows.row[moved[rows.column]]] = True
            active = rows.select(touched)


def _as_upper_limits(rows: Rows) -> Rows:
    """The same conditions, each as a row that has only an upper limit."""
    mirrored = replace(rows, value=-rows.value, lower=-rows.upper, upper=-rows.lower)
    both = Rows.stack([rows, mirrored])
    return both.select(both.upper < np.inf)


def _sweep(rows: Rows, lower: Array, upper: Array, integer: Array) -> Array:
    """One pass over all rows at once. Returns which columns moved noticeably."""
    # With the lower bounds negated, every bound is an upper one.
    old = np.array([-lower, upper])
    size, is_positive = np.abs(rows.value), rows.value > 0
    own = rows.column + len(lower) * is_positive
    opposite = rows.column + len(lower) * ~is_positive
    new = old.copy()
    np.minimum.at(new.ravel(), own, _room(rows, -size * old.take(opposite)) / size)
    # Bounds this large are of no use, and rows can push them up for ever.
    new = np.where(np.abs(new) < 1e15, new, old)
    new = np.where(integer, np.floor(new + 1e-6), new)
    new_lower, new_upper = 0.0 - new[0], new[1]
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
        moved = new_upper - new_lower < (1 - PROGRESS) * width
    moved |= (np.isinf(old) & np.isfinite(new)).any(axis=0)
    lower[:], upper[:] = new_lower, new_upper
    return moved


def _room(rows: Rows, least: Array) -> Array:
    """The most that each entry can add to its row, if the others add their `least`."""
    infinite = np.isinf(least)
    any_infinite = infinite.any()
    finite = np.where(infinite, 0.0, least) if any_infinite else least
    size = rows.sums(np.abs(finite))
    slack = rows.upper - rows.sums(finite)
    missing = rows.sums(infinite) if any_infinite else np.zeros(len(rows))
    short = (slack < 0) & (missing == 0)
    if short.any():
        unit = rows.largest(np.abs(rows.value)) + (rows.sums(np.ones(len(least))) == 0)
        if np.any(short & (slack < -CROSSING * unit - 1e-11 * size)):
            raise Exhausted
        slack[short] = 0.0
    room = (slack + 1e-15 * (size + np.abs(rows.upper)))[rows.row] + finite
    return np.where(missing[rows.row] > infinite, np.inf, room) if any_infinite else room
