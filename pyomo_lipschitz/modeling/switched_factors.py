"""Find the binaries with which a product vanishes, and the factors that need them."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value

from ..functions.arithmetic.catalogue import CURVES
from ..functions.arithmetic.intervals import Range
from ..functions.operations.elementary import Elementary, power
from ..outcome import Clock
from .call import Call, is_switch
from .piecewise import is_piecewise
from .walk import walk

_KINDS = {"sqrt": "root", "log10": "log", "acos": "asin"}


def is_call(node: Any) -> bool:
    return isinstance(node, Call | nodes.ExternalFunctionExpression)


def holds_call(expression: Any) -> bool:
    return SwitchedFactors(Clock(), None).needs_switch(expression)


class SwitchedFactors:
    """`range_of` gives an expression's rough range. Without it, only calls need a switch."""

    def __init__(self, clock: Clock, range_of: Callable[[Any], Range] | None) -> None:
        self._clock, self._range_of = clock, range_of
        self._switches: dict[int, tuple[Any, tuple[Any, ...]]] = {}
        self._needs: dict[int, tuple[Any, bool]] = {}

    def switches(self, product: Any) -> tuple[Any, ...]:
        """Its factors that are 1 or else make it 0: each `on`, `1 - on`, or a constant 0."""
        if id(product) in self._switches:
            return self._switches[id(product)][1]
        return walk(product, _visit_factors, self._switches, self._clock)

    def needs_switch(self, expression: Any) -> bool:
        """Whether it holds a call, or a formula that has no value somewhere within the bounds."""
        return walk(expression, self._visit_parts, self._needs, self._clock)

    def _visit_parts(self, node: Any) -> Generator[Any, bool, bool]:
        if is_call(node):
            return True
        arguments = getattr(node, "args", ())
        for argument in arguments:
            if (yield argument):
                return True
        return bool(arguments) and self._may_be_undefined(node)

    def _may_be_undefined(self, node: Any) -> bool:
        if self._range_of is None or not node.is_potentially_variable():
            return False
        if isinstance(node, nodes.DivisionExpression):
            return power(-1).may_fail_on([self._range_of(node.args[1])])
        if isinstance(node, nodes.PowExpression):
            base, (low, high) = map(self._range_of, node.args)
            if low < high:
                return base[0] <= 0
            return low not in (0, 1) and power(low).may_fail_on([base])
        if isinstance(node, nodes.UnaryFunctionExpression):
            kind = _KINDS.get(node.getname(), node.getname())
            return kind in CURVES and Elementary(kind).may_fail_on([self._range_of(node.args[0])])
        return is_piecewise(node)


def _visit_factors(node: Any) -> Generator[Any, tuple[Any, ...], tuple[Any, ...]]:
    if type(node) in native_numeric_types:
        return () if node else (node,)
    if not hasattr(node, "is_expression_type"):
        return ()
    if not node.is_potentially_variable() or (node.is_variable_type() and node.fixed):
        return (node,) if _number(node) == 0 else ()
    if node.is_variable_type():
        return (node,) if is_switch(node) else ()
    if isinstance(node, nodes.SumExpression):
        return (node,) if _is_complement(node) else ()
    if isinstance(node, nodes.ProductExpression):
        found = (yield node.args[0]) + (yield node.args[1])
        return tuple({id(switch): switch for switch in found}.values())
    passes_zero = isinstance(node, nodes.DivisionExpression | nodes.NegationExpression)
    return (yield node.args[0]) if passes_zero or node.is_named_expression_type() else ()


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
