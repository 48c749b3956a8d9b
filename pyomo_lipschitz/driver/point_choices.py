"""Replace black boxes by a choice among points at which their values are known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..functions.implicit import FORBIDDEN_SIGNS
from ..problem import Problem
from ..rows import Array, Rows
from ..run.run import Run


@dataclass
class Choices:
    """The black boxes `numbers`, which have the same arguments and switch, at some points."""

    numbers: list[int]
    # The columns that each point fixes, with their values; one point a column.
    columns: Array
    points: Array
    # The black boxes' arguments and values there; one line each.
    arguments: Array
    values: Array

    def select(self, keep: Array) -> Choices:
        return Choices(
            self.numbers,
            self.columns,
            *(part[:, keep] for part in (self.points, self.arguments, self.values)),
        )


def call_groups(problem: Problem, numbers: Sequence[int]) -> list[list[int]]:
    """The black boxes that are always called at the same point."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for number in numbers:
        implicit = problem.implicits[number]
        groups.setdefault((implicit.when, *implicit.arguments.tolist()), []).append(number)
    return list(groups.values())


def admissible(run: Run, choices: Choices) -> Choices:
    """The points at which no function has failed, and every constraint among them holds."""
    keep = ~np.isnan(choices.values.sum(axis=0))
    for number, values in zip(choices.numbers, choices.values):
        implicit = run.given.implicits[number]
        if implicit.result is None:
            points = choices.arguments.T if run.settings.rel_tolerance else [None]
            account = run.accounts[number]
            tolerances = np.array([run.verifier.tolerance(implicit, account, p) for p in points])
            for sign in FORBIDDEN_SIGNS[implicit.sense]:
                keep &= sign * values <= tolerances
    return choices.select(keep)


def tabulated(problem: Problem, all_choices: Sequence[Choices]) -> Problem:
    """Each point gets a binary. While a black box is on, exactly one of its points is chosen."""
    rows: list[tuple[float, dict[int, float], float]] = []
    names: list[str] = []
    when, first = [], len(problem.cost)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for choices in all_choices:
        implicits = [problem.implicits[number] for number in choices.numbers]
        selectors, switch = range(first, first + choices.points.shape[1]), implicits[0].when
        own = [(1.0, dict.fromkeys(selectors, 1.0), 1.0)]
        if switch is not None:
            own = [(0.0, {**own[0][1], switch: -1.0}, 0.0)]
        for implicit, values in zip(implicits, choices.values):
            if implicit.result is not None:
                own.append((0.0, {implicit.result: -1.0, **_terms(selectors, values)}, 0.0))
                # These bounds tell the default tolerance how large the values are.
                reach = 2 * np.abs(values).max(initial=0.0)
                lower[implicit.result], upper[implicit.result] = -reach, reach
        when += [-1] * len(own)
        for column, values in zip(choices.columns.tolist(), choices.points):
            terms = {column: -1.0, **_terms(selectors, values)}
            if switch is None:
                own.append((0.0, terms, 0.0))
            else:
                side = -terms.pop(switch, 0.0)
                own += [(-np.inf, {c: s * v for c, v in terms.items()}, s * side) for s in (1, -1)]
        when += [-1 if switch is None else switch] * (len(rows) + len(own) - len(when))
        rows, names, first = rows + own, names + [implicits[0].name] * len(own), selectors.stop
    replaced = {n for choices in all_choices for n in choices.numbers}
    count = first - len(problem.cost)
    implicits = [implicit for n, implicit in enumerate(problem.implicits) if n not in replaced]
    problem = replace(problem, lower=lower, upper=upper, implicits=implicits)
    problem = problem.with_columns(
        ["an evaluated point"] * count, np.zeros(count), np.ones(count), True
    )
    return problem.with_rows(Rows.from_terms(rows), names, when, is_nonlinear=False)


def _terms(selectors: range, values: Array) -> dict[int, float]:
    return {selector: value for selector, value in zip(selectors, values.tolist()) if value}
