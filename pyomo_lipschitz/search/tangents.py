"""The functions' values and difference quotients at one point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..oracle.family import Family
from ..problem import Array
from .state import State


@dataclass
class Tangents:
    """F and its slopes at one point, for the members of one family that are switched on."""

    family: Family
    owner: Array
    points: Array
    values: Array
    slopes: Array

    def violations(self) -> Array:
        return self.family.violation(self.owner, self.values)


def tangents_at(state: State, point: Array, move_integers: bool = False) -> list[Tangents]:
    return [
        Tangents(
            family, owner, points, values, _slopes(family, owner, points, values, move_integers)
        )
        for family, owner, points, values in state.values_at(point)
        if len(owner)
    ]


def _slopes(
    family: Family, owner: Array, points: Array, values: Array, move_integers: bool
) -> Array:
    if not family.is_costly or (move_integers and family.has_integers):
        return _quotients(family, owner, points, values, move_integers)
    slopes = family.slope_memory.predict(owner, points, values, family.noise[owner])
    unknown = np.isnan(slopes).any(axis=0)
    at = owner[unknown], points[:, unknown], values[unknown]
    slopes[:, unknown] = _quotients(family, *at, move_integers=False)
    family.slope_memory.learn(*at, slopes[:, unknown])
    return slopes


def _quotients(
    family: Family, owner: Array, points: Array, values: Array, move_integers: bool
) -> Array:
    lower, upper, whole = family.lower[:, owner], family.upper[:, owner], family.integer[:, owner]
    width = upper - lower
    # The step that balances truncation against noise.
    swing = (family.steepness[:, owner] * width).max(axis=0) + 1e-300
    share = (
        np.clip(np.sqrt(family.noise[owner] / swing), 1e-7, 0.1) if not family.is_formula else 1e-7
    )
    size = np.where(whole, 1.0 * move_integers, np.maximum(share * width, 1e-11 * np.abs(points)))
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


def misleading_columns(before: list[Tangents], after: list[Tangents]) -> Array:
    """The arguments of functions that failed after a step, or got worse in an unforeseen way."""
    columns = [np.empty(0, int)]
    for old, new in zip(before, after):
        changes = old.slopes * (new.points - old.points)
        surprise = np.abs(new.values - old.values - changes.sum(axis=0))
        tolerance = old.family.tolerance[old.owner]
        is_worse = new.violations() > np.maximum(old.violations(), tolerance)
        misled = is_worse & (surprise > 0.5 * np.abs(changes).sum(axis=0))
        misled |= np.isnan(new.values) & ~np.isnan(old.values)
        columns.append(old.family.columns[:, old.owner[misled]].ravel())
    return np.concatenate(columns)


def total_violation(tangents: list[Tangents]) -> float:
    """The violations, each as a share of what its function can span. A failure counts most."""
    total = 0.0
    for tangent in tangents:
        family = tangent.family
        span = (family.steepness * (family.upper - family.lower)).sum(axis=0)[tangent.owner]
        total += np.nan_to_num(tangent.violations() / (span + 1e-100), nan=1e100).sum()
    return total


def roughness(tangents: list[Tangents]) -> float:
    """The largest violation as a share of its tolerance. Results are recomputed, so they pass."""
    shares = [
        (tangent.violations() / tangent.family.tolerance[tangent.owner]).max()
        for tangent in tangents
        if not tangent.family.has_result
    ]
    return float(np.max(shares, initial=0.0))
