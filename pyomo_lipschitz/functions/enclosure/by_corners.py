"""Enclose a function on a cell by the values at its corners, and its curvature or slopes."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...rows import Array
from ...tolerances import FUNCTION_ROUNDING, UNKNOWN_SLOPE
from .audit import checked_values
from .cell_enclosure import Enclosure
from .cells import Cells, Finding
from .cost_policy import Effort
from .family import Family

# Exchanges that the LP over a cell's corners may take. Its bound is valid after any of them.
MOST_EXCHANGES = 8

# Corners bound a cell so well that a proof of many cells points to a poor direction, and that
# proofs mend a rough root more cheaply than further samples would.
EFFORT = Effort(
    cells=3,
    most_cells=5000,
    grid={},
    root_steps=0,
    looks_uphill=False,
    tightness=0.2,
    least_cells_to_screen=8,
    looseness_left=0.3,
)


class CornerEnclosure(Enclosure):
    """With I the multilinear interpolant of the corners, and w_j the cell's widths,

        |F(x) - I(x)| <= sum_j min(M_j w_j^2 / 8, (high_j - low_j) w_j / 4),

    where M_j bounds the pure second derivative along axis j, and the slope lies between low_j and
    high_j. This is the error of linear interpolation, applied to one axis after the other. I(x) is
    a mix of the corners' values, so the greatest activity of a solution is an LP over that mix.
    """

    @property
    def effort(self) -> Effort:
        return EFFORT

    def __init__(self, family: Family) -> None:
        super().__init__(family, 2**family.axes)

    def least(self, owner: Array, lower: Array, upper: Array, sign: Array) -> Array:
        values = sign[:, None] * _corner_values(self.family, owner, lower, upper)[1]
        return _under_estimates(self.family, owner, lower, upper, values)[0].min(axis=1)

    def halvings(self, owner: Array, max_cells: int) -> int:
        return 1

    def unseen_nonlinearity(self, owner: Array, width: Array) -> Array:
        assert self.family.curvature is not None
        curvature = self.family.curvature[:, owner]
        return np.where(curvature < UNKNOWN_SLOPE, curvature, 0.0) * width**2

    def _examine(self, cells: Cells) -> tuple[Finding, Array]:
        family, owner, lower, upper = self.family, cells.owner, cells.lower, cells.upper
        corners, values = _corner_values(family, owner, lower, upper)
        values = values * cells.sign[:, None]
        under, sag = _under_estimates(family, owner, lower, upper, values)
        # Heights above the lower corner keep their digits far from the origin.
        rises = (cells.direction * (upper - lower))[..., None]
        activities = (rises * unit_corners(family.axes)).sum(axis=0)
        base = (cells.direction * lower).sum(axis=0)
        support = base + _highest_crossing(activities, under)
        point, violation, activity = _best_point(family, cells, corners, values, under, activities)
        finding = Finding(support, point, violation, base + activity)
        return finding, _looseness(family, cells, values, sag)


@cache
def unit_corners(axes: int) -> Array:
    return np.indices((2,) * axes).reshape(axes, 1, -1).astype(bool)


def _corner_values(family: Family, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The corners by axis, cell and number, and F at them."""
    corners = np.where(unit_corners(family.axes), upper[..., None], lower[..., None])
    each = corners.shape[2]
    values = checked_values(family, np.repeat(owner, each), corners.reshape(family.axes, -1))
    return corners, values.reshape(-1, each)


def interpolation_errors(family: Family, owner: Array, lower: Array, upper: Array) -> Array:
    """By axis, how far F can be from the multilinear interpolant of each cell's corners."""
    assert family.curvature is not None
    width, (low, high, _) = upper - lower, family.slopes(owner, lower, upper)
    sag = np.minimum(family.curvature[:, owner] * width**2 / 8, (high - low) * width / 4)
    if family.has_integers:
        sag[family.integer[:, owner] & (width <= 1)] = 0.0
    return sag


def _under_estimates(
    family: Family, owner: Array, lower: Array, upper: Array, values: Array
) -> tuple[Array, Array]:
    """Corner values whose interpolant stays below G, and each axis's part in the gap."""
    sag = interpolation_errors(family, owner, lower, upper)
    margin = family.noise[owner] + FUNCTION_ROUNDING * np.abs(values).max(axis=1)
    return values - (sag.sum(axis=0) + margin)[:, None], sag


@cache
def _edges(axes: int) -> tuple[Array, Array, Array]:
    """Each edge of a box, in both directions: the corners that it joins, and its axis."""
    start, axis = np.indices((2**axes, axes)).reshape(2, -1)
    return start, start ^ (1 << (axes - 1 - axis)), axis


def _best_point(
    family: Family, cells: Cells, corners: Array, values: Array, under: Array, activities: Array
) -> tuple[Array, Array, Array]:
    """The highest point on an edge that should be a solution, or else the least violating corner.

    Returns the point, G at the corner next to it, and its activity.
    """
    start, end, axis = _edges(family.axes)
    over = 2 * values - under
    before, after = over[:, start], over[:, end]
    crosses = (before < 0) & (after > 0) & ~family.integer[:, cells.owner].T[:, axis]
    share = np.where(crosses, before, 0.0) / np.where(crosses, before - after, 1.0)
    along = activities[:, start] + share * (activities[:, end] - activities[:, start])
    along = np.where(values[:, start] <= 0, along, -np.inf)
    every, best = np.arange(len(values)), along.argmax(axis=1)
    activity = along[every, best]
    least = np.where(np.isnan(values), np.inf, values).argmin(axis=1)
    corner = np.where(activity > -np.inf, start[best], least)
    point = corners[:, every, corner]
    point = point + share[every, best] * (corners[:, every, end[best]] - point)
    return np.clip(point, cells.lower, cells.upper), values[every, corner], activity


def _looseness(family: Family, cells: Cells, values: Array, sag: Array) -> Array:
    """Besides the curvature: twist between axes, and the gaps between whole numbers."""
    grid, looseness = np.nan_to_num(values).reshape(-1, *(2,) * family.axes), sag.copy()
    for axis in range(family.inputs):
        rises = np.diff(grid, axis=axis + 1).reshape(len(values), -1)
        weight = np.where(family.integer[axis, cells.owner], 0.1, 1e-9)
        looseness[axis] += np.ptp(rises, axis=1) / 16 + weight * np.abs(rises[:, 0])
    share = (cells.upper - cells.lower) / (family.upper - family.lower + 1e-300)[:, cells.owner]
    return np.where(np.isnan(values).any(axis=1), share, looseness)


def _highest_crossing(activities: Array, under: Array) -> Array:
    """Bound the activity of every mix of corners whose mixed `under` is at most 0.

    This is an LP with one row. Its dual has one multiplier, found by exchanging two corners.
    """
    every = np.arange(len(activities))
    inside, outside = under.argmin(axis=1), activities.argmax(axis=1)
    support = np.where(under[every, inside] > 0, -np.inf, activities[every, outside])
    todo = np.flatnonzero((under[every, inside] <= 0) & (under[every, outside] > 0))
    activities, under, inside, outside = activities[todo], under[todo], inside[todo], outside[todo]
    every = every[: len(todo)]
    for _ in range(MOST_EXCHANGES if len(todo) else 0):
        gain = np.maximum(activities[every, outside] - activities[every, inside], 0.0)
        multiplier = gain / (under[every, outside] - under[every, inside])
        scores = activities - multiplier[:, None] * under
        best = scores.argmax(axis=1)
        support[todo] = np.minimum(support[todo], scores[every, best])
        if np.all(scores[every, best] <= scores[every, inside] + 1e-12 * gain):
            break
        is_inside = under[every, best] <= 0
        inside, outside = np.where(is_inside, best, inside), np.where(is_inside, outside, best)
    return support
