"""Turn a Pyomo expression into a linear one, with a new column for each nonlinear term."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed, value

from ..errors import ModelError
from ..oracle.formulas import CURVES, Curve, CurveSum, Product, power
from ..problem import Formula, Function, Implicit, Knowledge
from .builder import Builder, Linear
from .call import Call
from .declaration import Declaration
from .function import declaration_of


class ExpressionReader:
    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._known: dict[tuple[Any, ...], int] = {}
        # Curves of one column wait until their sum is complete, and then become one term.
        self._waiting: list[tuple[Curve, int]] = []
        self._keys: dict[tuple[Curve, int], int] = {}
        self._names: set[str] = set()
        self._source: Any = None
        self._when: int | None = None

    def read(self, expression: Any, source: Any, when: int | None = None) -> Linear:
        """`source` is the component that holds the expression, and `when` its condition."""
        self._source, self._when = source, when
        try:
            return self._settled(self._linear(expression))
        except RecursionError:
            raise self._refusal("it is nested too deeply", "Split it with new variables") from None

    def implicit(self, call: Call, source: Any, when: int | None, sense: str) -> Implicit:
        """The constraint that compares this call with 0."""
        self._source, self._when = source, when
        name, declaration = source.name, call.declaration
        knowledge = declaration.knowledge(name, call.nargs())
        columns = self._argument_columns(call.args, knowledge)
        return Implicit(
            name,
            declaration.as_function(name),
            knowledge,
            np.array(columns),
            sense,
            when=when,
            tolerance=declaration.own_tolerance(name),
            scale=declaration.own_scale(name),
        )

    def _refusal(self, reason: str, cure: str) -> ModelError:
        return ModelError(f"'{self._source.name}' is not supported: {reason}. {cure}.")

    def _linear(self, node: Any) -> Linear:
        body = Linear()
        self._collect(node, 1.0, body)
        return body.pruned()

    def _settled(self, body: Linear) -> Linear:
        """The expression with its curves, which wait under negative keys, made into columns."""
        if not self._waiting:
            return body
        settled = Linear(constant=body.constant)
        by_argument: dict[int, list[tuple[Curve, float]]] = {}
        for key, weight in body.pruned().terms.items():
            if key >= 0:
                settled.terms[key] = weight
            else:
                curve, column = self._waiting[~key]
                by_argument.setdefault(column, []).append((curve, weight))
        for column, parts in by_argument.items():
            formula, weight = parts[0] if len(parts) == 1 else (CurveSum(tuple(parts)), 1.0)
            settled.add(self._term(formula, [column]), weight)
        return settled

    def _column(self, body: Linear, source: Any) -> int:
        return self._builder.as_column(self._settled(body), source)

    def _waiting_curve(self, curve: Curve, column: int) -> Linear:
        if (curve, column) not in self._keys:
            self._keys[curve, column] = ~len(self._waiting)
            self._waiting.append((curve, column))
        return Linear({self._keys[curve, column]: 1.0})

    def _collect(self, node: Any, factor: float, into: Linear) -> None:
        if type(node) in native_numeric_types:
            into.constant += factor * node
        elif not hasattr(node, "is_numeric_type") or not node.is_numeric_type():
            raise self._refusal(f"{node!s} is not a number", "Use numeric expressions only")
        elif node.is_variable_type() and not node.fixed:
            column = self._builder.column_of(node)
            into.terms[column] = into.terms.get(column, 0.0) + factor
        elif node.is_variable_type() or not node.is_potentially_variable():
            into.constant += factor * self._number(node)
        elif isinstance(node, nodes.MonomialTermExpression):
            self._collect(node.args[1], factor * self._number(node.args[0]), into)
        elif isinstance(node, nodes.SumExpression):
            terms, column_of = into.terms, self._builder.column_of
            for term in node.args:
                # Large models are mostly such terms, so they skip the recursion.
                weight, variable = (
                    term.args if type(term) is nodes.MonomialTermExpression else (1, term)
                )
                if (
                    type(variable) is VarData
                    and type(weight) in (float, int)
                    and not variable.fixed
                ):
                    column = column_of(variable)
                    terms[column] = terms.get(column, 0.0) + factor * weight
                else:
                    self._collect(term, factor, into)
        elif isinstance(node, nodes.NegationExpression):
            self._collect(node.args[0], -factor, into)
        elif node.is_named_expression_type():
            self._collect(node.expr, factor, into)
        else:
            into.add(self._nonlinear(node), factor)

    def _number(self, node: Any) -> float:
        if type(node) in native_numeric_types:
            return float(node)
        try:
            return float(value(node, exception=False))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ModelError(
                f"'{self._source.name}' uses {node!s}, which has no real value. Give it one."
            ) from error

    def _nonlinear(self, node: Any) -> Linear:
        if isinstance(node, Call):
            return self._call(node.declaration, node.label, node.args)
        if isinstance(node, nodes.ExternalFunctionExpression):
            declaration = declaration_of(node._fcn, self._source.name)
            # Pyomo appends the callback's number to its arguments.
            return self._call(declaration, node._fcn.name, node.args[:-1])
        if isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0]):
            return self._linear(node.args[1] if value(node.args[0]) else node.args[2])
        if isinstance(node, nodes.Expr_ifExpression):
            raise self._refusal("its Expr_if depends on variables", "Use a Disjunction")
        parts = [self._linear(argument) for argument in node.args]
        if not any(part.terms for part in parts):
            return Linear(constant=self._number(node))
        if isinstance(node, nodes.ProductExpression):
            return self._product(parts[0], parts[1])
        if isinstance(node, nodes.DivisionExpression):
            return self._product(parts[0], self._power(parts[1], -1.0, node.args[1]))
        if isinstance(node, nodes.PowExpression):
            return self._general_power(parts[0], parts[1], node)
        if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
            half, best = 0.5 if isinstance(node, nodes.MaxExpression) else -0.5, parts[0]
            for part in parts[1:]:
                distance = self._curve("abs", best.times(1).add(part, -1).pruned(), node)
                best = best.times(0.5).add(part, 0.5).add(distance, half)
            return best
        name = node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression) and name in CURVES:
            return self._curve(name, parts[0], node.args[0])
        if name == "log10":
            return self._curve("log", parts[0], node.args[0]).times(1 / math.log(10))
        raise self._refusal(
            f"{name} cannot be bounded as a continuous function", "Model it with integer variables"
        )

    def _general_power(self, base: Linear, exponent: Linear, node: Any) -> Linear:
        if not exponent.terms:
            return self._power(base, exponent.constant, node.args[0])
        if not base.terms and base.constant <= 0:
            raise self._refusal(f"{node!s} has a base of at most 0", "Use a positive base")
        logarithm = self._curve("log", base, node.args[0])
        return self._curve("exp", self._product(exponent, logarithm).pruned(), node)

    def _power(self, base: Linear, exponent: float, node: Any) -> Linear:
        if not base.terms:
            if base.constant == 0 and exponent < 0:
                raise self._refusal(f"it divides by {node!s}, which is 0", "Correct that")
            return Linear(constant=base.constant**exponent)
        if exponent in (0, 1):
            return base if exponent else Linear(constant=1.0)
        return self._waiting_curve(power(exponent), self._column(base, node))

    def _curve(self, name: str, argument: Linear, node: Any) -> Linear:
        if not argument.terms:
            return Linear(constant=float(CURVES[name](np.array(argument.constant))))
        return self._waiting_curve(CURVES[name], self._column(argument, node))

    def _product(self, left: Linear, right: Linear) -> Linear:
        if not left.terms or not right.terms:
            return left.times(right.constant) if left.terms else right.times(left.constant)
        left, right = self._settled(left), self._settled(right)
        # Pull the leading coefficients out, so that 2 x y and 3 x y share one term.
        factors = [part.terms[min(part.terms)] for part in (left, right)]
        columns = sorted(
            self._builder.as_column(_divided(part, factor), f"a factor of {self._source.name}")
            for part, factor in zip((left, right), factors)
        )
        if columns[0] == columns[1]:
            return self._waiting_curve(power(2.0), columns[0]).times(math.prod(factors))
        return self._term(Product(), columns).times(math.prod(factors))

    def _term(self, formula: Formula, columns: list[int]) -> Linear:
        key, name = (formula, self._when, *columns), self._source.name
        if key not in self._known:
            function, knowledge = (
                Function(formula, name, vectorized=True),
                Knowledge(formula=formula),
            )
            implicit = Implicit(name, function, knowledge, np.array(columns), when=self._when)
            self._known[key] = self._builder.add_result(implicit)
        return Linear({self._known[key]: 1.0})

    def _call(self, declaration: Declaration, label: str, arguments: Any) -> Linear:
        if "_pyomo_gdp_hull" in self._source.name:
            raise self._refusal(
                f"gdp.hull calls '{label}' outside the bounds on which its constants hold",
                "Pass the model to the solver without transforming it",
            )
        knowledge = declaration.knowledge(label, len(arguments))
        columns = self._argument_columns(arguments, knowledge)
        key = (id(declaration), self._when, *columns)
        if key not in self._known:
            name = stem = f"{label} in {self._source.name}"
            repeats = 1
            while name in self._names:
                repeats += 1
                name = f"{stem} ({repeats})"
            self._names.add(name)
            implicit = Implicit(
                name, declaration.as_function(label), knowledge, np.array(columns), when=self._when
            )
            self._known[key] = self._builder.add_result(implicit)
        return Linear({self._known[key]: 1.0})

    def _argument_columns(self, arguments: Any, knowledge: Knowledge) -> list[int]:
        columns: list[int] = []
        for argument in arguments:
            body = self._settled(self._linear(argument))
            whole = not body.terms and self._is_whole_constant(argument, body.constant)
            column = self._builder.as_column(body, argument, whole=whole)
            if column in columns and knowledge.curvature is not None:
                # Pure second derivatives say nothing about two arguments that move together.
                column = self._builder.as_column(body, argument, fresh=True)
            columns.append(column)
        return columns

    def _is_whole_constant(self, argument: Any, number: float) -> bool:
        """Whether a constant argument is passed as an int. Refuses one that cannot be passed."""
        if not math.isfinite(number):
            raise self._refusal(f"its argument {argument!s} is {number}", "Give it a finite value")
        if type(argument) in native_numeric_types or not argument.is_variable_type():
            return isinstance(value(argument), int)
        lower, upper = argument.bounds
        outside = (lower is not None and number < lower - 1e-9) or (
            upper is not None and number > upper + 1e-9
        )
        if outside or (argument.is_integer() and abs(number - round(number)) > 1e-5):
            raise ModelError(
                f"'{self._source.name}' has the argument {argument.name}, which is fixed at "
                f"{number:g}, outside its bounds or domain. Fix it within them."
            )
        return bool(argument.is_integer())


def _divided(body: Linear, divisor: float) -> Linear:
    return Linear({c: v / divisor for c, v in body.terms.items()}, body.constant / divisor)
