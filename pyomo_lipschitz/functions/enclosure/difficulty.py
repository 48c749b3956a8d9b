"""Foresee which black boxes will make a proof slow, and say what would help."""

from __future__ import annotations

import math

import numpy as np

from ...tolerances import UNKNOWN_SLOPE
from .family import Family

# Proofs are expected to be slow from this many free arguments on, or this many cells a proof.
MANY_ARGUMENTS, MANY_CELLS = 6, 1e6
# A constant is only blamed from this many times the steepest slope on.
LOOSE = 5


def difficulties(family: Family) -> dict[int, str]:
    """A warning for each member that is likely to be slow."""
    width = (family.upper - family.lower)[: family.inputs]
    declared = np.maximum(-family.slope_low, family.slope_high)[: family.inputs]
    seen = (family.steepness[: family.inputs] * width).sum(axis=0)
    claimed = np.minimum((declared * width).sum(axis=0), family.max_norm * width.max(axis=0))
    is_known = (seen > 0) & (declared.max(axis=0) < UNKNOWN_SLOPE) & (family.curvature is None)
    found = {}
    for number, member in enumerate(family.members):
        free = int(np.count_nonzero(width[:, number]))
        excess = claimed[number] / seen[number] if is_known[number] else 1.0
        if free >= MANY_ARGUMENTS and member.knowledge.derived is None:
            keywords = "separable", "curvature", "monotone"
            unused = [f"{k}=" for k in keywords if getattr(member.knowledge, k) is None]
            found[number] = (
                f"'{member.name}' has {free} free arguments, so a proof may take very long. If it "
                "is a sum or chain of smaller functions, give each its own constraint, linked by "
                f"new variables; or declare {' or '.join(unused) or 'smaller groups'}."
            )
        elif excess > LOOSE and free * math.log(10 * excess) > math.log(MANY_CELLS):
            found[number] = (
                f"The constant of '{member.name}' is {excess:.0f} times the steepest slope that "
                "was seen, so a proof may take very long. Give a tighter constant, or split the "
                "function into parts with fewer arguments."
            )
    return found
