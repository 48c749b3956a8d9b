"""Look for a function's steepest slopes, before a declared constant excludes anything."""

from __future__ import annotations

import numpy as np

from ...rows import Array
from .audit import check_all_kept, check_pairs
from .family import Family

# The share of a budget that sampling may take.
BUDGET_SHARE = 0.1
# The steepest places are narrow, so samples close in on them within these shares of the ranges.
ZOOMS = (0.15, 0.04)
# Steps as shares of the ranges: as a rule, to show curvature, and to stand out from noise.
SHORT_STEP, CURVATURE_STEP, NOISY_STEP = 1e-3, 0.02, 0.03

Pairs = tuple[Array, Array, Array, Array]


def audit_by_samples(family: Family, black_boxes: int) -> None:
    """Measure the family's slopes, and raise if they contradict what was declared.

    `black_boxes` is the number of those that share the budget.
    """
    starts = family.policy.audit_starts
    # Curvature is tested on lines, which every cell's corners provide.
    starts *= family.curvature is None
    share = BUDGET_SHARE * family.evaluator.budget / black_boxes
    for pairs in sample_slopes(family, min(starts * (family.inputs + 1), share)):
        check_pairs(family, *pairs)
    check_all_kept(family)


def sample_slopes(family: Family, samples: float) -> list[Pairs]:
    """Let the family observe about `samples` points each. Returns the pairs that were compared."""
    inputs = family.inputs
    count = max(int(samples / (1.5 * (inputs + 1))), 2)
    start, step = _first_points(family, count)
    slope, start_values, pairs = _measure(family, start, step)
    seen = [pairs]
    if family.curvature is not None:
        # A third point on each line shows the curvature.
        seen.append(_measure(family, start[:, :, :1], 2 * step[:, :, :1])[2])
    random = np.random.default_rng(1)
    for radius in ZOOMS if count >= 8 else ():
        best = np.take_along_axis(start, slope.argmax(axis=2).T[None], axis=2)
        best = np.tile(best, max(count // (4 * inputs), 1))
        width = (family.upper - family.lower)[:, :, None]
        near = _snapped(family, best + radius * width * random.uniform(-1, 1, best.shape))
        near_slope, _, pairs = _measure(family, near, _inward_steps(family, near, SHORT_STEP))
        start, slope = np.concatenate([start, near], 2), np.concatenate([slope, near_slope], 2)
        seen.append(pairs)
    family.observe(np.nan_to_num(np.abs(start_values)).max(axis=1), slope.max(axis=2))
    return seen


def _first_points(family: Family, count: int) -> tuple[Array, Array]:
    """Corners, where slopes often peak, and scattered points: by axis, member and number."""
    unit = np.random.default_rng(0).uniform(size=(family.axes, 1, count))
    corners = min(count // 2, 2 ** min(family.inputs, 30))
    unit[:, :, :corners] = np.round(unit[:, :, :corners])
    unit[:, :, 0] = 1.0
    if corners > 1:
        unit[:, :, 1] = 0.0
    lower, upper = family.lower[:, :, None], family.upper[:, :, None]
    start = _snapped(family, lower + unit * (upper - lower))
    return start, _inward_steps(
        family, start, SHORT_STEP if family.curvature is None else CURVATURE_STEP
    )


def _snapped(family: Family, points: Array) -> Array:
    whole = np.where(family.integer[:, :, None], np.round(points), points)
    return np.clip(whole, family.lower[:, :, None], family.upper[:, :, None])


def _inward_steps(family: Family, start: Array, share: float) -> Array:
    lower, upper = family.lower[:, :, None], family.upper[:, :, None]
    share_by_member = np.where(family.error > 0, max(share, NOISY_STEP), share)[:, None]
    size = np.where(family.integer[:, :, None], 1.0, share_by_member * (upper - lower))
    return np.where(start - lower > upper - start, -size, size)


def _measure(family: Family, start: Array, step: Array) -> tuple[Array, Array, Pairs]:
    """The slopes along each input at `start`, the values there, and the pairs of points."""
    axes, members, count = start.shape
    inputs = family.inputs
    points = np.repeat(start[..., None], inputs + 1, axis=3)
    for axis in range(inputs):
        points[axis, :, :, axis + 1] = _snapped(family, start + step)[axis]
    owner = np.repeat(family.everyone, count * (inputs + 1))
    values = family.evaluate(owner, points.reshape(axes, -1)).reshape(members, count, inputs + 1)
    rise = values[..., 1:] - values[..., :1]
    distance = np.abs(points[..., 1:] - points[..., :1]).max(axis=0)
    change = np.maximum(np.nan_to_num(np.abs(rise)) - 2 * family.error[:, None, None], 0.0)
    slope = change / np.where(distance > 0, distance, np.inf)
    pairs = (
        np.repeat(family.everyone, count * inputs),
        np.repeat(start, inputs, axis=2).reshape(axes, -1),
        points[..., 1:].reshape(axes, -1),
        rise.ravel(),
    )
    own_values = values[..., 0] + (start[-1] if family.has_result else 0.0)
    return slope.transpose(2, 0, 1), own_values, pairs
