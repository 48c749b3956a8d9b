"""Nonlinear operations on linear expressions. Each distinct term becomes one column."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..functions.operations.binary import Product, Quotient, VariablePower
from ..functions.operations.elementary import Elementary, power
from ..functions.operations.operation import Operation
from ..problem import Term
from ..tolerances import FORMULA_ROUNDING
from .builder import Builder
from .linear import Linear
from .quadratic import Form, as_squares, blocks

# No rewriting makes terms this many times larger than their sum, or than 1.
LARGEST_CANCELLATION = 1e4


class Algebra:
    """`source` is the component that is being read, and `when` its condition.

    Only `product` takes expressions that are not `settled`.
    """

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._terms: dict[tuple[Any, ...], int] = {}
        # By result, the term's place in the builder's list.
        self._places: dict[int, int] = {}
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
        if not body.pruned().terms or not self._waiting or min(body.terms) >= 0:
            return body
        settled = Linear(
            {key: value for key, value in body.terms.items() if key >= 0}, body.constant
        )
        form = {self._waiting[~key]: value for key, value in body.terms.items() if key < 0}
        signs = convex_signs(settled)
        has_both = len({i == j for i, j in form}) == 2
        for block in blocks(form) if has_both and signs else [form]:
            settled.add(self._quadratic(block, signs if has_both and len(block) > 1 else ()))
        return settled.pruned()

    def column(self, body: Linear, name: Any) -> int:
        return self._builder.as_column(self.settled(body), name)

    def product(self, left: Linear, right: Linear) -> Linear:
        if left.terms and right.terms:
            left, right = self.settled(left), self.settled(right)
        if not left.terms or not right.terms:
            return left.times(right.constant) if left.terms else right.times(left.constant)
        if (entropy := self._entropy(left, right) or self._entropy(right, left)) is not None:
            return entropy
        a, b = _scale(left), _scale(right)
        leading = [own.terms[min(own.terms)] for own in (left, right)]
        if left.over(leading[0]).terms != right.over(leading[1]).terms:
            left, right = left.over(a), right.over(b)
        else:
            b, left = a * (leading[1] / leading[0]), left.over(a)
            right = Linear(dict(left.terms), right.constant / b)
            # s (s + d) is a square and a line, unless d is only the rounding of the divisions.
            for anchor, other in ((left, right), (right, left)):
                is_square = math.isclose(other.constant, anchor.constant, rel_tol=FORMULA_ROUNDING)
                shift = 0.0 if is_square else other.constant - anchor.constant
                if self._expands_exactly(other, shift, a * b):
                    column = self._factor(anchor)
                    line = Linear({column: a * b * shift})
                    return self._waiting_product(column, column, a * b).add(line)
        return self._waiting_product(self._factor(left), self._factor(right), a * b)

    def _expands_exactly(self, shifted: Linear, shift: float, weight: float) -> bool:
        """s^2 and d s cancel where s + d is near 0, and leave the rounding of d^2."""
        least, most = self._builder.range_of(shifted)
        stays_clear = max(least, -most) >= abs(shift) / LARGEST_CANCELLATION
        return stays_clear or abs(weight) * shift * shift <= LARGEST_CANCELLATION

    def quotient(self, top: Linear, bottom: Linear, name: Any) -> Linear:
        if not bottom.terms:
            return top.over(bottom.constant)
        if not top.terms:
            return self.power(bottom, -1.0, name).times(top.constant)
        a, b = _scale(top), _scale(bottom)
        first, second = self._factor(top.over(a)), self._factor(bottom.over(b))
        if first == second:
            # The unused reciprocal keeps 0 out.
            self._curve(power(-1), second)
            return Linear({}, a / b)
        return self._term(Quotient(), (first, self._conditional(power(-1), second, 1.0))).times(
            a / b
        )

    def power(self, base: Linear, exponent: float, name: Any) -> Linear:
        if exponent in (0, 1):
            return base if exponent else Linear(constant=1.0)
        scale, factor = _scale(base), 1.0
        if (exponent.is_integer() or scale > 0) and abs(exponent * math.log10(abs(scale))) < 50:
            base, factor = base.over(scale), scale**exponent
        column = self._builder.as_column(base, name)
        if exponent == 2:
            return self._waiting_product(column, column, factor)
        if exponent > 0 and self._builder.is_binary(column):
            return Linear({column: factor})
        return self._curve(power(exponent), column).times(factor)

    def variable_power(self, base: Linear, exponent: Linear, node: Any) -> Linear:
        """exp(exponent * log(base)) has the tighter relaxation, but only takes a positive base."""
        least, most = self._builder.range_of(base)
        if least > 0:
            logarithm = Linear(constant=math.log(least))
            if base.terms:
                logarithm = self.curve("log", base, node.args[0])
            inner = self.settled(self.product(exponent, logarithm))
            return self.curve("exp", inner, node) if inner.terms else Linear(constant=1.0)
        if least == most == 0 and self._builder.range_of(exponent)[0] > 0:
            return Linear()
        first = self._conditional(
            Elementary("log"), self._builder.as_column(base, node.args[0]), 1.0
        )
        second = self._builder.as_column(exponent, node.args[1])
        if first == second:
            second = self._builder.as_column(exponent, node.args[1], fresh=True)
        return self._term(VariablePower(), (first, second))

    def extremum(self, first: Linear, second: Linear, sign: int, name: Any) -> Linear:
        """The larger of the two for a sign of 1, and the smaller for -1."""
        difference = first.times(sign).add(second, -sign)
        least, most = self._builder.range_of(difference)
        if least >= 0 or most <= 0:
            # The formula below would cancel the other one, and with it this one's digits.
            return first if least >= 0 else second
        return first.times(0.5).add(second, 0.5).add(self.curve("abs", difference, name), sign / 2)

    def curve(self, kind: str, argument: Linear, name: Any) -> Linear:
        column = self._builder.as_column(argument, name)
        found = self._curve(Elementary(kind), column)
        if kind == "log" and self.when is None:
            self._logarithms[next(iter(found.terms))] = argument, column
        return found

    def _curve(self, operation: Elementary, column: int) -> Linear:
        if operation.may_be_undefined:
            column = self._conditional(operation, column, 1.0 * (operation.curve.domain[1] > 1))
        return self._term(operation, (column,))

    def _conditional(self, operation: Elementary, column: int, otherwise: float) -> int:
        """A term's domain only binds while its constraint is switched on."""
        span = self._builder.range_of(Linear({column: 1.0}))
        if self.when is None or not operation.may_fail_on([span]):
            return column
        return self._builder.switched_copy(column, self.when, otherwise, self.source)

    def _factor(self, body: Linear) -> int:
        return self._builder.as_column(body, f"a factor of {self._builder.name_of(self.source)}")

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
        # The new term has the same domain, so the logarithm need not stay for its sake.
        terms, place = self._builder.terms, self._places[key]
        terms[place] = replace(terms[place], may_be_undefined=False)
        return (
            self._term(Elementary("x log x"), (column,))
            .times(ratio * weight)
            .add(factor, logarithm.constant)
        )

    def _quadratic(self, form: Form, signs: tuple[int, ...]) -> Linear:
        squares = next(filter(None, (as_squares(form, sign) for sign in signs)), None)
        if squares is not None:
            columns = [self._factor(Linear(terms)) for _, terms in squares]
            form = {(column, column): weight for column, (weight, _) in zip(columns, squares)}
        total = Linear()
        for (i, j), value in form.items():
            total.add(
                self._term(power(2), (i,)) if i == j else self._term(Product(), (i, j)),
                value,
            )
        return total

    def _term(self, operation: Operation, arguments: tuple[int, ...]) -> Linear:
        builder, key = self._builder, (operation.key, arguments)
        if key not in self._terms:
            ranges = [builder.range_of(Linear({column: 1.0})) for column in arguments]
            result = self._terms[key] = builder.new_result(self.source, operation.range_on(ranges))
            name, is_partial = builder.name_of(self.source), operation.may_fail_on(ranges)
            self._places[result] = len(builder.terms)
            builder.terms.append(Term(name, operation, arguments, result, "==", is_partial))
        return Linear({self._terms[key]: 1.0})


def _scale(body: Linear) -> float:
    """What to divide a factor by, so that 2 x y and 3 x y share one term.

    That is its leading coefficient, unless dividing by it would blow the other numbers up.
    """
    leading = body.terms[min(body.terms)]
    largest = min(max(abs(body.constant), *map(abs, body.terms.values())), 1.0)
    return leading if abs(leading) * LARGEST_CANCELLATION >= largest else math.copysign(1, leading)
