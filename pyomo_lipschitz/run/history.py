"""The history of a run: one record an iteration, for the log, the callback and the results."""

from __future__ import annotations

import math

import numpy as np

from ..outcome import Iteration, Status, Stop
from ..subsolvers.milp import Milp
from .run import Run


class Progress:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._pending: tuple[int, int, float] | None = None
        # Of the iteration at hand.
        self.residual: float | None = None
        self.nodes = 0

    def check_limit(self) -> None:
        limit = self._run.settings.iteration_limit
        if limit is not None and len(self._run.resources.history) >= limit:
            raise Stop(Status.ITERATION_LIMIT, "The iteration limit was reached.")

    def begin(self, milp: Milp | None = None, seconds: float = 0.0) -> None:
        """The iteration at hand gets a record. It has solved this master, if any."""
        self._pending = 0, 0, seconds
        if milp is not None:
            binaries = int(np.count_nonzero(milp.integer & (milp.lower == 0) & (milp.upper <= 1)))
            self._pending = binaries, len(milp.rows), seconds

    def bounds(self) -> tuple[float, float]:
        """The lower and upper bound on the optimum, in the model's own sense."""
        run = self._run
        ends = [
            run.given.sign * end + 0.0 for end in (min(run.bound, run.objective), run.objective)
        ]
        return min(ends), max(ends)

    def estimated_bound(self) -> float | None:
        """In the model's own sense."""
        run, bound = self._run, self._run.estimated_bound
        if bound is None or not math.isfinite(bound := min(bound, run.objective)):
            return None
        return run.given.sign * bound + 0.0

    def finish(self, may_stop: bool = True) -> None:
        """Record the iteration if it gets a record, and let the user's callback stop the run."""
        run, residual, self.residual = self._run, self.residual, None
        if self._pending is None:
            return
        (binaries, rows, seconds), self._pending = self._pending, None
        history, callback = run.resources.history, run.settings.callback
        residual = residual if residual is not None and math.isfinite(residual) else None
        lower, upper = self.bounds()
        totals = (
            run.evaluator.total,
            seconds,
            run.clock.elapsed(),
            self.nodes,
            self.estimated_bound(),
        )
        history.append(Iteration(len(history) + 1, lower, upper, residual, binaries, rows, *totals))
        run.resources.on_iteration(history[-1])
        if callback and callback(history[-1]) and may_stop:
            raise Stop(Status.INTERRUPTED, "The callback stopped the run.")
