"""The values and slopes of all nonlinear constraints at one point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..enclosure.family import Family
from ..node.run import Run
from ..rows import Array
from ..terms.base import Formulas
from .slope_memory import SlopeMemory

# A difference quotient's step lies between these shares of the range, by the function's noise.
SHORTEST_STEP, LONGEST_STEP = 1e-7, 0.1
# And it is at least this share of the argument, or rounding would swallow it.
LEAST_RELATIVE_STEP = 1e-11
# On a range that is this many times the argument's size, steps follow the size instead.
WIDE_RANGE = 1e4


@dataclass
class Tangents:
    """One entry a constraint in `values`, and one an entry of `Linearizer` in `slopes`."""

    point: Array
    # F; NaN where the function failed, and 0 where it is switched off.
    values: Array
    slopes: Array
    is_on: Array
    violations: Array


class Linearizer:
    """Lists the formulas and then the black boxes. Entry k is constraint `row[k]`'s `column[k]`."""

    def __init__(self, run: Run) -> None:
        self._run = run
        groups: list[Formulas | Family] = [*run.formulas, *run.families]
        sizes = [group.columns.shape[1] for group in groups]
        self.count = sum(sizes)
        self.first = dict(zip(groups, np.cumsum([0, *sizes]).tolist()))
        axes = np.repeat([len(group.columns) for group in groups], sizes).astype(int)
        self.row = np.repeat(np.arange(self.count), axes)
        self._starts = (np.cumsum(axes) - axes).tolist()
        self.column = _joined([group.columns.T.ravel() for group in groups]).astype(int)
        self.forbids_positive = _joined([group.forbids_positive for group in groups]) > 0
        self.forbids_negative = _joined([group.forbids_negative for group in groups]) > 0
        formulas = sum(sizes[: len(run.formulas)])
        # Results are recomputed in the end, so they have no tolerance to meet.
        own = [np.where(f.has_result, np.inf, f.tolerance) for f in run.families]
        self.tolerance = _joined([np.full(formulas, np.inf), *own])
        entries = int(axes[:formulas].sum())
        self.steepness = _joined(
            [np.zeros(entries), *(f.steepness.T.ravel() for f in run.families)]
        )
        inputs = [group.columns[:-1] for group in run.formulas] + [
            f.columns[: f.inputs] for f in run.families
        ]
        self.arguments = np.unique(_joined([columns.ravel() for columns in inputs])).astype(int)
        self._memories = {f: SlopeMemory(f.upper - f.lower) for f in run.families if f.is_costly}
        # The evaluations that one linearization takes.
        self.cost = sum((family.inputs + 1) * len(family.members) for family in run.families)

    def at(self, point: Array, moves_integers: bool = False) -> Tangents:
        values, slopes, is_on = [], [], []
        for group in self._run.formulas:
            found = group.linearize(point)
            values.append(found[0])
            slopes.append(found[1].T.ravel())
            is_on.append(np.ones(len(found[0]), bool))
        for family in self._run.families:
            owner = family.switched_on(point)
            points = family.project(owner, point)
            own = np.zeros((family.axes + 1, len(family.members)))
            own[0, owner] = family.evaluate(owner, points)
            own[1:, owner] = self._slopes(family, owner, points, own[0, owner], moves_integers)
            # The function was called at the nearest point that it takes.
            own[0, owner] += (own[1:, owner] * (point[family.columns[:, owner]] - points)).sum(
                axis=0
            )
            values.append(own[0])
            slopes.append(own[1:].T.ravel())
            is_on.append(np.isin(family.everyone, owner))
        value = _joined(values)
        value[np.isinf(value)] = np.nan
        violations = np.maximum(value * self.forbids_positive, -value * self.forbids_negative)
        return Tangents(
            point,
            value,
            np.nan_to_num(_joined(slopes), posinf=0.0, neginf=0.0),
            _joined(is_on) > 0,
            violations,
        )

    def place(self, family: Family, member: int) -> tuple[int, slice]:
        """A black box's constraint, and its entries."""
        row = self.first[family] + member
        return row, slice(self._starts[row], self._starts[row] + family.axes)

    def sums(self, entries: Array) -> Array:
        return np.bincount(self.row, entries, self.count)

    def misleading_columns(self, before: Tangents, after: Tangents) -> Array:
        """The arguments of functions that failed after a step, or got worse unexpectedly."""
        changes = before.slopes * (after.point - before.point)[self.column]
        surprise = np.abs(after.values - before.values - self.sums(changes))
        is_worse = after.violations > np.maximum(
            before.violations, np.where(self.tolerance < np.inf, self.tolerance, 0.0)
        )
        is_misled = is_worse & (surprise > 0.5 * self.sums(np.abs(changes)))
        is_misled |= np.isnan(after.values) & ~np.isnan(before.values)
        return self.column[is_misled[self.row]]

    def residual_share(self, tangents: Tangents) -> float:
        """The largest violation as a share of its tolerance."""
        return float(np.max(tangents.violations / self.tolerance, initial=0.0))

    def _slopes(
        self, family: Family, owner: Array, points: Array, values: Array, moves_integers: bool
    ) -> Array:
        if family not in self._memories or (moves_integers and family.has_integers):
            return _quotients(family, owner, points, values, moves_integers)
        slopes = self._memories[family].predict(owner, points, values, family.noise[owner])
        unknown = np.isnan(slopes).any(axis=0)
        at = owner[unknown], points[:, unknown], values[unknown]
        slopes[:, unknown] = _quotients(family, *at, moves_integers=False)
        self._memories[family].learn(*at, slopes[:, unknown])
        return slopes


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *parts])


def _quotients(
    family: Family, owner: Array, points: Array, values: Array, moves_integers: bool
) -> Array:
    lower, upper, whole = family.lower[:, owner], family.upper[:, owner], family.integer[:, owner]
    width = np.minimum(upper - lower, WIDE_RANGE * np.maximum(np.abs(points), 1.0))
    # The step that balances truncation against noise.
    swing = (family.steepness[:, owner] * (upper - lower)).max(axis=0) + 1e-300
    share = np.clip(np.sqrt(family.noise[owner] / swing), SHORTEST_STEP, LONGEST_STEP)
    size = np.where(
        whole, 1.0 * moves_integers, np.maximum(share * width, LEAST_RELATIVE_STEP * np.abs(points))
    )
    step = np.where(points + size <= upper, size, -size)
    moved = np.clip(points + step, lower, upper)
    wanted = (moved != points) & ~np.isnan(values)
    slopes = np.zeros(points.shape)
    if family.has_result:
        wanted[-1], slopes[-1] = False, -1.0
    for _ in range(2):
        member, axis = np.nonzero(wanted.T)
        trials = points[:, member]
        trials[axis, np.arange(len(axis))] = moved[axis, member]
        rise = family.evaluate(owner[member], trials) - values[member]
        slopes[axis, member] = rise / (moved - points)[axis, member]
        # Where the function fails on one side, try the other.
        moved = np.clip(points - step, lower, upper)
        wanted = np.isnan(slopes) & (moved != points)
        if not wanted.any():
            break
    return np.nan_to_num(slopes)
