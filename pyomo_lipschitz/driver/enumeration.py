"""List all the points at which a black box can be called, where its arguments take few values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from ..proof.tightening.fbbt import Fixpoint
from ..rows import Array
from ..run.node.reductions import Bounds
from ..run.run import Run
from ..run.verification.completion import moved_inside
from .point_choices import Choices, call_groups

# The most points that are listed: without a budget, and with one that would pay for them.
MOST_POINTS, MOST_POINTS_WITHIN_BUDGET = 256, 4096
# The listing gives up after so many dead ends for each point that it may list.
DEAD_ENDS_PER_POINT = 4
SWEEPS = 5


class _TooMany(Exception):
    pass


def all_choices(run: Run, numbers: Sequence[int]) -> list[Choices] | None:
    """Every point of these black boxes that the rows may allow, as yet without values.

    None if an argument is continuous, or if the budget cannot pay for them all.
    """
    budget, found = run.evaluator.left, []
    room = MOST_POINTS if budget == math.inf else MOST_POINTS_WITHIN_BUDGET
    for group in call_groups(run.given, numbers):
        support = _support(run, run.given.implicits[group[0]].arguments)
        if support is None:
            return None
        try:
            listed = list(islice(_assignments(run, support, room), room + 1))
        except _TooMany:
            return None
        if len(listed) > room:
            return None
        points = np.array(listed, dtype=float).reshape(len(listed), len(support)).T
        found.append(_with_arguments(run, group, support, points))
    unpaid = {
        (account.source, point)
        for choices in found
        for account in (run.accounts[number] for number in choices.numbers)
        for point in account.points(choices.arguments)
        if point not in account.source.memory
    }
    return found if len(unpaid) <= min(budget, room) else None


def _support(run: Run, arguments: Array) -> Array | None:
    """The free integer columns that decide these arguments, if no others do."""
    problem, verifier = run.given, run.verifier
    defined_variables = {definition.result: definition for definition in problem.defined_variables}
    terms = {term.result: term for term in problem.terms}
    support, todo, seen = [], arguments.tolist(), set()
    while todo:
        column = todo.pop()
        if column in seen:
            continue
        seen.add(column)
        if column in defined_variables or column in terms:
            todo += (defined_variables.get(column) or terms[column]).arguments
        elif verifier.lower[column] < verifier.upper[column]:
            if not problem.integer[column]:
                return None
            support.append(column)
    return np.array(sorted(support), dtype=int)


def _assignments(run: Run, support: Array, room: int) -> Iterator[Sequence[float]]:
    """Depth first, without those that propagation rules out."""
    lower, upper = run.problem.lower, run.problem.upper
    if not np.isfinite(upper - lower)[support].all():
        raise _TooMany
    if not np.isin(run.problem.rows.column, support).any():
        if np.prod((upper - lower + 1)[support]) > room:
            raise _TooMany
        yield from product(*(np.arange(lower[c], upper[c] + 1).tolist() for c in support))
        return
    fixpoint, stack, dead_ends = Fixpoint(run), [(lower, upper)], 0
    while stack:
        found = fixpoint.tighten(*stack.pop(), SWEEPS)
        if not isinstance(found, Bounds):
            if (dead_ends := dead_ends + 1) > DEAD_ENDS_PER_POINT * room:
                raise _TooMany
            continue
        free = support[found.lower[support] < found.upper[support]]
        if not len(free):
            yield found.lower[support].tolist()
            continue
        left, right = found.upper.copy(), found.lower.copy()
        left[free[0]] = np.floor((found.lower[free[0]] + found.upper[free[0]]) / 2)
        right[free[0]] = left[free[0]] + 1
        stack += [(right, found.upper), (found.lower, left)]


def _with_arguments(run: Run, numbers: list[int], support: Array, points: Array) -> Choices:
    verifier, columns = run.verifier, run.given.implicits[numbers[0]].arguments
    full = np.repeat(np.clip(0.0, verifier.lower, verifier.upper)[:, None], points.shape[1], axis=1)
    full[support] = points
    verifier.completion.complete_formulas(full)
    bounds = verifier.lower[columns, None], verifier.upper[columns, None]
    arguments, is_callable = moved_inside(full[columns], *bounds)
    choices = Choices(numbers, support, points, arguments, np.empty((0, points.shape[1])))
    return choices.select(np.array(is_callable.all(axis=0)))
