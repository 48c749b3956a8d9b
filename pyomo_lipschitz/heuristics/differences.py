"""The slopes of black boxes, by difference quotients."""

from __future__ import annotations

import numpy as np

from ..enclosure.family import Family
from ..rows import Array
from .slope_memory import SlopeMemory

# A difference quotient's step lies between these shares of the range, by the function's noise.
SHORTEST_STEP, LONGEST_STEP = 1e-7, 0.1
# And it is at least this share of the argument, or rounding would swallow it.
LEAST_RELATIVE_STEP = 1e-11
# On a range that is this many times the argument's size, steps follow the size instead.
WIDE_RANGE = 1e4


class Differences:
    def __init__(self, family: Family) -> None:
        self._family, width = family, family.upper - family.lower
        self._memory = SlopeMemory(width) if family.is_costly else None
        # The step that balances truncation against noise.
        swing = (family.steepness * width).max(axis=0) + 1e-300
        self._share = np.clip(np.sqrt(family.noise / swing), SHORTEST_STEP, LONGEST_STEP)

    def at(self, owner: Array, points: Array, moves_integers: bool) -> tuple[Array, Array]:
        """F and its slopes. A slope is 0 where it cannot be measured."""
        family = self._family
        if self._memory is None:
            return self._measure(owner, points, moves_integers)
        values, slopes = family.evaluate(owner, points), np.full(points.shape, np.nan)
        is_usual = not (moves_integers and family.has_integers)
        if is_usual:
            slopes = self._memory.predict(owner, points, values, family.noise[owner])
        new = np.isnan(slopes).any(axis=0) & ~np.isnan(values)
        slopes[:, new] = self._measure(owner[new], points[:, new], moves_integers)[1]
        if is_usual:
            self._memory.learn(owner[new], points[:, new], values[new], slopes[:, new])
        return values, np.nan_to_num(slopes)

    def _measure(self, owner: Array, points: Array, moves_integers: bool) -> tuple[Array, Array]:
        family, size = self._family, np.abs(points)
        lower, upper = family.lower.take(owner, axis=1), family.upper.take(owner, axis=1)
        width = np.minimum(upper - lower, WIDE_RANGE * np.maximum(size, 1.0))
        step = np.maximum(self._share[owner] * width, LEAST_RELATIVE_STEP * size)
        if family.has_integers:
            step[family.integer[:, owner]] = moves_integers
        step[points + step > upper] *= -1
        values, slopes = self._quotients(owner, points, np.maximum(points + step, lower))
        if family.may_fail and (has_failed := np.isnan(slopes) & ~np.isnan(values)).any():
            # Where the function fails on one side, try the other.
            moved = np.clip(points - step * has_failed, lower, upper)
            slopes[has_failed] = self._quotients(owner, points, moved)[1][has_failed]
        slopes[np.isnan(slopes)] = 0.0
        return values, slopes

    def _quotients(self, owner: Array, points: Array, moved: Array) -> tuple[Array, Array]:
        """One call serves the points, and each with one input moved."""
        inputs, axis = self._family.inputs, np.arange(self._family.inputs)
        trials = points[..., None].repeat(inputs + 1, axis=2)
        trials[axis, :, axis] = moved[:inputs]
        step, wanted = (moved - points)[:inputs], np.ones(trials.shape[1:], bool)
        wanted[:, :inputs] = step.T != 0
        found, slopes = np.zeros(wanted.shape), np.full(points.shape, -1.0)
        found[wanted] = self._family.evaluate(owner[wanted.nonzero()[0]], trials[:, wanted])
        slopes[:inputs] = np.where(step == 0, 0.0, (found[:, :-1] - found[:, -1:]).T / step)
        return found[:, -1], slopes
