"""Decide, by evaluating it, whether a point solves the problem as the user wrote it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import EvaluationError, ModelError
from ...functions.enclosure.case import Case
from ...functions.evaluation.calling import passed, show
from ...functions.evaluation.evaluator import Account, Evaluator
from ...functions.graph.affine_forms import AffineForms
from ...functions.implicit import FORBIDDEN_SIGNS, Implicit
from ...problem import Problem
from ...rows import Array
from ...settings import Settings
from ...tolerances import EMPTY_MARGIN, ROW_ROUNDING, ROW_TOLERANCE, SIDE_TOLERANCE, UNKNOWN_SLOPE
from ..terms.group import Formulas
from .completion import Completion, moved_inside
from .residual_limits import ResidualLimits

# A row's tolerance is below that of so many steps of any integer in it, within reason.
INTEGER_STEPS, LEAST_SHARE = 1e3, 1e-4


@dataclass(frozen=True)
class Candidate:
    """A verified point. Only `Verifier` makes these."""

    point: Array
    objective: float
    # By black box: its function's value, and how far that is on the wrong side of 0. Both are NaN
    # for a constraint that is switched off. A result's violation is that of the rows that hold it.
    values: Array
    violations: Array
    # The largest residual of a black-box or nonlinear constraint, as a share of its tolerance.
    residual_share: float
    # The same in the constraint's own units.
    residual: float
    # Whether it needs no tolerance at all.
    is_exact: bool
    # How far each column, and the objective, may be off because functions declare an error.
    errors: Array
    error: float


class Verifier:
    def __init__(
        self,
        problem: Problem,
        formulas: Sequence[Formulas],
        accounts: Mapping[int, Account],
        evaluator: Evaluator,
        settings: Settings,
    ) -> None:
        self.problem, self._accounts = problem, accounts
        self._evaluator, self._settings = evaluator, settings
        self.completion = Completion(problem, formulas)
        # Points are moved into these bounds, and functions are only called within them.
        self.lower, self.upper = problem.lower, problem.upper
        # The user's variables that are computed from others, and so are not clipped.
        has_bounds = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        self._linked = np.flatnonzero(self.completion.is_defined & has_bounds)
        implicits = problem.implicits
        self.constraints = [n for n, implicit in enumerate(implicits) if implicit.result is None]
        self._results = np.array([implicit.result or 0 for implicit in implicits], dtype=int)
        signs = [FORBIDDEN_SIGNS[implicits[number].sense] for number in self.constraints]
        self.forbids = np.array([[1 in s for s in signs], [-1 in s for s in signs]], bool).reshape(
            2, -1
        )
        self.has_errors = any(i.knowledge.error and i.result is not None for i in implicits)
        self.limits = ResidualLimits(problem, self.completion, accounts, settings)
        self._linear_tolerance = _linear_tolerances(problem)
        sides = np.nan_to_num([problem.rows.lower, problem.rows.upper], posinf=0, neginf=0)
        self._side = np.abs(sides).max(axis=0, initial=0.0)
        self._last: tuple[bytes, Candidate | Callable[[], str]] | None = None

    @property
    def row_tolerance(self) -> Array:
        is_nonlinear = self.problem.row_is_nonlinear
        return np.where(is_nonlinear, self.limits.of_rows(), self._linear_tolerance)

    def verify(self, point: Array) -> Candidate | None:
        """The point, rounded and with its auxiliary columns recomputed, if that is a solution."""
        key = point[: len(self.lower)].tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._assess(point)
        return self._last[1] if isinstance(self._last[1], Candidate) else None

    def revalue(self, candidate: Candidate, objective: float) -> Candidate:
        """The last verified point, with the objective that the model itself gives."""
        assert self._last is not None and self._last[1] is candidate
        self._last = self._last[0], (found := replace(candidate, objective=objective))
        return found

    def fault(self) -> str:
        """Why the last point was no solution."""
        assert self._last is not None and not isinstance(self._last[1], Candidate)
        return self._last[1]()

    def call(self, requests: Sequence[tuple[int, Array]]) -> list[Array]:
        return self._evaluator.evaluate([(self._accounts[n], points) for n, points in requests])

    def snapped(self, point: Array) -> Array:
        """On the problem's own columns, whole where it must be, and within the bounds."""
        point = point[: len(self.lower)]
        point = np.where(self.problem.integer, np.rint(point) + 0.0, point)
        point = np.minimum(np.maximum(point, self.lower), self.upper)
        if ranges := self.completion.state_ranges:
            inside = np.clip(point, *ranges.within(point, self.lower, self.upper))
            point = np.where(
                np.abs(point - inside) <= ROW_TOLERANCE * (1 + np.abs(inside)), inside, point
            )
        return point

    def tolerance(
        self, implicit: Implicit, account: Account, arguments: Array | None = None
    ) -> float:
        """The largest measured residual that is acceptable, anywhere or at these arguments."""
        tolerance = self.limits.of_constraint(implicit, account)
        share = self._settings.rel_tolerance
        if share and arguments is not None:
            tolerance = max(tolerance, share * _scale(implicit, arguments))
        return tolerance - implicit.knowledge.error

    def errors(self, point: Array) -> Array:
        if not self.has_errors:
            return np.zeros(len(point))
        return self.completion.errors(point, self._spread)

    def _assess(self, point: Array) -> Candidate | Callable[[], str]:
        problem, point = self.problem, self.snapped(point)
        if problem.implicits:
            # What needs no evaluation comes first.
            free = np.where(self.completion.is_defined, np.nan, point)
            if (shares := self._row_shares(free, 0 * point)).size and np.fmax.reduce(shares) > 1:
                return lambda: self._row_fault(free, shares)
        self.completion.complete(point[:, None], self.call, self.lower, self.upper)
        if not np.isfinite(point).all():
            return lambda: f"'{problem.names[int(np.isfinite(point).argmin())]}' has no value there"
        if len(self._linked):
            own, lower, upper = (
                part[self._linked] for part in (point, problem.lower, problem.upper)
            )
            point[self._linked], is_near = moved_inside(own, lower, upper)
            if not is_near.all():
                return lambda: f"'{problem.names[self._linked[~is_near][0]]}' is out of bounds"
        errors = self.errors(point)
        shares = self._row_shares(point, errors)
        if not shares.max(initial=0.0) <= 1:
            return lambda: self._row_fault(point, shares)
        residual_share = shares[problem.row_is_nonlinear].max(initial=0.0)
        missed = problem.row_is_nonlinear & (shares > 0)
        excess = np.where(missed, problem.rows.excess(point), 0.0).clip(min=0)
        by_column = np.zeros(len(point))
        if residual := float(excess.max(initial=0.0)):
            np.maximum.at(by_column, problem.rows.column, excess[problem.rows.row])
        violations = by_column[self._results]
        is_exact = not shares.max(initial=0.0) > 0
        values = point[self._results]
        values[self.constraints] = found = self._constraint_values(point)
        found = np.where(self.forbids, [found, -found], -np.inf).max(axis=0)
        for number, violation in zip(self.constraints, found.tolist()):
            implicit, violations[number] = problem.implicits[number], violation
            if implicit.when is None or point[implicit.when] > 0.5:
                if self.has_errors:
                    violation += self._spread(number, point, errors) - implicit.knowledge.error
                account, arguments = self._accounts[number], point[implicit.arguments]
                share = violation / self.tolerance(implicit, account, arguments)
                if not share <= 1:
                    return lambda: _black_box_fault(implicit, violation)
                residual_share = max(residual_share, share)
                residual = max(residual, float(violations[number]))
                is_exact &= violation <= -implicit.knowledge.error
        error = float(np.abs(problem.cost) @ errors)
        objective = problem.objective(point)
        return Candidate(
            point, objective, values, violations, residual_share, residual, is_exact, errors, error
        )

    def _constraint_values(self, point: Array) -> Array:
        if not self.constraints:
            return np.empty(0)
        return self.completion.values(
            self.constraints, point[:, None], self.call, self.lower, self.upper
        )[:, 0]

    def _row_shares(self, point: Array, errors: Array) -> Array:
        problem, rows = self.problem, self.problem.rows
        terms = rows.value * point[rows.column]
        activity, size = rows.sums(terms), rows.sums(np.abs(terms))
        excess = np.maximum(rows.lower - activity, activity - rows.upper)
        error = np.zeros(len(rows))
        if self.has_errors:
            # A defined variable is off by just as much as what it stands for.
            error = rows.sums(np.abs(rows.value) * errors[rows.column]) * problem.row_is_nonlinear
            excess += error
        excess[(problem.row_when >= 0) & ~(point[problem.row_when] > 0.5)] = 0.0
        linear = np.minimum(self._linear_tolerance, ROW_TOLERANCE + EMPTY_MARGIN * size)
        # A row whose numbers are all tiny still asks for its side.
        relative = SIDE_TOLERANCE * np.maximum(size + self._side, linear)
        linear = np.where(self._side > 0, np.minimum(linear, relative), linear)
        tolerance = np.where(problem.row_is_nonlinear, self.limits.at_point(size, error), linear)
        return excess / (tolerance + ROW_ROUNDING * size)

    def _row_fault(self, point: Array, shares: Array) -> str:
        row = int(np.nan_to_num(shares).argmax())
        excess = self.problem.rows.excess(point)[row]
        return f"it misses '{self.problem.row_names[row]}' by {excess:.3g}"

    def _spread(self, number: int, point: Array, errors: Array) -> float:
        """A black box's own error, and what the errors of its arguments can add."""
        implicit = self.problem.implicits[number]
        is_unknown = implicit.knowledge.is_traced and not implicit.knowledge.derived
        if not errors[implicit.arguments].any() or implicit.knowledge.estimated or is_unknown:
            return implicit.knowledge.error
        lower = np.maximum(point - errors, self.lower)
        upper = np.minimum(point + errors, self.upper)
        ends = lower[implicit.arguments], upper[implicit.arguments]
        if derived := implicit.knowledge.derived:
            graph = derived.graph
            found = AffineForms(graph, ends[0][:, None], ends[1][:, None])
            return float((found.most - found.least)[graph.outputs[0], 0])
        member = Case(implicit, self._accounts[number], *ends)
        box = lower[member.columns], upper[member.columns]
        low, high = member.slopes_on(*box)
        steepest = np.maximum(-low, high)[: member.inputs]
        if steepest.max() >= UNKNOWN_SLOPE:
            return implicit.knowledge.error + self._swing(member, point, *box)
        return implicit.knowledge.error + float(steepest @ errors[member.columns[: member.inputs]])

    def _swing(self, member: Case, point: Array, lower: Array, upper: Array) -> float:
        """Without constants, the values at the corners and the curvature bound a tiny box."""
        unit = np.indices((2,) * member.inputs).reshape(member.inputs, -1)
        corners = np.where(unit, upper[: member.inputs, None], lower[: member.inputs, None])
        points = np.column_stack([point[member.columns[: member.inputs]], corners])
        values = self._evaluator.evaluate([(member.account, member.arguments(points))])[0]
        sag = 0.0 if member.curvature is None else member.curvature @ (upper - lower) ** 2 / 8
        return float(np.abs(values - values[0]).max() + sag)


def _linear_tolerances(problem: Problem) -> Array:
    rows, integer = problem.rows, problem.integer[problem.rows.column]
    magnitude = np.minimum(np.maximum(np.abs(problem.lower), np.abs(problem.upper)), 1.0)
    size = np.minimum(np.maximum(problem.upper - problem.lower, 1e-3 * magnitude), 1.0)
    unit = rows.largest(np.abs(rows.value) * size[rows.column] * ~integer)
    step = 1 / rows.largest(integer / np.abs(rows.value))
    mixed = np.maximum(np.minimum(unit, INTEGER_STEPS * step), LEAST_SHARE * unit)
    return ROW_TOLERANCE * np.where(unit > 0, mixed, np.minimum(step, 1.0))


def _black_box_fault(implicit: Implicit, violation: float) -> str:
    if math.isnan(violation):
        return f"the function of '{implicit.name}' has no value there"
    return f"it misses '{implicit.name}' by {violation:.3g}"


def _scale(implicit: Implicit, point: Array) -> float:
    if not callable(implicit.scale):
        return implicit.scale or 0.0
    arguments = point.tolist()
    try:
        value = abs(float(implicit.scale(*passed(implicit.function, arguments))))
    except Exception as error:
        raise EvaluationError(
            f"The scale function of '{implicit.name}' raised {error!r} at {show(arguments)}. It "
            "takes the same arguments as the function, one point a call, and returns a number."
        ) from error
    if not math.isfinite(value):
        raise ModelError(
            f"The scale function of '{implicit.name}' returned {value} at {show(arguments)}. "
            "Return a finite number."
        )
    return value
