"""The expression node for a call of a black box."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.units_container import PintUnitExtractionVisitor
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.numvalue import NonNumericValue, NumericValue, value
from pyomo.repn import standard_repn

from ..errors import EvaluationError, ModelError
from ..functions.evaluation.calling import answer_list, pick

# The arguments that are strings, each with its position.
Literals = tuple[tuple[int, Any], ...]


class BlackBoxForLipschitzDecompOnly(NumericExpression):
    """No other solver or writer knows this node, so each refuses it, and shows this name."""

    __slots__ = ("_args_", "declaration", "label")
    PRECEDENCE = None

    def __init__(self, arguments: Sequence[Any], declaration: Any, label: str) -> None:
        self._args_ = tuple(arguments)
        self.declaration = declaration
        self.label = label

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *_: Any, **__: Any) -> str:
        return self.label

    def create_node_with_local_data(self, args: Sequence[Any], classtype: Any = None) -> Call:
        return Call(args, self.declaration, self.label)

    def _to_string(self, values: Sequence[str], verbose: bool, smap: Any) -> str:
        if smap is not None:
            # Only writers bring a symbol map, and they would print the call as if it were known.
            raise ModelError(f"'{self.label}' is a black box. Solve with 'lipschitz_decomp'.")
        return f"{self.label}({', '.join(values)})"

    def _compute_polynomial_degree(self, _: Any) -> None:
        return None

    def _is_fixed(self, _: Any) -> bool:
        return False

    def _apply_operation(self, values: Sequence[float]) -> float:
        point = tuple(
            round(number) if _is_integer(argument) and math.isfinite(number) else number
            for argument, number in zip(self._args_, values)
            if not isinstance(argument, str)
        )
        function = self.declaration.as_function(self.label, literals_apart(self._args_)[1])
        is_idle = _IDLE_AT.get(self.declaration, {}).get(id(self)) == tuple(values)
        try:
            found = float(pick(function, answer_list(function, [point])[0]))
        except EvaluationError:
            if not is_idle:
                raise
            return 0.0
        return 0.0 if is_idle and math.isnan(found) else found


Call = BlackBoxForLipschitzDecompOnly

# By declaration and the id of a call: its arguments in a loaded solution that switches it off.
_IDLE_AT: WeakKeyDictionary[Any, dict[int, tuple[Any, ...]]] = WeakKeyDictionary()


def excuse(call: Any) -> None:
    """Pyomo evaluates all factors of on * f(x), so f needs a value also while `on` is 0."""
    if isinstance(call, Call):
        with suppress(ArithmeticError, ValueError, EvaluationError):
            values = (
                own if isinstance(own, str) else value(own, exception=False) for own in call.args
            )
            _IDLE_AT.setdefault(call.declaration, {})[id(call)] = tuple(values)


def _units_of(visitor: Any, call: Call, _: Any) -> Any:
    """A function gets its arguments' plain magnitudes, so only its value has units to check."""
    return visitor._pyomo_units_container._get_pint_units(call.declaration.units or 1)


PintUnitExtractionVisitor.node_type_method_map[Call] = _units_of
# Tools such as PyROS split an expression into its linear part and the rest, which a call is in.
standard_repn._repn_collectors[Call] = lambda call, factor, *_: standard_repn.Results(
    nonl=factor * call
)


def literals_apart(arguments: Sequence[Any]) -> tuple[list[Any], Literals]:
    """The numeric arguments, and the others."""
    plain = [item.value if isinstance(item, NonNumericValue) else item for item in arguments]
    literals = tuple((k, item) for k, item in enumerate(plain) if isinstance(item, str))
    return [item for item in plain if not isinstance(item, str)], literals


def _is_integer(argument: Any) -> bool:
    return (
        isinstance(argument, NumericValue) and argument.is_variable_type() and argument.is_integer()
    )


def is_switch(item: Any) -> bool:
    """Whether this is one variable that can only be 0 or 1."""
    return hasattr(item, "is_binary") and item.is_integer() and set(item.bounds) <= {0, 1}


def flatten_arguments(name: str, given: Any) -> list[Any]:
    """Variables, numbers, strings and expressions in order, with indexed components spelt out."""
    if isinstance(given, IndexedComponent) and given.is_indexed():
        given = [given[index] for index in given.index_set() if index in given]
    if isinstance(given, np.number):
        return [given.item()]
    if isinstance(given, NumericValue) or type(given) in native_numeric_types:
        return [given]
    if isinstance(given, str | set | frozenset | dict) or not isinstance(given, Iterable):
        raise ModelError(
            f"'{name}' got {given!r} as an argument. Give a list of variables, parameters, "
            "numbers or expressions."
        )
    flattened = (
        [item] if isinstance(item, str) else flatten_arguments(name, item) for item in given
    )
    return [argument for part in flattened for argument in part]
