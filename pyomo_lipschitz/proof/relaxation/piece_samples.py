"""Sample pieces on a coarse grid, and find roots between its points. No claim rests on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...rows import Array
from ...run.node.pieces import Batch
from .sample_values import Sampler

# A grid of more axes has too many corners.
MOST_GRID_AXES = 9


@dataclass
class Samples:
    # By piece, sample and axis.
    points: Array
    # By piece and sample: 0 at a root, NaN at a failure or where there is no sample.
    values: Array
    # By piece and axis: how much F changes across the piece, and how far that is from linear.
    effect: Array
    nonlinearity: Array


@dataclass(frozen=True)
class _Grid:
    # By axis and point, in the unit cube.
    points: Array
    # Pairs of neighbours, and by edge and axis whether it runs along that axis.
    start: Array
    end: Array
    along: Array
    # Each edge's length, and the weights that average the edges by axis.
    length: Array
    mean_by_axis: Array


@cache
def _grid(counts: tuple[int, ...]) -> _Grid:
    axes = len(counts)
    if axes <= MOST_GRID_AXES:
        points = np.indices(counts).reshape(axes, -1) / (np.array(counts)[:, None] - 1)
        number = np.arange(points.shape[1]).reshape(counts)
        start = np.concatenate([np.delete(number, -1, axis).ravel() for axis in range(axes)])
        end = np.concatenate([np.delete(number, 0, axis).ravel() for axis in range(axes)])
    else:
        # Too many corners: walk along edges from one random corner to the next.
        flips = np.random.default_rng(0).permuted(np.tile(np.arange(axes), (24, 1)), axis=1)
        flips = np.concatenate([np.arange(axes), flips[:, : axes - 3].ravel()])
        points = np.cumsum(np.arange(axes)[:, None] == np.append(-1, flips), axis=1) % 2.0
        start, end = np.arange(len(flips)), np.arange(len(flips)) + 1
    steps = np.abs(points[:, start] - points[:, end]).T
    along = 1.0 * (steps > 0)
    return _Grid(points, start, end, along, steps.sum(axis=1), along / along.sum(axis=0))


def sample(batch: Batch, focus: Array | None = None, focus_values: Array | None = None) -> Samples:
    """Sample each piece; with a `focus`, one point a piece, also look for the roots next to it."""
    family = batch.family
    count = batch.enclosure.effort.grid.get(family.inputs, 2)
    grid = _grid((count,) * family.inputs + (2,) * family.has_result)
    sampler = Sampler(batch, focus, focus_values)
    surrogates_pay = len(batch.pieces) > family.policy.pieces_for_surrogates
    points, values = sampler.on_grid(
        grid.points, surrogates_pay and count > 2 and not family.has_integers
    )
    width = batch.upper - batch.lower
    size = values.shape[1]
    effect, nonlinearity = _describe(grid, values)
    nonlinearity += batch.enclosure.unseen_nonlinearity(batch.owner, width).T
    parts = [(points, values), sampler.witnesses]
    if focus is not None and focus_values is not None:
        parts.append(sampler.at(_rays(batch, focus, focus_values, grid, values, effect)))
    points, values = (np.concatenate(part, axis=-1) for part in zip(*parts))
    piece, edge = np.nonzero(values[:, grid.start] * values[:, grid.end] < 0)
    start, end = grid.start[edge], grid.end[edge]
    if focus is not None and focus_values is not None:
        points = np.concatenate([points, focus[..., None]], 2)
        values = np.hstack([values, focus_values[:, None]])
        more_piece, more_end = _spokes(points, values, size, effect / (width.T + 1e-300))
        piece = np.concatenate([piece, more_piece])
        order = np.argsort(piece, kind="stable")
        start = np.concatenate([start, np.full(len(more_end), values.shape[1] - 1)])[order]
        piece, end = piece[order], np.concatenate([end, more_end])[order]
    roots, root_values = _roots(
        sampler,
        piece,
        (points[:, piece, start], values[piece, start]),
        (points[:, piece, end], values[piece, end]),
    )
    place = np.arange(len(piece)) - np.searchsorted(piece, piece)
    room = place.max(initial=-1) + 1
    padded_points = np.repeat(batch.lower[..., None], room, axis=2)
    padded_values = np.full((len(batch.owner), room), np.nan)
    padded_points[:, piece, place], padded_values[piece, place] = roots, root_values
    points = np.concatenate([points, padded_points], 2).transpose(1, 2, 0)
    return Samples(points, np.hstack([values, padded_values]), effect, nonlinearity)


def _describe(grid: _Grid, values: Array) -> tuple[Array, Array]:
    rise = (values.take(grid.end, axis=1) - values.take(grid.start, axis=1)) / grid.length
    rise[np.isnan(rise)] = 0.0
    deviation = rise - (rise @ grid.mean_by_axis) @ grid.along.T
    return np.abs(rise) @ grid.mean_by_axis, np.abs(deviation) @ grid.mean_by_axis


def _rays(
    batch: Batch, focus: Array, focus_values: Array, grid: _Grid, values: Array, effect: Array
) -> Array:
    """Points along each axis from the focus, about twice as far as a root should be."""
    family, width = batch.family, batch.upper - batch.lower
    share = np.minimum(2 * np.abs(focus_values) / (effect.T + 1e-300), 1.0)
    step = np.where(family.integer[:, batch.owner], np.ceil(share * width), share * width)
    steps = step[..., None] * np.eye(family.axes)[:, None]
    if not batch.enclosure.effort.looks_uphill:
        trend = np.nan_to_num(values[:, grid.end] - values[:, grid.start]) @ grid.along
        return focus[..., None] - steps * np.sign(trend * focus_values[:, None])
    return focus[..., None] + np.concatenate([steps, -steps], axis=2)


def _spokes(points: Array, values: Array, grid_size: int, metric: Array) -> tuple[Array, Array]:
    """Samples across a root from the focus: those off the grid, and the nearest one on it."""
    across = values * values[:, -1:] < 0
    distance = np.abs((points[..., :grid_size] - points[..., -1:]) * metric.T[..., None]).sum(
        axis=0
    )
    nearest = np.where(across[:, :grid_size], distance, np.inf).argmin(axis=1)
    across[:, :grid_size] &= np.arange(grid_size) == nearest[:, None]
    piece, sample = np.nonzero(across)
    return piece, sample


def _roots(
    sampler: Sampler,
    piece: Array,
    start: tuple[Array, Array],
    end: tuple[Array, Array],
) -> tuple[Array, Array]:
    """A point on each segment where F is 0, by Anderson and Bjorck's false position."""
    batch, (old, old_value), (new, new_value) = sampler.batch, start, end
    family, owner = batch.family, batch.owner[piece]
    if not len(owner):
        return old, old_value
    lower, upper = np.minimum(old, new), np.maximum(old, new)
    accuracy, rough = sampler.accuracy[piece], np.arange(len(piece))
    for _ in range(batch.enclosure.effort.root_steps):
        share = new_value / (new_value - old_value)
        trial = family.snap(owner, new + share * (old - new), lower, upper)
        value = np.full(len(piece), np.nan)
        value[rough] = sampler.values(piece[rough], trial[:, rough])
        # What the next step would leave, since the error is about squared by each.
        left = value**2 / np.minimum(np.abs(old_value), np.abs(new_value))
        rough, stays = np.flatnonzero(left > accuracy), np.isnan(value)
        trial, value = np.where(stays, new, trial), np.where(stays, new_value, value)
        crossed = value * new_value < 0
        damping = 1 - value / np.where(new_value == 0, 1.0, new_value)
        damping = np.where(stays, 1.0, np.where(damping > 0, damping, 0.5))
        old = np.where(crossed, new, old)
        old_value = np.where(crossed, new_value, old_value * damping)
        new, new_value = trial, value
        if not len(rough):
            break
    root = new + new_value / (new_value - old_value) * (old - new)
    if not family.has_integers:
        return root, np.zeros(len(owner))
    # Between whole numbers there is no root to find.
    jumps = (family.integer[:, owner] & (old != new)).any(axis=0)
    return np.where(jumps, new, root), np.where(jumps, new_value, 0.0)
