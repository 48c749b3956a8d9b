"""Shrink a problem by its linear rows, before anything is evaluated.

An equation in one column fixes it, and one in two columns eliminates one of them. An inequality in
one column becomes a bound. Rows that the bounds imply are dropped. See Achterberg, Bixby, Gu,
Rothberg and Weninger, "Presolve reductions in mixed integer programming", INFORMS Journal on
Computing 32 (2020).

Each row carries a bound on the rounding error of its sides. Where that is not negligible, the row
is widened by it and eliminates nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...functions.arithmetic.intervals import widened_range
from ...functions.implicit import Implicit
from ...problem import DefinedVariable, Problem, Term
from ...rows import Array, Rows
from ...tolerances import EMPTY_MARGIN, EPSILON, INTEGRALITY, NEGLIGIBLE_ROUNDING

# A larger ratio of an equation's two coefficients would spoil the scaling of other rows.
MOST_RATIO = 1e3

# A column and its coefficient.
Entry = tuple[int, float]


class Inconsistent(Exception):
    """The rows seem to leave no solution. Proving that is left to propagation."""


@dataclass
class Substitution:
    """By column: x = factor * x[source] + shift. The shift is exact up to `error`."""

    source: Array
    factor: Array
    shift: Array
    error: Array

    @staticmethod
    def identity(count: int) -> Substitution:
        return Substitution(np.arange(count), np.ones(count), np.zeros(count), np.zeros(count))

    def followed_by(self, other: Substitution) -> Substitution:
        source, factor = self.source, self.factor
        return Substitution(
            other.source[source],
            factor * other.factor[source],
            factor * other.shift[source] + self.shift,
            np.abs(factor) * other.error[source] + self.error,
        )

    def values(self, point: Array) -> Array:
        return np.where(self.factor != 0, self.factor * point[self.source], 0.0) + self.shift


def defined_columns(problem: Problem) -> Array:
    """The mask of the columns that a term, a call or a linear expression defines."""
    is_defined = np.zeros(len(problem.cost), bool)
    parts = [*problem.nonlinear_parts, *problem.defined_variables]
    is_defined[[part.result for part in parts if part.result is not None]] = True
    return is_defined


def uses_outside_rows(problem: Problem) -> Array:
    """By column, how often it is an argument, a result or a switch, or in the objective."""
    parts = [*problem.nonlinear_parts, *problem.defined_variables]
    columns = [int(column) for part in parts for column in part.arguments]
    columns += [implicit.when for implicit in problem.implicits if implicit.when is not None]
    columns += problem.row_when[problem.row_when >= 0].tolist()
    counts = np.bincount(np.array(columns, int), minlength=len(problem.cost))
    return counts + defined_columns(problem) + (problem.cost != 0)


class Aggregation:
    """Columns and rows keep their numbers. What is eliminated has no entries left."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows = problem, problem.rows
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self._unit = np.minimum(np.maximum(np.abs(self._lower), np.abs(self._upper)), 1.0)
        self._is_defined = defined_columns(problem)
        self.is_needed = uses_outside_rows(problem) > 0
        self._is_delicate = _delicate_columns(problem)
        self._error = np.zeros(len(problem.rows))
        self._is_linear = (problem.row_when < 0) & ~problem.row_is_nonlinear
        self.substitution = Substitution.identity(len(problem.cost))

    def reduced(self) -> Problem:
        integer = self._problem.integer
        self._lower[integer] = np.ceil(self._lower[integer] - INTEGRALITY) + 0.0
        self._upper[integer] = np.floor(self._upper[integer] + INTEGRALITY)
        if (self._lower > self._upper).any():
            raise Inconsistent
        self._fix_equal_bounds()
        while self._use_short_rows():
            self._fix_equal_bounds()
        rows, is_exact = self._rows, self._is_exact()
        is_empty = np.diff(rows.starts()) == 0
        margin = np.where(is_exact & ~is_empty, 0.0, self._error)
        rows = replace(rows, lower=rows.lower - margin, upper=rows.upper + margin)
        least, most = (rows.sums(ends) for ends in rows.term_ranges(self._lower, self._upper))
        rows = rows.silenced((least >= rows.lower) & (most <= rows.upper))
        if (is_empty & self._is_linear & ((rows.lower > 0) | (rows.upper < 0))).any():
            raise Inconsistent
        return replace(self._problem, lower=self._lower, upper=self._upper, rows=rows)

    def _is_exact(self) -> Array:
        rows = self._rows
        scale = rows.largest(np.abs(rows.value) * self._unit[rows.column])
        return self._error <= NEGLIGIBLE_ROUNDING * scale

    def _fix_equal_bounds(self) -> None:
        step = Substitution.identity(len(self._lower))
        is_fixed = (self._lower == self._upper) & ~self._is_defined
        step.factor[is_fixed], step.shift[is_fixed] = 0.0, self._lower[is_fixed]
        self._substitute(step)

    def _use_short_rows(self) -> bool:
        """One round, in which no column is both eliminated and a source. Returns if it did any."""
        rows, step = self._rows, Substitution.identity(len(self._lower))
        starts, is_equation = rows.starts(), rows.lower == rows.upper
        counts = np.diff(starts)
        is_short = (counts == 1) | ((counts == 2) & is_equation)
        is_short &= self._is_linear & self._is_exact()
        is_short &= rows.sums(self._is_defined[rows.column]) == 0
        is_used, sources, eliminated = np.zeros(len(rows), bool), set[int](), set[int]()
        for row in np.flatnonzero(is_short).tolist():
            entries = slice(starts[row], starts[row + 1])
            terms = [*zip(rows.column[entries].tolist(), rows.value[entries].tolist())]
            if any(column in eliminated for column, _ in terms):
                continue
            if len(terms) == 1 and not is_equation[row]:
                ((column, value),) = terms
                self._narrow(column, rows.lower[row], rows.upper[row], value, self._error[row])
                is_used[row] = True
                continue
            # A later column goes first, and an integer last.
            terms.sort(key=lambda term: (self._problem.integer[term[0]], -term[0]))
            for own, *other in (terms, terms[::-1]):
                if own[0] not in sources and self._eliminate(step, row, own, *other):
                    eliminated.add(own[0])
                    sources.update(column for column, _ in other)
                    is_used[row] = True
                    break
        self._rows = rows.silenced(is_used)
        self._substitute(step)
        return bool(is_used.any())

    def _eliminate(
        self, step: Substitution, row: int, own: Entry, other: Entry | None = None
    ) -> bool:
        """Solve an equation for its entry `own`, if that column can be spared."""
        (column, value), integer = own, self._problem.integer
        shift = self._rows.lower[row] / value
        error = self._error[row] / abs(value) + EPSILON * abs(shift) * (abs(value) != 1)
        if other is None:
            self._narrow(column, shift, shift, 1.0, error)
            low, high = self._lower[column], self._upper[column]
            shift = min(max(shift * (abs(shift) > error), low), high)
            if not self._is_delicate[column]:
                self._lower[column] = self._upper[column] = shift
            step.factor[column] = 0.0
        else:
            source, factor = other[0], -other[1] / value
            stays_whole = integer[source] and abs(factor) == 1 and shift == round(shift)
            if self.is_needed[column] or (integer[column] and not stays_whole):
                return False
            if not 1 / MOST_RATIO <= abs(factor) <= MOST_RATIO:
                return False
            low, high = self._lower[column] - shift, self._upper[column] - shift
            if shift:
                low, high = widened_range((low, high), EPSILON)
            self._narrow(source, low, high, factor, error)
            self._lower[column], self._upper[column] = -math.inf, math.inf
            step.source[column], step.factor[column] = source, factor
        step.shift[column], step.error[column] = shift, error
        return True

    def _narrow(self, column: int, low: float, high: float, factor: float, error: float) -> None:
        """Take in low <= factor * x[column] <= high, whose sides are exact up to `error`."""
        low, high = sorted(((low - error) / factor, (high + error) / factor))
        if abs(factor) != 1:
            low, high = widened_range((low, high), EPSILON)
        if self._problem.integer[column]:
            low = np.ceil(low - EMPTY_MARGIN * min(abs(low) + 1, 1e3))
            high = np.floor(high + EMPTY_MARGIN * min(abs(high) + 1, 1e3))
        low, high = max(low, self._lower[column]), min(high, self._upper[column])
        if not low <= high:
            raise Inconsistent
        self._lower[column], self._upper[column] = low + 0.0, high + 0.0

    def _substitute(self, step: Substitution) -> None:
        rows, count = self._rows, len(self._lower)
        self.substitution = self.substitution.followed_by(step)
        moved = rows.value * step.shift[rows.column]
        sides = np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0)
        size = rows.sums(np.abs(moved)) + np.abs(sides).max(axis=0, initial=0.0)
        # Data such as 0.1 + 0.2 == 0.3 is itself inconsistent by this much.
        self._error += EPSILON * size * rows.sums(moved != 0)
        self._error += rows.sums(np.abs(rows.value) * step.error[rows.column])
        lower, upper = (
            np.where(np.abs(side) <= self._error, 0.0, side)
            for side in (rows.lower - rows.sums(moved), rows.upper - rows.sums(moved))
        )
        value = rows.value * step.factor[rows.column]
        keys, place = np.unique(rows.row * count + step.source[rows.column], return_inverse=True)
        total = np.bincount(place, value, len(keys))
        is_kept = np.abs(total) > 2 * EPSILON * np.bincount(place, np.abs(value), len(keys))
        row, column = np.divmod(keys[is_kept], count)
        self._rows = Rows(row, column, total[is_kept], lower, upper)


def _delicate_columns(problem: Problem) -> Array:
    """Where rounding could cross the edge of a domain or a jump, a fixed column keeps a range."""
    is_delicate = np.zeros(len(problem.cost), bool)
    parts: list[Implicit | Term | DefinedVariable] = [*problem.terms, *problem.defined_variables]
    for part in [*parts, *filter(may_jump, problem.implicits)]:
        is_delicate[list(part.arguments)] = True
    return is_delicate


def may_jump(implicit: Implicit) -> bool:
    knowledge = implicit.knowledge
    return bool(knowledge.derived or knowledge.is_traced or implicit.function.may_fail)
