"""One implicit constraint, seen along the axes that are free to move.

Fixed arguments vanish, repeated ones merge, and a result column becomes the last axis.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..errors import EvaluationError, ModelError
from ..problem import Array, Implicit
from .calling import show
from .evaluator import Account

# Stands in for an unknown slope, since infinity times a zero width is not a number.
UNKNOWN_SLOPE = 1e100


class Oracle:
    def __init__(
        self, implicit: Implicit, account: Account | None, lower: Array, upper: Array
    ) -> None:
        self.implicit = implicit
        self.name = implicit.name
        self.knowledge = knowledge = implicit.knowledge
        self.account = account
        arguments = implicit.arguments.tolist()
        moving = [c for c in arguments if lower[c] < upper[c] or knowledge.formula is not None]
        inputs = list(dict.fromkeys(moving)) or arguments[:1]
        self.inputs = len(inputs)
        self.columns = np.array(inputs + ([] if implicit.result is None else [implicit.result]))
        # One line an axis, one entry an argument: 1 where the axis feeds the argument.
        self._feeds = (self.columns[:, None] == implicit.arguments).astype(float)
        self._axis = self._feeds.argmax(axis=0)
        self._fixed = [(k, lower[c]) for k, c in enumerate(arguments) if c not in inputs]
        self._is_direct = inputs == arguments
        self.constants = np.full(len(arguments), UNKNOWN_SLOPE)
        if knowledge.estimated and account:
            self.constants = account.estimate
        elif knowledge.constants is not None:
            self.constants = knowledge.constants
        elif knowledge.max_norm is not None:
            self.constants[:] = knowledge.max_norm

    def arguments(self, points: Array) -> Array:
        """The function's own arguments at these points."""
        if self._is_direct:
            return points[: self.inputs]
        arguments = points.take(self._axis, axis=0)
        for argument, value in self._fixed:
            arguments[argument] = value
        return arguments

    def by_axis(self, by_argument: Array) -> Array:
        return self._feeds @ by_argument

    def share_out(self, by_axis: Array) -> Array:
        """Constants by argument that add up to these constants by axis."""
        return (by_axis / np.maximum(self._feeds.sum(axis=1), 1)) @ self._feeds

    def slopes(self, constants: Array) -> tuple[Array, Array]:
        """The least and the greatest slope along each axis, given one constant an argument."""
        monotone = self.knowledge.monotone
        low, high = -constants, constants
        if monotone is not None:
            low, high = low * (monotone <= 0)[:, None], high * (monotone >= 0)[:, None]
        low, high = self.by_axis(low), self.by_axis(high)
        low[self.inputs :] = high[self.inputs :] = -1.0
        return low, high

    def local_constants(self, lower: Array, upper: Array) -> tuple[Array, Array]:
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
