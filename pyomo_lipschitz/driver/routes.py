"""Which way a run without a proof goes, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..proof.presolve.call_setup import MANY_CALLS
from ..rows import Array
from ..run.node.node import Node
from ..run.run import Run
from ..run.terms.facets import GRID
from ..search.multistart import suits_descents

ESTIMATES, DESCENTS, SURROGATES, ENUMERATION = "estimates", "descents", "surrogates", "enumeration"


@dataclass(frozen=True)
class Route:
    name: str
    reason: str


def distinct_calls(run: Run, numbers: Sequence[int]) -> set[tuple[object, tuple[int, ...]]]:
    """Each is a function and its argument columns. Several outputs count once."""
    implicits = run.given.implicits
    return {(run.accounts[n].source, tuple(implicits[n].arguments.tolist())) for n in numbers}


def why_dear(run: Run) -> str | None:
    """What says that evaluations are dear, if anything does."""
    settings, evaluator = run.settings, run.evaluator
    signs = {
        'route="surrogates" is set': settings.route == SURROGATES,
        "max_evaluations is tight": evaluator.is_budget_tight,
        "workers are set": settings.workers > 1 or settings.executor is not None,
        "a store is set": bool(settings.store),
    }
    found = (sign for sign, is_there in signs.items() if is_there)
    return None if settings.route == ESTIMATES else next(found, None)


def route_for(run: Run, root: Node, numbers: Sequence[int]) -> Route:
    """`numbers` are the black boxes of which too little is known."""
    if reason := why_dear(run):
        return Route(SURROGATES, f"{reason}, so evaluations are taken to be dear")
    calls = distinct_calls(run, numbers)
    is_chosen, obstacle = run.settings.route == ESTIMATES, why_no_cells(run, root, numbers)
    has_states = max(free_inputs(run, root, numbers)) > 1
    if (obstacle or (has_states and not is_chosen)) and suits_descents(run, root):
        return Route(DESCENTS, f"there are {len(calls)} calls and no free integers")
    if obstacle:
        return Route(SURROGATES, obstacle)
    if is_chosen:
        return Route(ESTIMATES, 'route="estimates" is set')
    if len(calls) < MANY_CALLS:
        return Route(SURROGATES, f"there are fewer than {MANY_CALLS} calls")
    return Route(ESTIMATES, f"there are {len(calls)} calls, and nothing says that they are dear")


def free_inputs(run: Run, root: Node, numbers: Sequence[int]) -> list[int]:
    is_free, implicits = (root.lower < root.upper).tolist(), run.given.implicits
    return [sum(is_free[c] for c in {*implicits[n].arguments.tolist()}) for n in numbers]


def why_no_cells(run: Run, root: Node, numbers: Sequence[int]) -> str | None:
    """Cells fill the box of a call's arguments, so all of that must be allowed."""
    given, is_free = run.given, (root.lower < root.upper)[: len(run.given.cost)]
    for number, inputs in zip(numbers, free_inputs(run, root, numbers)):
        if inputs > max(GRID):
            return f"'{given.implicits[number].name}' has more than {max(GRID)} free arguments"
    if tied := _tied_call(run, is_free, numbers):
        return f"a linear constraint ties the arguments of '{tied}'"
    return None


def _tied_call(run: Run, is_free: Array, numbers: Sequence[int]) -> str | None:
    """A call with a row that holds several of its arguments, and else only binaries."""
    given, rows = run.given, run.given.rows
    is_binary = given.integer & (given.lower >= 0) & (given.upper <= 1)
    calls_of: dict[int, set[int]] = {}
    for number in numbers:
        for column in given.implicits[number].arguments.tolist():
            calls_of.setdefault(column, set()).add(number)
    is_argument = np.isin(np.arange(len(is_free)), list(calls_of)) & is_free
    is_other = is_free & ~is_argument & ~is_binary
    is_tie = (rows.sums(is_argument[rows.column]) > 1) & (rows.sums(is_other[rows.column]) == 0)
    starts = rows.starts()
    for row in np.flatnonzero(is_tie & ~given.row_is_nonlinear).tolist():
        columns = rows.column[starts[row] : starts[row + 1]]
        counts = Counter(n for c in columns[is_argument[columns]].tolist() for n in calls_of[c])
        number, count = counts.most_common(1)[0]
        if count == np.count_nonzero(is_argument[columns]):
            return given.implicits[number].name
    return None
