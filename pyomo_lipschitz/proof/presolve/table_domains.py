"""Check that the arguments of derived functions stay where those have values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...errors import ModelError
from ...functions.enclosure.case import Case
from ...functions.graph.affine_forms import may_have_gaps
from ...functions.implicit import Implicit
from ...rows import Array


class OutsideTable(ModelError):
    """Arguments' ranges reach beyond their tables. The model may still keep them inside."""

    def __init__(self, exits: Sequence[tuple[Implicit, int, str]] | str) -> None:
        """Each exit is a call, the place of its argument, and the message for it."""
        self.exits = () if isinstance(exits, str) else exits
        super().__init__(exits if isinstance(exits, str) else exits[0][2])


def check_domains(cases: Sequence[Case], names: Sequence[str]) -> None:
    exits = []
    for case in cases:
        implicit, derived = case.implicit, case.knowledge.derived
        assert derived is not None
        is_outside = (case.lower < derived.domain[0]) | (case.upper > derived.domain[1])
        for k in np.flatnonzero(is_outside).tolist() if is_outside.any() else ():
            shown = implicit.written[k] if implicit.written else names[implicit.arguments[k]]
            message = (
                f"'{implicit.name}' is defined from {_shown(derived.domain[:, k])} in argument "
                f"{k}, but {shown!s} ranges from {case.lower[k]:g} to {case.upper[k]:g}. Narrow "
                "its bounds, make the object extrapolate, or call it in a disjunct or beside a "
                "binary factor."
            )
            exits.append((implicit, k, message))
        if derived.fills_gaps and may_have_gaps(derived.graph, case.lower, case.upper):
            raise ModelError(
                f"Within the bounds, a step of the model of '{implicit.name}' may give NaN, which "
                "a later step takes for a missing value. That cannot be bounded. Narrow the "
                "bounds to where each logarithm and root has a value."
            )
    if exits:
        raise OutsideTable(exits)


def _shown(ends: Array) -> str:
    """Without the margin for rounding."""
    low, high = np.where(np.abs(ends) < 1e-6 * np.ptp(ends), 0.0, ends)
    return f"{low:g} to {high:g}"
