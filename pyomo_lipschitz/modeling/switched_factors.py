"""Find the binary with which a factor vanishes."""

from __future__ import annotations

from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value

from .call import is_switch

# A switch is sought through so many products.
DEPTH = 4


def switch_in(factor: Any, depth: int = DEPTH) -> Any:
    """A part of the factor that is 1, or else 0 and makes it 0: `on`, `1 - on`, or a constant 0."""
    if type(factor) in native_numeric_types:
        return None if factor else factor
    if not hasattr(factor, "is_expression_type"):
        return None
    if not factor.is_potentially_variable() or (factor.is_variable_type() and factor.fixed):
        return factor if _number(factor) == 0 else None
    if factor.is_variable_type():
        return factor if is_switch(factor) else None
    if isinstance(factor, nodes.SumExpression):
        return factor if _is_complement(factor) else None
    parts: Any = ()
    if isinstance(factor, nodes.ProductExpression):
        parts = factor.args
    elif (
        isinstance(factor, nodes.DivisionExpression | nodes.NegationExpression)
        or factor.is_named_expression_type()
    ):
        parts = factor.args[:1]
    found = (switch_in(part, depth - 1) for part in parts if depth)
    return next((switch for switch in found if switch is not None), None)


def _number(node: Any) -> Any:
    try:
        return value(node, exception=False)
    except (ArithmeticError, TypeError, ValueError):
        return None


def _is_complement(total: Any) -> bool:
    if total.nargs() != 2:
        return False
    one, term = sorted(total.args, key=lambda part: type(part) not in native_numeric_types)
    if type(one) not in native_numeric_types or type(term) is not nodes.MonomialTermExpression:
        return False
    return bool(one == 1 and _number(term.args[0]) == -1 and is_switch(term.args[1]))
