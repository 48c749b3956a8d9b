"""Compare points: inequalities first, and then the objective with a penalty on the equations."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from ...rows import Array
from .landscape import Landscape, Values

# Typical sizes are taken from the latest so many points.
REMEMBERED = 100
# The penalty starts at this many typical changes of the objective for a typical violation.
FIRST_PENALTY = 2.0
# A point is held to this share of the tolerance, so that it can be verified.
TOLERANCE_SHARE = 0.9


@dataclass(eq=False)
class Trial:
    """An evaluated point. Its objective is NaN if a function failed."""

    point: Array
    objective: float
    excess: Array


class Ranking:
    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._recent: deque[Trial] = deque(maxlen=REMEMBERED)
        self.objective_size, self.sizes = 1.0, np.ones(len(landscape.tolerance))
        self.penalty = FIRST_PENALTY

    def note(self, trial: Trial) -> None:
        if not np.isnan(trial.objective):
            self._recent.append(trial)

    def rescale(self) -> None:
        """Take the median deviations as units. Only between descents, since it reorders points."""
        if self._recent:
            table = np.array([[trial.objective, *trial.excess] for trial in self._recent])
            sizes = np.array([_deviation(line[np.isfinite(line)]) for line in table.T])
            self.objective_size = sizes[0]
            self.sizes = np.maximum(sizes[1:], self._landscape.tolerance)
        self.penalty = FIRST_PENALTY

    def violations(self, excess: Array) -> tuple[Array, Array]:
        """By point, those of the inequalities and of the equations, in typical sizes."""
        landscape = self._landscape
        beyond = np.maximum(excess - TOLERANCE_SHARE * landscape.tolerance[:, None], 0.0)
        # A wild value must not drown the other constraints.
        shares = np.arcsinh(beyond / self.sizes[:, None])
        return shares[~landscape.is_equation].sum(axis=0), shares[landscape.is_equation].sum(axis=0)

    def keys(self, objective: Array, excess: Array) -> Array:
        """Complex numbers, which NumPy orders by their real part first. Less is better."""
        unequal, equal = self.violations(excess)
        merit = objective / self.objective_size + self.penalty * equal
        keys = np.where(unequal > 0, unequal + equal, 0.0) + 1j * np.nan_to_num(merit)
        return np.where(np.isnan(merit + unequal), np.inf, keys)

    def key(self, trial: Trial) -> tuple[float, float]:
        key = self.keys(np.array([trial.objective]), trial.excess[:, None])[0]
        return float(key.real), float(key.imag)

    def order(self, values: Values, margin: Array) -> Array:
        """The points that keep the linear rows, the best first. Here equations come first too."""
        violation = np.add(*self.violations(values.excess + margin[:, None]))
        violation[np.isnan(violation + values.objective)] = np.inf
        order = np.lexsort([values.objective, violation])
        return order[values.keeps_rows[order]]

    def make_room_for(self, centre: Trial, objective: float, excess: Array) -> None:
        """Raise the penalty until a step that mends the equations counts as progress."""
        before, after = self.violations(np.column_stack([centre.excess, excess]))[1]
        if after < 0.5 * before:
            self.penalty = max(
                self.penalty,
                2 * (objective - centre.objective) / self.objective_size / (before - after),
            )


def _deviation(numbers: Array) -> float:
    if not len(numbers):
        return 1.0
    distances = np.abs(numbers - np.median(numbers))
    return float(np.median(distances) or distances.mean() or abs(numbers[0]) or 1.0)
