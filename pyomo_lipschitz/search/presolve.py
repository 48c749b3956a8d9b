"""Give every argument and result finite bounds, and turn conditional rows into plain ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import ModelError
from ..oracle.enclosure import value_range
from ..oracle.evaluator import Account, Evaluator
from ..oracle.family import Family
from ..oracle.oracle import UNKNOWN_SLOPE, Oracle
from ..oracle.probing import probe
from ..problem import Array, Implicit, Problem, Rows, Shorthand
from ..subsolvers.highs import HighsSubsolver
from ..subsolvers.milp import Milp, Verdict
from .propagation import Exhausted, propagate

NO_ROWS = Rows.from_terms([])


def linear_part(problem: Problem, lower: Array, upper: Array) -> Milp:
    return Milp(problem.cost, lower, upper, problem.integer, problem.rows, NO_ROWS)


def presolve(problem: Problem, evaluator: Evaluator, accounts: Mapping[int, Account]) -> Problem:
    """The same problem with tighter bounds and no conditional rows."""
    bounder = _Bounder(problem, evaluator)
    for definition in problem.definitions:
        if isinstance(definition, Shorthand):
            bounder.bound_shorthand(definition)
        else:
            bounder.bound_result(problem.implicits[definition], accounts.get(definition))
    if problem.definitions:
        bounder.propagate()
    for number, implicit in enumerate(problem.implicits):
        if implicit.result is None:
            bounder.prepare_arguments(implicit, accounts.get(number))
    rows = bounder.unconditional_rows()
    return replace(problem, lower=bounder.lower, upper=bounder.upper, rows=rows)


class _Bounder:
    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        self.problem = problem
        self.evaluator = evaluator
        self.lower = np.where(problem.integer, np.ceil(problem.lower - 1e-9), problem.lower)
        self.upper = np.where(problem.integer, np.floor(problem.upper + 1e-9), problem.upper)
        if np.any(self.lower > self.upper):
            raise Exhausted
        self.rows = problem.rows.select(problem.row_when < 0)
        self.propagate()

    def propagate(self) -> None:
        propagate(self.rows, self.lower, self.upper, self.problem.integer, sweeps=5000)

    def bound_shorthand(self, shorthand: Shorthand) -> None:
        ends = [
            shorthand.coefficients * bound[shorthand.columns] for bound in (self.lower, self.upper)
        ]
        least, most = np.minimum(*ends).sum(), np.maximum(*ends).sum()
        self._narrow(shorthand.column, least + shorthand.constant, most + shorthand.constant)

    def prepare_arguments(self, implicit: Implicit, account: Account | None) -> None:
        for column in implicit.arguments:
            for sign in (1, -1):
                if not self._make_finite(column, sign):
                    raise ModelError(
                        f"'{implicit.name}' needs finite bounds on {self.problem.names[column]}, "
                        f"but no {'lower' if sign > 0 else 'upper'} bound is given or implied by "
                        "the linear constraints. Set bounds on it."
                    )
        if account:
            own = self.problem.lower[implicit.arguments], self.problem.upper[implicit.arguments]
            given = np.isfinite(own[0]) & np.isfinite(own[1])
            box = self.lower[implicit.arguments], self.upper[implicit.arguments]
            lower, upper = np.where(given, own, box)
            self.evaluator.recall(account, lower, upper, implicit.knowledge.error)

    def bound_result(self, implicit: Implicit, account: Account | None) -> None:
        assert implicit.result is not None
        self.prepare_arguments(implicit, account)
        if implicit.knowledge.formula is None:
            least, most = self._black_box_range(implicit, account)
        else:
            least, most = self._formula_range(implicit)
        self._narrow(implicit.result, least, most)

    def _formula_range(self, implicit: Implicit) -> tuple[float, float]:
        formula, columns = implicit.knowledge.formula, implicit.arguments
        assert formula is not None
        for is_last in (False, True):
            try:
                lower = formula.restrict(self.lower[columns], self.upper[columns])
                if implicit.when is not None and np.any(lower > self.lower[columns]):
                    raise ValueError("it is not defined everywhere within the bounds")
                break
            except ValueError as error:
                if is_last:
                    names = " and ".join(self.problem.names[column] for column in columns)
                    raise ModelError(
                        f"'{implicit.name}' cannot be bounded: {error}. "
                        f"Narrow the range of {names}."
                    ) from None
                self.propagate()
                for column in columns:
                    self._bound_by_lp(column, 1)
                    self._bound_by_lp(column, -1)
        self.lower[columns] = np.where(self.problem.integer[columns], np.ceil(lower), lower)
        least, most = formula.span(self.lower[columns, None], self.upper[columns, None])
        return least[0], most[0]

    def _black_box_range(self, implicit: Implicit, account: Account | None) -> tuple[float, float]:
        # With the result held at zero, F is the function itself.
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[implicit.result] = upper[implicit.result] = 0.0
        oracle = Oracle(implicit, account, lower, upper)
        family = Family([oracle], replace(self.problem, lower=lower, upper=upper), self.evaluator)
        probe(family)
        box = family.members, family.lower, family.upper
        least, most = (float(end[0]) for end in value_range(family, *box))
        if np.isnan(least + most):
            values = np.concatenate([values for _, _, values in family.kept])
            low, high, _ = family.slopes(*box)
            swing = float(
                (np.maximum(-low, high) * (family.upper - family.lower)).sum() + family.noise[0]
            )
            if np.isnan(values).all() or swing > 1e-50 * UNKNOWN_SLOPE:
                raise ModelError(
                    f"The value of '{implicit.name}' cannot be bounded, because the function "
                    "fails at too many points. Narrow its arguments' bounds, and give lipschitz=."
                )
            least, most = np.nanmax(values) - swing, np.nanmin(values) + swing
        return least, most

    def _narrow(self, column: int, least: float, most: float) -> None:
        lower, upper = max(self.lower[column], least), min(self.upper[column], most)
        if lower > upper + 1e-7 * max(1.0, abs(lower)):
            raise Exhausted
        self.lower[column], self.upper[column] = min(lower, upper), max(lower, upper)

    def _make_finite(self, column: int, sign: int) -> bool:
        """Find a lower bound, for sign 1, or an upper one. False if there is none."""
        bounds = self.lower if sign > 0 else self.upper
        if np.isinf(bounds[column]):
            self._bound_by_lp(column, sign)
        return bool(np.isfinite(bounds[column]))

    def _bound_by_lp(self, column: int, sign: int) -> None:
        lp = HighsSubsolver(self.evaluator.clock)
        milp = replace(linear_part(self.problem, self.lower, self.upper), base=self.rows)
        lp.prepare(milp)
        lp.load_lp(milp)
        solution = lp.extreme(column, sign)
        if solution.verdict is Verdict.INFEASIBLE:
            raise Exhausted
        self.evaluator.clock.check()
        bound = np.ceil(solution.bound) if self.problem.integer[column] else solution.bound
        self._narrow(column, *((bound, np.inf) if sign > 0 else (-np.inf, -bound)))

    def unconditional_rows(self) -> Rows:
        """The rows, each conditional side loosened by just enough when its binary is 0."""
        problem, rows = self.problem, self.problem.rows
        conditional = problem.row_when >= 0
        if not conditional.any():
            return rows
        starts, loosened = rows.starts(), []
        for row in np.flatnonzero(conditional).tolist():
            entries, when = slice(starts[row], starts[row + 1]), int(problem.row_when[row])
            for sign, limit in ((1, rows.upper[row]), (-1, -rows.lower[row])):
                if limit == np.inf:
                    continue
                terms = dict(zip(rows.column[entries].tolist(), sign * rows.value[entries]))
                excess = max(self._most(terms, problem.row_names[row]) - limit, 0.0)
                terms[when] = terms.get(when, 0.0) + excess
                loosened.append((-np.inf, {c: v for c, v in terms.items() if v}, limit + excess))
        return Rows.stack([self.rows, Rows.from_terms(loosened)])

    def _most(self, terms: Mapping[int, float], name: str) -> float:
        for column, value in terms.items():
            if not self._make_finite(column, -1 if value > 0 else 1):
                raise ModelError(
                    f"'{name}' can be switched off, which needs finite bounds on "
                    f"{self.problem.names[column]}. Set bounds on it."
                )
        return sum(v * (self.upper if v > 0 else self.lower)[c] for c, v in terms.items())
