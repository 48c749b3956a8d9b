"""The best solution that can be put together from cached evaluations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..proof.tree.subproblem import solve_explicit
from ..rows import Array
from ..run.run import Run
from .point_choices import Choices, admissible, call_groups, tabulated

# The points that all calls together may choose among, and that each one may at least.
MOST_POINTS, LEAST_POINTS = 1000, 5
# They come from the latest so many evaluations, which all calls share.
MOST_RECALLED = 50_000
# The choice is made within so many iterations, and to this share of the allowed gap.
MOST_ITERATIONS, GAP_SHARE = 5, 0.1


def best_cached_point(run: Run) -> Iterator[Array]:
    """Verifying what it yields takes no evaluation."""
    groups = call_groups(run.given, range(len(run.given.implicits)))
    if not groups or len(groups) * LEAST_POINTS > MOST_POINTS:
        return
    all_choices = [_promising(run, numbers, len(groups)) for numbers in groups]
    if not all(
        c.points.size or run.given.implicits[c.numbers[0]].when is not None for c in all_choices
    ):
        return
    problem = tabulated(
        replace(run.given, lower=run.verifier.lower, upper=run.verifier.upper), all_choices
    )
    found = solve_explicit(run, problem, GAP_SHARE, MOST_ITERATIONS).incumbent
    if found is None:
        return
    point, first = found.point.copy(), len(run.given.cost)
    for choices in all_choices:
        chosen = np.flatnonzero(found.point[first : first + choices.points.shape[1]] > 0.5)
        first += choices.points.shape[1]
        if len(chosen):
            point[choices.columns] = choices.points[:, chosen[0]]
    yield point


def _promising(run: Run, numbers: list[int], calls: int) -> Choices:
    """The cached evaluations of one call that nothing speaks against, the cheapest first."""
    run.clock.check()
    problem, verifier = run.given, run.verifier
    implicits = [problem.implicits[n] for n in numbers]
    accounts = [run.accounts[n] for n in numbers]
    columns, most = implicits[0].arguments, MOST_POINTS // calls
    shared = [
        point
        for point in accounts[0].source.latest(len(columns), MOST_RECALLED // calls)
        if all(point in account.source.memory for account in accounts[1:])
    ]
    points = np.array(shared, dtype=float).reshape(-1, len(columns)).T
    values = np.array([account.source.values(account.function, shared) for account in accounts])
    is_inside = (verifier.lower[columns, None] <= points) & (
        points <= verifier.upper[columns, None]
    )
    is_inside &= ~problem.integer[columns, None] | (points == np.rint(points))
    choices = admissible(
        run, Choices(numbers, columns, points, points, values).select(np.all(is_inside, axis=0))
    )
    known = dict(zip(columns.tolist(), choices.points))
    known |= {i.result: line for i, line in zip(implicits, choices.values) if i.result is not None}
    keep, cost = np.ones(choices.points.shape[1], bool), np.zeros(choices.points.shape[1])
    rows, starts, tolerance = problem.rows, problem.rows.starts(), verifier.row_tolerance
    is_local = (rows.sums(~np.isin(rows.column, list(known))) == 0) & (problem.row_when < 0)
    for row in np.flatnonzero(is_local).tolist():
        activity = sum(
            rows.value[k] * known[rows.column[k]] for k in range(starts[row], starts[row + 1])
        )
        keep &= np.maximum(rows.lower[row] - activity, activity - rows.upper[row]) <= tolerance[row]
    for column, line in known.items():
        cost += problem.cost[column] * line
    order = np.flatnonzero(keep)[np.argsort(cost[keep], kind="stable")]
    if not np.delete(problem.cost, list(known)).any():
        return choices.select(order[cost[order] + problem.offset < run.objective][:most])
    # The cost of the other columns is unknown, so the choice is spread over all the points.
    return choices.select(
        order[np.unique(np.linspace(0, len(order) - 1, min(most, len(order))).astype(int))]
    )
