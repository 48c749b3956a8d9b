"""Decide, by evaluating it, whether a point solves the problem as the user wrote it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import EvaluationError, ModelError
from ..oracle.calling import show
from ..oracle.family import Family
from ..problem import Array, Problem, Shorthand
from ..settings import Settings

# A row may be off by what this change of a continuous variable makes; less if its range is small.
ROW_TOLERANCE = 5e-7

Place = tuple[Family, int]


@dataclass(frozen=True)
class Candidate:
    point: Array
    objective: float
    # By implicit constraint; NaN for those that are switched off.
    residuals: Array
    # The largest residual of a black-box or nonlinear constraint, as a share of its tolerance.
    roughness: float


class Verifier:
    def __init__(
        self, problem: Problem, presolved: Problem, settings: Settings, places: Mapping[int, Place]
    ) -> None:
        self._problem = problem
        self._lower, self._upper = presolved.lower, presolved.upper
        self._settings = settings
        self._places = places
        # Each family's members, by their number in the problem.
        self._numbers: dict[Family, list[int]] = {}
        self._is_argument = np.zeros(len(problem.cost), bool)
        for number, (family, _) in places.items():
            self._numbers.setdefault(family, []).append(number)
            self._is_argument[problem.implicits[number].arguments] = True
        rows = problem.rows
        magnitude = np.minimum(np.maximum(np.abs(problem.lower), np.abs(problem.upper)), 1.0)
        size = np.clip(problem.upper - problem.lower, 1e-3 * magnitude, 1.0) * ~problem.integer
        unit = rows.largest(np.abs(rows.value) * size[rows.column])
        linear = ROW_TOLERANCE * np.where(unit > 0, unit, 1.0)
        self._row_tolerance = np.where(problem.row_is_nonlinear, settings.tolerance, linear)

    def verify(self, point: Array) -> Candidate | None:
        """The point, rounded and with its auxiliary columns recomputed, if that is a solution."""
        problem = self._problem
        point = point[: len(problem.cost)]
        point = np.clip(np.where(problem.integer, np.round(point), point), self._lower, self._upper)
        residuals = np.full(len(problem.implicits), np.nan)
        if not self._complete(point, residuals):
            return None
        shares = self._row_shares(point)
        if not np.all(shares <= 1):
            return None
        roughness = shares[problem.row_is_nonlinear].max(initial=0.0)
        for family, numbers in self._numbers.items():
            if family.has_result:
                continue
            owner = family.switched_on(point)
            points = point[family.columns[:, owner]]
            violation = family.violation(owner, family.evaluate(owner, points))
            shares = violation / self.tolerances(family, owner, points)
            if not np.all(shares <= 1):
                return None
            residuals[np.array(numbers)[owner]] = np.abs(violation)
            roughness = max(roughness, shares.max(initial=0.0))
        return Candidate(point, float(problem.cost @ point + problem.offset), residuals, roughness)

    def tolerances(self, family: Family, owner: Array, points: Array) -> Array:
        """The largest measured residuals that are acceptable at these points."""
        tolerances = family.tolerance[owner]
        if self._settings.rel_tolerance:
            for k, member in enumerate(owner):
                relative = self._settings.rel_tolerance * _scale(family, member, points[:, k])
                tolerances[k] = max(tolerances[k], relative - family.error[member])
        return tolerances

    def _complete(self, point: Array, residuals: Array) -> bool:
        """Recompute the auxiliary columns. False if a value is missing or out of its range."""
        for definition in self._problem.definitions:
            if isinstance(definition, Shorthand):
                column = definition.column
                value = definition.coefficients @ point[definition.columns] + definition.constant
            else:
                family, member = self._places[definition]
                column, arguments = family.columns[-1, member], point[family.columns[:, [member]]]
                arguments[-1] = 0.0
                if family.when[member] >= 0 and point[family.when[member]] < 0.5:
                    value = np.fmax(point[column], self._lower[column])
                elif np.isnan(arguments).any():
                    return False
                else:
                    value = family.evaluate(np.array([member]), arguments)[0]
                    residuals[definition] = 0.0
            point[column] = value
            if self._is_argument[column]:
                point[column] = np.clip(value, self._lower[column], self._upper[column])
                if not abs(point[column] - value) <= 1e-9 * max(1.0, abs(float(value))):
                    return False
        return not np.isnan(point).any()

    def _row_shares(self, point: Array) -> Array:
        rows, when = self._problem.rows, self._problem.row_when
        terms = rows.value * point[rows.column]
        activity = rows.sums(terms)
        excess = np.maximum(rows.lower - activity, activity - rows.upper)
        excess[(when >= 0) & (point[when] < 0.5)] = 0.0
        return excess / (self._row_tolerance + 1e-13 * rows.sums(np.abs(terms)))


def _scale(family: Family, member: int, point: Array) -> float:
    oracle = family.oracles[member]
    scale = oracle.implicit.scale
    if not callable(scale):
        return scale or 0.0
    arguments = oracle.arguments(point[:, None])[:, 0].tolist()
    try:
        value = abs(float(scale(*arguments)))
    except Exception as error:
        raise EvaluationError(
            f"The scale function of '{oracle.name}' raised {error!r} at {show(arguments)}. It "
            "takes the same arguments as the function, one point a call, and returns a number."
        ) from error
    if not math.isfinite(value):
        raise ModelError(
            f"The scale function of '{oracle.name}' returned {value} at {show(arguments)}. "
            "Return a finite number."
        )
    return value
