"""The boxes strategy: Algorithm 1 of Schmidt, Sirvent and Wollner."""

from __future__ import annotations

import numpy as np

from ..outcome import Patch, Status, Stop
from ..problem import Array
from ..relaxation.boxes import Exclusions
from ..relaxation.pieces import Cover
from ..subsolvers.milp import Accuracy
from .incumbents import LocalSearch
from .state import State
from .tightening import Tightener
from .verification import Place


class BoxSearch:
    def __init__(self, state: State, local: LocalSearch) -> None:
        self._state = state
        self._local = local
        self._exclusions: dict[Place, Exclusions] = {}

    def patches(self, place: Place) -> tuple[list[Patch], list[Patch]]:
        if place not in self._exclusions:
            return [], []
        found = self._exclusions[place]
        domain = Patch(found.lower, found.upper, np.empty((0, len(found.lower))), np.empty(0))
        return [domain], found.patches()

    def run(self) -> None:
        """Returns when the gap is closed. Every other end is an exception."""
        state, strict = self._state, False
        if state.settings.tighten:
            self._tighten_by_rows()
        for place in state.places.values():
            self._exclusions[place] = Exclusions(*place, state.lower, state.upper)
            self._exclusions[place].sample(state.settings.initial_samples)
        while not state.is_closed():
            milp = state.linear_part()
            for exclusions in self._exclusions.values():
                milp = exclusions.add_to(milp)
            point = state.solve_master(milp, Accuracy(strict=strict)).point
            if point is None:
                return
            progressed = self._exclude(point)
            self._local.try_point(point, search=not progressed)
            if state.is_closed():
                return
            if not progressed:
                if strict:
                    raise Stop(
                        Status.UNPROVEN,
                        "The master keeps returning the same point, because its box is below the "
                        "subsolver's precision or the function fails there. Widen the tolerance, "
                        "or use strategy='hull'.",
                    )
                strict = True
            state.next_iteration()

    def _tighten_by_rows(self) -> None:
        """Bound each argument over the linear rows. This takes no evaluations."""
        covers = [Cover(*place) for place in self._state.places.values()]
        Tightener(self._state, covers).bound_by_lp(covers)

    def _exclude(self, point: Array) -> bool:
        """Lines 6 to 10. Returns whether any box was added."""
        state, progressed = self._state, False
        state.master_residual = 0.0
        for family, owner, points, values in state.values_at(point):
            violations = family.violation(owner, values)
            state.master_residual = float(np.fmax.reduce(violations, initial=state.master_residual))
            for k in np.flatnonzero(violations > state.verifier.tolerances(family, owner, points)):
                progressed |= self._exclusions[family, owner[k]].exclude(points[:, k], values[k])
        return progressed
