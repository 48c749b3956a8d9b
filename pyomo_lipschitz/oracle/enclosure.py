"""The one question put to every kind of knowledge: how far can a solution lie in this cell?

With G = sign * F, a solution has G <= 0. Its height along a direction a is then at most the
cell's maximum of a.x - m G(x), for any multiplier m >= 0. Slopes bound G from one evaluation;
curvature and formulas bound it from the cell's corners.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..problem import Array
from .audit import checked_values
from .family import ROUNDING, Family, runs
from .oracle import UNKNOWN_SLOPE

# So many cells at a time keep the arrays in the processor's cache.
BLOCK = 4096


@dataclass
class Cells:
    """Boxes, each with the direction, sign and multiplier that it is asked about."""

    owner: Array
    lower: Array
    upper: Array
    direction: Array
    sign: Array
    multiplier: Array


@dataclass
class Finding:
    # No solution in the cell is higher. Minus infinity if the cell holds none.
    reach: Array
    # By axis: how much of `reach` is owed to the cell's width.
    blame: Array
    # An evaluated point, G there, and its height if G <= 0, or else minus infinity.
    point: Array
    violation: Array
    height: Array


def examine(family: Family, cells: Cells) -> Finding:
    if family.uses_corners:
        return _from_corners(family, cells)
    if len(cells.owner) <= BLOCK:
        return _from_slopes(family, cells)
    blocks = [
        _from_slopes(family, Cells(*(array[..., k : k + BLOCK] for array in vars(cells).values())))
        for k in range(0, len(cells.owner), BLOCK)
    ]
    return Finding(*(np.concatenate(part, -1) for part in zip(*(vars(b).values() for b in blocks))))


def value_range(family: Family, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds on F in each box; NaN where the function failed."""
    if family.uses_corners:
        corners, values = _corner_values(family, owner, lower, upper)
        ones = np.ones(len(owner))
        least, most = (
            _under_estimates(family, owner, lower, upper, corners, sign * values, sign * ones)[0]
            for sign in (1, -1)
        )
        return least.min(axis=1), -most.min(axis=1)
    nowhere, ones = np.zeros(lower.shape), np.ones(len(owner))
    least, most = (
        _slope_bounds(family, Cells(owner, lower, upper, nowhere, sign * ones, ones))[0]
        for sign in (1, -1)
    )
    return least, -most


def top_height(direction: Array, lower: Array, upper: Array) -> Array:
    return np.maximum(direction * lower, direction * upper).sum(axis=0)


def _from_slopes(family: Family, cells: Cells) -> Finding:
    least, reach, finding = _slope_bounds(family, cells)
    reach = np.fmin(reach, top_height(cells.direction, cells.lower, cells.upper))
    finding.reach = np.where(least > 0, -np.inf, reach)
    return finding


def _slope_bounds(family: Family, cells: Cells) -> tuple[Array, Array, Finding]:
    """The least G on each cell, the bound on the height, and the rest of the finding."""
    owner, lower, upper, direction = cells.owner, cells.lower, cells.upper, cells.direction
    low, high, max_norm = family.slopes(owner, lower, upper)
    low, high = low * cells.sign, high * cells.sign
    low, high = np.minimum(low, high), np.maximum(low, high)
    # The steepest that a.x - m G can climb when going up, and when going down, each axis.
    climb_up = direction - cells.multiplier * low
    climb_down = cells.multiplier * high - direction
    # Evaluate where both climbs end equally high (Baumann's centre): the bound is least there.
    up, down = np.maximum(climb_up, 0.0), np.maximum(climb_down, 0.0)
    share = up / (up + down + 1e-300)
    width = upper - lower
    blame = (down * share + 0.02 * (climb_up + climb_down)) * width
    inputs = family.inputs
    if family.has_max_norm:
        joint = max_norm < UNKNOWN_SLOPE
        share[:inputs] = np.where(joint, 0.5, share[:inputs])
        blame[:inputs] = np.where(joint, width[:inputs], blame[:inputs])
    if not family.is_local and (family.slope_high - family.slope_low).max() >= UNKNOWN_SLOPE:
        share = np.where(high - low >= UNKNOWN_SLOPE, np.round(share), share)
        blame = width * np.maximum(family.steepness[:, owner], 1e-300)
    point = family.snap(owner, np.where(share < 1, lower + share * width, upper), lower, upper)
    value = cells.sign * checked_values(family, owner, point)
    above, below = upper - point, point - lower
    fall = np.maximum(-low * above, high * below)
    climb = np.maximum(climb_up * above, climb_down * below)
    total_fall, total_climb = fall.sum(axis=0), climb.sum(axis=0)
    if family.has_max_norm:
        cube = max_norm * np.maximum(above, below)[:inputs].max(axis=0)
        own = np.maximum(direction * above, -direction * below)[:inputs].sum(axis=0)
        total_fall = np.minimum(total_fall, cube + fall[inputs:].sum(axis=0))
        total_climb = np.minimum(
            total_climb, own + cells.multiplier * cube + climb[inputs:].sum(axis=0)
        )
    height = (direction * point).sum(axis=0)
    sure = value - family.noise[owner] - ROUNDING * np.abs(value)
    reach = height - cells.multiplier * sure + total_climb
    finding = Finding(reach, blame, point, value, np.where(value <= 0, height, -np.inf))
    return sure - total_fall, reach, finding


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


def _from_corners(family: Family, cells: Cells) -> Finding:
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
    feasible_heights = np.where(values <= 0, heights, -np.inf)
    least = np.where(np.isnan(values), np.inf, values).argmin(axis=1)
    every = np.arange(len(owner))
    best = np.where(values[every, least] <= 0, feasible_heights.argmax(axis=1), least)
    grid = np.nan_to_num(values).reshape(-1, *(2,) * family.axes)
    blame = sag
    for axis in range(family.inputs):
        rises = np.diff(grid, axis=axis + 1).reshape(len(owner), -1)
        blame[axis] += np.ptp(rises, axis=1) / 16 + 1e-9 * np.abs(rises[:, 0])
    failed = np.isnan(values).any(axis=1)
    blame[:, failed] = ((upper - lower) / (family.upper - family.lower + 1e-300)[:, owner])[
        :, failed
    ]
    height = base + feasible_heights[every, best]
    return Finding(reach, blame, corners[:, every, best], values[every, best], height)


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
