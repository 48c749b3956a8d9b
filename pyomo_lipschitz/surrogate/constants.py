"""Guess a function's Lipschitz constants from the points that a search has evaluated."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..enclosure.estimation import SAFETY
from ..rows import Array

# The latest so many points are used, each with its nearest neighbours.
MOST_POINTS = 1000
# Axes along which a neighbourhood spreads less than this share of its widest say nothing.
LEAST_SPREAD = 1e-2


def estimated_constants(points: Array, values: Array) -> tuple[float, ...]:
    """`SAFETY` times the steepest slopes of planes through neighbours. `points` has one a line."""
    has_value = ~np.isnan(values)
    points, values = points[has_value][-MOST_POINTS:], values[has_value][-MOST_POINTS:]
    if len(points) < 2:
        return (0.0,) * points.shape[1]
    width = np.ptp(points, axis=0)
    unit = points / np.where(width > 0, width, 1.0)
    neighbours = cKDTree(unit).query(unit, min(2 * len(width), len(points) - 1) + 1)[1][:, 1:]
    steps, rises = unit[neighbours] - unit[:, None], values[neighbours] - values[:, None]
    slopes = np.abs(np.linalg.pinv(steps, LEAST_SPREAD) @ rises[..., None]).max(axis=0)[:, 0]
    allowed = np.abs(steps) @ slopes
    # The constants have to explain each pair too.
    factor = max(SAFETY, (np.abs(rises)[allowed > 0] / allowed[allowed > 0]).max(initial=0.0))
    return tuple((factor * slopes / np.where(width > 0, width, 1.0)).tolist())
