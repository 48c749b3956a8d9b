"""Branch and bound on estimates, for quick functions of which too little is declared."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..errors import LostSolutionError, ModelError
from ..functions.evaluation.variable_watch import StaleVariableError
from ..run.history import Progress
from ..run.run import Run
from .inner_runs import inner_run, with_estimates

# The margins on the sampled curvature. After a contradiction, the next one is taken.
SAFETIES = 1.0, 4.0, 16.0, 64.0
# It has stalled when, since half of its work, the gap has shrunk by less than this share.
LEAST_PROGRESS = 0.2
# That is only asked after so many iterations, or evaluations for each call.
LEAST_ITERATIONS, LEAST_EVALUATIONS = 200, 10_000


class EstimatedSearch:
    """`numbers` are the black boxes to estimate. `on_iteration` gets the inner run's progress."""

    def __init__(
        self, run: Run, numbers: Sequence[int], on_iteration: Callable[[Progress], None]
    ) -> None:
        self._run, self._numbers, self._on_iteration = run, numbers, on_iteration
        # The best objective that the estimates allow.
        self.bound = -math.inf
        self.is_closed = False
        # After each iteration: the evaluations so far, and the gap.
        self._history: list[tuple[int, float]] = []

    def run(self) -> None:
        """Evaluations are remembered, so starting again with wider margins costs few new ones."""
        run = self._run
        for safety in SAFETIES:
            self.bound, self._history, self._start = -math.inf, [], run.evaluator.total
            try:
                inner = inner_run(
                    run, with_estimates(run.given, self._numbers, safety), self._goes_on
                )
            except LostSolutionError:
                # A verified point lies outside what was estimated.
                continue
            except StaleVariableError:
                raise
            except ModelError:
                # Cells need a bound, a domain or a trace that a search can do without.
                break
            is_contradicted = inner.incumbent is None and inner.bound == math.inf
            if not is_contradicted:
                self.bound, self.is_closed = inner.bound, inner.closes(inner.bound)
                return
        self.bound = -math.inf

    def _goes_on(self, inner: Run, progress: Progress) -> bool:
        self.bound, history = inner.bound, self._history
        self._on_iteration(progress)
        spent, gap = self._run.evaluator.total - self._start, inner.objective - inner.bound
        history.append((spent, gap))
        if spent > LEAST_EVALUATIONS * len(self._numbers):
            half = [earlier for count, earlier in history if 2 * count <= spent][-1:]
        else:
            half = [history[len(history) // 2][1]] * (len(history) > LEAST_ITERATIONS)
        return not half or gap < (1 - LEAST_PROGRESS) * half[0]
