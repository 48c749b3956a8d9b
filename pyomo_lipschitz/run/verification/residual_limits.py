"""The largest residual that each nonlinear row and each black-box constraint may have.

A tolerance that the user has set applies as it is. The default one is multiplied by the
constraint's size, if that is below 1. The size of a row is that of its side. If the side is 0, it
is the largest value that its nonlinear terms take at some samples. The size of a black-box
constraint is the largest value that its function has been seen to take.

Sizes only grow as more is seen, so a point that was accepted stays acceptable.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...errors import ModelError
from ...functions.evaluation.evaluator import Account
from ...functions.implicit import Implicit
from ...problem import Problem
from ...rows import Array
from ...settings import Settings
from ...tolerances import EMPTY_MARGIN, FUNCTION_ROUNDING, RAY_MARGIN
from .completion import Completion

SAMPLES = 16
# A side below this may be mere rounding, which the size of the terms then shows.
TINY_SIDE = 1e-9
# The default tolerance does not shrink below this many times a declared error.
ERRORS = 4.0
# Samples of a variable without bounds lie within this distance.
OPEN_RANGE = 10.0


class ResidualLimits:
    def __init__(
        self,
        problem: Problem,
        completion: Completion,
        accounts: Mapping[int, Account],
        settings: Settings,
    ) -> None:
        self._problem, self._completion, self._accounts = problem, completion, accounts
        self._most, rows = float(settings.tolerance), problem.rows
        # Whether the limits follow the constraints' sizes.
        self.are_scaled = settings.has_default_tolerance
        self._is_free = problem.lower < problem.upper
        self._box = np.array([problem.lower, problem.upper])
        sides = np.abs([rows.lower, rows.upper])
        self._side = np.where(sides < np.inf, sides, 0.0).max(axis=0, initial=0.0)
        self._needs_samples = bool((problem.row_is_nonlinear & (self._side < TINY_SIDE)).any())
        errors = np.zeros(len(problem.cost))
        for implicit in problem.implicits:
            if implicit.result is not None:
                errors[implicit.result] = implicit.knowledge.error
        self._row_errors = rows.sums(np.abs(rows.value) * errors[rows.column])
        self._check_reachable()
        self._known: tuple[list[float], Array] | None = None

    def close_open_ranges(self, lower: Array, upper: Array) -> None:
        """Take these bounds where the model has none. Derived ones may be mere noise around 0."""
        own = np.array([self._problem.lower, self._problem.upper])
        is_usable = np.isinf(own) & (upper - lower > EMPTY_MARGIN * np.maximum(-lower, upper))
        if is_usable.any():
            self._box, self._known = np.where(is_usable, [lower, upper], own), None

    def of_rows(self) -> Array:
        """By row. The entries of linear rows mean nothing."""
        if not self.are_scaled:
            return np.full(len(self._side), self._most)
        seen = [a.magnitude for a in self._accounts.values()] if self._needs_samples else []
        if self._known is None or self._known[0] != seen:
            size = self._sampled_sizes() if self._needs_samples else self._side
            self._known = seen, self._scaled(size, self._row_errors)
        return self._known[1]

    def at_point(self, terms: Array, errors: Array) -> Array:
        """`of_rows`, but not below what the terms' size and their errors at a point allow."""
        floor = np.maximum(EMPTY_MARGIN * terms, ERRORS * errors)
        return np.fmax(self.of_rows(), np.minimum(floor, self._most))

    def of_constraint(self, implicit: Implicit, account: Account) -> float:
        if (
            implicit.tolerance
            or not self.are_scaled
            or not FUNCTION_ROUNDING < account.magnitude < 1
        ):
            return implicit.tolerance or self._most
        if not self._is_free[implicit.arguments].any():
            # Its one value says nothing of its size.
            return self._most
        return float(self._scaled(account.magnitude, implicit.knowledge.error))

    def of_result(self, account: Account) -> float:
        """How exactly a function's value matters: no row that may use it asks for more."""
        if not self.are_scaled:
            return self._most
        finest = self.of_rows()[self._problem.row_is_nonlinear].min(initial=self._most)
        return min(float(finest), self._most * (account.magnitude or 1.0))

    def _scaled(self, size: Array | float, error: Array | float) -> Array:
        scaled = self._most * np.where(size > 0, size, 1.0)
        return np.minimum(np.maximum(scaled, ERRORS * error), self._most)

    def _sampled_sizes(self) -> Array:
        problem, rows, random = self._problem, self._problem.rows, np.random.default_rng(0)
        around = np.clip(0.0, *self._box) + np.array([[-OPEN_RANGE], [OPEN_RANGE]])
        lower, upper = np.where(np.isinf(self._box), around, self._box)[..., None]
        # Half of the coordinates lie at a bound, and the first point has every switch on.
        unit = random.uniform(-0.5, 1.5, (len(lower), SAMPLES)).clip(0, 1)
        unit[:, 0] = 1.0
        points = lower + unit * (upper - lower)
        points[problem.integer] = np.rint(points[problem.integer])
        self._completion.complete_formulas(
            points, lambda number: self._accounts[number].magnitude or 1.0
        )
        largest = np.where(np.isfinite(points), np.abs(points), 0.0).max(axis=1)
        terms = np.abs(rows.value) * largest[rows.column]
        whole = rows.largest(terms)
        nonlinear = rows.largest(terms * self._completion.is_defined[rows.column])
        size = np.where(nonlinear > 0, np.maximum(nonlinear, EMPTY_MARGIN * whole), whole)
        return np.where(self._side > np.minimum(RAY_MARGIN * size, TINY_SIDE), self._side, size)

    def _check_reachable(self) -> None:
        problem, rows = self._problem, self._problem.rows
        for implicit in (own for own in problem.implicits if own.result is None):
            if (tolerance := implicit.tolerance or self._most) <= 2 * implicit.knowledge.error:
                raise _unreachable(implicit.name, tolerance, implicit.knowledge.error)
        is_equation = problem.row_is_nonlinear & (rows.lower == rows.upper)
        for row in np.flatnonzero(is_equation & (2 * self._row_errors >= self._most))[:1]:
            raise _unreachable(problem.row_names[row], self._most, self._row_errors[row])


def _unreachable(name: str, tolerance: float, error: float) -> ModelError:
    return ModelError(
        f"'{name}' cannot reach the tolerance {tolerance:g} with error={error:g}: a point could be "
        f"neither accepted nor excluded. Set a tolerance above {2 * error:g}."
    )
