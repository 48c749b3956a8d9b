"""Bound a cell from the values at its corners, and the curvature or the formula."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..problem import Array
from .audit import checked_values
from .cells import Cells, Finding
from .family import ROUNDING, Family, runs


@cache
def _unit_corners(axes: int) -> Array:
    return np.indices((2,) * axes).reshape(axes, 1, -1).astype(bool)


def _corner_values(family: Family, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The corners by axis, cell and number, and F at them."""
    corners = np.where(_unit_corners(family.axes), upper[..., None], lower[..., None])
    each = corners.shape[2]
    values = checked_values(family, np.repeat(owner, each), corners.reshape(family.axes, -1))
    return corners, values.reshape(-1, each)


def _under_estimates(
    family: Family,
    owner: Array,
    lower: Array,
    upper: Array,
    corners: Array,
    values: Array,
    sign: Array,
) -> tuple[Array, Array]:
    """Corner values whose interpolant stays below G, and each axis's part in the gap."""
    width = upper - lower
    if not family.is_formula:
        low, high, _ = family.slopes(owner, lower, upper)
        sag = np.minimum(family.curvature[:, owner] * width**2 / 8, (high - low) * width / 4)
        if family.has_integers:
            sag[family.integer[:, owner] & (width <= 1)] = 0.0
        margin = family.noise[owner] + ROUNDING * np.abs(values).max(axis=1)
        return values - (sag.sum(axis=0) + margin)[:, None], sag
    bend, floor = np.empty(len(owner)), np.empty(len(owner))
    for member, part in runs(owner):
        formula = family.oracles[member].knowledge.formula
        assert formula is not None
        box, positive = (lower[:-1, part], upper[:-1, part]), sign[part] > 0
        least, most = formula.span(*box)
        bend[part] = np.where(positive, *formula.bend(*box))
        floor[part] = np.where(positive, least, -most)
    result = sign[:, None] * corners[-1]
    own = values + result
    # Where the curvature is large or infinite, the formula's plain range is the better bound.
    flat_gap = own.mean(axis=1) - floor
    under = np.where((flat_gap < bend)[:, None], floor[:, None], own - bend[:, None]) - result
    sag = np.zeros(lower.shape)
    sag[0] = np.maximum(np.minimum(flat_gap, bend), 0.0)
    if family.has_integers:
        exact = (family.integer[0, owner] & (width[0] <= 1))[:, None]
        under = np.where(exact, values, under)
    return under - ROUNDING * (np.abs(own) + np.abs(result)).max(axis=1, keepdims=True), sag


def examine(family: Family, cells: Cells) -> Finding:
    owner, lower, upper = cells.owner, cells.lower, cells.upper
    corners, values = _corner_values(family, owner, lower, upper)
    values = values * cells.sign[:, None]
    under, sag = _under_estimates(family, owner, lower, upper, corners, values, cells.sign)
    # Heights above the lower corner keep their digits far from the origin.
    heights = ((cells.direction * (upper - lower))[..., None] * _unit_corners(family.axes)).sum(
        axis=0
    )
    base = (cells.direction * lower).sum(axis=0)
    reach = base + _highest_crossing(heights, under)
    point, violation, height = _best_point(family, cells, corners, values, under, heights)
    return Finding(reach, _blame(family, cells, values, sag), point, violation, base + height)


@cache
def _edges(axes: int) -> tuple[Array, Array, Array]:
    """Each edge of a box, in both directions: the corners that it joins, and its axis."""
    start, axis = np.indices((2**axes, axes)).reshape(2, -1)
    return start, start ^ (1 << (axes - 1 - axis)), axis


def _best_point(
    family: Family, cells: Cells, corners: Array, values: Array, under: Array, heights: Array
) -> tuple[Array, Array, Array]:
    """The highest point on an edge that should be a solution, or else the least violating corner.

    Returns the point, G at the corner next to it, and its height.
    """
    start, end, axis = _edges(family.axes)
    over = 2 * values - under
    before, after = over[:, start], over[:, end]
    crosses = (before < 0) & (after > 0) & ~family.integer[:, cells.owner].T[:, axis]
    share = np.where(crosses, before, 0.0) / np.where(crosses, before - after, 1.0)
    along = heights[:, start] + share * (heights[:, end] - heights[:, start])
    along = np.where(values[:, start] <= 0, along, -np.inf)
    every, best = np.arange(len(values)), along.argmax(axis=1)
    height = along[every, best]
    least = np.where(np.isnan(values), np.inf, values).argmin(axis=1)
    corner = np.where(height > -np.inf, start[best], least)
    point = corners[:, every, corner]
    point = point + share[every, best] * (corners[:, every, end[best]] - point)
    return np.clip(point, cells.lower, cells.upper), values[every, corner], height


def _blame(family: Family, cells: Cells, values: Array, sag: Array) -> Array:
    """Besides the curvature: twist between axes, and the gaps between whole numbers."""
    grid, blame = np.nan_to_num(values).reshape(-1, *(2,) * family.axes), sag.copy()
    for axis in range(family.inputs):
        rises = np.diff(grid, axis=axis + 1).reshape(len(values), -1)
        weight = np.where(family.integer[axis, cells.owner], 0.1, 1e-9)
        blame[axis] += np.ptp(rises, axis=1) / 16 + weight * np.abs(rises[:, 0])
    share = (cells.upper - cells.lower) / (family.upper - family.lower + 1e-300)[:, cells.owner]
    return np.where(np.isnan(values).any(axis=1), share, blame)


def _highest_crossing(heights: Array, under: Array) -> Array:
    """Bound the height of every mix of corners whose mixed `under` is at most 0.

    This is an LP with one row. Its dual has one multiplier, found by exchanging two corners.
    """
    every = np.arange(len(heights))
    inside, outside = under.argmin(axis=1), heights.argmax(axis=1)
    reach = np.where(under[every, inside] > 0, -np.inf, heights[every, outside])
    todo = np.flatnonzero((under[every, inside] <= 0) & (under[every, outside] > 0))
    heights, under, inside, outside = heights[todo], under[todo], inside[todo], outside[todo]
    every = every[: len(todo)]
    for _ in range(8 if len(todo) else 0):
        gain = np.maximum(heights[every, outside] - heights[every, inside], 0.0)
        multiplier = gain / (under[every, outside] - under[every, inside])
        scores = heights - multiplier[:, None] * under
        best = scores.argmax(axis=1)
        reach[todo] = np.minimum(reach[todo], scores[every, best])
        if np.all(scores[every, best] <= scores[every, inside] + 1e-12 * gain):
            break
        is_inside = under[every, best] <= 0
        inside, outside = np.where(is_inside, best, inside), np.where(is_inside, outside, best)
    return reach


def least_violation(family: Family, owner: Array, lower: Array, upper: Array, sign: Array) -> Array:
    corners, values = _corner_values(family, owner, lower, upper)
    under, _ = _under_estimates(family, owner, lower, upper, corners, sign[:, None] * values, sign)
    return under.min(axis=1)
