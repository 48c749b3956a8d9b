"""Nonlinear operations on linear expressions. Each distinct term becomes one column."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..problem import Term
from ..terms.catalogue import CURVES, power_kind
from ..tolerances import FORMULA_ROUNDING
from .builder import Builder
from .linear import Linear
from .quadratic import Form, as_squares, blocks


class Algebra:
    """`source` is the component that is being read, and `when` its condition."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._terms: dict[tuple[Any, ...], int] = {}
        # Products wait under negative keys until their sum is complete, since it may be convex.
        self._waiting: list[tuple[int, int]] = []
        self._keys: dict[tuple[int, int], int] = {}
        # By the column of a logarithm: its argument, as an expression and as a column.
        self._logarithms: dict[int, tuple[Linear, int]] = {}
        self.source: Any = None
        self.when: int | None = None

    def settled(
        self, body: Linear, convex_signs: Callable[[Linear], tuple[int, ...]] = lambda _: (1, -1)
    ) -> Linear:
        """The expression with its waiting products made into columns.

        `convex_signs` says, given the linear terms, whether convex or concave forms are of use.
        """
        if not self._waiting or min(body.pruned().terms, default=0) >= 0:
            return body
        settled = Linear(
            {key: value for key, value in body.terms.items() if key >= 0}, body.constant
        )
        form = {self._waiting[~key]: value for key, value in body.terms.items() if key < 0}
        signs = convex_signs(settled)
        has_both = len({i == j for i, j in form}) == 2
        for block in blocks(form) if has_both and signs else [form]:
            settled.add(self._quadratic(block, signs if has_both and len(block) > 1 else ()))
        return settled

    def column(self, body: Linear, name: Any) -> int:
        return self._builder.as_column(self.settled(body), name)

    def product(self, left: Linear, right: Linear) -> Linear:
        if not left.terms or not right.terms:
            return left.times(right.constant) if left.terms else right.times(left.constant)
        left, right = self.settled(left), self.settled(right)
        if (entropy := self._entropy(left, right) or self._entropy(right, left)) is not None:
            return entropy
        (first, a), b = self._normalised(left), right.terms[min(right.terms)]
        left, right = left.over(a), right.over(b)
        if left.terms == right.terms:
            # s (s + d) is a square and a line, unless d is only the rounding of the divisions.
            is_square = math.isclose(right.constant, left.constant, rel_tol=FORMULA_ROUNDING)
            line = Linear({} if is_square else {first: a * b * (right.constant - left.constant)})
            return self._waiting_product(first, first, a * b).add(line)
        return self._waiting_product(first, self._normalised(right)[0], a * b)

    def quotient(self, top: Linear, bottom: Linear, name: Any) -> Linear:
        if not bottom.terms:
            return top.over(bottom.constant)
        if not top.terms:
            return self.power(bottom, -1.0, name).times(top.constant)
        (first, a), (second, b) = (self._normalised(self.settled(part)) for part in (top, bottom))
        second = self._conditional(second, 1.0)
        return (
            self._term("quotient", (first, second)).times(a / b)
            if first != second
            else Linear({}, a / b)
        )

    def power(self, base: Linear, exponent: float, name: Any) -> Linear:
        if exponent in (0, 1):
            return base if exponent else Linear(constant=1.0)
        base, factor = self.settled(base), 1.0
        leading = base.terms[min(base.terms)]
        if (exponent.is_integer() or leading > 0) and abs(exponent * math.log10(abs(leading))) < 50:
            base, factor = base.over(leading), leading**exponent
        column = self._builder.as_column(base, name)
        if exponent == 2:
            return self._waiting_product(column, column, factor)
        if exponent > 0 and self._builder.is_binary(column):
            return Linear({column: factor})
        return self._curve(power_kind(exponent), column, exponent).times(factor)

    def curve(self, kind: str, argument: Linear, name: Any) -> Linear:
        argument = self.settled(argument)
        found = self._curve(kind, self._builder.as_column(argument, name))
        if kind == "log" and self.when is None:
            self._logarithms[next(iter(found.terms))] = (
                argument,
                self._builder.as_column(argument, name),
            )
        return found

    def _curve(self, kind: str, column: int, exponent: float = 0.0) -> Linear:
        curve = CURVES[kind]
        if curve.poles or curve.domain != (-math.inf, math.inf):
            column = self._conditional(column, 1.0 if curve.domain[1] > 1 else 0.0)
        return self._term(kind, (column,), exponent)

    def _conditional(self, column: int, otherwise: float) -> int:
        """A term's domain only binds while its constraint is switched on."""
        if self.when is None:
            return column
        return self._builder.switched_copy(column, self.when, otherwise, self.source)

    def _normalised(self, body: Linear) -> tuple[int, float]:
        """A column and a factor, so that 2 x y and 3 x y share one term."""
        leading = body.terms[min(body.terms)]
        return self._builder.as_column(
            body.over(leading), f"a factor of {self.source.name}"
        ), leading

    def _waiting_product(self, first: int, second: int, factor: float) -> Linear:
        if first == second and self._builder.is_binary(first):
            return Linear({first: factor})
        pair = min(first, second), max(first, second)
        if pair not in self._keys:
            self._keys[pair] = ~len(self._waiting)
            self._waiting.append(pair)
        return Linear({self._keys[pair]: factor})

    def _entropy(self, factor: Linear, logarithm: Linear) -> Linear | None:
        """x log x as one term, which stays bounded where the logarithm does not."""
        (key, weight), *others = logarithm.terms.items()
        if others or key not in self._logarithms:
            return None
        argument, column = self._logarithms[key]
        leading = min(argument.terms)
        ratio = factor.terms.get(leading, 0.0) / argument.terms[leading]
        if not ratio or factor.over(factor.terms[leading]) != argument.over(
            argument.terms[leading]
        ):
            return None
        return (
            self._term("x log x", (column,)).times(ratio * weight).add(factor, logarithm.constant)
        )

    def _quadratic(self, form: Form, signs: tuple[int, ...]) -> Linear:
        squares = next(filter(None, (as_squares(form, sign) for sign in signs)), None)
        if squares is not None:
            columns = [
                self._builder.as_column(Linear(terms), f"a factor of {self.source.name}")
                for _, terms in squares
            ]
            form = {(column, column): weight for column, (weight, _) in zip(columns, squares)}
        total = Linear()
        for (i, j), value in form.items():
            total.add(
                self._term("even power", (i,), 2.0) if i == j else self._term("product", (i, j)),
                value,
            )
        return total

    def _term(self, kind: str, arguments: tuple[int, ...], exponent: float = 0.0) -> Linear:
        key = kind, arguments, exponent
        if key not in self._terms:
            result = self._terms[key] = self._builder.new_result(self.source)
            self._builder.terms.append(
                Term(self._builder.name_of(self.source), kind, arguments, result, exponent)
            )
        return Linear({self._terms[key]: 1.0})
