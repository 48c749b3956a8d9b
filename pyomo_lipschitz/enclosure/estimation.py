"""Estimate a function's Lipschitz constants from samples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError
from ..evaluation.evaluator import Evaluator
from ..outcome import Clock
from ..problem import Function, Implicit, Knowledge
from ..settings import Settings
from .family import Family
from .member import Member
from .slope_sampling import sample_slopes

# An estimated constant is this many times the steepest slope that was seen.
SAFETY = 2.0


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
    member = Member(implicit, evaluator.open_account(implicit, continuous), lower, upper)
    family, constants = Family([member], continuous, evaluator), np.zeros(count)
    sample_slopes(family, samples)
    constants[member.columns] = safety * family.steepness[:, 0]
    return [float(constant) for constant in constants]
