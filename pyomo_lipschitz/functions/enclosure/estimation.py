"""Estimate a function's Lipschitz constants from its values at some points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...errors import ModelError
from ...outcome import Clock
from ...rows import Array
from ...settings import Settings
from ..evaluation.evaluator import Evaluator
from ..implicit import Function, Implicit, Knowledge
from .case import Case
from .family import Family
from .slope_sampling import sample_slopes

# An estimated constant is this many times the steepest slope that was seen.
SAFETY = 2.0
# The latest so many points are used, each with its nearest neighbours.
MOST_POINTS = 1000
# Axes along which a neighbourhood spreads less than this share of its widest say nothing.
LEAST_SPREAD = 1e-2


def estimate_lipschitz(
    function: Callable[..., Any],
    bounds: Sequence[tuple[float, float]],
    *,
    samples: int = 200,
    safety: float = SAFETY,
    vectorized: bool = False,
    error: float = 0.0,
    packed: bool = False,
) -> list[float]:
    """One constant an argument: `safety` times the steepest slope at about `samples` points.

    Samples can miss a narrow steep place, so the result is a guess and not a bound.

    Examples
    --------
    >>> [round(c, 6) for c in estimate_lipschitz(lambda x, y: 3 * x - y, [(0, 1), (0, 1)])]
    [6.0, 2.0]
    """
    box = np.array(bounds, dtype=float)
    if box.shape[1:] != (2,) or not np.isfinite(box).all() or np.any(box[:, 0] > box[:, 1]):
        raise ModelError(f"bounds must hold one finite (lower, upper) an argument, not {bounds!r}.")
    if not (safety >= 1 and samples >= 2 and error >= 0):
        raise ModelError("safety must be at least 1, samples at least 2, and error at least 0.")
    (lower, upper), count = box.T, len(box)
    name, continuous = getattr(function, "__name__", "function"), np.zeros(count, bool)
    knowledge = Knowledge(error=error, estimated=True)
    called = Function(function, name, vectorized, packed=packed)
    implicit = Implicit(name, called, knowledge, np.arange(count))
    evaluator = Evaluator(Settings(), Clock())
    account = evaluator.open_account(implicit, continuous)
    # The audit's samples close in on the steepest places.
    sample_slopes(Family([Case(implicit, account, lower, upper)], continuous, evaluator), samples)
    return list(estimated_constants(*account.remembered(), safety, error))


def estimated_constants(
    points: Array, values: Array, safety: float = SAFETY, error: float = 0.0
) -> tuple[float, ...]:
    """`safety` times the steepest slopes of planes through neighbouring points, one a column."""
    has_value = ~np.isnan(values)
    points, values = points.T[has_value][-MOST_POINTS:], values[has_value][-MOST_POINTS:]
    if len(points) < 2:
        return (0.0,) * points.shape[1]
    width = np.ptp(points, axis=0)
    unit = points / np.where(width > 0, width, 1.0)
    neighbours = cKDTree(unit).query(unit, min(2 * len(width), len(points) - 1) + 1)[1][:, 1:]
    steps, rises = unit[neighbours] - unit[:, None], values[neighbours] - values[:, None]
    rises -= np.clip(rises, -2 * error, 2 * error)
    # Curvature spoils a far neighbour's rise by the square of its distance, so it counts less.
    weight = 1 / ((steps**2).sum(axis=2) + 1e-30)
    steps, rises = steps * weight[..., None], rises * weight
    slopes = np.abs(np.linalg.pinv(steps, LEAST_SPREAD) @ rises[..., None]).max(axis=0)[:, 0]
    allowed = np.abs(steps) @ slopes
    # The constants have to explain each pair too.
    factor = max(safety, (np.abs(rises)[allowed > 0] / allowed[allowed > 0]).max(initial=0.0))
    return tuple((factor * slopes / np.where(width > 0, width, 1.0)).tolist())
