"""Each column's unit: the size against which its numbers near 0 are judged."""

from __future__ import annotations

import numpy as np

from ..problem import Problem
from ..rows import Array, Rows

# A guess within this factor of 1 is taken to be 1, the unit that modelers usually choose.
USUAL = 100.0


def units(problem: Problem, lower: Array, upper: Array) -> Array:
    """The bounds' size, but at most 1. Without bounds, what the coefficients suggest."""
    unit = np.minimum(np.maximum(np.abs(lower), np.abs(upper)), 1.0)
    is_open = upper - lower == np.inf
    if not (is_open & ~problem.integer).any():
        return unit
    objective = Rows.from_table(np.arange(len(unit)), problem.cost[None], -np.inf, np.inf)
    rows = Rows.stack([problem.rows, objective])
    size = np.abs(rows.value)
    reference = rows.largest(
        size * np.where(is_open, 0.0, np.minimum(upper - lower, USUAL))[rows.column]
    )
    for side in (rows.lower, rows.upper):
        reference = np.where(np.isfinite(side) & (side != 0), np.abs(side), reference)
    # By column, the mean order of magnitude at which it weighs as much as the rest of a row.
    orders, counts = np.zeros((2, len(unit)))
    is_known = reference[rows.row] > 0
    np.add.at(orders, rows.column[is_known], np.log(reference[rows.row] / size)[is_known])
    np.add.at(counts, rows.column[is_known], 1)
    for term in problem.terms[::-1]:
        if (exponent := getattr(term.operation, "exponent", 0)) and counts[term.result]:
            orders[term.arguments[0]] += orders[term.result] / counts[term.result] / exponent
            counts[term.arguments[0]] += 1
    guess = orders / np.maximum(counts, 1)
    return np.where(
        is_open & ~problem.integer & (np.abs(guess) > np.log(USUAL)), np.exp(guess), unit
    )
