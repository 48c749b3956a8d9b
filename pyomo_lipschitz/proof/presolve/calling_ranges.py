"""Keep the allowance for rounding in a derived bound away from the user's function.

The row p >= 1.5 on gives p the bound 1.4999999999999967, where a function that exists from 1.5 on
fails. A derived bound just outside a round number is taken to be that number. Any other moves
inward by its usual allowance.
"""

from __future__ import annotations

import numpy as np

from ...problem import Problem
from ...rows import Array
from ...tolerances import FUNCTION_ROUNDING, NEGLIGIBLE_ROUNDING

# A number is round if it has at most so many digits.
DIGITS = 8


def without_allowance(lower: Array, upper: Array, declared: tuple[Array, Array]) -> Array:
    """The lower and the upper bounds. Those that the user has declared stay as they are."""
    ends, width = np.array([lower, -upper]), upper - lower
    size = np.abs(ends)
    reach = NEGLIGIBLE_ROUNDING * (size + np.where(width < np.inf, width, 0.0))
    # A power of ten is exact, so dividing by it gives the float that a user would have typed.
    exponent = np.clip(DIGITS - 1 - np.floor(np.log10(size)), -22, 22)
    power = 10.0 ** np.abs(exponent)
    nearest = np.where(exponent > 0, np.rint(ends * power) / power, np.rint(ends / power) * power)
    nearest = np.where(size <= reach, np.maximum(ends, 0.0), nearest)
    is_round = (ends <= nearest) & (nearest - ends <= reach)
    inner = np.where(is_round, nearest, ends + FUNCTION_ROUNDING * size)
    is_derived = (ends > [declared[0], -declared[1]]) & (size < np.inf)
    inner = np.where(is_derived, inner, ends)
    inner = np.where(inner.sum(axis=0) <= 0, inner, ends)
    return np.array([inner[0], 0.0 - inner[1]])


def called_columns(problem: Problem) -> Array:
    """The arguments of the functions whose proofs call them. A graph's own may jump at a bound."""
    calls = (i for i in problem.implicits if not (i.knowledge.derived or i.knowledge.is_traced))
    return np.unique(np.concatenate([np.empty(0, int), *(call.arguments for call in calls)]))
