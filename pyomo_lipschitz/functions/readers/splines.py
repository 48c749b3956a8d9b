"""Write B-splines and piecewise polynomials into a graph."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline

from ...rows import Array
from ...tolerances import EMPTY_MARGIN
from ..graph.graph import GraphBuilder
from ..operations.jumps import Periodic
from ..operations.piecewise_polynomials import Axis, Spline

Limits = tuple[float, float]
EVERYWHERE = -math.inf, math.inf


def limits_of(grid: Array) -> Limits:
    """The grid's ends, widened by the rounding of a bound that was meant to equal one."""
    ends = np.array([grid.min(), grid.max()])
    margin = EMPTY_MARGIN * (np.abs(ends) + np.ptp(ends))
    with np.errstate(over="ignore"):
        if (grid == grid.astype(np.float32)).all():
            margin = np.maximum(margin, np.finfo(np.float32).eps * np.abs(ends))
    return float(ends[0] - margin[0]), float(ends[1] + margin[1])


def spline_axis(knots: Array, degree: int, limits: Limits) -> Axis:
    """The B-splines on these knots. Those that are not 0 on a piece differ modulo degree + 1."""
    count, order = len(knots) - degree - 1, np.arange(degree + 1)
    last = degree + np.flatnonzero(np.diff(knots[degree : count + 1]))
    middles, first = (knots[last] + knots[last + 1]) / 2, last - degree
    combs = BSpline(knots, 1.0 * (np.arange(count)[:, None] % (degree + 1) == order), degree)
    taylor = np.stack([combs(middles, k) / math.factorial(k) for k in order], axis=1)
    basis = np.take_along_axis(taylor, ((first[:, None] + order) % (degree + 1))[:, None], axis=2)
    return Axis(knots[last[1:]], middles, first, basis, limits)


def linear_axis(grid: Array, limits: Limits) -> Axis:
    if len(grid) == 1:
        return Axis(grid[:0], grid, np.zeros(1, int), np.ones((1, 1, 1)), limits)
    return spline_axis(np.pad(grid, 1, mode="edge"), 1, limits)


def add_splines(
    builder: GraphBuilder, signals: Array, axes: Sequence[Axis], coefficients: Array
) -> Array:
    """One result for each entry in the further array axes of `coefficients`."""
    tables = coefficients.reshape(*coefficients.shape[: len(axes)], -1)
    splines = (Spline(axes, tables[..., k].copy()) for k in range(tables.shape[-1]))
    return np.array([builder.apply(spline, *signals) for spline in splines])


def add_polynomials(
    builder: GraphBuilder,
    signal: Array,
    breaks: Array,
    anchors: Array,
    taylor: Array,
    extrapolate: bool | str,
    descends: bool = False,
) -> Array:
    """Between rising breaks i and i + 1, sum_k taylor[k, i] (x - anchors[i]) ** k.

    If the object `descends`, it counts from the last break, and a break belongs to its left.
    """
    if extrapolate == "periodic":
        start, end = breaks[[-1, 0] if descends else [0, -1]].tolist()
        signal = builder.apply(Periodic(start, end - start), signal)
    inner = np.nextafter(breaks[1:-1], np.inf) if descends else breaks[1:-1]
    order, pieces = taylor.shape[:2]
    # Each power is measured in its piece's width, so that all coefficients are of one size.
    scale = np.where(np.diff(breaks) > 0, np.diff(breaks), 1.0)[:, None] ** np.arange(order)
    basis = np.eye(order) / scale[:, None]
    limits = EVERYWHERE if extrapolate else limits_of(breaks)
    axis = Axis(inner, anchors, order * np.arange(pieces), basis, limits)
    coefficients = taylor.reshape(order, pieces, -1).swapaxes(0, 1) * scale[..., None]
    return add_splines(builder, signal, [axis], coefficients.reshape(pieces * order, -1))
