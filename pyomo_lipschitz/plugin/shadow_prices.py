"""Duals and reduced costs by Pyomo component. They are only computed when they are asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.base.constraint import Constraint

from ..driver.multipliers import Multipliers, multipliers
from ..errors import LipschitzError
from ..modeling.reading import Reading
from ..outcome import Clock, Outcome, Stop
from ..run.gate import Pruned
from ..run.statistics import Statistics
from ..settings import Settings
from .session import resources_for


class NoPrices(Exception):
    """It says why."""


@dataclass
class Prices:
    reading: Reading
    outcome: Outcome
    settings: Settings

    def duals(self) -> Any:
        reading, found = self.reading, self._multipliers
        duals = {own: 0.0 for own, _ in reading.restrictions if own.ctype is Constraint}
        for row, (constraint, sign) in reading.constraint_rows.items():
            duals[constraint] += sign * float(found.rows[row])
        for number, constraint in reading.constraint_calls.items():
            duals[constraint] += float(found.black_boxes[number])
        return duals

    def reduced_costs(self) -> Any:
        costs = self._multipliers.columns.tolist()
        return ComponentMap((own, costs[column]) for column, own in self.reading.variables.items())

    @cached_property
    def _multipliers(self) -> Multipliers:
        outcome, budget, clock = self.outcome, self.settings.max_evaluations, Clock()
        if outcome.point is None:
            raise NoPrices("there is no solution")
        left = None if budget is None else budget - outcome.evaluations
        settings = replace(Settings(), max_evaluations=left)
        with resources_for(settings, clock, Statistics(clock), self.reading) as (resources, _):
            try:
                found = multipliers(self.reading.problem, outcome.point, resources)
            except Stop:
                raise NoPrices("max_evaluations leaves too few for the slopes") from None
            except (LipschitzError, Pruned) as error:
                raise NoPrices(f"the slopes cannot be measured ({error})") from error
            finally:
                outcome.evaluations += resources.evaluator.total
        if found is None:
            raise NoPrices("the tangents at the point contradict each other, or have no value")
        return found
