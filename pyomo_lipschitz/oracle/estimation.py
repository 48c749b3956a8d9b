"""Estimate a function's Lipschitz constants from samples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import ModelError
from ..outcome import Clock
from ..problem import Array, Function, Implicit, Knowledge, Problem, Rows
from ..settings import Settings
from .audit import SAFETY, EstimateRaised
from .evaluator import Evaluator
from .family import Family
from .oracle import Oracle
from .probing import probe


def estimate_lipschitz(
    function: Callable[..., Any],
    bounds: Sequence[tuple[float, float]],
    *,
    samples: int = 200,
    safety: float = SAFETY,
    vectorized: bool = False,
    error: float = 0.0,
) -> list[float]:
    """One constant an argument: `safety` times the steepest slope at about `samples` points.

    Samples can miss a narrow steep place, so the result is a guess and not a bound.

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
    implicit = Implicit(name, Function(function, name, vectorized), knowledge, np.arange(count))
    no_rows: tuple[Rows, list[str], Array, Array]
    no_rows = Rows.from_terms([]), [], np.empty(0, int), np.empty(0, bool)
    problem = Problem([""] * count, lower, upper, continuous, np.zeros(count), 0.0, *no_rows)
    evaluator = Evaluator(Settings(), Clock())
    oracle = Oracle(implicit, evaluator.open_account(implicit, continuous), lower, upper)
    with suppress(EstimateRaised):
        probe(Family([oracle], problem, evaluator), samples)
    return [float(constant) for constant in oracle.constants * safety / SAFETY]
