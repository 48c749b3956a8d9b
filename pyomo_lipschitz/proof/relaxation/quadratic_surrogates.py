"""Quadratics that stand in for a function while a piece is sampled. No claim rests on them.

Each is fitted by least squares to a piece's grid. Its error falls with the cube of the piece's
size, so it soon serves for the roots between the grid's points, and for the grids of smaller boxes.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ...rows import Array
from ...run.node.pieces import Batch, Quadratic


@cache
def _pairs(inputs: int) -> tuple[Array, ...]:
    return np.triu_indices(inputs + 1)


def _monomials(unit: Array) -> Array:
    first, second = _pairs(len(unit))
    factors = np.concatenate([np.ones((1, *unit.shape[1:])), unit])
    return factors[first] * factors[second]


class QuadraticSurrogates:
    """Those of a batch's pieces, by the piece's number. Without one, the error is infinite."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._inputs = batch, batch.family.inputs
        zeros = np.zeros(self._inputs)
        none = Quadratic(zeros, zeros, np.zeros(len(_pairs(self._inputs)[0])), np.inf)
        surrogates = (piece.notes.surrogate or none for piece in batch.pieces)
        self._origin, self._per_unit, self._weights, self.error = (
            np.array(part).T for part in zip(*surrogates)
        )

    def values(self, piece: Array, points: Array) -> Array:
        """F at these points, as the surrogates of these pieces have it."""
        unit = (points[: self._inputs] - self._origin[:, piece]) * self._per_unit[:, piece]
        values = (self._weights[:, piece] * _monomials(unit)).sum(axis=0)
        return values - points[-1] if self._batch.family.has_result else values

    def fit(self, pieces: Array, unit: Array, points: Array, values: Array) -> None:
        """Replace these pieces' surrogates. Their points lie at `unit` in each piece's box."""
        batch, inputs = self._batch, self._inputs
        if batch.family.has_result:
            values = values + points[-1]
        design = _monomials(unit[:inputs])
        weights = np.linalg.solve(design @ design.T, design @ values.T)
        error = np.abs(weights.T @ design - values).max(axis=1)
        lower, upper = batch.lower[:inputs, pieces], batch.upper[:inputs, pieces]
        per_unit = np.where(upper > lower, 1 / (upper - lower), 0.0)
        self._origin[:, pieces], self._per_unit[:, pieces] = lower, per_unit
        self._weights[:, pieces], self.error[pieces] = weights, error
        for number, *fitted in zip(pieces.tolist(), lower.T, per_unit.T, weights.T, error):
            batch.pieces[number].notes.surrogate = Quadratic(*fitted)
