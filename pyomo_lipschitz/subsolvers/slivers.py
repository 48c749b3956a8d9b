"""Join two rows that enclose a sliver into one row with two sides.

On a straight stretch of a table, the envelopes from below and from above are the same line up to
rounding. HiGHS's presolve takes such a pair for an equation, substitutes a column by it, and can
then cut off the optimum. It leaves one row with two sides alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..rows import Rows
from .milp import Milp

# Rows are parallel if their coefficients agree to this share.
PARALLEL = 1e-7


def without_slivers(milp: Milp) -> Milp:
    """A relaxation: what the two rows' coefficients differ by moves into the new side."""
    rows = milp.rows
    first, second = np.random.default_rng(0).uniform(1, 2, (2, len(milp.cost)))[:, rows.column]
    # Dividing a row by `factor` gives parallel rows equal coefficients, and so an equal `key`.
    factor = rows.sums(first * rows.value)
    one_sided = np.flatnonzero((np.isinf(rows.lower) != np.isinf(rows.upper)) & (factor != 0))
    key = rows.sums(second * rows.value)[one_sided] / factor[one_sided]
    is_cap = (np.isinf(rows.lower) == (factor > 0))[one_sided]
    order = np.argsort(key)
    is_pair = np.diff(key[order]) <= PARALLEL * np.abs(key[order][1:])
    is_pair &= np.diff(is_cap[order]) & (np.diff(np.diff(rows.starts())[one_sided[order]]) == 0)
    is_pair[1:] &= ~is_pair[:-1]
    kept, other = one_sided[order[:-1][is_pair]], one_sided[order[1:][is_pair]]
    a, b = (_sorted(rows.take(part)) for part in (kept, other))
    ratio = factor[kept] / factor[other]
    difference = replace(a, value=a.value - ratio[a.row] * b.value)
    is_apart = (a.column != b.column) | (np.abs(difference.value) > PARALLEL * np.abs(a.value))
    with np.errstate(invalid="ignore"):
        least, most = (
            a.sums(np.where(difference.value == 0, 0.0, end))
            for end in difference.term_ranges(milp.lower, milp.upper)
        )
    low, high = np.sort([ratio * b.lower, ratio * b.upper], axis=0)
    low, high = np.maximum(a.lower, low + least), np.minimum(a.upper, high + most)
    joins = (a.sums(is_apart) == 0) & (low <= high) & (high - low < np.inf)
    lower, upper, stays = rows.lower.copy(), rows.upper.copy(), np.ones(len(rows), bool)
    lower[kept[joins]], upper[kept[joins]], stays[other[joins]] = low[joins], high[joins], False
    return replace(milp, rows=replace(rows, lower=lower, upper=upper).select(stays))


def _sorted(rows: Rows) -> Rows:
    order = np.lexsort([rows.column, rows.row])
    return replace(rows, column=rows.column[order], value=rows.value[order])
