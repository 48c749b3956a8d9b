"""Runs on a variant of the problem, whose points go to the outer run and whose bounds do not."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

from ..functions.implicit import Knowledge
from ..problem import Problem
from ..proof.presolve.preparation import Presolve
from ..proof.tree.loop import BranchAndBound
from ..proof.tree.policies import policy_for
from ..run.gate import Pruned
from ..run.history import Progress
from ..run.run import Run
from ..run.verification.verifier import Candidate


class _Ended(Exception):
    """The outer run has ended the inner one."""


def with_estimates(problem: Problem, numbers: Collection[int], safety: float) -> Problem:
    """These black boxes are enclosed by their samples, whatever is declared."""
    kinds: dict[float, Knowledge] = {}
    implicits = list(problem.implicits)
    for number in numbers:
        error = implicits[number].knowledge.error
        knowledge = kinds.setdefault(error, Knowledge(error=error, estimated=True, safety=safety))
        implicits[number] = replace(implicits[number], knowledge=knowledge)
    return replace(problem, implicits=implicits)


def inner_run(outer: Run, problem: Problem, goes_on: Callable[[Run, Progress], bool]) -> Run:
    """The finished run. `problem` has the outer one's columns and black boxes.

    `goes_on` is asked after each iteration. The outer run verifies each point for itself.
    """

    def pass_on(candidate: Candidate, _: float | None) -> float | str:
        if outer.offer(candidate.point) or candidate.objective >= outer.objective - outer.abs_gap:
            return candidate.objective
        return "the outer run does not accept it"

    def after_iteration(_: object) -> None:
        if not goes_on(run, progress):
            raise _Ended

    quiet = outer.resources.quiet()
    settings = replace(quiet.settings, strategy="hull")
    resources = replace(
        quiet, settings=settings, check_in_model=pass_on, on_iteration=after_iteration
    )
    run = Run(problem, resources, outer.accounts)
    presolve, progress = Presolve(run), Progress(run)
    run.open_bound = lambda: presolve.root.bound
    measures = run.evaluator.measures
    with suppress(Pruned, _Ended):
        try:
            with run.statistics.measure("presolve"):
                root = presolve.finish(may_search=False).root
        finally:
            run.evaluator.measures = measures
        if outer.incumbent:
            run.offer(outer.incumbent.point)
        BranchAndBound(run, root, progress, policy_for(run)).run()
    return run
