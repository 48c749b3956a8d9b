"""Separate many points at once, each from the convex hull of its own few samples.

For a point p and samples s_i, the LP

    minimise above.u + below.v  with  sum_i l_i s_i + u - v = p,  sum_i l_i = 1,  l, u, v >= 0

has the dual: maximise a.p - max_i a.s_i, for -below <= a <= above. So its multipliers are the
normal of a facet that p lies beyond. All LPs take their simplex steps together. Any normal can be
proven into a valid cut, so a step that goes wrong costs nothing but depth.
"""

from __future__ import annotations

import numpy as np

from ...rows import Array

# Steps for each line of the LP, the least gain that is worth one, and the least pivot.
STEPS_PER_LINE, LEAST_GAIN, LEAST_PIVOT = 6, 1e-11, 1e-9


def facet_normals(samples: Array, points: Array, above: Array, below: Array) -> Array:
    """`samples` is by point, sample and axis. The rest is by point and axis, and of size near 1."""
    count, size, axes = samples.shape
    every, unit = np.arange(count), np.eye(axes + 1)[:axes]
    offsets = samples - points[:, None]
    slacks = np.broadcast_to(np.vstack([unit, -unit]), (count, 2 * axes, axes + 1))
    columns = np.concatenate([np.dstack([offsets, np.ones((count, size))]), slacks], axis=1)
    costs = np.hstack([np.zeros((count, size)), above, below])
    distances = np.maximum(-offsets * above[:, None], offsets * below[:, None]).sum(axis=2)
    nearest = offsets[every, distances.argmin(axis=1)]
    # The first basis holds the nearest sample, and one slack an axis.
    signs = np.where(nearest > 0, -1.0, 1.0)
    inverse = np.zeros((count, axes + 1, axes + 1))
    inverse[:, np.arange(axes), np.arange(axes)] = signs
    inverse[:, :axes, axes], inverse[:, axes, axes] = np.abs(nearest), 1.0
    basic_costs = np.column_stack([np.where(signs > 0, above, below), np.zeros(count)])
    normals, open_ = np.zeros((count, axes)), every
    for _ in range(STEPS_PER_LINE * (axes + 1)):
        duals = np.einsum("pr,prl->pl", basic_costs, inverse)
        normals[open_] = duals[:, :axes]
        gains = np.einsum("pcl,pl->pc", columns, duals) - costs
        entering = gains.argmax(axis=1)
        if not (goes_on := gains.max(axis=1) > LEAST_GAIN).all():
            parts = open_, entering, columns, costs, inverse, basic_costs
            open_, entering, columns, costs, inverse, basic_costs = (p[goes_on] for p in parts)
        if not len(open_):
            break
        own = every[: len(open_)]
        change = np.einsum("prl,pl->pr", inverse, columns[own, entering])
        ratios = np.where(change > LEAST_PIVOT, np.abs(inverse[..., axes]) / change, np.inf)
        leaving = ratios.argmin(axis=1)
        line = inverse[own, leaving] / np.maximum(change[own, leaving], LEAST_PIVOT)[:, None]
        inverse -= change[..., None] * line[:, None]
        inverse[own, leaving], basic_costs[own, leaving] = line, costs[own, entering]
    return np.clip(np.nan_to_num(normals), -below, above)
