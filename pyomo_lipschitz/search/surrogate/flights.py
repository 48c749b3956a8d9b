"""The points that workers are evaluating, in an asynchronous search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...rows import Array
from ...run.run import Run
from .landscape import Landscape


class _NotYet(Exception):
    """A value that the point needs is under way."""


class Flights:
    def __init__(self, run: Run, landscape: Landscape, cost: int) -> None:
        """`cost` is the most evaluations that one point takes."""
        self._run, self._landscape, self._cost = run, landscape, max(cost, 1)
        # Each with the label that it was sent with.
        self._points: list[tuple[Array, int]] = []

    def __len__(self) -> int:
        return len(self._points)

    @property
    def affordable(self) -> float:
        """How many more points the budget allows, if those under way take all that they can."""
        evaluator = self._run.evaluator
        return (evaluator.budget - evaluator.total) / self._cost - len(self)

    @property
    def free(self) -> int:
        """How many points may go out now."""
        idle = -(-self._run.evaluator.width // self._cost) - len(self)
        return int(max(min(idle, self.affordable), 0))

    def send(self, points: Sequence[Array], label: int) -> None:
        self._points += [(point, label) for point in points]

    def landed(self) -> list[tuple[Array, int]]:
        """Waits until some points have all their values, and returns those."""
        self._run.evaluator.collect(waits=False)
        while not any(are_ready := [self._is_ready(point) for point, _ in self._points]):
            self._run.evaluator.collect()
        found = [pair for pair, is_ready in zip(self._points, are_ready) if is_ready]
        self._points = [pair for pair, is_ready in zip(self._points, are_ready) if not is_ready]
        return found

    def _is_ready(self, point: Array) -> bool:
        """This starts its next calls. One that takes another's result has to wait for that."""
        try:
            self._landscape.at(np.array(point[:, None]), self._known)
        except _NotYet:
            return False
        return True

    def _known(self, requests: Sequence[tuple[int, Array]]) -> list[Array]:
        run = self._run
        if not run.evaluator.request([(run.accounts[n], points) for n, points in requests]):
            raise _NotYet
        return run.verifier.call(requests)
