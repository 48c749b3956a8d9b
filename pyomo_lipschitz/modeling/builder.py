"""Collect columns, rows and implicit constraints, and hand them over as a Problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import ModelError
from ..problem import Implicit, Problem, Rows, Shorthand

# Solvers take anything larger for infinite.
HUGE = 1e20


@dataclass
class Linear:
    """constant + sum(coefficient * column)."""

    terms: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0

    def add(self, other: Linear, factor: float = 1.0) -> Linear:
        for column, coefficient in other.terms.items():
            self.terms[column] = self.terms.get(column, 0.0) + factor * coefficient
        self.constant += factor * other.constant
        return self

    def times(self, factor: float) -> Linear:
        return Linear().add(self, factor)

    def pruned(self) -> Linear:
        if not all(self.terms.values()):
            self.terms = {column: value for column, value in self.terms.items() if value}
        return self


class LazyNames(Sequence[str]):
    """Pyomo's names are slow to make, and only messages need them."""

    def __init__(self, named: list[Any]) -> None:
        self._named = named

    def __len__(self) -> int:
        return len(self._named)

    def __getitem__(self, index: Any) -> Any:
        return str(self._named[index])


class Builder:
    def __init__(self) -> None:
        # By column: the Pyomo variable, or a description of an auxiliary column.
        self.sources: list[Any] = []
        self.variables: dict[int, Any] = {}
        self.implicits: list[Implicit] = []
        # By row: the Pyomo component that it came from, and whether it says just what that does.
        self.row_sources: list[Any] = []
        self.row_is_verbatim: list[bool] = []
        self._columns: dict[int, int] = {}
        self._bounds: list[tuple[float, float]] = []
        self._integer: list[bool] = []
        self._start: list[float] = []
        self._rows: list[tuple[float, dict[int, float], float]] = []
        self._row_when: list[int] = []
        self._row_is_nonlinear: list[bool] = []
        self._definitions: list[Shorthand | int] = []
        self._defining_rows: set[int] = set()
        self._results: set[int] = set()
        self._shorthands: dict[tuple[Any, ...], int] = {}

    def column_of(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            column = self._columns[id(variable)] = self.new_column(variable, *_domain(variable))
            self.variables[column] = variable
            if variable.value is not None:
                self._start[column] = float(variable.value)
        return column

    def new_column(
        self, source: Any, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> int:
        self.sources.append(source)
        self._bounds.append((lower, upper))
        self._integer.append(integer)
        self._start.append(math.nan)
        return len(self.sources) - 1

    def new_binary(self, source: Any) -> int:
        return self.new_column(source, 0.0, 1.0, True)

    def add_row(
        self,
        source: Any,
        lower: float,
        body: Linear,
        upper: float,
        when: int | None = None,
        verbatim: bool = False,
    ) -> None:
        terms = body.pruned().terms
        if (
            not math.isfinite(sum(terms.values(), body.constant))
            or math.isnan(lower)
            or math.isnan(upper)
        ):
            raise ModelError(
                f"'{source}' holds a number that is infinite or NaN. Check its parameters."
            )
        is_nonlinear = not self._results.isdisjoint(terms)
        lower, upper = _as_infinite(lower), _as_infinite(upper)
        if lower == math.inf or upper == -math.inf:
            lower, terms, upper = body.constant + 1, {}, math.inf
        self._rows.append((lower - body.constant, terms, upper - body.constant))
        self.row_sources.append(source)
        self.row_is_verbatim.append(verbatim and when is None and not is_nonlinear)
        self._row_when.append(-1 if when is None else when)
        self._row_is_nonlinear.append(is_nonlinear)

    def as_column(self, body: Linear, source: Any, fresh: bool = False, whole: bool = False) -> int:
        """A column that equals the expression. `whole` says that a constant is an integer."""
        terms = body.pruned().terms
        if not terms:
            value = float(round(body.constant)) if whole else body.constant
            return self.new_column(source, value, value, whole)
        if not fresh and body.constant == 0 and list(terms.values()) == [1.0]:
            return next(iter(terms))
        key = (body.constant, *sorted(terms.items()))
        if fresh or key not in self._shorthands:
            numbers = (body.constant, *terms.values())
            is_whole = all(self._integer[c] for c in terms) and all(
                float(n).is_integer() for n in numbers
            )
            column = self._shorthands[key] = self.new_column(source, integer=is_whole)
            self._defining_rows.add(len(self._rows))
            self.add_row(source, 0.0, Linear({column: -1.0}).add(body), 0.0)
            self._row_is_nonlinear[-1] = False
            self._definitions.append(
                Shorthand(
                    column, np.array(list(terms)), np.array(list(terms.values())), body.constant
                )
            )
        return self._shorthands[key]

    def add_result(self, implicit: Implicit) -> int:
        """A new column that equals the implicit constraint's function."""
        column = self.new_column(implicit.name)
        self._results.add(column)
        self._definitions.append(len(self.implicits))
        self.implicits.append(replace(implicit, result=column))
        return column

    def finish(self, objective: Linear, sign: int) -> Problem:
        if not self.sources:
            self.new_column("nothing", 0.0, 0.0)
        cost = np.zeros(len(self.sources))
        cost[list(objective.terms)] = sign * np.array(list(objective.terms.values()))
        lower, upper = np.array(self._bounds).T.copy()
        rows = Rows.from_terms(self._rows)
        return Problem(
            LazyNames(self.sources),
            lower,
            upper,
            np.array(self._integer),
            cost,
            sign * objective.constant,
            rows,
            LazyNames(self.row_sources),
            np.array(self._row_when, dtype=int),
            np.array(self._row_is_nonlinear, dtype=bool),
            self._with_needed_sides(rows, cost),
            self._definitions,
            np.array(self._start),
            sign,
        )

    def _with_needed_sides(self, rows: Rows, cost: Any) -> list[Implicit]:
        """A result that nothing wants large need only be at least its function, and vice versa."""
        own = np.ones(len(rows), bool)
        own[list(self._defining_rows)] = False
        rows = rows.select(own)
        capped, floored = np.isfinite(rows.upper)[rows.row], np.isfinite(rows.lower)[rows.row]
        wants_small, wants_large = cost > 0, cost < 0
        wants_small[rows.column[np.where(rows.value > 0, capped, floored)]] = True
        wants_large[rows.column[np.where(rows.value > 0, floored, capped)]] = True
        for implicit in self.implicits:
            wants_small[implicit.arguments] = wants_large[implicit.arguments] = True
        for definition in self._definitions:
            if isinstance(definition, Shorthand):
                wants_small[definition.columns] = wants_large[definition.columns] = True
        return [
            replace(i, sense="<=" if wants_small[i.result] else ">=")
            if i.result is not None and wants_small[i.result] != wants_large[i.result]
            else i
            for i in self.implicits
        ]


def _as_infinite(bound: float) -> float:
    return bound if abs(bound) < HUGE else math.copysign(math.inf, bound)


def _domain(variable: Any) -> tuple[float, float, bool]:
    if not hasattr(variable, "bounds"):
        return 0.0, 1.0, True  # A Boolean variable.
    is_integer = variable.is_integer()
    if not is_integer and not variable.is_continuous():
        raise ModelError(
            f"The variable '{variable.name}' has the domain {variable.domain}, which is not "
            "supported. Use a range of reals or integers, and choose among values with binaries."
        )
    lower, upper = variable.bounds
    lower, upper = (
        -math.inf if lower is None else float(lower),
        math.inf if upper is None else float(upper),
    )
    if math.isnan(lower) or math.isnan(upper):
        raise ModelError(f"The variable '{variable.name}' has a bound that is NaN. Correct it.")
    return _as_infinite(lower), _as_infinite(upper), is_integer
