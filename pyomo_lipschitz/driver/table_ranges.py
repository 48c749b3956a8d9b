"""Prove that the model keeps a table's argument in range, where its interval does not show that."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ModelError
from ..functions.implicit import Implicit
from ..outcome import Outcome, Status, Stop
from ..problem import Problem
from ..proof.presolve.table_domains import OutsideTable
from ..rows import Rows
from ..run.run import Resources

# An argument leaves its table if it can get this share of the table's range beyond it.
BEYOND = 1e-6
MOST_ITERATIONS = 30

Solve = Callable[[Problem, Resources], Outcome]


def within_tables(
    problem: Problem, found: OutsideTable, resources: Resources, solve: Solve
) -> Problem:
    """The problem with the tables' ranges as rows if it implies them. Otherwise it raises."""
    quiet = resources.quiet()
    quiet = replace(
        quiet, settings=replace(quiet.settings, iteration_limit=MOST_ITERATIONS, strategy="hull")
    )
    lower, upper, rows, when, names = problem.lower.copy(), problem.upper.copy(), [], [], []
    for implicit, k, message in {(i.name, k): (i, k, text) for i, k, text in found.exits}.values():
        derived: Any = implicit.knowledge.derived
        column, table = (
            int(implicit.arguments[k]),
            derived.domain if derived.grid is None else derived.grid,
        )
        low, high = table[:, k].tolist()
        margin = BEYOND * (high - low if high - low < np.inf else 1.0)
        for ends in ((-np.inf, low - margin), (high + margin, np.inf)):
            if np.isfinite(ends).any() and not _is_impossible(
                problem, implicit, column, ends, quiet, solve
            ):
                raise ModelError(message) from None
        if implicit.when is None:
            lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
            continue
        for sign, side in ((-1.0, -low), (1.0, high)):
            if side < np.inf:
                rows.append((-np.inf, {column: sign}, side))
                when.append(implicit.when)
                names.append(f"the range of {implicit.name}")
    problem = replace(problem, lower=lower, upper=upper)
    return problem.with_rows(Rows.from_terms(rows), names, when, is_nonlinear=False)


def _is_impossible(
    problem: Problem,
    call: Implicit,
    column: int,
    ends: tuple[float, float],
    resources: Resources,
    solve: Solve,
) -> bool:
    """By the linear rows, the call's switch, and the functions that the column is computed from."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[column], upper[column] = max(lower[column], ends[0]), min(upper[column], ends[1])
    if lower[column] > upper[column]:
        return True
    if call.when is not None:
        lower[call.when] = 1.0
    needed, is_dropped = {column}, np.zeros(len(lower), bool)
    parts: list[Any] = [*problem.nonlinear_parts, *problem.defined_variables]
    for part in sorted((p for p in parts if p.result is not None), key=lambda p: -p.result):
        if part.result in needed:
            needed |= {int(own) for own in part.arguments}
        else:
            is_dropped[part.result] = not hasattr(part, "terms")
    for definition in sorted(problem.defined_variables, key=lambda own: own.result):
        is_dropped[definition.result] = is_dropped[definition.arguments].any()
    is_kept = problem.rows.sums(is_dropped[problem.rows.column]) == 0
    lower[is_dropped] = upper[is_dropped] = 0.0
    relaxed = replace(
        problem.without_objective(),
        lower=lower,
        upper=upper,
        rows=problem.rows.select(is_kept),
        row_names=["a constraint"] * int(is_kept.sum()),
        row_when=problem.row_when[is_kept],
        row_is_nonlinear=problem.row_is_nonlinear[is_kept],
        implicits=[i for i in problem.implicits if i.result in needed],
        terms=[term for term in problem.terms if term.result in needed],
        defined_variables=[d for d in problem.defined_variables if not is_dropped[d.result]],
        start=np.full(len(lower), np.nan),
    )
    outcome = solve(relaxed, replace(resources, history=[]))
    if outcome.status in (Status.TIME_LIMIT, Status.EVALUATION_LIMIT, Status.INTERRUPTED):
        raise Stop(outcome.status, outcome.message)
    return outcome.status is Status.INFEASIBLE
