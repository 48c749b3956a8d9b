"""The problem as plain data: what `modeling` produces and everything below it consumes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .operations.operation import Operation
from .rows import Array, Rows

# The signs of F that each sense forbids. A term that is only kept for its domain is "free".
FORBIDDEN_SIGNS = {"==": (1, -1), "<=": (1,), ">=": (-1,), "free": ()}


def forbidden_sides(senses: Sequence[str]) -> tuple[Array, Array]:
    """For each sense, whether it forbids a positive F, and whether a negative one."""
    signs = [FORBIDDEN_SIGNS[sense] for sense in senses]
    return np.array([1 in own for own in signs]), np.array([-1 in own for own in signs])


def limits_of(sense: str) -> tuple[float, float]:
    """The least and the greatest F that a sense allows."""
    signs = FORBIDDEN_SIGNS[sense]
    return 0.0 if -1 in signs else -np.inf, 0.0 if 1 in signs else np.inf


@runtime_checkable
class HasGraph(Protocol):
    """A function that is known as a graph of operations."""

    graph: Any
    # The least and the greatest value of each argument at which it can have a value.
    domain: Array
    # Whether the object that it was read from has values where the graph has none.
    fills_gaps: bool


@dataclass(frozen=True)
class Knowledge:
    """What is known of a function, with one entry an argument in each array."""

    constants: Array | None = None
    max_norm: float | None = None
    local: Callable[[Array, Array], Any] | None = None
    derived: HasGraph | None = None
    # Presolve derives its graph from its code.
    is_traced: bool = False
    monotone: Array | None = None
    curvature: Array | None = None
    # The function is a sum of functions of these groups of arguments.
    separable: Sequence[Sequence[int]] | None = None
    error: float = 0.0
    # Nothing bounds the slope, so nothing can be proven.
    estimated: bool = False


@dataclass(frozen=True)
class Function:
    """How to call a function. `output` picks one result of a simulation that has several."""

    call: Callable[..., Any]
    name: str
    vectorized: bool = False
    may_fail: bool = False
    output: Hashable | None = None
    # It takes one array of all arguments.
    # With "rows", that array has one row a point, and so has what it returns.
    packed: bool | str = False
    # Arguments that are not numbers, each with its position.
    literals: tuple[tuple[int, Any], ...] = ()
    # It may answer True or False, which count as 1 and 0.
    may_be_boolean: bool = False
    # The names of its simulation's other outputs. A store may hold it under any of them.
    siblings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Implicit:
    """A black box: function(arguments) - x[result] compared with 0, if the binary `when` is 1.

    With a `result`, it only defines that auxiliary column, and has no tolerance of its own. Its
    sense is then the side on which a relaxation would gain by cheating. While it is switched off,
    nothing depends on its result, which is then 0.
    """

    name: str
    function: Function
    knowledge: Knowledge
    arguments: Array
    sense: str = "=="
    result: int | None = None
    when: int | None = None
    tolerance: float | None = None
    scale: float | Callable[..., Any] | None = None
    # For one part of a separable function: the other arguments, each held at this value.
    held: Mapping[int, float] = field(default_factory=dict)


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
