"""Black boxes of one size and kind, evaluated together so that NumPy's overhead is shared.

An `owner` array names the member to which each point or box belongs. It is always sorted.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...rows import Array
from ...tolerances import FUNCTION_ROUNDING, UNKNOWN_SLOPE
from ..evaluation.evaluator import Evaluator
from ..implicit import forbidden_sides
from .case import Case
from .cost_policy import CostPolicy, cost_policy


def runs(owner: Array) -> list[tuple[int, slice]]:
    """Each member in a sorted `owner` array, with its stretch of the array."""
    if not len(owner):
        return []
    first, last = int(owner[0]), int(owner[-1])
    if first == last:
        return [(first, slice(0, len(owner)))]
    starts = owner.searchsorted(np.arange(first, last + 2)).tolist()
    stretches = enumerate(map(slice, starts, starts[1:]), first)
    return [(member, stretch) for member, stretch in stretches if stretch.start < stretch.stop]


def kind_of(member: Case) -> tuple[object, ...]:
    """Black boxes of the same kind can share a family."""
    knowledge, function = member.knowledge, member.implicit.function
    known = knowledge.curvature, knowledge.max_norm, knowledge.local, knowledge.derived
    shape = len(member.columns), member.inputs
    form = function.vectorized, function.may_fail, knowledge.estimated
    return *shape, *form, *(item is None for item in known)


class Family:
    """F is the function itself, or less its result where it has one."""

    def __init__(
        self,
        members: Sequence[Case],
        integer: Array,
        evaluator: Evaluator,
    ) -> None:
        self.members = list(members)
        self.evaluator = evaluator
        self.everyone = np.arange(len(members))
        self.columns = np.array([member.columns for member in members]).T
        # A result's range is found later.
        self.lower, self.upper = np.zeros((2, *self.columns.shape))
        ends = np.array([member.box() for member in members]).transpose(1, 2, 0)
        self.lower[: ends.shape[1]], self.upper[: ends.shape[1]] = ends
        self.integer = integer[self.columns]
        self.has_integers = bool(self.integer.any())
        self.axes, self.inputs = len(self.columns), members[0].inputs
        self.has_result = self.inputs < self.axes
        implicits = [member.implicit for member in members]
        self.forbids_positive, self.forbids_negative = forbidden_sides([i.sense for i in implicits])
        self.when = np.array([-1 if i.when is None else i.when for i in implicits])
        self.may_fail = implicits[0].function.may_fail
        self._take_knowledge()
        # The largest measured violation that a solution may have.
        self.tolerance = np.zeros(len(members))
        self._kept = [(np.empty(0, int), np.empty((self.axes, 0)), np.empty(0))]
        self.cached_count = 0
        # Owners, points and values that the audit has yet to compare.
        self.backlog: list[tuple[Array, Array, Array]] = []
        self.observe(np.zeros(len(members)), np.zeros((self.inputs, len(members))))

    def _take_knowledge(self) -> None:
        members, first = self.members, self.members[0].knowledge
        self.is_local = first.local is not None
        self.has_max_norm = first.max_norm is not None or first.local is not None
        self.error = np.array([member.knowledge.error for member in members])
        self.max_norm = np.array([member.knowledge.max_norm or UNKNOWN_SLOPE for member in members])
        slopes = [member.slopes(member.constants[:, None]) for member in members]
        self.slope_low = np.hstack([low for low, _ in slopes])
        self.slope_high = np.hstack([high for _, high in slopes])
        self.is_symmetric = not self.is_local and bool(
            (self.slope_low == -self.slope_high)[: self.inputs].all()
        )
        self.curvature = (
            None if first.curvature is None else np.array([m.curvature for m in members]).T
        )

    @property
    def policy(self) -> CostPolicy:
        return cost_policy(self.members[0].implicit, self.evaluator)

    def observe(self, magnitude: Array, steepness: Array) -> None:
        """Take in the largest values that samples showed, and the steepest slopes by input."""
        self.steepness = np.vstack(
            [steepness, np.ones((self.axes - self.inputs, len(self.members)))]
        )
        declared = np.maximum(-self.slope_low, self.slope_high)[: self.inputs]
        steepest = np.where(declared < UNKNOWN_SLOPE, declared, steepness)
        farthest = np.maximum(np.abs(self.lower), np.abs(self.upper))[: self.inputs]
        # How far a computed value may be from the true one.
        self.noise = self.error + FUNCTION_ROUNDING * (
            magnitude + (steepest * farthest).sum(axis=0)
        )

    def evaluate(self, owner: Array, points: Array) -> Array:
        """F at these points, unchecked against the declared knowledge."""
        if not len(owner):
            return np.empty(0)
        members = self.members
        requests = [
            (members[k].account, members[k].arguments(points[:, s])) for k, s in runs(owner)
        ]
        values = np.concatenate(self.evaluator.evaluate(requests))
        if self.has_result:
            values = values - points[-1]
        if self.cached_count < self.policy.most_kept or len(owner) <= 2 * len(self.members):
            self._kept.append((owner, points.copy(), values))
            self.cached_count += len(owner)
        return values

    def cached(self, first: int = 0) -> tuple[Array, Array, Array]:
        """The owners, points and values of the evaluations that were kept, from this one on."""
        parts = [self._kept.pop()]
        start = self.cached_count - len(parts[0][0])
        while start > first:
            parts.append(self._kept.pop())
            start -= len(parts[-1][0])
        owner, points, values = (np.concatenate(part, axis=-1) for part in zip(*parts[::-1]))
        self._kept.append((owner, points, values))
        return owner[first - start :], points[:, first - start :], values[first - start :]

    def slopes(self, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """On each box: the least and greatest slope by axis, and the max-norm constant."""
        if not self.is_local:
            low, high = self.slope_low.take(owner, axis=1), self.slope_high.take(owner, axis=1)
            return low, high, self.max_norm[owner]
        low, high, max_norm = np.empty(lower.shape), np.empty(lower.shape), np.empty(len(owner))
        for number, part in runs(owner):
            found = self.members[number].local_slopes(lower[:, part], upper[:, part])
            low[:, part], high[:, part], max_norm[part] = found
        return low, high, max_norm

    def violation(self, owner: Array, values: Array) -> Array:
        """How far each value is on a forbidden side of 0; NaN stays NaN."""
        return np.maximum(
            values * self.forbids_positive[owner], -values * self.forbids_negative[owner]
        )

    def snap(self, owner: Array, points: Array, lower: Array, upper: Array) -> Array:
        """The nearest points that the function may be called at, within these boxes."""
        if self.has_integers:
            points = np.where(self.integer[:, owner], np.round(points), points)
        return np.minimum(np.maximum(points, lower), upper)

    def switched_on(self, point: Array) -> Array:
        """The members that have to hold at this point of the whole problem."""
        return np.flatnonzero((self.when < 0) | (point[self.when] > 0.5))

    def project(self, owner: Array, point: Array) -> Array:
        """Each owner's coordinates of a point of the whole problem."""
        return self.snap(
            owner, point[self.columns[:, owner]], self.lower[:, owner], self.upper[:, owner]
        )
