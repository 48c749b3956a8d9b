"""Good points of a reduced space, from batches of samples. It needs no slopes."""

from __future__ import annotations

import numpy as np

from ...outcome import Clock
from ...rows import Array
from .reduced_space import ReducedSpace

GENERATIONS, PARENTS = 14, 16
# The samples of a generation: at least, at most, and in between for this much work.
FEWEST, MOST, WORK = 128, 1024, 2e6
# A child's step, as a share of the ranges, lies between these powers of ten.
STEP_POWERS = -2.0, -0.3


def ranked(space: ReducedSpace, points: Array) -> tuple[Array, Array]:
    """The points, the best first; and the objective of each, infinite if it is no solution."""
    points = np.where(space.integer[:, None], np.rint(points), points)
    points = np.clip(points, space.lower[:, None], space.upper[:, None])
    values = space.graph.values(points)
    scale = np.nan_to_num(np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)) + 1e-300
    misses = np.maximum(space.least[:, None] - values, values - space.most[:, None]).clip(min=0)
    miss = np.nan_to_num((misses / scale[:, None]).sum(axis=0), nan=np.inf, posinf=np.inf)
    order = np.lexsort([values[0], miss])
    return points[:, order], np.where(miss > 0, np.inf, values[0])[order]


def evolved(space: ReducedSpace, clock: Clock) -> Array:
    """The best point of an evolution strategy, whose children move along a few axes."""
    random, axes = np.random.default_rng(0), len(space.lower)
    count, width = int(np.clip(WORK / space.graph.work, FEWEST, MOST)), space.upper - space.lower
    points = space.lower[:, None] + width[:, None] * random.uniform(size=(axes, 2 * count))
    for _ in range(GENERATIONS):
        clock.check()
        parents = ranked(space, points)[0][:, :PARENTS]
        steps = random.normal(size=(axes, count)) * 10 ** random.uniform(*STEP_POWERS, count)
        steps *= random.uniform(size=(axes, count)) < random.uniform(1 / axes, 1, count)
        children = parents[:, random.integers(PARENTS, size=count)]
        points = np.hstack([parents, children + steps * (width + space.integer)[:, None]])
    return ranked(space, points)[0][:, 0]
