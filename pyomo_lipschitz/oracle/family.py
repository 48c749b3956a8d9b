"""Constraints of one size and kind, evaluated together so that NumPy's overhead is shared.

An `owner` array names the member to which each point or box belongs. It is always sorted.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..problem import FORBIDDEN_SIGNS, Array, Problem
from .evaluator import Evaluator
from .oracle import UNKNOWN_SLOPE, Oracle
from .slope_memory import SlopeMemory

# Rounding in a function's arithmetic, relative to the size of its terms.
ROUNDING = 2e-14
# Evaluations kept for the audit that precedes every claim.
MOST_KEPT = 100_000


def runs(owner: Array) -> Iterator[tuple[int, slice]]:
    """Each member in a sorted `owner` array, with its stretch of the array."""
    if not len(owner):
        return
    if owner[0] == owner[-1]:
        yield int(owner[0]), slice(0, len(owner))
        return
    starts = [0, *(np.flatnonzero(owner[1:] != owner[:-1]) + 1).tolist()]
    for member, start, end in zip(owner[starts].tolist(), starts, [*starts[1:], len(owner)]):
        yield member, slice(start, end)


def kind_of(oracle: Oracle) -> tuple[object, ...]:
    """Oracles of the same kind can share a family."""
    knowledge = oracle.knowledge
    return (
        len(oracle.columns),
        oracle.inputs,
        oracle.implicit.function.vectorized,
        knowledge.formula is None,
        knowledge.curvature is None,
        knowledge.max_norm is None,
        knowledge.local is None,
    )


class Family:
    def __init__(self, oracles: Sequence[Oracle], problem: Problem, evaluator: Evaluator) -> None:
        self.oracles = list(oracles)
        self.evaluator = evaluator
        self.clock = evaluator.clock
        self.members = np.arange(len(oracles))
        self.columns = np.array([oracle.columns for oracle in oracles]).T
        self.lower, self.upper = problem.lower[self.columns], problem.upper[self.columns]
        self.integer = problem.integer[self.columns]
        self.has_integers = bool(self.integer.any())
        self.axes, self.inputs = len(self.columns), oracles[0].inputs
        self.has_result = self.inputs < self.axes
        first = oracles[0].knowledge
        self.is_formula = first.formula is not None
        self.uses_corners = self.is_formula or first.curvature is not None
        self.is_local = first.local is not None
        self.has_max_norm = first.max_norm is not None or self.is_local
        # Whether an evaluation costs more than the bookkeeping that could save it.
        self.is_costly = not self.is_formula and (
            not oracles[0].implicit.function.vectorized
            or self.uses_corners
            or self.is_local
            or evaluator.budget < np.inf
        )
        implicits = [oracle.implicit for oracle in oracles]
        self.forbids_positive = np.array([1 in FORBIDDEN_SIGNS[i.sense] for i in implicits])
        self.forbids_negative = np.array([-1 in FORBIDDEN_SIGNS[i.sense] for i in implicits])
        self.when = np.array([-1 if i.when is None else i.when for i in implicits])
        self.error = np.array([oracle.knowledge.error for oracle in oracles])
        self.max_norm = np.array([oracle.knowledge.max_norm or UNKNOWN_SLOPE for oracle in oracles])
        self.curvature = np.zeros(self.columns.shape)
        for member, oracle in enumerate(oracles):
            if oracle.knowledge.curvature is not None:
                self.curvature[:, member] = oracle.by_axis(oracle.knowledge.curvature)
        # The largest |F| that probing saw, and the steepest slope along each axis.
        self.magnitude = np.zeros(len(oracles))
        self.steepness = np.zeros(self.columns.shape)
        self.steepness[self.inputs :] = 1.0
        # The largest measured violation that a solution may have.
        self.tolerance = np.zeros(len(oracles))
        self.slope_memory = SlopeMemory(self.upper - self.lower)
        self.kept: list[tuple[Array, Array, Array]] = []
        self._kept_count = 0
        self.refresh()

    def refresh(self) -> None:
        """Take in the oracles' constants and what probing saw."""
        slopes = [oracle.slopes(oracle.constants[:, None]) for oracle in self.oracles]
        self.slope_low = np.hstack([low for low, _ in slopes])
        self.slope_high = np.hstack([high for _, high in slopes])
        declared = np.maximum(-self.slope_low, self.slope_high)
        steepest = np.where(declared < UNKNOWN_SLOPE, declared, self.steepness)[: self.inputs]
        farthest = np.maximum(np.abs(self.lower), np.abs(self.upper))[: self.inputs]
        self.noise = self.error + ROUNDING * (self.magnitude + (steepest * farthest).sum(axis=0))

    def evaluate(self, owner: Array, points: Array) -> Array:
        """F at these points, unchecked against the declared knowledge."""
        parts = [(self.oracles[member], points[:, stretch]) for member, stretch in runs(owner)]
        if not parts:
            return np.empty(0)
        if self.is_formula:
            self.clock.check()
            found = [o.implicit.function.call(*part[: self.inputs]) for o, part in parts]
        else:
            found = self.evaluator.evaluate(
                [(o.account, o.arguments(part)) for o, part in parts if o.account]
            )
        values = np.concatenate(found)
        if self.has_result:
            values = values - points[-1]
        if not self.is_formula:
            self._keep(owner, points, values)
        return values

    def _keep(self, owner: Array, points: Array, values: Array) -> None:
        if self._kept_count < MOST_KEPT or len(owner) <= 2 * len(self.members):
            self.kept.append((owner, points.copy(), values))
            self._kept_count += len(owner)

    def slopes(self, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """On each box: the least and greatest slope by axis, and the max-norm constant."""
        if not self.is_local:
            low, high = self.slope_low.take(owner, axis=1), self.slope_high.take(owner, axis=1)
            return low, high, self.max_norm[owner]
        low, high, max_norm = np.empty(lower.shape), np.empty(lower.shape), np.empty(len(owner))
        for member, stretch in runs(owner):
            oracle = self.oracles[member]
            constants, max_norm[stretch] = oracle.local_constants(
                lower[:, stretch], upper[:, stretch]
            )
            low[:, stretch], high[:, stretch] = oracle.slopes(constants)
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
