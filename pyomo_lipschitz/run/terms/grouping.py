"""Sort a problem's terms into groups of one kind."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from ...functions.operations.binary import Product, Quotient, VariablePower
from ...functions.operations.elementary import Elementary
from ...problem import Problem, Term
from .curves import Curves
from .group import Formulas
from .powers import VariablePowers
from .products import Products, Quotients

# The envelopes of each operation that `has_envelopes`.
_GROUPS: dict[type, Callable[..., Formulas]] = {
    Elementary: Curves,
    Product: Products,
    Quotient: Quotients,
    VariablePower: VariablePowers,
}


def formula_groups(problem: Problem) -> list[Formulas]:
    by_kind: dict[Hashable, list[Term]] = {}
    for term in problem.terms:
        by_kind.setdefault(term.operation.kind, []).append(term)
    return [_GROUPS[type(own[0].operation)](own, problem.integer) for own in by_kind.values()]
