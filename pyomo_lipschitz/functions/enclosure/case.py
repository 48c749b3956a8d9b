"""A call of a black box on one box, or in one state of its switch, seen along its free axes.

Fixed arguments vanish, repeated ones merge, and a result column becomes the last axis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import EvaluationError, ModelError
from ...rows import Array
from ...tolerances import UNKNOWN_SLOPE
from ..evaluation.calling import show
from ..evaluation.evaluator import Account
from ..implicit import Implicit, Knowledge

# The state of a call that has no switch.
ALWAYS = -1


@dataclass(eq=False)
class Case:
    implicit: Implicit
    account: Account
    # By argument.
    lower: Array
    upper: Array
    state: int = ALWAYS

    @property
    def name(self) -> str:
        return self.implicit.name

    @property
    def knowledge(self) -> Knowledge:
        return self.implicit.knowledge

    @cached_property
    def layout(self) -> tuple[list[int], tuple[int, ...], tuple[float, ...]]:
        """The free columns. And by argument: its axis or -1, and the value that it is held at."""
        held, columns = self.implicit.held, self.implicit.arguments.tolist()
        lower, upper = self.lower.tolist(), self.upper.tolist()
        own = [k for k in range(len(columns)) if k not in held]
        free = [*dict.fromkeys(columns[k] for k in own if lower[k] < upper[k])] or [columns[own[0]]]
        axes = tuple(
            free.index(c) if c in free and k not in held else -1 for k, c in enumerate(columns)
        )
        return (
            free,
            axes,
            tuple(held.get(k, lower[k]) if a < 0 else 0.0 for k, a in enumerate(axes)),
        )

    def box(self) -> tuple[list[float], list[float]]:
        """By axis."""
        free, axes, _ = self.layout
        places = [axes.index(axis) for axis in range(len(free))]
        return self.lower[places].tolist(), self.upper[places].tolist()

    @cached_property
    def inputs(self) -> int:
        return len(self.layout[0])

    @cached_property
    def columns(self) -> Array:
        """By axis, with the result."""
        result = self.implicit.result
        return np.array(self.layout[0] + ([] if result is None else [result]))

    @cached_property
    def constants(self) -> Array:
        """By argument."""
        knowledge = self.knowledge
        if knowledge.constants is not None:
            return knowledge.constants
        return np.full(
            len(self.lower), UNKNOWN_SLOPE if knowledge.max_norm is None else knowledge.max_norm
        )

    @property
    def curvature(self) -> Array | None:
        """A bound on the pure second derivative along each axis, if one is known."""
        known = self.knowledge.curvature
        return None if known is None else self.by_axis(known)

    @cached_property
    def _is_direct(self) -> bool:
        return self.layout[1] == tuple(range(self.inputs))

    @cached_property
    def _feeds(self) -> Array:
        """One line an axis, one entry an argument: 1 where the axis feeds the argument."""
        return (np.arange(len(self.columns))[:, None] == self.layout[1]).astype(float)

    def arguments(self, points: Array) -> Array:
        """The function's own arguments at these points."""
        if self._is_direct:
            return points[: self.inputs]
        _, axes, held = self.layout
        arguments = points.take(axes, axis=0)
        for argument, axis in enumerate(axes):
            if axis < 0:
                arguments[argument] = held[argument]
        return arguments

    def by_axis(self, by_argument: Array) -> Array:
        return self._feeds @ by_argument

    def slopes(self, constants: Array) -> tuple[Array, Array]:
        """The least and the greatest slope along each axis, given one constant an argument."""
        monotone = self.knowledge.monotone
        low, high = -constants, constants
        if monotone is not None:
            low, high = low * (monotone <= 0)[:, None], high * (monotone >= 0)[:, None]
        low, high = self.by_axis(low), self.by_axis(high)
        low[self.inputs :] = high[self.inputs :] = -1.0
        return low, high

    def slopes_on(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest slope along each axis of one box."""
        if self.knowledge.local is None:
            low, high = self.slopes(self.constants[:, None])
        else:
            low, high, _ = self.local_slopes(lower[:, None], upper[:, None])
        return low[:, 0], high[:, 0]

    def local_slopes(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """On each box: the least and greatest slope by axis, and the max-norm constant."""
        constants, max_norm = self._local_constants(lower, upper)
        return *self.slopes(constants), max_norm

    def _local_constants(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The user's constants on each box: by argument, and for the max-norm or else unknown."""
        assert self.knowledge.local is not None
        lows, highs = self.arguments(lower).T.copy(), self.arguments(upper).T.copy()
        constants, max_norm = np.empty(lows.shape), np.full(len(lows), UNKNOWN_SLOPE)
        for k, (low, high) in enumerate(zip(lows, highs)):
            try:
                found: Any = self.knowledge.local(low, high)
                found = np.asarray(found, dtype=float)
            except Exception as error:
                raise EvaluationError(
                    f"The lipschitz function of '{self.name}' raised {error!r} on the box from "
                    f"{show(low)} to {show(high)}. It must work on every box within the bounds."
                ) from error
            if found.shape not in ((), low.shape) or not 0 <= found.min() <= found.max() < math.inf:
                raise ModelError(
                    f"The lipschitz function of '{self.name}' returned {found} on the box from "
                    f"{show(low)} to {show(high)}. Return one finite, non-negative number, or "
                    f"{len(low)} of them."
                )
            constants[k] = found
            if found.ndim == 0:
                max_norm[k] = found
        return constants.T, max_norm
