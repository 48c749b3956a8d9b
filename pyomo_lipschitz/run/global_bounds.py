"""Where a run stands: its incumbent, its cutoff, its proven bound, and what it has given up."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..problem import Problem
from ..rows import Array
from ..settings import Settings
from ..tolerances import CUTOFF_SHARE, EPSILON, LARGEST_NOISE, OBJECTIVE_NOISE
from .node.node import Node
from .node.pieces import Piece
from .statistics import Statistics
from .verification.verifier import Candidate


class GlobalBounds:
    """The part of a `Run` that the gate needs."""

    # The problem as presolve leaves it, each column's unit, and the absolute gap.
    problem: Problem
    unit: Array
    abs_gap: float

    def __init__(self, given: Problem, settings: Settings, statistics: Statistics) -> None:
        self.given, self.settings, self.statistics = given, settings, statistics
        self.incumbent: Candidate | None = None
        # Only solutions below this are sought: if there are none, the gap is closed.
        self.cutoff = self._closing_bound = math.inf
        # The proven bound. Only the gate raises it, so a stop at any moment leaves it true.
        self.bound = -math.inf
        # What a run on estimates takes for the bound. Nothing is ever removed by it.
        self.estimated_bound: float | None = None
        # The least bound over the open nodes. The tree replaces this.
        self.open_bound: Callable[[], float] = lambda: -math.inf
        # What was given up without a proof: the least bound on it, the pieces, and other reasons.
        self.abandoned_bound = math.inf
        self.abandoned: list[Piece] = []
        self.doubts: list[str] = []

    @property
    def objective(self) -> float:
        return self.incumbent.objective if self.incumbent else math.inf

    @property
    def cost_cutoff(self) -> float:
        """The cutoff without the objective's constant."""
        return self.without_offset(self.cutoff)

    def without_offset(self, objective: float) -> float:
        return objective - self.problem.offset + EPSILON * abs(self.problem.offset)

    def allowed_gap(self, objective: float) -> float:
        return max(self.abs_gap, self.settings.rel_gap * abs(objective))

    def noise(self, point: Array) -> float:
        """What no certificate can tell apart from the objective at this point."""
        cost = np.abs(self.given.cost)
        terms = cost @ (np.abs(point[: len(cost)]) + 0.1 * self.unit[: len(cost)])
        return float(OBJECTIVE_NOISE * terms + 8 * EPSILON * abs(self.given.offset))

    def closes(self, bound: float) -> bool:
        """Whether the incumbent is optimal within the gap, given this bound."""
        return self.incumbent is not None and bound >= self._closing_bound

    def abandon(self, node: Node, part: Piece | str) -> None:
        """Give up a piece, or for the stated reason the whole node."""
        self.abandoned_bound = min(self.abandoned_bound, node.bound)
        if isinstance(part, Piece):
            self.abandoned.append(part)
        elif part not in self.doubts:
            self.doubts.append(part)

    def _set_incumbent(self, candidate: Candidate) -> None:
        self.incumbent, objective = candidate, candidate.objective
        # A relative gap above 1 would let the cutoff rise as the objective falls.
        gap = min(self.allowed_gap(objective), max(self.abs_gap, abs(objective)))
        gap = max(gap, min(self.noise(candidate.point), LARGEST_NOISE * max(abs(objective), 1.0)))
        self._closing_bound = objective + candidate.error - gap
        self.cutoff = min(self.cutoff, objective + candidate.error - CUTOFF_SHARE * gap)
