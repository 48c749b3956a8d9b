"""Name a small set of constraints that makes a problem infeasible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..node.run import Resources
from ..outcome import Status
from ..problem import Problem
from .driver import solve


def find_conflict(problem: Problem, resources: Resources) -> list[str]:
    """Names of black-box and nonlinear constraints that, with the linear part, have no solution.

    Each one that can be spared is left out. Whatever a limit leaves undecided stays in.
    """
    rows = [name for name, flag in zip(problem.row_names, problem.row_is_nonlinear) if flag]
    needed = list(dict.fromkeys([i.name for i in problem.implicits if i.result is None] + rows))
    place, size = 0, len(needed)
    # Leave out large groups first, then ever smaller ones.
    while size:
        trial = needed[:place] + needed[place + size :]
        status = solve(_keeping(problem, set(trial)), resources.quiet()).status
        if status in (Status.TIME_LIMIT, Status.INTERRUPTED, Status.EVALUATION_LIMIT):
            break
        if status is Status.INFEASIBLE:
            needed = trial
        else:
            place += size
        if place >= len(needed):
            place, size = 0, min(size // 2, len(needed))
    return needed


def _keeping(problem: Problem, names: set[str]) -> Problem:
    spared = problem.row_is_nonlinear & np.array(
        [name not in names for name in problem.row_names], bool
    )
    rows = problem.rows
    return replace(
        problem.without_objective(),
        rows=replace(
            rows,
            lower=np.where(spared, -np.inf, rows.lower),
            upper=np.where(spared, np.inf, rows.upper),
        ),
        implicits=[i for i in problem.implicits if i.result is not None or i.name in names],
    )
