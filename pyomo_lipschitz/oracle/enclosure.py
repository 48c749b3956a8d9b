"""The one question put to every kind of knowledge: how far can a solution lie in this cell?

With G = sign * F, a solution has G <= 0. Its height along a direction a is then at most the
cell's maximum of a.x - m G(x), for any multiplier m >= 0. Slopes bound G from one evaluation;
curvature and formulas bound it from the cell's corners.
"""

from __future__ import annotations

import numpy as np

from ..problem import Array
from . import by_corners, by_slopes
from .cells import Cells, Finding
from .family import Family

# So many evaluations at a time keep the arrays in the processor's cache.
BLOCK = 4096


def examine(family: Family, cells: Cells) -> Finding:
    method = by_corners.examine if family.uses_corners else by_slopes.examine
    size = max(BLOCK >> family.axes, 1) if family.uses_corners else BLOCK
    if len(cells.owner) <= size:
        return method(family, cells)
    blocks = [
        method(family, Cells(*(array[..., k : k + size] for array in vars(cells).values())))
        for k in range(0, len(cells.owner), size)
    ]
    parts = zip(*(vars(block).values() for block in blocks))
    return Finding(*(np.concatenate(part, axis=-1) for part in parts))


def value_range(family: Family, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds on F in each box; NaN where the function failed."""
    least = by_corners.least_violation if family.uses_corners else by_slopes.least_violation
    ones = np.ones(len(owner))
    return least(family, owner, lower, upper, ones), -least(family, owner, lower, upper, -ones)
