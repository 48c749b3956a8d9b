"""Bound a cell from one evaluation and the ranges of the function's slopes."""

from __future__ import annotations

import numpy as np

from ..problem import Array
from .audit import checked_values
from .cells import Cells, Finding, top_height
from .family import ROUNDING, Family
from .oracle import UNKNOWN_SLOPE


def examine(family: Family, cells: Cells) -> Finding:
    least, reach, finding = _slope_bounds(family, cells)
    reach = np.fmin(reach, top_height(cells.direction, cells.lower, cells.upper))
    finding.reach = np.where(least > 0, -np.inf, reach)
    if family.has_result:
        _move_to_graph(finding, cells)
    return finding


def _move_to_graph(finding: Finding, cells: Cells) -> None:
    """Each evaluation also tells the result that would make its point a solution."""
    point = finding.point.copy()
    result = point[-1] + cells.sign * finding.violation
    point[-1] = np.clip(result, cells.lower[-1], cells.upper[-1])
    violation = cells.sign * (result - point[-1])
    height = np.where(violation <= 0, (cells.direction * point).sum(axis=0), -np.inf)
    is_better = height > finding.height
    finding.point = np.where(is_better, point, finding.point)
    finding.violation = np.where(is_better, violation, finding.violation)
    finding.height = np.where(is_better, height, finding.height)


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


def least_violation(family: Family, owner: Array, lower: Array, upper: Array, sign: Array) -> Array:
    cells = Cells(owner, lower, upper, np.zeros(lower.shape), sign, np.ones(len(owner)))
    return _slope_bounds(family, cells)[0]
