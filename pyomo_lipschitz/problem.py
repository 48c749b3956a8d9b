"""The problem as plain data: what `modeling` produces and everything below it consumes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# The signs of F that each sense forbids.
FORBIDDEN_SIGNS = {"==": (1, -1), "<=": (1,), ">=": (-1,)}


@dataclass(frozen=True)
class Rows:
    """Sparse linear rows, lower <= A x <= upper, with entries sorted by row."""

    row: Array
    column: Array
    value: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.lower)

    @staticmethod
    def from_terms(rows: Iterable[tuple[float, Mapping[int, float], float]]) -> Rows:
        """From (lower, {column: coefficient}, upper) triples."""
        listed = list(rows)
        return Rows(
            np.repeat(np.arange(len(listed)), [len(terms) for _, terms, _ in listed]),
            np.array([column for _, terms, _ in listed for column in terms], dtype=int),
            np.array([value for _, terms, _ in listed for value in terms.values()], dtype=float),
            np.array([row[0] for row in listed], dtype=float),
            np.array([row[2] for row in listed], dtype=float),
        )

    @staticmethod
    def from_table(
        columns: Array, values: Array, lower: Array | float, upper: Array | float
    ) -> Rows:
        """From one line of `columns` and `values` a row. Zeros are left out."""
        row, place = np.nonzero(values)
        zeros = np.zeros(len(values))
        column = columns[row, place] if columns.ndim == 2 else columns[place]
        return Rows(row, column, values[row, place], zeros + lower, zeros + upper)

    @staticmethod
    def stack(parts: Sequence[Rows]) -> Rows:
        if not parts:
            return Rows.from_terms([])
        sizes = np.array([len(part.lower) for part in parts])
        shifts = np.repeat(np.cumsum(sizes) - sizes, [len(part.row) for part in parts])
        return Rows(
            np.concatenate([part.row for part in parts]) + shifts,
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def select(self, keep: Array) -> Rows:
        """The rows at which the mask `keep` is true."""
        entries = keep[self.row]
        row = (np.cumsum(keep) - 1)[self.row[entries]]
        return Rows(
            row, self.column[entries], self.value[entries], self.lower[keep], self.upper[keep]
        )

    def sums(self, entries: Array) -> Array:
        """One number an entry, added up by row."""
        return np.bincount(self.row, entries, len(self)).astype(float, copy=False)

    def largest(self, entries: Array) -> Array:
        """The largest of some non-negative numbers, one an entry, by row."""
        result = np.zeros(len(self))
        np.maximum.at(result, self.row, entries)
        return result

    def activity(self, point: Array) -> Array:
        return self.sums(self.value * point[self.column])

    def term_ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the most that each entry adds to its row within these column bounds."""
        ends = self.value * lower[self.column], self.value * upper[self.column]
        return np.minimum(*ends), np.maximum(*ends)

    def starts(self) -> Array:
        """Where each row's entries begin, and where the last row's end."""
        return np.searchsorted(self.row, np.arange(len(self) + 1))


class Formula(Protocol):
    """A function whose formula is open, so that it needs no declared constants."""

    def __call__(self, *arguments: Array) -> Array: ...

    def restrict(self, lower: Array, upper: Array) -> Array:
        """The lower bounds, raised to the domain. ValueError if it is unbounded on the box."""

    def span(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds on its value in each box; one box a column."""

    def bend(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """How far below and above its corners' interpolant it can lie in each box."""


@dataclass(frozen=True)
class Knowledge:
    """What is known of a function, with one entry an argument in each array."""

    constants: Array | None = None
    max_norm: float | None = None
    local: Callable[[Array, Array], Any] | None = None
    monotone: Array | None = None
    curvature: Array | None = None
    formula: Formula | None = None
    error: float = 0.0
    estimated: bool = False


@dataclass(frozen=True)
class Function:
    """How to call a function. `output` picks one result of a simulation that has several."""

    call: Callable[..., Any]
    name: str
    vectorized: bool = False
    may_fail: bool = False
    output: Hashable | None = None


@dataclass(frozen=True)
class Implicit:
    """function(arguments) - x[result] compared with 0, if the binary column `when` is 1.

    With a `result`, it only defines that auxiliary column, and has no tolerance of its own.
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


@dataclass(frozen=True)
class Shorthand:
    """An auxiliary column that stands for a linear expression."""

    column: int
    columns: Array
    coefficients: Array
    constant: float


@dataclass(frozen=True)
class Problem:
    """Minimise cost.x + offset over the rows, the bounds and the implicit constraints."""

    names: Sequence[str]
    lower: Array
    upper: Array
    integer: Array
    cost: Array
    offset: float
    rows: Rows
    row_names: Sequence[str]
    # By row: the binary column that switches it on, or -1.
    row_when: Array
    # By row: true if it holds results of functions, and so gets the nonlinear tolerance.
    row_is_nonlinear: Array
    implicits: Sequence[Implicit] = ()
    # The auxiliary columns, each after those that it depends on. A number is one of `implicits`.
    definitions: Sequence[Shorthand | int] = ()
    # The values that the model came with; NaN where it had none.
    start: Array = field(default_factory=lambda: np.empty(0))
    # -1 if the model maximises, and `cost` is therefore its negated objective.
    sign: int = 1

    def without_objective(self) -> Problem:
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)
