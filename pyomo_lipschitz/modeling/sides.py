"""Find the side on which each result has to be relaxed, and the terms that nothing uses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..functions.implicit import Implicit
from ..problem import DefinedVariable, Problem, Term
from ..rows import Array


def with_needed_sides(problem: Problem, is_defining: Array) -> Problem:
    """A result that nothing wants large need only be at least its function, and vice versa.

    A term that may have no value is kept even if nothing uses it, and needs its arguments exactly.
    `is_defining` marks the rows that only give defined variables their values.
    """
    rows = problem.rows.select(~is_defining)
    capped, floored = np.isfinite(rows.upper)[rows.row], np.isfinite(rows.lower)[rows.row]
    small, large = problem.cost > 0, problem.cost < 0
    small[rows.column[np.where(rows.value > 0, capped, floored)]] = True
    large[rows.column[np.where(rows.value > 0, floored, capped)]] = True
    for implicit in problem.implicits:
        small[implicit.arguments] = large[implicit.arguments] = True
    wants_small, wants_large = small.tolist(), large.tolist()
    definitions: list[Term | DefinedVariable] = [*problem.terms, *problem.defined_variables]
    for definition in sorted(definitions, key=lambda part: -part.result):
        wants = wants_small[definition.result], wants_large[definition.result]
        if isinstance(definition, Term) and definition.may_be_undefined:
            wants = True, True
        for column, direction in _directions(definition) if any(wants) else ():
            wants_small[column] |= wants[direction < 0] or not direction
            wants_large[column] |= wants[direction > 0] or not direction

    is_used = [a or b for a, b in zip(wants_small, wants_large)]

    def sense(part: Term | Implicit) -> str:
        if isinstance(part, Term) and not is_used[part.result]:
            return "free"
        if part.result is None or wants_small[part.result] == wants_large[part.result]:
            return part.sense
        return "<=" if wants_small[part.result] else ">="

    kept = {*problem.rows.column.tolist(), *(t.result for t in problem.terms if t.may_be_undefined)}
    unused = [t.result for t in problem.terms if not is_used[t.result] and t.result not in kept]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[unused] = upper[unused] = 0.0
    terms = [replace(term, sense=sense(term)) for term in problem.terms if lower[term.result] != 0]
    implicits = [replace(implicit, sense=sense(implicit)) for implicit in problem.implicits]
    return replace(problem, lower=lower, upper=upper, terms=terms, implicits=implicits)


def _directions(definition: Term | DefinedVariable) -> list[tuple[int, float]]:
    """Each argument, with the sign of its effect on the result; 0 if that varies."""
    if isinstance(definition, DefinedVariable):
        return list(definition.terms.items())
    return [(column, float(definition.operation.is_rising)) for column in definition.arguments]
