"""The surface of black boxes of which nothing is declared. Its enclosures are only estimates.

A cell is sampled at its corners, its centre and the centres of its faces. Its plane fits the
corners, and holds all these samples. To that comes `safety` times each axis's sag: how far the
centre is off the chord between two opposite faces. So the error follows the local curvature, and
stays wide at a kink or a jump. A wide cell may look straight by chance, so it is also given the
largest sag that a grid over the whole box, and a few points off that grid, have shown.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from ...rows import Array
from ..arithmetic.ragged import distinct
from .by_corners import unit_corners
from .cost_policy import DEAR, CostPolicy
from .declared_surface import DeclaredSurface, PlaneOnCells
from .family import Family
from .noise import noise_levels

# The strips along each axis of the first grid, by the number of inputs.
STRIPS = {1: 8, 2: 4, 3: 4}
# Shares of the first axis at which the grid is tested. A wave may fit between its points.
OFF_GRID = np.array([0.3090, 0.8541])
# A sag within so many deviations of the noise is no curvature.
NOISE_SAG = 4.0


class EstimatedSurface(DeclaredSurface):
    # A finer envelope than the first grid would evaluate where no solution is.
    most_touches = STRIPS[1] // 2

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self.is_second_order, self._safety = True, family.members[0].knowledge.safety
        count, strips = len(family.members), STRIPS[self.inputs]
        self._strip = (family.upper - family.lower) / strips
        unit = np.indices((strips + 1,) * self.inputs).reshape(self.inputs, 1, -1) / strips
        grid = self._sampled(family.everyone, family.lower, family.upper, unit)[1]
        self._least, self._most = np.fmin.reduce(grid, axis=1), np.fmax.reduce(grid, axis=1)
        grid = grid.reshape(count, *(strips + 1,) * self.inputs)
        rises, sags = (
            np.array([_largest(np.diff(grid, order, axis + 1)) for axis in range(self.inputs)])
            for order in (1, 2)
        )
        # A chord across two strips sags four times as far as one across a strip.
        self._grid_sag = np.maximum(sags / 2, 4 * self._missed_by(grid) - sags.sum(axis=0) / 2)
        self._steepest = np.maximum(rises, self._grid_sag) / (self._strip + 1e-300)
        self._noise = noise_levels(self.values, family.lower, family.upper, family.integer)
        # Descents choose their difference quotients' steps by this.
        family.error = np.maximum(family.error, self._noise)
        family.observe(_largest(grid), self._steepest)

    @property
    def policy(self) -> CostPolicy:
        return DEAR

    def values(self, owner: Array, points: Array) -> Array:
        """There is nothing to audit."""
        first, kind = distinct(np.vstack([owner, points]))
        return self.family.evaluate(owner[first], points[:, first])[None, kind]

    def _plane(self, owner: Array, lower: Array, upper: Array) -> PlaneOnCells:
        inputs, width, corners = self.inputs, upper - lower, 2**self.inputs
        points, values = self._sampled(owner, lower, upper, _stencil(inputs))
        signs = 2.0 * unit_corners(inputs)[:, 0] - 1
        rises = np.nan_to_num(2 * signs @ values[:, :corners].T / corners)
        slopes = rises / np.where(width > 0, width, np.inf)
        rest = values - (slopes[..., None] * (points - ((lower + upper) / 2)[..., None])).sum(0)
        least, most = np.fmin.reduce(rest, axis=1), np.fmax.reduce(rest, axis=1)
        faces = rest[:, corners + 1 :].reshape(len(owner), inputs, 2).mean(axis=2).T
        sag = np.abs(rest[:, corners] - faces) - NOISE_SAG * self._noise[owner]
        # Beside a failure, nothing is known of the shape.
        sag = np.where(np.isnan(sag), most - least, np.maximum(sag, 0.0))
        # On cells that are finer than the grid, its sag fades out.
        size = width / (2 * self._strip[:, owner] + 1e-300)
        sag = np.fmax(sag, self._grid_sag[:, owner] * size**2 * np.minimum(size, 1.0))
        sag[self.integer[:, owner] & (width <= 1)] = 0.0
        has_failed = np.isnan(least)
        least = np.where(has_failed, self._least[owner], least)
        most = np.where(has_failed, self._most[owner], most)
        weight = sag + (most - least + 1e-300) * 0.01 * size / (size.sum(axis=0) + 1e-300)
        spread = (most - least) / 2 * weight / (weight.sum(axis=0) + 1e-310)
        is_void = has_failed & ((size <= 0.5).all(axis=0) | np.isnan(least))
        smear = np.nan_to_num(self._safety * sag + spread)
        # Across a jump the sag never shrinks, but the values stay near those of the samples.
        beyond = self._safety * np.fmin(sag, self._steepest[:, owner] * width).sum(axis=0)
        low = np.where(has_failed, -np.inf, np.fmin.reduce(values, axis=1) - beyond)
        high = np.where(has_failed, np.inf, np.fmax.reduce(values, axis=1) + beyond)
        return PlaneOnCells(np.nan_to_num((least + most) / 2), slopes, smear, is_void, low, high)

    def _missed_by(self, grid: Array) -> Array:
        """By owner, how far the grid's interpolant is off between its points."""
        family, strips = self.family, STRIPS[self.inputs]
        unit = (OFF_GRID * np.arange(1, self.inputs + 1)[:, None, None]) % 1
        points, values = self._sampled(family.everyone, family.lower, family.upper, unit)
        places = (points - family.lower[..., None]) / (self._strip[..., None] + 1e-300)
        owner = np.broadcast_to(family.everyone[:, None], values.shape)
        guess = map_coordinates(grid, [owner, *places.clip(0, strips)], order=1, mode="nearest")
        return _largest(values - guess)

    def _sampled(
        self, owner: Array, lower: Array, upper: Array, unit: Array
    ) -> tuple[Array, Array]:
        """The points at these shares by axis, cell and number, and the values there."""
        points = np.where(
            unit < 1, lower[..., None] + unit * (upper - lower)[..., None], upper[..., None]
        )
        points = np.where(self.integer[:, owner, None], np.rint(points), points)
        values = self.values(owner.repeat(unit.shape[2]), points.reshape(self.inputs, -1))
        return points, values.reshape(len(owner), -1)


@cache
def _stencil(inputs: int) -> Array:
    """The corners, the centre, and for each axis the centres of its two faces."""
    faces = 0.5 + np.kron(np.eye(inputs), [-0.5, 0.5])
    return np.hstack([unit_corners(inputs)[:, 0], np.full((inputs, 1), 0.5), faces])[:, None]


def _largest(values: Array) -> Array:
    """By owner, without failures."""
    return np.fmax.reduce(np.abs(values).reshape(len(values), -1), axis=1, initial=0.0)
