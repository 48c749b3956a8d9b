"""The surface of black boxes with declared constants."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...rows import Array
from ...tolerances import FUNCTION_ROUNDING, UNKNOWN_SLOPE
from ..arithmetic.ragged import distinct
from ..graph.affine_forms import Plane
from .audit import checked_values
from .by_corners import interpolation_errors, unit_corners
from .cost_policy import CostPolicy
from .family import Family
from .surface import Box, Forms, Surface


class PlaneOnCells(NamedTuple):
    # By cell: the value at its middle. By axis and cell: the slopes, and the error's parts.
    value: Array
    slopes: Array
    smear: Array
    # By cell: whether the function has no value in it.
    is_void: Array
    # By cell: the range of the values, where that says more than the plane.
    least: Array
    most: Array


class DeclaredSurface(Surface):
    """The owners are the members of a family without results.

    With slopes alone, a cell's plane is the mean-value form around its centre. With a curvature, it
    is the plane that fits the corners best, and is off by their misfit plus the error of linear
    interpolation. A function that is only monotone lies between its corners.
    """

    def __init__(self, family: Family) -> None:
        self.family, self.inputs, self.outputs = family, family.inputs, 1
        self.integer, self.domain = family.integer, (family.lower, family.upper)
        self.is_second_order = family.curvature is not None
        spread = (family.slope_high - family.slope_low).max()
        self._has_slopes = family.is_local or spread < UNKNOWN_SLOPE

    @property
    def policy(self) -> CostPolicy:
        return self.family.policy

    def values(self, owner: Array, points: Array) -> Array:
        first, kind = distinct(np.vstack([owner, points]))
        return checked_values(self.family, owner[first], points[:, first])[None, kind]

    def forms(self, owner: Array, cell: Box, part: Box) -> Forms:
        first, kind = distinct(np.vstack([owner, *cell]))
        plane = self._plane(owner[first], cell[0][:, first], cell[1][:, first])
        value, slopes, smear, is_void, least, most = (found[..., kind] for found in plane)
        centre = value + (slopes * (part[0] + part[1] - cell[0] - cell[1])).sum(axis=0) / 2
        gradient = slopes * (part[1] - part[0]) / 2
        error = smear.sum(axis=0) + self.family.noise[owner] + FUNCTION_ROUNDING * np.abs(value)
        reach = np.abs(gradient).sum(axis=0) + error

        def weighted_sum(weights: Array) -> Plane:
            weight, size = weights[0], np.abs(weights[0])
            return Plane(weight * centre, weight * gradient, size * error, size * smear)

        ranges = np.maximum(centre - reach, least)[None], np.minimum(centre + reach, most)[None]
        return Forms(centre[None], gradient[None], error[None], *ranges, is_void, weighted_sum)

    def _plane(self, owner: Array, lower: Array, upper: Array) -> PlaneOnCells:
        is_by_centre = self._has_slopes and not self.is_second_order
        enclose = self._by_centre if is_by_centre else self._by_corners
        never, infinite = np.zeros(len(owner), bool), np.full(len(owner), np.inf)
        return PlaneOnCells(*enclose(owner, lower, upper), never, -infinite, infinite)

    def _by_centre(self, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """The plane's value at the cell's middle, its slopes, and its error by axis."""
        family, middle = self.family, (lower + upper) / 2
        point = family.snap(owner, middle, lower, upper)
        reach = np.maximum(point - lower, upper - point)
        low, high, max_norm = family.slopes(owner, lower, upper)
        slopes, smear = (low + high) / 2, (high - low) / 2 * reach
        if family.has_max_norm:
            joint = max_norm * reach.max(axis=0)
            is_better = joint < smear.sum(axis=0)
            slopes = np.where(is_better, 0.0, slopes)
            smear = np.where(is_better, joint * reach / (reach.sum(axis=0) + 1e-300), smear)
        value = checked_values(family, owner, point)
        return value + (slopes * (middle - point)).sum(axis=0), slopes, smear

    def _by_corners(self, owner: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        unit, width = unit_corners(self.inputs), upper - lower
        corners = np.where(unit, upper[..., None], lower[..., None]).reshape(self.inputs, -1)
        values = self.values(np.repeat(owner, unit.shape[2]), corners).reshape(len(owner), -1)
        signs = 2.0 * unit[:, 0] - 1
        mean, rises = values.mean(axis=1), signs @ values.T / len(signs.T)
        if not self.is_second_order:
            # Monotone along every axis, it is extreme at the corners.
            share = np.abs(rises) + 1e-300 * (width > 0)
            smear = np.ptp(values, axis=1) / 2 * share / (share.sum(axis=0) + 1e-310)
            return (values.min(axis=1) + values.max(axis=1)) / 2, 0 * rises, smear
        misfit = np.abs(values - mean[:, None] - rises.T @ signs).max(axis=1)
        share = width / (self.family.upper - self.family.lower + 1e-300)[:, owner]
        smear = interpolation_errors(self.family, owner, lower, upper)
        smear += misfit * share / (share.sum(axis=0) + 1e-300)
        return mean, 2 * rises / np.where(width > 0, width, np.inf), smear
