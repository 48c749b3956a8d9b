"""What a run ends with, as plain data, and the clock that can end it early."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from .rows import Array


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNPROVEN = "unproven"
    TIME_LIMIT = "time limit"
    ITERATION_LIMIT = "iteration limit"
    EVALUATION_LIMIT = "evaluation limit"
    INTERRUPTED = "interrupted"


_LIMIT_NAMES = {
    Status.TIME_LIMIT: "maxTimeLimit",
    Status.ITERATION_LIMIT: "maxIterations",
    Status.EVALUATION_LIMIT: "maxEvaluations",
    Status.INTERRUPTED: "userInterrupt",
}


class Stop(Exception):
    """Ends the run from any depth. What was verified and proven until then stands."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self.started = time.perf_counter()
        self.deadline = self.started + (math.inf if limit is None else limit)

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def check(self) -> float:
        """The seconds that are left. Stops the run if there are none."""
        left = self.deadline - time.perf_counter()
        if left <= 0:
            raise Stop(Status.TIME_LIMIT, "The time limit was reached.")
        return left


@dataclass(frozen=True)
class Iteration:
    """One master and the work on its point. `evaluations` and `seconds` are running totals."""

    iteration: int
    lower_bound: float
    upper_bound: float
    residual: float | None
    binaries: int
    rows: int
    evaluations: int
    master_seconds: float
    seconds: float
    # The nodes of the tree that were taken up so far.
    nodes: int = 0
    # Only in a run on estimates. It is no proof.
    estimated_bound: float | None = None


@dataclass(frozen=True)
class Patch:
    """A box, less what the cuts `normals @ x <= offsets` take from it."""

    lower: Array
    upper: Array
    normals: Array
    offsets: Array

    @staticmethod
    def of_box(lower: Array, upper: Array) -> Patch:
        return Patch(lower, upper, np.empty((0, len(lower))), np.empty(0))


@dataclass(frozen=True)
class Region:
    """Where a constraint's solutions can still be: in a `live` patch and no `excluded` one."""

    variables: tuple[str, ...]
    lower: Array
    upper: Array
    live: list[Patch]
    excluded: list[Patch]
    solution: Array | None
    # Evaluated points, one a column, where a search without a proof has nothing else to show.
    evaluated: Array | None = None


@dataclass(frozen=True)
class ConstraintReport:
    """One black box in a finished run. `residual` is None without a point, or if switched off."""

    residual: float | None
    evaluations: int
    failures: int = 0
    # The constants that were used, where they were estimated.
    estimated_lipschitz: tuple[float, ...] | None = None
    # Boxes, as {variable: (lower, upper)}, that were given up because the function fails there.
    unproven: tuple[dict[str, tuple[float, float]], ...] = ()
    region: Region | None = field(default=None, repr=False, compare=False)


@dataclass
class Outcome:
    """`lower_bound` and `upper_bound` enclose the optimum, in the model's own sense."""

    status: Status
    message: str
    point: Array | None
    objective: float | None
    lower_bound: float
    upper_bound: float
    history: list[Iteration]
    constraints: dict[str, ConstraintReport]
    evaluations: int
    seconds: float
    # -1 if the model maximises.
    sign: int
    conflict: list[str] | None = None
    statistics: Sequence[dict[str, Any]] = ()
    # Each better objective, after the evaluations that had been spent when it was found.
    improvements: Sequence[tuple[int, float]] = ()
    # If infeasible, constraints near the place at which that showed.
    suspects: Sequence[str] = ()
    # At the point, the most by which a black-box or nonlinear constraint is missed.
    residual: float | None = None
    estimated_bound: float | None = None

    @property
    def condition(self) -> str:
        """The name of its `termination_condition` in Pyomo's results."""
        if self.status is Status.UNPROVEN:
            return "noSolution" if self.objective is None else "feasible"
        return _LIMIT_NAMES.get(self.status, self.status.value)
