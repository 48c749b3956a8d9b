"""What every subsolver offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from ..outcome import Clock
from .milp import Accuracy, Milp, Solution
from .scaling import Scaling

EXACT = Accuracy()


class Subsolver(ABC):
    def __init__(self, clock: Clock, threads: int | None, options: dict[str, Any]) -> None:
        self.clock = clock
        self.threads = threads
        self.options = options
        self._time_share = 1.0

    def prepare(self, linear_part: Milp) -> None:
        """Fix the scaling. Later MILPs must have this base and lie within these bounds."""
        self.scaling = Scaling(linear_part)
        self._load(self.scaling.apply(linear_part))

    def solve(self, milp: Milp, accuracy: Accuracy = EXACT) -> Solution:
        self.clock.check()
        self._time_share = accuracy.time_share
        scaled = self.scaling.apply(milp)
        accuracy = replace(accuracy, abs_gap=accuracy.abs_gap / self.scaling.cost_factor)
        if self.scaling.cost_offset:
            # A relative gap would refer to the shifted objective.
            accuracy = replace(accuracy, rel_gap=0.0)
        return self.scaling.restore(self._solve(scaled, accuracy))

    def seconds_left(self) -> float:
        return self._time_share * self.clock.check()

    def close(self) -> None:  # noqa: B027
        """Give back what the solver holds, such as a licence."""

    def _load(self, linear_part: Milp) -> None:  # noqa: B027
        """Take in the part that all later MILPs share."""

    @abstractmethod
    def _solve(self, milp: Milp, accuracy: Accuracy) -> Solution: ...
