"""Which enclosure suits what is known of a function."""

from __future__ import annotations

import numpy as np

from ...rows import Array
from ..graph.affine_forms import AffineForms
from ..implicit import Knowledge
from .by_corners import CornerEnclosure
from .by_slopes import SlopeEnclosure
from .cell_enclosure import Enclosure
from .family import Family, runs

# A cell of more arguments has too many corners.
MOST_CORNER_INPUTS = 10


class GraphRanges(SlopeEnclosure):
    """For the boxes strategy, which only asks for the range of a derived function."""

    def least(self, owner: Array, lower: Array, upper: Array, sign: Array) -> Array:
        least = np.empty(len(owner))
        for number, part in runs(owner):
            member = self.family.members[number]
            assert member.knowledge.derived is not None
            graph = member.knowledge.derived.graph
            found = AffineForms(
                graph, member.arguments(lower[:, part]), member.arguments(upper[:, part])
            )
            output = graph.outputs[0]
            least[part] = np.where(sign[part] > 0, found.least[output], -found.most[output])
        return least - np.maximum(sign * lower, sign * upper)[self.family.inputs :].sum(axis=0)


def enclosure_for(family: Family, are_masters_slow: bool = False) -> Enclosure:
    if family.members[0].knowledge.derived is not None:
        return GraphRanges(family)
    has_corners = family.curvature is not None and family.inputs <= MOST_CORNER_INPUTS
    enclosure = CornerEnclosure(family) if has_corners else SlopeEnclosure(family)
    enclosure.may_be_frugal = not are_masters_slow
    return enclosure


def can_enclose(knowledge: Knowledge, inputs: int) -> bool:
    """Whether any enclosure gives finite bounds for a function of so many free arguments."""
    slopes = knowledge.constants, knowledge.max_norm, knowledge.local, knowledge.derived
    return not knowledge.estimated and bool(
        any(known is not None for known in slopes)
        or (
            knowledge.monotone is not None
            and (knowledge.monotone.all() or knowledge.curvature is None)
        )
        or inputs <= MOST_CORNER_INPUTS
    )
