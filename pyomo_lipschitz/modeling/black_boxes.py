"""Turn the calls of black boxes into implicit constraints."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr.numvalue import value

from ..errors import ModelError
from ..functions.implicit import Implicit, Knowledge
from ..tolerances import EMPTY_MARGIN, INTEGRALITY
from .algebra import Algebra
from .builder import Builder
from .call import Literals
from .declaration import Declaration, no_slopes
from .linear import Linear
from .simulation import Output

# With more outputs, the columns of those that nothing uses would be a burden.
MOST_RESERVED = 16


class CallReader:
    def __init__(self, builder: Builder, algebra: Algebra) -> None:
        self._builder, self._algebra = builder, algebra
        self._results: dict[tuple[Any, ...], int] = {}
        self._knowledge: dict[tuple[Declaration, int, Literals], Knowledge] = {}
        self._names: Counter[str] = Counter()
        self._reserved: dict[tuple[Any, ...], list[int]] = {}

    def constraint(
        self,
        declaration: Declaration,
        arguments: Sequence[Any],
        bodies: list[Linear],
        literals: Literals,
        sense: str,
    ) -> int:
        """The number of the black box that compares this call with 0."""
        name = self._algebra.source.name
        implicit = self._implicit(declaration, name, arguments, bodies, literals)
        tolerance, scale = declaration.own_tolerance(name), declaration.own_scale(name)
        return self._add(replace(implicit, sense=sense, tolerance=tolerance, scale=scale))

    def result(
        self,
        declaration: Declaration,
        label: str,
        arguments: Sequence[Any],
        bodies: list[Linear],
        literals: Literals,
    ) -> int:
        """The number of the black box whose result equals this call."""
        implicit = self._implicit(declaration, label, arguments, bodies, literals)
        key = declaration, literals, implicit.when, *implicit.arguments.tolist()
        if key not in self._results:
            name = f"{label} in {self._builder.name_of(self._algebra.source)}"
            self._names[name] += 1
            name += f" ({self._names[name]})" * (self._names[name] > 1)
            result = self._result_column(declaration, name, key[1:])
            self._results[key] = self._add(replace(implicit, name=name, result=result))
        return self._results[key]

    def _result_column(self, declaration: Declaration, name: str, place: tuple[Any, ...]) -> int:
        """A simulation's outputs get their columns in the order in which they are listed.

        A run then asks for the same points whichever is read first, and so finds them in a store.
        """
        builder, output = self._builder, declaration.function
        if not isinstance(output, Output) or not 1 < len(output.listed) <= MOST_RESERVED:
            return builder.new_result(name)
        if (key := (output.simulation, *place)) not in self._reserved:
            self._reserved[key] = [builder.new_column(name, 0.0, 0.0) for _ in output.listed]
        return builder.as_result(self._reserved[key][output.listed.index(output.key)], name)

    def _add(self, implicit: Implicit) -> int:
        self._builder.implicits.append(implicit)
        return len(self._builder.implicits) - 1

    def _implicit(
        self,
        declaration: Declaration,
        name: str,
        arguments: Sequence[Any],
        bodies: list[Linear],
        literals: Literals,
    ) -> Implicit:
        if not arguments:
            raise ModelError(f"'{name}' has no numeric argument. Pass at least one.")
        key = declaration, len(arguments), literals
        if key not in self._knowledge:
            self._knowledge[key] = declaration.knowledge(name, len(arguments), literals)
        knowledge, columns = self._knowledge[key], list[int]()
        for argument, body in zip(arguments, map(self._algebra.settled, bodies)):
            is_whole = not body.terms and self._is_whole_constant(argument, body.constant)
            column = self._builder.as_column(body, argument, whole=is_whole)
            if column in columns and (
                knowledge.curvature is not None or knowledge.derived or knowledge.is_traced
            ):
                # Pure second derivatives say nothing about two arguments that move together.
                column = self._builder.as_column(body, argument, fresh=True)
            columns.append(column)
        is_only_monotone = declaration.lipschitz is None and declaration.curvature is None
        if is_only_monotone and knowledge.monotone is not None:
            # An argument that is data needs no sign.
            unsigned = (
                Linear({c: 1.0}) for c, sign in zip(columns, knowledge.monotone) if not sign
            )
            if any(low < high for low, high in map(self._builder.range_of, unsigned)):
                raise no_slopes(name)
        function = declaration.as_function(name, literals)
        when = self._algebra.when
        return Implicit(name, function, knowledge, np.array(columns), when=when, written=arguments)

    def _is_whole_constant(self, argument: Any, number: float) -> bool:
        """Whether a constant argument is passed as an int. Refuses one that cannot be passed."""
        source = self._algebra.source
        if not math.isfinite(number):
            raise ModelError(
                f"'{source.name}' has the argument {argument!s}, which is {number}. Make it finite."
            )
        if type(argument) in native_numeric_types or not argument.is_variable_type():
            return isinstance(value(argument, exception=False), int)
        lower, upper = argument.bounds
        is_outside = (lower is not None and number < lower - EMPTY_MARGIN) or (
            upper is not None and number > upper + EMPTY_MARGIN
        )
        if is_outside or (argument.is_integer() and abs(number - round(number)) > 10 * INTEGRALITY):
            raise ModelError(
                f"'{source.name}' has the argument {argument.name}, which is fixed at "
                f"{number:g}, outside its bounds or domain. Fix it within them."
            )
        return bool(argument.is_integer())
