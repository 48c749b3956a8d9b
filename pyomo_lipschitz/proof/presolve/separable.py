"""Split a separable black box into its parts, by evaluations alone.

If F is a sum of functions of k groups of arguments, then for any anchor a

    F(x) = sum_g F(a with x_g) - (k - 1) F(a).

Each summand is a black box of its group alone, with the same constants. One of a single argument
with curvature 0 is a line, and goes straight into the row.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import ContradictionError
from ...functions.evaluation.calling import show
from ...functions.evaluation.evaluator import Account
from ...functions.implicit import FORBIDDEN_SIGNS, Implicit
from ...problem import Problem
from ...rows import Array, Rows
from ...run.run import Run
from ...tolerances import FUNCTION_ROUNDING

# Scattered points at which a declaration is tested, besides two corners.
TESTED_POINTS = 4
# A difference counts from this many times the noise of the values that it is made of.
LEEWAY = 4


class Separation:
    """One black box that is declared separable, within these bounds of its arguments."""

    def __init__(
        self, run: Run, implicit: Implicit, account: Account, lower: Array, upper: Array
    ) -> None:
        self._run, self.implicit, self.account = run, implicit, account
        self.box = self._lower, self._upper = lower, upper
        groups = implicit.knowledge.separable or [[k] for k in range(len(self._lower))]
        self.groups = [list(g) for g in groups if (self._lower < self._upper)[list(g)].any()]
        middle = (self._lower + self._upper) / 2
        self._anchor = np.where(account.integer, np.floor(middle), middle)

    def measure(self) -> None:
        """Evaluate at the anchor and at each argument's ends, which shows the terms' size."""
        count = len(self._anchor)
        points = np.repeat(self._anchor[:, None], 2 * count + 1, axis=1)
        points[np.arange(count), np.arange(count)] = self._lower
        points[np.arange(count), count + np.arange(count)] = self._upper
        values = self._evaluate(points)
        self._base, self._ends = values[-1], values[:-1].reshape(2, count)
        swing, width = np.abs(self._ends - self._base).max(axis=0), self._upper - self._lower
        reach = np.maximum(np.abs(self._lower), np.abs(self._upper)) / np.where(
            width > 0, width, np.inf
        )
        knowledge = self.implicit.knowledge
        size = np.abs(values).max() + swing @ (2 * reach + 1)
        if knowledge.constants is not None:
            size += knowledge.constants @ np.maximum(np.abs(self._lower), np.abs(self._upper))
        self._noise = knowledge.error + FUNCTION_ROUNDING * size

    def scattered(self) -> Array:
        unit = np.random.default_rng(0).uniform(size=(len(self._anchor), TESTED_POINTS + 2))
        unit[:, 0], unit[:, 1] = 1.0, np.arange(len(unit)) % 2
        points = self._lower[:, None] + unit * (self._upper - self._lower)[:, None]
        return np.where(self.account.integer[:, None], np.rint(points), points)

    def mismatch(self, points: Array) -> tuple[Array, Array]:
        """How far F is from its parts' sum beyond the noise, and the points that were asked."""
        points = np.clip(points, self._lower[:, None], self._upper[:, None])
        parts = np.repeat(
            np.repeat(self._anchor[:, None, None], len(self.groups), 1), points.shape[1], 2
        )
        for number, group in enumerate(self.groups):
            parts[group, number] = points[group]
        every = np.concatenate([points[:, None], parts], axis=1)
        values = self._evaluate(every.reshape(len(points), -1)).reshape(every.shape[1:])
        difference = values[0] - values[1:].sum(axis=0) + (len(self.groups) - 1) * self._base
        is_clear = np.abs(difference) > LEEWAY * len(self.groups) * self._noise
        return np.where(is_clear, difference, 0.0), every

    def audit(self, points: Array) -> None:
        difference, every = self.mismatch(points)
        if difference.any():
            k = int(np.abs(difference).argmax())
            evaluated = [*map(tuple, every[..., k].T.tolist()), tuple(self._anchor.tolist())]
            raise ContradictionError(
                f"'{self.implicit.name}' is not separable as declared: its value at "
                f"{show(evaluated[0])} differs by {difference[k]:.6g} from what its values at "
                f"{', '.join(map(show, evaluated[1:]))} imply. Correct separable=, or declare "
                "error= if the function is noisy.",
                evaluated,
            )

    def parts(
        self, first_column: int
    ) -> tuple[list[Implicit], list[tuple[float, dict[int, float], float]]]:
        """The parts, whose results are new columns from this one on, and rows that add them."""
        whole, curvature = self.implicit, self.implicit.knowledge.curvature
        knowledge = replace(whole.knowledge, separable=None, error=self._noise)
        parts: list[Implicit] = []
        terms: dict[int, float] = {} if whole.result is None else {whole.result: -1.0}
        constant = -(len(self.groups) - 1) * self._base
        for group in self.groups:
            if len(group) == 1 and curvature is not None and curvature[group[0]] == 0:
                (k,), column = group, int(whole.arguments[group[0]])
                slope = self._checked_slope(k)
                terms[column] = terms.get(column, 0.0) + slope
                constant += self._ends[0, k] - slope * self._lower[k]
                continue
            held = {k: float(value) for k, value in enumerate(self._anchor) if k not in group}
            result = first_column + len(parts)
            parts.append(replace(whole, knowledge=knowledge, held=held, result=result))
            terms[result] = 1.0
        terms = {column: value for column, value in terms.items() if value}
        slack = (2 * len(self.groups) - len(parts) - 1) * self._noise
        signs = FORBIDDEN_SIGNS[whole.sense]
        if whole.when is None:
            lower, upper = (-constant + s * slack if s in signs else s * np.inf for s in (-1, 1))
            return parts, [(lower, terms, upper)]
        # While the row is on, its binary is 1.
        constant += terms.pop(whole.when, 0.0)
        return parts, [
            (-np.inf, {c: s * v for c, v in terms.items()}, slack - s * constant) for s in signs
        ]

    def _checked_slope(self, k: int) -> float:
        slope = (self._ends[1, k] - self._ends[0, k]) / (self._upper[k] - self._lower[k])
        sag = abs(self._ends[0, k] + slope * (self._anchor[k] - self._lower[k]) - self._base)
        # An odd function has no sag in the middle, so another point is asked as well.
        point = self._anchor.copy()
        point[k] = self.scattered()[k, -1]
        value = self._evaluate(point[:, None])[0]
        sag = max(sag, abs(self._ends[0, k] + slope * (point[k] - self._lower[k]) - value))
        if sag > LEEWAY * self._noise:
            raise ContradictionError(
                f"The curvature of '{self.implicit.name}' is too small: along argument {k} through "
                f"{show(self._anchor)}, it is {sag:.6g} off a straight line. Raise it from 0, or "
                "declare error= if the function is noisy.",
                [tuple(self._anchor.tolist()), tuple(point.tolist())],
            )
        return float(slope)

    def _evaluate(self, points: Array) -> Array:
        return self._run.evaluator.evaluate([(self.account, points)])[0]


def with_parts(
    problem: Problem, separations: Sequence[Separation]
) -> tuple[Problem, list[tuple[Implicit, Separation]]]:
    """The problem with the columns and rows of these black boxes' parts, and those parts."""
    parts: list[tuple[Implicit, Separation]] = []
    rows, names, when = [], [], []
    for separation in separations:
        own, sums = separation.parts(len(problem.cost) + len(parts))
        parts += [(part, separation) for part in own]
        rows += sums
        names += [separation.implicit.name] * len(sums)
        when += [-1 if separation.implicit.when is None else separation.implicit.when] * len(sums)
    free = np.full(len(parts), np.inf)
    problem = problem.with_columns([f"a part of {part.name}" for part, _ in parts], -free, free)
    return problem.with_rows(Rows.from_terms(rows), names, when), parts
