"""Name a small set of constraints that makes a problem infeasible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..outcome import Status
from ..problem import Problem
from .driver import solve
from .state import Resources


def find_conflict(problem: Problem, resources: Resources) -> list[str]:
    """Names of black-box and nonlinear constraints that, with the linear part, have no solution.

    Each one that can be spared is left out. Whatever a limit leaves undecided stays in.
    """
    settings = replace(resources.settings, callback=None, write_masters=None)
    rows = [name for name, flag in zip(problem.row_names, problem.row_is_nonlinear) if flag]
    needed = list(dict.fromkeys([i.name for i in problem.implicits if i.result is None] + rows))
    place, size = 0, len(needed)
    # Leave out large groups first, then ever smaller ones.
    while size:
        trial = needed[:place] + needed[place + size :]
        quiet = replace(
            resources,
            settings=settings,
            history=[],
            on_iteration=lambda _: None,
            on_warning=lambda _: None,
        )
        status = solve(_keeping(problem, set(trial)), quiet).status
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
    kept = [n for n, i in enumerate(problem.implicits) if i.result is not None or i.name in names]
    renumbered = {old: new for new, old in enumerate(kept)}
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
        implicits=[problem.implicits[number] for number in kept],
        definitions=[renumbered[d] if isinstance(d, int) else d for d in problem.definitions],
    )
