"""Compute the auxiliary columns of points from the columns that they are defined by."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ...functions.implicit import Implicit
from ...problem import DefinedVariable, Problem
from ...rows import Array, Rows
from ...tolerances import EMPTY_MARGIN, ROW_ROUNDING
from ..terms.group import Formulas
from .state_ranges import StateRanges

# Takes black boxes by number, each with its arguments as one point a column. Gives their values.
Caller = Callable[[Sequence[tuple[int, Array]]], Sequence[Array]]


def moved_inside(values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The nearest values within the bounds, and whether only rounding had put them outside."""
    inside = np.minimum(np.maximum(values, lower), upper)
    scale = np.abs(inside) + np.minimum(upper - lower, 1.0)
    return inside, np.abs(values - inside) <= EMPTY_MARGIN * scale


@dataclass
class _Level:
    """Definitions that need only those of earlier levels."""

    defined_variables: list[DefinedVariable] = field(default_factory=list)
    formulas: dict[Formulas, Any] = field(default_factory=dict)
    black_boxes: list[int] = field(default_factory=list)

    def prepare(self, problem: Problem) -> None:
        count = len(problem.cost)
        self.formulas = {group: np.array(members) for group, members in self.formulas.items()}
        if self.defined_variables:
            rows = Rows.from_terms(
                (s.constant, s.terms, s.constant) for s in self.defined_variables
            )
            self.matrix = csr_matrix((rows.value, rows.column, rows.starts()), (len(rows), count))
            self.constants = rows.lower[:, None]
            self.results = np.array([definition.result for definition in self.defined_variables])
            self.switched = [s for s in self.defined_variables if s.when is not None]
            self.bounds = problem.lower[self.results, None], problem.upper[self.results, None]
            self.has_bounds = bool(np.isfinite(self.bounds).any())

    def sums(self, points: Array) -> Array:
        """The defined variables' values, clipped where only rounding takes them out of bounds."""
        values = self.matrix @ points + self.constants
        if not self.has_bounds:
            return values
        inside, size = np.clip(values, *self.bounds), abs(self.matrix) @ np.abs(points)
        return np.where(np.abs(values - inside) <= ROW_ROUNDING * size, inside, values)


class Completion:
    def __init__(self, problem: Problem, formulas: Sequence[Formulas]) -> None:
        self._problem = problem
        # Presolve sets these for a proof.
        self.state_ranges: StateRanges | None = None
        steps: list[tuple[int, list[int], Any, Any]] = [
            (s.result, s.arguments, s, None) for s in problem.defined_variables
        ]
        for group in formulas:
            steps += [(c[-1], c[:-1], group, k) for k, c in enumerate(group.columns.T.tolist())]
        for number, implicit in enumerate(problem.implicits):
            if implicit.result is not None:
                steps.append((implicit.result, implicit.arguments.tolist(), implicit, number))
        self.is_defined = np.zeros(len(problem.cost), bool)
        self._levels: list[_Level] = []
        depth: dict[int, int] = {}
        for result, arguments, owner, number in sorted(steps, key=lambda step: step[0]):
            depth[result] = 1 + max((depth.get(column, -1) for column in arguments), default=-1)
            self.is_defined[result] = True
            if depth[result] == len(self._levels):
                self._levels.append(_Level())
            level = self._levels[depth[result]]
            if isinstance(owner, DefinedVariable):
                level.defined_variables.append(owner)
            elif isinstance(owner, Implicit):
                level.black_boxes.append(number)
            else:
                level.formulas.setdefault(owner, []).append(number)
        for level in self._levels:
            level.prepare(problem)

    def complete(self, points: Array, call: Caller, lower: Array, upper: Array) -> None:
        """Fill in the points, one a column. A value that does not exist is NaN or infinite.

        Black boxes are only called within the bounds, and only where they are switched on.
        """
        for level in self._levels:
            if level.defined_variables:
                points[level.results] = level.sums(points)
                for definition in level.switched:
                    points[definition.result, points[definition.when] < 0.5] = definition.otherwise
            for group, members in level.formulas.items():
                columns = group.columns[:, members]
                points[columns[-1]] = group.values(members, points[columns[:-1]])
            if level.black_boxes:
                found = self.values(level.black_boxes, points, call, lower, upper)
                for number, values in zip(level.black_boxes, found):
                    self._set_result(self._problem.implicits[number], points, values)

    def complete_formulas(
        self, points: Array, stand_in: Callable[[int], float] = lambda _: 0.0
    ) -> None:
        """The same with one number for each black box. What depends on none of them is right."""
        infinite = np.full(len(points), np.inf)
        self.complete(
            points,
            lambda requests: [np.full(a.shape[1], stand_in(n)) for n, a in requests],
            -infinite,
            infinite,
        )

    def values(
        self, numbers: Sequence[int], points: Array, call: Caller, lower: Array, upper: Array
    ) -> Array:
        """These black boxes' values, by number and point. NaN where one is off or has no value."""
        if self.state_ranges:
            # The points of one batch are near each other, and have the same integers.
            lower, upper = self.state_ranges.within(points[:, 0], lower, upper)
        inside, is_callable = moved_inside(points, lower[:, None], upper[:, None])
        is_plain = bool(is_callable.all())
        requests, wanted = [], []
        for number in numbers:
            implicit = self._problem.implicits[number]
            chosen: Any = slice(None)
            if not is_plain or implicit.when is not None:
                chosen = is_callable[implicit.arguments].all(axis=0)
                chosen &= True if implicit.when is None else points[implicit.when] > 0.5
            wanted.append(chosen)
            requests.append((number, inside[implicit.arguments][:, chosen]))
        values = np.full((len(numbers), points.shape[1]), np.nan)
        for line, chosen, found in zip(values, wanted, call(requests)):
            line[chosen] = found
        return values

    @staticmethod
    def _set_result(implicit: Implicit, points: Array, values: Array) -> None:
        if implicit.when is not None:
            values = np.where(points[implicit.when] <= 0.5, 0.0, values)
        points[implicit.result] = values

    def errors(
        self, point: Array, spread: Callable[[int, Array, Array], float], given: Array | float = 0.0
    ) -> Array:
        """How far each column of a completed point may be from its value under the true functions.

        `spread(number, point, errors)` is that for the value of a black box, and `given` for the
        columns that nothing defines.
        """
        errors = given * ~self.is_defined
        for level in self._levels:
            if level.defined_variables:
                errors[level.results] = abs(level.matrix) @ errors
            for group, members in level.formulas.items():
                lower, upper = point - errors, point + errors
                results = group.columns[-1]
                lower[results[members]], upper[results[members]] = -np.inf, np.inf
                columns, least, most = (
                    part[-len(results) :] for part in group.implied_bounds(lower, upper)
                )
                is_inexact = errors[group.columns[:-1, members]].any(axis=0)
                reach = np.maximum(most - point[columns], point[columns] - least)[members]
                errors[results[members]] = np.where(is_inexact, reach, 0.0)
            for number in level.black_boxes:
                errors[self._problem.implicits[number].result] = spread(number, point, errors)
        return errors
