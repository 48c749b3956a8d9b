"""Piecewise polynomials on a grid of any dimension. A linear table is one of degree 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import comb

from ...rows import Array
from ...tolerances import COEFFICIENT_ROUNDING
from ..arithmetic.ragged import spread
from .operation import AffineBound, Operation, between

# The coefficients that one batch of boxes may touch. A box that needs more is not enclosed.
LARGEST_BATCH = 2**22


@dataclass(frozen=True)
class Axis:
    """On piece i, basis function `first[i] + j` is sum_k basis[i, k, j] (x - anchors[i]) ** k.

    Pieces meet at the `breaks`, which belong to the piece on their right. The end pieces reach as
    far as the `limits`, beyond which there is no value.
    """

    breaks: Array
    anchors: Array
    first: Array
    basis: Array
    limits: tuple[float, float]

    def taylor(self, piece: Array, x: Array) -> Array:
        """The basis functions' Taylor coefficients at x: by point, order and function."""
        k = np.arange(self.basis.shape[1])
        powers = (x - self.anchors[piece])[:, None] ** k
        shift = comb(k, k[:, None]) * powers[:, np.maximum(k - k[:, None], 0)]
        return shift @ self.basis[piece]


class Spline(Operation):
    """A cell has no value if one of its coefficients is NaN. Its border has its neighbour's.

    A box is cut into its parts in each cell. On each part, the Taylor polynomial at its centre is
    the function itself, and the sizes of its higher terms bound how far it is from its tangent. The
    box's plane has the mean slope of these tangents.
    """

    def __init__(self, axes: Sequence[Axis], coefficients: Array) -> None:
        self.axes, self.coefficients = list(axes), coefficients
        self.kinks = [axis.breaks if axis.basis.shape[1] <= 2 else axis.breaks[:0] for axis in axes]
        self.has_holes = bool(np.isnan(coefficients).any())
        self.may_be_undefined = self.has_holes or bool(np.isfinite([a.limits for a in axes]).any())

    def values(self, operands: Array) -> Array:
        points, axes = operands.reshape(len(operands), -1), self.axes
        values = self._at(points, ["right"] * len(axes))
        for sides in np.ndindex(*(2,) * len(axes)) if self.has_holes else ():
            lost = np.flatnonzero(np.isnan(values))
            values[lost] = self._at(points[:, lost], ["left" if s else "right" for s in sides])
        low, high = np.array([axis.limits for axis in axes]).T[..., None]
        is_inside = ((low <= points) & (points <= high)).all(axis=0)
        return np.where(is_inside, values, np.nan).reshape(operands.shape[1:])

    def slopes(self, operands: Array) -> Array:
        points, sides = operands.reshape(len(operands), -1), ["right"] * len(operands)
        slopes = [self._at(points, sides, along) for along in self.axes]
        return np.reshape(slopes, operands.shape)

    def _at(self, points: Array, sides: Sequence[Any], along: Axis | None = None) -> Array:
        """The values, or the slopes along an axis."""
        pieces = [
            axis.breaks.searchsorted(x, side) for axis, x, side in zip(self.axes, points, sides)
        ]  # type: ignore[call-overload]
        local = self._local(pieces)
        for axis, piece, x in zip(self.axes, pieces, points):
            powers = (x - axis.anchors[piece])[:, None] ** np.arange(axis.basis.shape[1])
            if axis is along:
                powers = np.roll(powers, 1, axis=1) * np.arange(axis.basis.shape[1])
            weights = np.einsum("pk,pkj->pj", powers, axis.basis[piece])
            local = np.einsum("pj,pj...->p...", weights, local)
        return local

    def _local(self, pieces: Sequence[Array]) -> Array:
        """The coefficients of each cell, with one array axis for each of the grid's."""
        index = []
        for number, (axis, piece) in enumerate(zip(self.axes, pieces)):
            shape = [len(piece), *(1,) * len(pieces)]
            shape[number + 1] = count = axis.basis.shape[2]
            index.append((axis.first[piece, None] + np.arange(count)).reshape(shape))
        return self.coefficients[tuple(index)]

    def relax(self, lower: Array, upper: Array) -> AffineBound:
        axes, shape = self.axes, lower.shape[1:]
        lower, upper = lower.reshape(len(axes), -1), upper.reshape(len(axes), -1)
        start, end = np.array([axis.limits for axis in axes]).T[..., None]
        low, high = np.clip(lower, start, end), np.clip(upper, start, end)
        # Beside a hole, a break also has the value of the piece on its left.
        side: Any = "left" if self.has_holes else "right"
        first = np.array([axis.breaks.searchsorted(x, side) for axis, x in zip(axes, low)])
        counts = (
            np.array([a.breaks.searchsorted(x, "right") for a, x in zip(axes, high)]) - first + 1
        )
        work = counts.prod(axis=0, dtype=float) * math.prod(a.basis.shape[2] for a in axes)
        # The slopes, then the two ends of the rest and of the value, and the share of holes.
        found = np.full((2 * len(axes) + 5, lower.shape[1]), np.nan)
        boxes = np.flatnonzero(work <= LARGEST_BATCH)
        batch = np.cumsum(work[boxes]) // LARGEST_BATCH
        for part in np.split(boxes, np.flatnonzero(np.diff(batch)) + 1) if len(boxes) else ():
            found[:, part] = self._enclose(*(a[:, part] for a in (low, high, first, counts)))
        slopes, smear = found[: 2 * len(axes)].reshape(2, len(axes), *shape)
        *ends, holes = found[2 * len(axes) :].reshape(5, *shape)
        relaxation = between(slopes, *ends)
        relaxation.smear = np.nan_to_num(smear, nan=1 / len(axes))
        if self.may_be_undefined:
            is_cut = ((lower < low) | (upper > high)).any(axis=0).reshape(shape)
            is_outside = ((upper < start) | (lower > end)).any(axis=0).reshape(shape)
            relaxation.is_partial, relaxation.is_void = (
                is_cut | (holes != 0),
                is_outside | (holes == 1),
            )
        return relaxation

    def _enclose(self, low: Array, high: Array, first: Array, counts: Array) -> Array:
        total = counts.prod(axis=0)
        (box, rest), starts, pieces = spread(total), np.cumsum(total) - total, []
        for own_first, own_count in zip(first, counts):
            rest, place = np.divmod(rest, own_count[box])
            pieces.append(own_first[box] + place)
        edges = [np.concatenate([[-np.inf], axis.breaks, [np.inf]]) for axis in self.axes]
        left = np.maximum([edge[piece] for edge, piece in zip(edges, pieces)], low[:, box])
        right = np.minimum([edge[piece + 1] for edge, piece in zip(edges, pieces)], high[:, box])
        centre, radius = (left + right) / 2, (right - left) / 2
        local = self._local(pieces)
        is_hole = np.isnan(local).reshape(len(box), -1).any(axis=1)
        value, slopes, error, smear = self._tangents(local, pieces, centre, radius)
        width = (high - low)[:, box]
        volume = np.where(width > 0, 2 * radius / width, 1.0).prod(axis=0) + 1e-30
        volume[is_hole], slopes[:, is_hole], smear[:, is_hole] = 0.0, 0.0, 0.0
        mean = np.add.reduceat(volume * slopes, starts, axis=1) / (
            np.add.reduceat(volume, starts) + 1e-300
        )
        tilt = np.abs(slopes - mean[:, box]) * radius
        height = value - (mean[:, box] * centre).sum(axis=0)
        ends = []
        for middle, reach in ((height, tilt), (value, np.abs(slopes) * radius)):
            for sign in (-1, 1):
                end = np.where(is_hole, -np.inf, sign * middle + reach.sum(axis=0) + error)
                ends.append(sign * np.maximum.reduceat(end, starts))
        holes = np.add.reduceat(1.0 * is_hole, starts) / total
        smear = np.maximum.reduceat(smear + tilt, starts, axis=1) + 1e-300
        return np.vstack([mean, smear / smear.sum(axis=0), *ends, holes])

    def _tangents(
        self, local: Array, pieces: Sequence[Array], centre: Array, radius: Array
    ) -> tuple[Array, Array, Array, Array]:
        """On each part: the tangent's value and slopes, its error, and that error by axis."""
        count, dimension = len(local), len(pieces)
        size, scales = np.abs(local).reshape(count, -1).max(axis=1), []
        for axis, piece, x, r in zip(self.axes, pieces, centre, radius):
            orders: Array = np.arange(axis.basis.shape[1])
            local = np.einsum("pkj,pj...->p...k", axis.taylor(piece, x), local)
            scales.append(r[:, None] ** orders)
            reach = (np.abs(x - axis.anchors[piece]) + r)[:, None] ** orders
            size = size * np.einsum("pk,pkj->p", reach, np.abs(axis.basis[piece]))
        orders = np.indices(local.shape[1:]).reshape(dimension, -1)
        local, degree = local.reshape(count, -1), orders.sum(axis=0)
        terms = local * reduce(np.multiply, (s[:, k] for s, k in zip(scales, orders)))
        slopes = local[:, degree == 1] @ orders[:, degree == 1].T
        # A term of even powers has one sign, so half of it is a shift.
        is_even = (degree > 1) & (orders % 2 == 0).all(axis=0)
        sizes = np.abs(terms) * np.where(is_even, 0.5, degree > 1)
        error = sizes.sum(axis=1) + COEFFICIENT_ROUNDING * size
        smear = (orders / np.maximum(degree, 1)) @ sizes.T
        return local[:, 0] + terms @ is_even / 2, slopes.T, error, smear
