"""Write logical expressions, disjunctions and SOS constraints with binary columns."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

from pyomo.core.expr import logical_expr as nodes
from pyomo.core.expr.numvalue import is_fixed, value

from ..errors import ModelError
from ..outcome import Clock
from .builder import Builder
from .linear import Linear
from .walk import walk


def _negated(truth: Linear) -> Linear:
    return Linear(constant=1.0).add(truth, -1.0)


def _total(truths: list[Linear]) -> Linear:
    total = Linear()
    for truth in truths:
        total.add(truth)
    return total


class LogicReader:
    """A truth is a linear expression that is 1 or 0."""

    def __init__(self, builder: Builder, clock: Clock) -> None:
        self._builder, self._clock = builder, clock
        self._known: dict[int, tuple[Any, Linear]] = {}
        # The columns that stand for several binaries being 1, by those; and the reverse.
        self._conjunctions: dict[frozenset[int], int] = {}
        self._parts: dict[int, frozenset[int]] = {}

    def add_logical_constraint(self, constraint: Any, when: int | None) -> None:
        self._builder.add_row(
            constraint, 1.0, self.truth(constraint.expr, constraint), math.inf, when
        )

    def add_disjunction(self, disjunction: Any, when: int | None) -> None:
        """As in `gdp.bigm`, a nested one says nothing while its parent is off."""
        total = _total([self.indicator(disjunct) for disjunct in disjunction.disjuncts])
        self._builder.add_row(disjunction, 1.0, total, 1.0 if disjunction.xor else math.inf, when)

    def indicator(self, disjunct: Any) -> Linear:
        binary = disjunct.binary_indicator_var
        return (
            Linear(constant=float(value(binary)))
            if binary.fixed
            else Linear({self._builder.declare(binary): 1.0})
        )

    def add_sos(self, constraint: Any, members: list[Linear], when: int | None) -> None:
        """One window of `level` neighbours is chosen, and all members outside it are 0."""
        builder, level = self._builder, constraint.level
        windows = [builder.new_binary(constraint) for _ in range(max(len(members) - level + 1, 1))]
        builder.add_row(constraint, 1.0, Linear(dict.fromkeys(windows, 1.0)), 1.0)
        for place, member in enumerate(members):
            inside = Linear(dict.fromkeys(windows[max(place - level + 1, 0) : place + 1], 1.0))
            outside = builder.as_column(_negated(inside), constraint)
            builder.add_row(constraint, 0.0, member, 0.0, self.both(when, outside, constraint))

    def both(self, first: int | None, second: int, source: Any) -> int:
        """A binary column that is 1 if both are; no first column means no condition."""
        if first is None:
            return second
        parts = self.parts_of(first) | self.parts_of(second)
        if parts == self.parts_of(first):
            return first
        if parts not in self._conjunctions:
            column = self._conjunctions[parts] = self._builder.new_binary(source)
            self._parts[column], own = parts, Linear({column: 1.0})
            for part in sorted(parts):
                self._builder.add_row(source, -math.inf, Linear({column: 1.0, part: -1.0}), 0.0)
            total = own.add(Linear(dict.fromkeys(sorted(parts), 1.0)), -1.0)
            self._builder.add_row(source, 1.0 - len(parts), total, math.inf)
        return self._conjunctions[parts]

    def parts_of(self, condition: int) -> frozenset[int]:
        """The binary columns that are all 1 if and only if this one is."""
        return self._parts.get(condition, frozenset([condition]))

    def truth(self, node: Any, source: Any) -> Linear:
        return walk(node, lambda part: self._visit(part, source), self._known, self._clock)

    def _operands(self, nodes: Any) -> Generator[Any, Linear, list[Linear]]:
        truths = []
        for node in nodes:
            truths.append((yield node))
        return truths

    def _visit(self, node: Any, source: Any) -> Generator[Any, Linear, Linear]:
        if isinstance(node, bool):
            return Linear(constant=float(node))
        if not hasattr(node, "is_expression_type"):
            raise ModelError(f"'{source.name}' holds {node!r}. Use only Boolean variables in it.")
        if not node.is_expression_type():
            return self._leaf(node)
        if node.is_named_expression_type():
            return (yield node.expr)
        counting = (nodes.ExactlyExpression, nodes.AtMostExpression, nodes.AtLeastExpression)
        if isinstance(node, counting) and is_fixed(node.args[0]):
            count, truths = value(node.args[0]), (yield from self._operands(node.args[1:]))
            least = 0 if isinstance(node, nodes.AtMostExpression) else count
            most = len(truths) if isinstance(node, nodes.AtLeastExpression) else count
            return self._between(least, most, truths, source)
        # How many of the operands may be true, given how many there are.
        ranges = {
            nodes.AndExpression: (node.nargs(), node.nargs()),
            nodes.OrExpression: (1, node.nargs()),
            nodes.NotExpression: (0, 0),
            nodes.XorExpression: (1, 1),
            nodes.ImplicationExpression: (1, 2),
            nodes.EquivalenceExpression: (1, 1),
        }
        if type(node) not in ranges:
            raise ModelError(
                f"'{source.name}' is not supported: it holds {node!s}. Write that part with "
                "and, or, not, xor, implies or fixed counts, or as a linear constraint."
            )
        truths = yield from self._operands(node.args)
        if isinstance(node, nodes.ImplicationExpression | nodes.EquivalenceExpression):
            truths[0] = _negated(truths[0])
        return self._between(*ranges[type(node)], truths, source)

    def _leaf(self, node: Any) -> Linear:
        if not node.is_variable_type() or node.fixed:
            return Linear(constant=float(value(node)))
        binary = node.get_associated_binary() if hasattr(node, "get_associated_binary") else None
        if binary is not None:
            return self._leaf(binary)
        return Linear({self._builder.column_of(node): 1.0})

    def _between(self, least: int, most: int, truths: list[Linear], source: Any) -> Linear:
        return (
            self._at_least(least, truths, source)
            .times(1)
            .add(self._at_least(most + 1, truths, source), -1.0)
        )

    def _at_least(self, count: int, truths: list[Linear], source: Any) -> Linear:
        if count <= 0 or count > len(truths):
            return Linear(constant=float(count <= 0))
        holds = self._builder.new_binary(source)
        self._builder.add_row(source, 0.0, _total(truths).add(Linear({holds: -count})), math.inf)
        spare = len(truths) - count + 1
        self._builder.add_row(
            source, -math.inf, _total(truths).add(Linear({holds: -spare})), count - 1
        )
        return Linear({holds: 1.0})
