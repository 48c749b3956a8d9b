"""Look for a function's steepest slopes before anything is excluded on the word of a constant."""

from __future__ import annotations

import numpy as np

from ..problem import Array
from .audit import SAFETY, check_all_kept, check_pairs
from .family import Family


def usual_samples(family: Family) -> float:
    """How many points to probe each member at, unless a tenth of the budget is less."""
    is_estimated = any(oracle.knowledge.estimated for oracle in family.oracles)
    starts = 0 if family.uses_corners and not is_estimated else 18 if family.is_costly else 48
    share = family.evaluator.budget / (10 * family.evaluator.accounts or 1)
    return min(starts * (family.inputs + 1), share)


def probe(family: Family, samples: float | None = None) -> None:
    """Test the declared knowledge, and set estimated constants, at about `samples` points each."""
    if family.is_formula:
        family.steepness[: family.inputs] = _measure(family, *_first_points(family, 4))[0].max(
            axis=2
        )
        return
    inputs = family.inputs
    estimated = [m for m, oracle in enumerate(family.oracles) if oracle.knowledge.estimated]
    count = max(int((samples or usual_samples(family)) / (1.5 * (inputs + 1))), 2)
    start, step = _first_points(family, count)
    slope, start_values, pairs = _measure(family, start, step)
    seen = [pairs]
    if family.uses_corners:
        # A third point on each line shows the curvature.
        seen.append(_measure(family, start[:, :, :1], 2 * step[:, :, :1])[2])
    steepest = slope.max(axis=2)
    # The steepest places are narrow, so close in on the best ones so far.
    random = np.random.default_rng(1)
    for radius in (0.15, 0.04) if count >= 8 else ():
        best = np.take_along_axis(start, slope.argmax(axis=2).T[None], axis=2)
        best = np.tile(best, max(count // (4 * inputs), 1))
        width = (family.upper - family.lower)[:, :, None]
        near = _snapped(family, best + radius * width * random.uniform(-1, 1, best.shape))
        near_slope, _, pairs = _measure(family, near, _inward_steps(family, near, 1e-3))
        start, slope = np.concatenate([start, near], 2), np.concatenate([slope, near_slope], 2)
        steepest = slope.max(axis=2)
        seen.append(pairs)
    family.magnitude = np.nan_to_num(np.abs(start_values)).max(axis=1)
    family.steepness[:inputs] = steepest
    for member in estimated:
        oracle = family.oracles[member]
        estimate = SAFETY * oracle.share_out(family.steepness[:, member])
        np.maximum(oracle.constants, estimate, out=oracle.constants)
    family.refresh()
    for pairs in seen:
        check_pairs(family, *pairs)
    check_all_kept(family)


def _first_points(family: Family, count: int) -> tuple[Array, Array]:
    """Corners, where slopes often peak, and scattered points: by axis, member and number."""
    unit = np.random.default_rng(0).uniform(size=(family.axes, 1, count))
    corners = min(count // 2, 2**family.inputs)
    unit[:, :, :corners] = np.round(unit[:, :, :corners])
    unit[:, :, 0] = 1.0
    if corners > 1:
        unit[:, :, 1] = 0.0
    lower, upper = family.lower[:, :, None], family.upper[:, :, None]
    start = _snapped(family, lower + unit * (upper - lower))
    return start, _inward_steps(family, start, 0.02 if family.uses_corners else 1e-3)


def _snapped(family: Family, points: Array) -> Array:
    whole = np.where(family.integer[:, :, None], np.round(points), points)
    return np.clip(whole, family.lower[:, :, None], family.upper[:, :, None])


def _inward_steps(family: Family, start: Array, share: float) -> Array:
    lower, upper = family.lower[:, :, None], family.upper[:, :, None]
    # Noise would drown a short step.
    share_by_member = np.where(family.error > 0, max(share, 0.03), share)[:, None]
    size = np.where(family.integer[:, :, None], 1.0, share_by_member * (upper - lower))
    return np.where(start - lower > upper - start, -size, size)


def _measure(
    family: Family, start: Array, step: Array
) -> tuple[Array, Array, tuple[Array, Array, Array, Array]]:
    """The slopes along each input at `start`, the values there, and the pairs of points."""
    axes, members, count = start.shape
    inputs = family.inputs
    points = np.repeat(start[..., None], inputs + 1, axis=3)
    for axis in range(inputs):
        points[axis, :, :, axis + 1] = _snapped(family, start + step)[axis]
    owner = np.repeat(family.members, count * (inputs + 1))
    values = family.evaluate(owner, points.reshape(axes, -1)).reshape(members, count, inputs + 1)
    rise = values[..., 1:] - values[..., :1]
    distance = np.abs(points[..., 1:] - points[..., :1]).max(axis=0)
    change = np.maximum(np.nan_to_num(np.abs(rise)) - 2 * family.error[:, None, None], 0.0)
    slope = change / np.where(distance > 0, distance, np.inf)
    pairs = (
        np.repeat(family.members, count * inputs),
        np.repeat(start, inputs, axis=2).reshape(axes, -1),
        points[..., 1:].reshape(axes, -1),
        rise.ravel(),
    )
    own_values = values[..., 0] + (start[-1] if family.has_result else 0.0)
    return slope.transpose(2, 0, 1), own_values, pairs
