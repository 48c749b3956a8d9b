"""Name a small set of constraints that makes a problem infeasible, by a deletion filter.

See Chinneck, "Feasibility and Infeasibility in Optimization" (2008). In a large problem, the filter
first looks for an infeasible part around the place at which the contradiction showed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..errors import ModelError
from ..functions.implicit import Implicit
from ..outcome import Status, Stop
from ..problem import DefinedVariable, Problem, Term
from ..proof.presolve.aggregation import uses_outside_rows
from ..proof.presolve.shrinking import shrink
from ..rows import Array, Rows
from ..run.run import Resources
from .solve import solve

# The first part has so many constraints, and each further one this many times more.
FIRST_PART, GROWTH = 200, 2
# A trial on a part gets this many iterations more than the proof for the whole problem took.
SPARE_ITERATIONS = 2
_LIMITS = Status.TIME_LIMIT, Status.INTERRUPTED, Status.EVALUATION_LIMIT


def find_conflict(problem: Problem, resources: Resources, suspects: Sequence[str]) -> list[str]:
    """Names of black-box and nonlinear constraints that, with the linear part, have no solution.

    Each one that can be spared is left out. Whatever a limit leaves undecided stays in.
    """
    quiet, needed = resources.quiet(), _candidates(problem)
    try:
        if suspects and len(needed) > FIRST_PART:
            limit = len(resources.history) + SPARE_ITERATIONS
            quiet = replace(quiet, settings=replace(quiet.settings, iteration_limit=limit))
            problem = _infeasible_part(problem, quiet, set(suspects))
            needed = _candidates(problem)
        place, size = 0, len(needed)
        # Leave out large groups first, then ever smaller ones.
        while size:
            trial = needed[:place] + needed[place + size :]
            if _is_infeasible(_keeping(problem, set(trial)), quiet):
                needed = trial
            else:
                place += size
            if place >= len(needed):
                place, size = 0, min(size // 2, len(needed))
    except Stop:
        pass
    return needed


def _candidates(problem: Problem) -> list[str]:
    rows = [problem.row_names[row] for row in np.flatnonzero(problem.row_is_nonlinear).tolist()]
    return list(dict.fromkeys([i.name for i in problem.implicits if i.result is None] + rows))


def _is_infeasible(problem: Problem, resources: Resources) -> bool:
    try:
        outcome = solve(problem, replace(resources, history=[]))
    except ModelError:
        # An argument has lost its bounds with the constraints that were left out.
        return False
    if outcome.status in _LIMITS:
        raise Stop(outcome.status, outcome.message)
    return outcome.status is Status.INFEASIBLE


def _infeasible_part(problem: Problem, resources: Resources, suspects: set[str]) -> Problem:
    """The smallest of some growing parts around the suspects that has no solution by itself."""
    with np.errstate(all="ignore"):
        # This moves what distant rows say of flows and the like into the bounds.
        shrunk = shrink(problem := problem.without_objective())
    problem = shrunk.problem if shrunk else problem
    parts: list[Implicit | Term | DefinedVariable] = [
        *problem.nonlinear_parts,
        *problem.defined_variables,
    ]
    links = Rows.from_terms((0, dict.fromkeys(_columns(part), 1.0), 0) for part in parts)
    graph = Rows.stack([problem.rows, links]).graph(problem.lower < problem.upper)
    names = [*problem.row_names, *(part.name for part in problem.nonlinear_parts)]
    seeds = [len(problem.cost) + k for k, name in enumerate(names) if name in suspects]
    if not seeds:
        return problem
    steps = dijkstra(graph, unweighted=True, indices=seeds, min_only=True)
    rank, size = np.argsort(np.argsort(steps[len(problem.cost) :], kind="stable")), FIRST_PART
    while size < len(rank):
        rows, own = np.split(rank < size, [len(problem.rows)])
        is_kept = own[: len(problem.implicits)]
        implicits = [
            i for i, flag in zip(problem.implicits, is_kept) if flag or i.result is not None
        ]
        if _is_infeasible(part := _with_only(problem, rows, implicits), resources):
            return part
        size *= GROWTH
    return problem


def _keeping(problem: Problem, names: set[str]) -> Problem:
    is_kept = ~problem.row_is_nonlinear
    for row in np.flatnonzero(problem.row_is_nonlinear).tolist():
        is_kept[row] = problem.row_names[row] in names
    implicits = [i for i in problem.implicits if i.result is not None or i.name in names]
    return _with_only(problem.without_objective(), is_kept, implicits)


def _with_only(problem: Problem, rows: Array, implicits: list[Implicit]) -> Problem:
    """These rows and black boxes, and the definitions of the columns that they use."""
    is_used = np.zeros(len(problem.cost), bool)
    is_definition = is_used.copy()
    is_definition[[definition.result for definition in problem.defined_variables]] = True
    defines = ~problem.row_is_nonlinear & (
        problem.rows.sums(is_definition[problem.rows.column]) > 0
    )
    kept = problem.rows.silenced(~(rows | defines))
    is_used[kept.column] = True
    is_used[[c for i in implicits if i.result is None for c in i.arguments]] = True
    definitions: list[Implicit | Term] = [*problem.terms, *implicits]
    for part in sorted(definitions, key=lambda part: -(part.result or 0)):
        if isinstance(part, Term) and part.may_be_undefined:
            is_used[part.result] = True
        if part.result is not None and is_used[part.result]:
            is_used[list(part.arguments)] = True
    found = replace(
        problem,
        rows=kept,
        row_is_nonlinear=problem.row_is_nonlinear & rows,
        terms=[term for term in problem.terms if is_used[term.result]],
        implicits=[i for i in implicits if i.result is None or is_used[i.result]],
    )
    # The other columns are fixed, so that presolve drops them.
    is_idle = ~is_used & (uses_outside_rows(found) == 0) & (problem.lower <= problem.upper)
    value = np.clip(0.0, problem.lower, problem.upper)
    is_idle &= ~problem.integer | (value == np.rint(value))
    lower, upper = (np.where(is_idle, value, end) for end in (problem.lower, problem.upper))
    return replace(found, lower=lower, upper=upper)


def _columns(part: Implicit | Term | DefinedVariable) -> list[int]:
    return [*map(int, part.arguments), *([] if part.result is None else [part.result])]
