"""Estimate a function's noise from a few close points.

Along a short line, the fourth differences of a smooth function vanish, and those of independent
errors of deviation s have the mean square 70 s^2. See More and Wild, "Estimating computational
noise", SIAM Journal on Scientific Computing 33 (2011).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...rows import Array

POINTS, MOST_LINES = 7, 16
# The line starts at this share of each range, which is no likely kink, and has steps of this one.
START, STEP = 0.3819, 1e-4


def noise_levels(
    values: Callable[[Array, Array], Array], lower: Array, upper: Array, integer: Array
) -> Array:
    """The deviation in each box. `values` takes owners and points; the boxes are by owner.

    Of many owners, each takes the level of a near one in their order.
    """
    stride = -(-lower.shape[1] // MOST_LINES)
    owner, nearest = np.arange(0, lower.shape[1], stride), np.arange(lower.shape[1]) // stride
    lower, upper, integer = lower[:, owner], upper[:, owner], integer[:, owner]
    count, width = len(owner), upper - lower
    start = np.where(integer, np.rint(lower + START * width), lower + START * width)
    points = start[..., None] + (STEP * width * ~integer)[..., None] * np.arange(POINTS)
    found = values(owner.repeat(POINTS), points.reshape(len(lower), -1))
    differences = np.diff(found.reshape(count, POINTS), 4)
    return np.nan_to_num(np.sqrt((differences**2).mean(axis=1) / 70))[nearest]
