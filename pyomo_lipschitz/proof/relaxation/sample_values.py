"""The values of samples: from a quadratic surrogate if that is accurate enough, else from F."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...functions.enclosure.audit import checked_values
from ...rows import Array
from ...run.node.pieces import Batch
from .quadratic_surrogates import QuadraticSurrogates

# A sample may be off by this share of F's spread over its piece, and of the focus's violation.
SPREAD_SHARE, VIOLATION_SHARE = 1e-3, 0.02
# Three levels an axis cannot show a cubic, so a surrogate must also meet these points, by axis.
OFF_GRID = np.outer(np.sqrt([2, 3, 5, 7, 11, 13]), [1, 2]) % 1


class Sampler:
    """Points are given by axis, piece and number, unless each comes with its `piece`."""

    def __init__(self, batch: Batch, focus: Array | None, focus_values: Array | None) -> None:
        self.batch, self._everyone = batch, np.arange(len(batch.pieces))
        self._is_modelled = np.zeros(len(batch.pieces), bool)
        self.witnesses = self._known = self.at(_witnesses(batch))
        # By piece, how far off a sample may be.
        self.accuracy = np.full(len(batch.pieces), np.inf)
        if focus is not None and focus_values is not None:
            self.accuracy = VIOLATION_SHARE * np.abs(focus_values)
            self._known = (
                np.concatenate([self._known[0], focus[..., None]], 2),
                np.hstack([self._known[1], focus_values[:, None]]),
            )

    @cached_property
    def _surrogates(self) -> QuadraticSurrogates:
        return QuadraticSurrogates(self.batch)

    def on_grid(self, unit: Array, may_model: bool) -> tuple[Array, Array]:
        """The points at these places in each piece's box, and their values."""
        batch, (axes, size) = self.batch, unit.shape
        if may_model:
            unit = np.hstack([unit, OFF_GRID[:axes]])
        lower, upper = batch.lower[..., None], batch.upper[..., None]
        points = np.where(unit[:, None] < 1, lower + (upper - lower) * unit[:, None], upper)
        if not may_model:
            points, values = self.at(points)
            self.accuracy = self._accuracy(values)
            return points, values
        points = np.minimum(points, upper)
        values = self._surrogates.values(self._everyone[:, None], points)
        self._is_modelled = self._errors() <= self._accuracy(values)
        if len(fresh := np.flatnonzero(~self._is_modelled)):
            owner = np.repeat(batch.owner[fresh], unit.shape[1])
            found = checked_values(batch.family, owner, points[:, fresh].reshape(axes, -1))
            values[fresh] = found.reshape(len(fresh), -1)
            self._surrogates.fit(fresh, unit, points[:, fresh], values[fresh])
            self._is_modelled = self._errors() <= self._accuracy(values)
        self.accuracy = self._accuracy(values)
        return points[..., :size], values[:, :size]

    def at(self, points: Array) -> tuple[Array, Array]:
        """The points, snapped into their pieces, and their values."""
        batch, family = self.batch, self.batch.family
        if not points.size:
            return points, np.empty(points.shape[1:])
        box = batch.lower[..., None], batch.upper[..., None]
        points = family.snap(batch.owner[:, None], points, *box)
        piece = np.repeat(self._everyone, points.shape[2])
        return points, self.values(piece, points.reshape(family.axes, -1)).reshape(points.shape[1:])

    def values(self, piece: Array, points: Array) -> Array:
        family, owner = self.batch.family, self.batch.owner[piece]
        asked = np.flatnonzero(~self._is_modelled[piece])
        if len(asked) == len(piece):
            return checked_values(family, owner, points)
        values = self._surrogates.values(piece, points)
        if len(asked):
            values[asked] = checked_values(family, owner[asked], points[:, asked])
        return values

    def _accuracy(self, values: Array) -> Array:
        spread = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        return np.minimum(self.accuracy, SPREAD_SHARE * spread)

    def _errors(self) -> Array:
        """A surrogate must also agree with the witnesses and the focus."""
        points, values = self._known
        if not values.size:
            return self._surrogates.error
        misses = np.abs(self._surrogates.values(self._everyone[:, None], points) - values)
        return np.maximum(self._surrogates.error, misses.max(axis=1))


def _witnesses(batch: Batch) -> Array:
    most = max(len(piece.notes.witnesses) for piece in batch.pieces)
    points = np.repeat(batch.lower[..., None], most, axis=2)
    for number, piece in enumerate(batch.pieces if most else ()):
        piece.notes.witnesses = [point for point in piece.notes.witnesses if piece.contains(point)]
        for place, point in enumerate(piece.notes.witnesses):
            points[:, number, place] = point
    return points
