"""Write short traced formulas as terms, which have closed-form envelopes and share their parts.

This only serves the relaxation and the descents. Points are still verified by the real function.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...functions.enclosure.case import Case
from ...functions.graph.graph import Graph, Step
from ...functions.implicit import FORBIDDEN_SIGNS
from ...functions.operations.affine import Affine
from ...functions.operations.binary import Product
from ...functions.operations.elementary import power
from ...functions.operations.operation import Operation
from ...problem import DefinedVariable, Problem, Term
from ...rows import Array, Rows
from ...run.run import Run
from ...tolerances import EPSILON

# With more nonlinear operations, the envelopes of the parts add up to less than that of the whole.
MOST_TERMS = 24
# Terms are exact, so the code's own rounding must be below this share of the tolerance.
ROUNDING_SHARE = 1e-3
_SENSES = {frozenset(signs): sense for sense, signs in FORBIDDEN_SIGNS.items()}

# By column its factor. The key -1 stands for the number 1.
Form = dict[int, float]


def is_short_formula(case: Case, tolerance: float) -> bool:
    knowledge = case.implicit.knowledge
    if not knowledge.is_traced or knowledge.derived is None:
        return False
    graph: Graph = knowledge.derived.graph
    steps = [step for step in graph.needed_steps if not isinstance(step.operation, Affine)]
    if not all(isinstance(s.operation, Operation) and s.operation.has_envelopes for s in steps):
        return False
    if sum(step.operands.shape[1] for step in steps) > MOST_TERMS:
        return False
    signals = np.abs(graph.signals(((case.lower + case.upper) / 2)[:, None]))
    return bool(EPSILON * np.fmax.reduce(signals, axis=None) <= ROUNDING_SHARE * tolerance)


class FormulaWriter:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._names = problem, list[str]()
        self._columns: dict[Hashable, int] = {}
        self._terms, self._sums = list[Term](), list[DefinedVariable]()
        self._forbidden: dict[int, set[int]] = defaultdict(set)
        self._rows: list[tuple[float, Form, float]] = []
        self._row_names: list[str] = []

    def add(self, case: Case) -> None:
        implicit = case.implicit
        assert implicit.knowledge.derived is not None
        graph, self._name = implicit.knowledge.derived.graph, implicit.name
        forms = {
            k: {-1: low} if low == high else {column: 1.0}
            for k, (column, low, high) in enumerate(
                zip(implicit.arguments.tolist(), case.lower.tolist(), case.upper.tolist())
            )
        }
        needed = _needed_signals(graph)
        for step in graph.needed_steps:
            for place, signal in enumerate(range(step.results.start, step.results.stop)):
                if needed[signal]:
                    forms[signal] = self._result(step, place, forms)
        whole, signs = forms[int(graph.outputs[0])], FORBIDDEN_SIGNS[implicit.sense]
        for column, factor in whole.items():
            self._forbidden[column] |= {sign if factor > 0 else -sign for sign in signs}
        if implicit.result is None:
            self._add_row(whole, signs)
        else:
            self._add_row({**whole, implicit.result: -1.0}, (1, -1))

    def finish(self, run: Run) -> None:
        """The run goes on with the new columns, rows and terms."""
        free = np.full(len(self._names), np.inf)
        terms = [
            replace(own, sense=_SENSES[frozenset(self._forbidden[own.result])])
            for own in self._terms
        ]
        problem = self._problem.with_columns(self._names, -free, free)
        problem = problem.with_rows(
            Rows.from_terms(self._rows), self._row_names, [-1] * len(self._rows)
        )
        run.add_terms(problem, terms, self._sums)

    def _result(self, step: Step, place: int, forms: dict[int, Form]) -> Form:
        operation = step.operation
        if isinstance(operation, Affine):
            total = defaultdict(float, {-1: float(operation.bias[place, 0])})
            weights = operation.dense()[place]
            for signal, weight in zip(
                step.operands[weights != 0].tolist(), weights[weights != 0].tolist()
            ):
                for column, factor in forms[signal].items():
                    total[column] += weight * factor
            return {column: factor for column, factor in total.items() if factor}
        operands = [forms[signal] for signal in step.operands[:, place].tolist()]
        if not isinstance(operation, Product):
            return self._term(operation.of_result(place), tuple(map(self._column, operands)))
        # Constant factors stay outside, so that 2 x y and 3 x y share a term.
        (a, left), (b, right) = map(self._scaled_column, operands)
        columns = tuple(sorted({left, right}))
        return dict.fromkeys(self._term(power(2) if left == right else operation, columns), a * b)

    def _scaled_column(self, form: Form) -> tuple[float, int]:
        if len(form) == 1 and -1 not in form:
            ((column, factor),) = form.items()
            return factor, column
        return 1.0, self._column(form)

    def _column(self, form: Form) -> int:
        if [*form.values()] == [1.0] and -1 not in form:
            return next(iter(form))
        if (key := frozenset(form.items())) not in self._columns:
            result, terms = self._new_column(key), {c: v for c, v in form.items() if c >= 0}
            self._sums.append(DefinedVariable(result, terms, form.get(-1, 0.0)))
            self._add_row({**form, result: -1.0}, (1, -1))
            for column in form:
                self._forbidden[column] = {1, -1}
        return self._columns[key]

    def _term(self, operation: Operation, arguments: tuple[int, ...]) -> Form:
        if (key := (operation.key, arguments)) not in self._columns:
            self._terms.append(Term(self._name, operation, arguments, self._new_column(key)))
            for column in arguments:
                self._forbidden[column] = {1, -1}
        return {self._columns[key]: 1.0}

    def _new_column(self, key: Hashable) -> int:
        self._columns[key] = column = len(self._problem.cost) + len(self._names)
        self._names.append(f"a part of {self._name}")
        return column

    def _add_row(self, form: Form, signs: tuple[int, ...]) -> None:
        lower, upper = (-form.get(-1, 0.0) if sign in signs else sign * np.inf for sign in (-1, 1))
        self._rows.append((lower, {c: factor for c, factor in form.items() if c >= 0}, upper))
        self._row_names.append(self._name)


def _needed_signals(graph: Graph) -> Array:
    """Another output's operations would add terms, and restrict their arguments."""
    needed = np.zeros(graph.size, bool)
    needed[graph.outputs] = True
    for step in reversed(graph.needed_steps):
        own = needed[step.results]
        if isinstance(step.operation, Affine):
            needed[step.operands[step.operation.dense()[own].any(axis=0)]] = True
        else:
            needed[step.operands[:, own]] = True
    return needed
