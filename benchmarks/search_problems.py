"""Problems for a search without a constant. Each has a least cost of 0, by construction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# A variable's bounds are -REACH and REACH.
REACH = 5


@dataclass
class Problem:
    """`shape` gives the cost and residuals that must be at most 0, from the way to the optimum."""

    name: str
    shape: Callable[[Any], Sequence[float]]
    size: int
    # The first so many variables are whole.
    integers: int = 0

    def __post_init__(self) -> None:
        random = np.random.default_rng([self.size, len(self.name)])
        self._optimum, self.start = random.uniform(-3, 3, (2, self.size))
        for point in (self._optimum, self.start):
            point[: self.integers] = point[: self.integers].round()

    def __call__(self, x: Any) -> list[float]:
        return [float(value) for value in self.shape(np.asarray(x, float) - self._optimum)]


def _mixed(d: Any) -> Any:
    """A rotation, so that no axis is special."""
    return np.linalg.qr(np.random.default_rng(len(d)).normal(size=(len(d), len(d))))[0] @ d


def valley(d: Any) -> Sequence[float]:
    """Rosenbrock's."""
    x = 1 + 0.4 * d
    return [(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()]


def exponentials(d: Any) -> Sequence[float]:
    z = 0.5 * _mixed(d)
    return [(np.arange(1, len(d) + 1) * (np.exp(z) - z - 1)).sum()]


def ripples(d: Any) -> Sequence[float]:
    """Ackley's, with a kink at the optimum and many local minima."""
    funnel = -20 * np.exp(-0.2 * np.sqrt((d * d).mean()))
    return [funnel - np.exp(np.cos(2 * np.pi * d).mean()) + 20 + np.e]


def kinks(d: Any) -> Sequence[float]:
    return [np.abs(_mixed(d)).sum()]


def worst_case(d: Any) -> Sequence[float]:
    return [np.abs(_mixed(d)).max()]


def stairs(d: Any) -> Sequence[float]:
    return [(np.floor(4 * np.abs(_mixed(d))) ** 2).sum()]


def wall(d: Any) -> Sequence[float]:
    """A linear cost, held up by a convex constraint whose normal at the optimum matches it."""
    weights = np.linspace(1, 2, len(d))
    return [weights @ d, (np.sqrt(1 + d * d) - 1).sum() - 0.4 * weights @ d]


PROBLEMS = [
    Problem(shape.__name__.replace("_", " "), shape, *size)
    for shape, sizes in (
        (valley, [(2,), (6,)]),
        (exponentials, [(4,), (30,), (12, 6)]),
        (ripples, [(3,), (8, 4)]),
        (kinks, [(5,), (10, 5)]),
        (worst_case, [(4,), (16,)]),
        (stairs, [(6,)]),
        (wall, [(3,), (8, 3)]),
    )
    for size in sizes
]
