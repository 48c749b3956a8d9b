"""A smaller problem with the same solutions, and the way back to the one that was read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...functions.operations.elementary import Elementary
from ...problem import Problem, Term
from ...rows import Array
from .aggregation import Aggregation, Inconsistent, Substitution, may_jump, uses_outside_rows

# A problem is left as it is unless this many columns can go. Below that, an LP's time is overhead.
LEAST_COLUMNS_GAINED = 40


@dataclass
class Shrunk:
    """`problem` has the columns `kept` of `original`, and all its black boxes in their order."""

    original: Problem
    problem: Problem
    kept: Array
    substitution: Substitution
    # Terms whose result has become a variable. Their argument follows from it.
    inverted: list[Term]
    # The bounds by the original's columns, after aggregation.
    lower: Array
    upper: Array

    def expanded(self, point: Array) -> Array:
        """A point of `problem` on the columns of `original`."""
        whole = np.zeros(len(self.original.cost))
        whole[self.kept] = point[: len(self.kept)]
        for term in self.inverted:
            (column,) = term.arguments
            argument = _inverse(term, whole[term.result], self.lower[column])
            whole[column] = min(max(argument, self.lower[column]), self.upper[column])
        values = np.clip(self.substitution.values(whole), self.original.lower, self.original.upper)
        values[self.kept] = whole[self.kept]
        return values


def shrink(problem: Problem) -> Shrunk | None:
    """None if that gains too little, or if the rows seem inconsistent."""
    if len(problem.cost) <= LEAST_COLUMNS_GAINED:
        return None
    aggregation = Aggregation(problem)
    try:
        reduced = aggregation.reduced()
    except Inconsistent:
        return None
    substitution, every = aggregation.substitution, np.arange(len(problem.cost))
    is_kept = aggregation.is_needed | ((substitution.source == every) & (substitution.factor != 0))
    inverted = _invertible_terms(reduced)
    lower, upper, start = reduced.lower.copy(), reduced.upper.copy(), reduced.start.copy()
    for term in inverted:
        column, own = list(term.arguments), _elementary(term)
        ends = own.curve.span(lower[column], upper[column], own.exponent)
        lower[term.result], upper[term.result] = ends[0][0], ends[1][0]
        start[term.result] = own.values(start[None, column])[0]
        is_kept[column] = False
    if np.count_nonzero(~is_kept) < max(LEAST_COLUMNS_GAINED, 1) or not is_kept.any():
        return None
    gone = {term.result for term in inverted}
    terms = [term for term in problem.terms if term.result not in gone]
    smaller = _renumbered(
        replace(reduced, lower=lower, upper=upper, start=start, terms=terms), is_kept
    )
    kept = np.flatnonzero(is_kept)
    return Shrunk(problem, smaller, kept, substitution, inverted, reduced.lower, reduced.upper)


def _invertible_terms(problem: Problem) -> list[Term]:
    """Monotone curves of a variable that nothing else uses, such as p in a model of p ** 2."""
    if any(map(may_jump, problem.implicits)):
        # The inverse is only exact up to rounding, which could cross a jump.
        return []
    uses = uses_outside_rows(problem) + np.bincount(problem.rows.column, None, len(problem.cost))
    found = []
    for term in (term for term in problem.terms if isinstance(term.operation, Elementary)):
        curve, column = _elementary(term).curve, term.arguments[0]
        if not curve.inverse or uses[column] > 1 or problem.integer[column]:
            continue
        low, high = problem.lower[column], problem.upper[column]
        is_inside = curve.domain[0] <= low < high <= curve.domain[1] and high - low < np.inf
        is_smooth = not any(low <= place <= high for place in (*curve.poles, *curve.holes))
        is_monotone = not curve.period and not any(low < turn < high for turn in curve.turns)
        if is_inside and is_smooth and is_monotone and _is_well_conditioned(term, low, high):
            found.append(term)
    return found


def _elementary(term: Term) -> Elementary:
    assert isinstance(term.operation, Elementary)
    return term.operation


def _is_well_conditioned(term: Term, low: float, high: float) -> bool:
    """Whether the inverse finds both ends again. It does not where the curve has flattened out."""
    ends = np.array([low, high])
    found = _inverse(term, term.operation.values(ends[None]), low)
    return bool(np.allclose(found, ends, rtol=1e-12, atol=0.0))


def _inverse(term: Term, result: Any, low: float) -> Any:
    """The argument, on the side of 0 on which its lower bound `low` is."""
    curve, exponent = _elementary(term).curve, _elementary(term).exponent
    assert curve.inverse is not None
    argument = curve.inverse(np.clip(result, *curve.image), exponent)
    return -argument if curve.is_even and low < 0 else argument


def _renumbered(problem: Problem, is_kept: Array) -> Problem:
    """Only these columns, and only the rows that still say something."""
    place, rows = np.cumsum(is_kept) - 1, problem.rows
    new = place.tolist()

    def moved(column: int | None) -> Any:
        return None if column is None else new[column]

    is_live = (rows.lower > -np.inf) | (rows.upper < np.inf)
    rows, when = rows.select(is_live), problem.row_when[is_live]
    return replace(
        problem,
        names=_Selected(problem.names, is_kept),
        lower=problem.lower[is_kept],
        upper=problem.upper[is_kept],
        integer=problem.integer[is_kept],
        cost=problem.cost[is_kept],
        start=problem.start[is_kept],
        rows=replace(rows, column=place[rows.column]),
        row_names=_Selected(problem.row_names, is_live),
        row_when=np.where(when < 0, -1, place[when]),
        row_is_nonlinear=problem.row_is_nonlinear[is_live],
        implicits=[
            replace(i, arguments=place[i.arguments], result=moved(i.result), when=moved(i.when))
            for i in problem.implicits
        ],
        terms=[
            replace(t, arguments=tuple(map(moved, t.arguments)), result=new[t.result])
            for t in problem.terms
        ],
        defined_variables=[
            replace(
                s,
                result=new[s.result],
                terms={new[column]: value for column, value in s.terms.items()},
                when=moved(s.when),
            )
            for s in problem.defined_variables
        ],
    )


class _Selected(Sequence[str]):
    """Some of a list of names. Pyomo's are slow to make, so they are not copied."""

    def __init__(self, names: Sequence[str], is_kept: Array) -> None:
        self._names, self._places = names, np.flatnonzero(is_kept).tolist()

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        return self._names[self._places[index]]
