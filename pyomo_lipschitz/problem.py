"""The problem as plain data: what `modeling` produces and everything below it consumes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .functions.implicit import Implicit
from .functions.operations.operation import Operation
from .rows import Array, Rows


@dataclass(frozen=True)
class Term:
    """x[result] = operation(arguments)."""

    name: str
    operation: Operation
    arguments: tuple[int, ...]
    result: int
    # As for the result of an `Implicit`.
    sense: str = "=="
    # Whether its arguments' bounds reach points at which it has no value.
    may_be_undefined: bool = False


@dataclass(frozen=True)
class DefinedVariable:
    """An auxiliary column that stands for a linear expression.

    With `when`, it only does so while that binary is 1, and is `otherwise` if not.
    """

    result: int
    terms: Mapping[int, float]
    constant: float
    when: int | None = None
    otherwise: float = 0.0

    @property
    def arguments(self) -> list[int]:
        return [*self.terms] if self.when is None else [*self.terms, self.when]


@dataclass(frozen=True)
class Problem:
    """Minimise cost.x + offset over the rows, the bounds, the terms and the black boxes.

    A column that something defines comes after the columns that it is defined by.
    """

    names: Sequence[str]
    lower: Array
    upper: Array
    integer: Array
    cost: Array
    offset: float
    rows: Rows
    row_names: Sequence[str]
    # By row: the binary column that switches it on, or -1. Such a row has only an upper side.
    row_when: Array
    # By row: true if it holds results of functions, and so gets the nonlinear tolerance.
    row_is_nonlinear: Array
    implicits: Sequence[Implicit] = ()
    terms: Sequence[Term] = ()
    defined_variables: Sequence[DefinedVariable] = ()
    # The values that the model came with; NaN where it had none.
    start: Array = field(default_factory=lambda: np.empty(0))
    # -1 if the model maximises, and `cost` is therefore its negated objective.
    sign: int = 1

    def without_objective(self) -> Problem:
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    @property
    def nonlinear_parts(self) -> list[Implicit | Term]:
        return [*self.implicits, *self.terms]

    def objective(self, point: Array) -> float:
        return float(self.cost @ point[: len(self.cost)] + self.offset)

    def constraints_on(self, columns: list[int]) -> list[str]:
        """Names of constraints that hold these columns, black boxes first; all those for none."""
        wanted = set(columns)
        if not wanted:
            return [implicit.name for implicit in self.implicits]
        defining = [part.name for part in self.nonlinear_parts if part.result in wanted]
        using = [i.name for i in self.implicits if not wanted.isdisjoint(i.arguments.tolist())]
        rows = self.rows.row[np.isin(self.rows.column, columns)]
        return defining + using + [self.row_names[row] for row in rows[:10].tolist()]

    def with_columns(
        self, names: Sequence[str], lower: Array, upper: Array, integer: bool = False
    ) -> Problem:
        count = len(names)
        return replace(
            self,
            names=_Joined(self.names, names),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, np.full(count, integer)]),
            cost=np.concatenate([self.cost, np.zeros(count)]),
            start=np.concatenate([self.start, np.full(count, np.nan)]),
        )

    def with_rows(
        self, rows: Rows, names: Sequence[str], when: Sequence[int], is_nonlinear: bool = True
    ) -> Problem:
        return replace(
            self,
            rows=Rows.stack([self.rows, rows]),
            row_names=_Joined(self.row_names, names),
            row_when=np.concatenate([self.row_when, np.array(when, dtype=int)]),
            row_is_nonlinear=np.concatenate(
                [self.row_is_nonlinear, np.full(len(rows), is_nonlinear)]
            ),
        )


class _Joined(Sequence[str]):
    """Two lists of names as one. Pyomo's are slow to make, so they are not copied."""

    def __init__(self, first: Sequence[str], second: Sequence[str]) -> None:
        self._first, self._second, self._split = first, second, len(first)

    def __len__(self) -> int:
        return self._split + len(self._second)

    def __getitem__(self, index: Any) -> Any:
        return self._first[index] if index < self._split else self._second[index - self._split]
