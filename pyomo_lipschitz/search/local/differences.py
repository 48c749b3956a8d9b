"""The slopes of calls: a known graph's derivatives, and otherwise difference quotients."""

from __future__ import annotations

import numpy as np

from ...functions.enclosure.family import Family
from ...functions.enclosure.graph_surface import GraphSurface
from ...rows import Array
from ...run.call_arrays import CallArrays
from .slope_memory import SlopeMemory

# A difference quotient's step lies between these shares of the range, by the function's noise.
SHORTEST_STEP, LONGEST_STEP = 1e-7, 0.1
# And it is at least this share of the argument, or rounding would swallow it.
LEAST_RELATIVE_STEP = 1e-11
# On a range that is this many times the argument's size, steps follow the size instead.
WIDE_RANGE = 1e4
# Derivatives are taken this share of a range away from its ends.
INSIDE = 1e-9


class Differences:
    """Its methods take calls by number, and their inputs. They know nothing of results."""

    def __init__(self, calls: CallArrays) -> None:
        self._calls, function, width = calls, calls.function, calls.upper - calls.lower
        self.integer = function.integer[: calls.inputs, calls.owner]
        self._memory, self._noise = None, np.zeros(len(calls.owner))
        if isinstance(function, Family):
            self._memory = SlopeMemory(width) if function.policy.predicts_slopes else None
            self._noise = function.noise[calls.owner]
        # The step that balances truncation against noise.
        swing = (calls.steepness()[: calls.inputs] * width).max(axis=0) + 1e-300
        self._share = np.clip(np.sqrt(self._noise / swing), SHORTEST_STEP, LONGEST_STEP)

    def at(self, members: Array, points: Array, moves_integers: bool) -> tuple[Array, Array]:
        """The function's values and slopes. A slope is 0 where it cannot be measured."""
        function = self._calls.function
        if isinstance(function, GraphSurface) and not (moves_integers and self.integer.any()):
            return self._values(members, points), self._derivatives(function, members, points)
        if self._memory is None:
            return self._measure(members, points, moves_integers)
        values, slopes = self._values(members, points), np.full(points.shape, np.nan)
        is_usual = not (moves_integers and self.integer.any())
        if is_usual:
            slopes = self._memory.predict(members, points, values, self._noise[members])
        new = np.isnan(slopes).any(axis=0) & ~np.isnan(values)
        slopes[:, new] = self._measure(members[new], points[:, new], moves_integers, values[new])[1]
        if is_usual:
            self._memory.learn(members[new], points[:, new], values[new], slopes[:, new])
        return values, np.nan_to_num(slopes)

    def _derivatives(self, function: GraphSurface, members: Array, points: Array) -> Array:
        """They are taken just inside the box, so that a kink or a pole on its edge is no matter."""
        calls = self._calls
        lower, upper = calls.lower[:, members], calls.upper[:, members]
        margin = INSIDE * np.minimum(upper - lower, np.abs(points) + 1) * ~self.integer[:, members]
        inside = np.minimum(np.maximum(points, lower + margin), upper - margin)
        slopes = function.slopes(calls.owner[members], inside, calls.output)
        return np.where(np.isfinite(slopes) & ~self.integer[:, members], slopes, 0.0)

    def _values(self, members: Array, points: Array) -> Array:
        function, owner = self._calls.function, self._calls.owner[members]
        if not isinstance(function, Family):
            return function.values(owner, points)[self._calls.output]
        results = np.zeros((function.axes - function.inputs, len(owner)))
        return function.evaluate(owner, np.vstack([points, results]))

    def _measure(
        self, members: Array, points: Array, moves_integers: bool, values: Array | None = None
    ) -> tuple[Array, Array]:
        size = np.abs(points)
        lower, upper = (
            self._calls.lower.take(members, axis=1),
            self._calls.upper.take(members, axis=1),
        )
        width = np.minimum(upper - lower, WIDE_RANGE * np.maximum(size, 1.0))
        step = np.maximum(self._share[members] * width, LEAST_RELATIVE_STEP * size)
        step[self.integer[:, members]] = moves_integers
        step[points + step > upper] *= -1
        values, slopes = self._quotients(members, points, np.maximum(points + step, lower), values)
        if (has_failed := np.isnan(slopes) & ~np.isnan(values)).any():
            # Where the function fails on one side, try the other.
            moved = np.clip(points - step * has_failed, lower, upper)
            slopes[has_failed] = self._quotients(members, points, moved, values)[1][has_failed]
        slopes[np.isnan(slopes)] = 0.0
        return values, slopes

    def _quotients(
        self, members: Array, points: Array, moved: Array, values: Array | None
    ) -> tuple[Array, Array]:
        """One call serves the points with each input moved, and without `values` the points."""
        axis, step = np.arange(len(points)), moved - points
        trials = points[..., None].repeat(len(points) + 1, axis=2)
        trials[axis, :, axis] = moved
        wanted = np.vstack([step != 0, np.full(len(members), values is None)]).T
        found = np.zeros(wanted.shape)
        found[wanted] = self._values(members[wanted.nonzero()[0]], trials[:, wanted])
        values = found[:, -1] if values is None else values
        return values, np.where(step == 0, 0.0, (found[:, :-1].T - values) / step)
