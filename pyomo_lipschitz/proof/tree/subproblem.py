"""Solve a problem without its black boxes, as a step within another run."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...outcome import Status, Stop
from ...problem import Problem
from ...run.gate import Pruned
from ...run.history import Progress
from ...run.run import Run
from ..presolve.preparation import Presolve
from .loop import BranchAndBound
from .policies import policy_for


def solve_explicit(
    outer: Run, problem: Problem, gap_share: float, most_iterations: int | None = None
) -> Run:
    """The finished run. It shares the outer one's limits, and leaves no trace in the log."""
    settings = replace(
        outer.settings,
        rel_gap=gap_share * outer.settings.rel_gap,
        abs_gap=gap_share * outer.abs_gap,
    )
    problem = replace(problem, implicits=(), start=np.full(len(problem.cost), np.nan))
    quiet = replace(outer.resources, settings=settings).quiet()
    run = Run(
        problem, replace(quiet, settings=replace(quiet.settings, iteration_limit=most_iterations))
    )
    presolve = Presolve(run)
    run.open_bound = lambda: presolve.root.bound
    try:
        with suppress(Pruned), run.statistics.as_one(outer.statistics.current.technique):
            root = presolve.finish().root
            BranchAndBound(run, root, Progress(run), policy_for(run)).run()
    except Stop as stop:
        if stop.status is not Status.ITERATION_LIMIT:
            raise
    return run
