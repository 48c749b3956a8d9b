"""A MILP and its solution, as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ..problem import Array, Rows


@dataclass(frozen=True)
class Milp:
    """Minimise cost.x. Solvers keep the `base` rows loaded, and exchange the `extra` ones."""

    cost: Array
    lower: Array
    upper: Array
    integer: Array
    base: Rows
    extra: Rows

    def relaxed(self) -> Milp:
        return replace(self, integer=np.zeros_like(self.integer))

    def fixed_at(self, point: Array) -> Milp:
        """The LP that remains when the integer columns take their values in `point`."""
        whole = np.round(point)
        return replace(
            self.relaxed(),
            lower=np.where(self.integer, whole, self.lower),
            upper=np.where(self.integer, whole, self.upper),
        )

    def extended(self, upper: Array, integer: Array, rows: Rows, cost: Array | float = 0.0) -> Milp:
        """With more rows, and more columns that range from 0 to `upper`."""
        zeros = np.zeros(len(upper))
        return Milp(
            np.concatenate([self.cost, zeros + cost]),
            np.concatenate([self.lower, zeros]),
            np.concatenate([self.upper, upper]),
            np.concatenate([self.integer, integer]),
            self.base,
            Rows.stack([self.extra, rows]) if len(self.extra) else rows,
        )

    def with_cutoff(self, cutoff: float) -> Milp:
        if cutoff == math.inf:
            return self
        row = Rows.from_table(np.arange(len(self.cost)), self.cost[None], -math.inf, cutoff)
        return replace(self, extra=Rows.stack([self.extra, row]))

    def restricted(self, keep: Array, point: Array) -> Milp:
        """Only the columns at which `keep` is true. The others stay as in `point`."""
        place, held = np.cumsum(keep) - 1, np.where(keep, 0.0, point)

        def narrowed(rows: Rows) -> Rows:
            kept, moved = keep[rows.column], rows.activity(held)
            entries = rows.row[kept], place[rows.column[kept]], rows.value[kept]
            return Rows(*entries, rows.lower - moved, rows.upper - moved)

        bounds = self.lower[keep], self.upper[keep]
        return Milp(
            self.cost[keep], *bounds, self.integer[keep], narrowed(self.base), narrowed(self.extra)
        )

    def all_rows(self) -> Rows:
        return Rows.stack([self.base, self.extra])


@dataclass(frozen=True)
class Accuracy:
    """How well a MILP has to be solved. `strict` asks for the tightest integrality."""

    rel_gap: float = 0.0
    abs_gap: float = 0.0
    strict: bool = False
    node_limit: int | None = None
    # The share of the remaining time that it may take.
    time_share: float = 1.0


class Verdict(Enum):
    # There may be a point and a bound, or neither: nothing else is claimed.
    OPEN = "open"
    INFEASIBLE = "infeasible"
    # Or infeasible: solvers often cannot tell.
    UNBOUNDED = "unbounded"


@dataclass(frozen=True)
class Solution:
    verdict: Verdict = Verdict.OPEN
    point: Array | None = None
    # The dual bound; never the value of an incumbent.
    bound: float = -math.inf
