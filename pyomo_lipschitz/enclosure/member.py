"""One black box, seen along the axes that are free to move.

Fixed arguments vanish, repeated ones merge, and a result column becomes the last axis.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..errors import EvaluationError, ModelError
from ..evaluation.calling import show
from ..evaluation.evaluator import Account
from ..problem import Implicit
from ..rows import Array
from ..tolerances import UNKNOWN_SLOPE


class Member:
    def __init__(self, implicit: Implicit, account: Account, lower: Array, upper: Array) -> None:
        """`lower` and `upper` are by argument."""
        self.implicit, self.argument_box = implicit, (lower, upper)
        self.name = implicit.name
        self.knowledge = knowledge = implicit.knowledge
        self.account = account
        arguments = implicit.arguments.tolist()
        low, high = dict(zip(arguments, lower.tolist())), dict(zip(arguments, upper.tolist()))
        own = [column for k, column in enumerate(arguments) if k not in implicit.held]
        inputs = list(dict.fromkeys(c for c in own if low[c] < high[c])) or own[:1]
        self.inputs = len(inputs)
        self.columns = np.array(inputs + ([] if implicit.result is None else [implicit.result]))
        # By axis. A result's range is found later.
        self.lower, self.upper = (
            [end.get(c, 0.0) for c in self.columns.tolist()] for end in (low, high)
        )
        # One line an axis, one entry an argument: 1 where the axis feeds the argument.
        self._feeds = (self.columns[:, None] == implicit.arguments).astype(float)
        self._feeds[:, list(implicit.held)] = 0.0
        self._axis = self._feeds.argmax(axis=0)
        fixed = {k: low[column] for k, column in enumerate(arguments) if column not in inputs}
        self._fixed = [*{**fixed, **implicit.held}.items()]
        self._is_direct = inputs == arguments and not implicit.held
        # A bound on the pure second derivative along each axis, if one is known.
        self.curvature = None if knowledge.curvature is None else self.by_axis(knowledge.curvature)
        self.constants = np.full(len(arguments), UNKNOWN_SLOPE)
        if knowledge.constants is not None:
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
