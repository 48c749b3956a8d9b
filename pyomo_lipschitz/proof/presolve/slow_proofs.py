"""Tell the user what makes a proof slow, and what would help."""

from __future__ import annotations

from dataclasses import replace

from ...functions.enclosure.case import Case
from ...functions.enclosure.difficulty import difficulties
from ...run.run import Run
from .separable import Separation

# The log names at most so many black boxes that may be slow.
MOST_WARNINGS = 3


def warn_of_slow_proofs(run: Run) -> None:
    slow = [(f.members[n], text) for f in run.families for n, text in difficulties(f).items()]
    for member, message in slow[:MOST_WARNINGS]:
        if _seems_separable(run, member):
            message += " Samples suggest a sum of one-argument functions: declare separable=True."
        run.resources.on_warning(message)


def _seems_separable(run: Run, member: Case) -> bool:
    implicit, is_short = member.implicit, run.evaluator.is_budget_short
    if member.inputs < 2 or implicit.held or implicit.function.may_fail or is_short:
        return False
    implicit = replace(implicit, knowledge=replace(implicit.knowledge, separable=None))
    separation = Separation(run, implicit, member.account, member.lower, member.upper)
    separation.measure()
    return not separation.mismatch(separation.scattered())[0].any()
