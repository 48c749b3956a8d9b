"""The values and slopes of all nonlinear constraints at one point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..enclosure.family import Family
from ..node.run import Run
from ..rows import Array
from ..terms.base import Formulas
from .differences import Differences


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
        self._slopes = {family: Differences(family) for family in run.families}
        # The evaluations that one linearization takes.
        self.cost = sum((family.inputs + 1) * len(family.members) for family in run.families)

    def at(self, point: Array, moves_integers: bool = False) -> Tangents:
        values, slopes = np.zeros(self.count), np.zeros(len(self.row))
        is_on = np.ones(self.count, bool)
        for group, first in self.first.items():
            axes, count = group.columns.shape
            rows, start = slice(first, first + count), self._starts[first]
            own = slopes[start : start + axes * count].reshape(count, axes).T
            if not isinstance(group, Family):
                values[rows], own[:] = group.linearize(point)
                continue
            owner = group.switched_on(point)
            points = group.project(owner, point)
            found, own[:, owner] = self._slopes[group].at(owner, points, moves_integers)
            # The function was called at the nearest point that it takes.
            shift = (point[group.columns][:, owner] - points) * own[:, owner]
            is_on[rows] = False
            values[first + owner], is_on[first + owner] = found + shift.sum(axis=0), True
        values[np.isinf(values)], slopes[~np.isfinite(slopes)] = np.nan, 0.0
        violations = np.maximum(values * self.forbids_positive, -values * self.forbids_negative)
        return Tangents(point, values, slopes, is_on, violations)

    def place(self, family: Family, member: int) -> tuple[int, slice]:
        """A black box's constraint, and its entries."""
        row = self.first[family] + member
        return row, slice(self._starts[row], self._starts[row] + family.axes)

    def sums(self, entries: Array) -> Array:
        return np.bincount(self.row, entries, self.count)

    def misleading(self, before: Tangents, after: Tangents) -> Array:
        """By column: whether a function of it failed after a step, or got worse unexpectedly."""
        changes = before.slopes * (after.point - before.point)[self.column]
        surprise = np.abs(after.values - before.values - self.sums(changes))
        is_worse = after.violations > np.maximum(
            before.violations, np.where(self.tolerance < np.inf, self.tolerance, 0.0)
        )
        is_misled = is_worse & (surprise > 0.5 * self.sums(np.abs(changes)))
        is_misled |= np.isnan(after.values) & ~np.isnan(before.values)
        return np.bincount(self.column, is_misled[self.row], len(after.point)) > 0

    def residual_share(self, tangents: Tangents) -> float:
        """The largest violation as a share of its tolerance."""
        return float(np.max(tangents.violations / self.tolerance, initial=0.0))


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.empty(0), *parts])
