"""Which enclosure suits what is known of a function."""

from __future__ import annotations

from dataclasses import replace

from ..problem import Knowledge
from .base import Enclosure
from .by_corners import CornerEnclosure
from .by_slopes import SlopeEnclosure
from .family import Family

# A cell of more arguments has too many corners. Derived slopes are local, and do without sooner.
MOST_CORNER_INPUTS, MOST_DERIVED_CORNER_INPUTS = 10, 4


def enclosure_for(family: Family, are_masters_dear: bool = False) -> Enclosure:
    is_derived = family.members[0].knowledge.derived is not None
    most = MOST_DERIVED_CORNER_INPUTS if is_derived else MOST_CORNER_INPUTS
    has_corners = family.curvature is not None and family.inputs <= most
    enclosure = CornerEnclosure(family) if has_corners else SlopeEnclosure(family)
    if are_masters_dear:
        enclosure.effort = replace(enclosure.effort, is_frugal=False)
    return enclosure


def can_enclose(knowledge: Knowledge, inputs: int) -> bool:
    """Whether any enclosure gives finite bounds for a function of so many free arguments."""
    slopes = knowledge.constants, knowledge.max_norm, knowledge.local, knowledge.derived
    return not knowledge.estimated and (
        any(known is not None for known in slopes)
        or (knowledge.monotone is not None and bool(knowledge.monotone.all()))
        or inputs <= MOST_CORNER_INPUTS
    )
