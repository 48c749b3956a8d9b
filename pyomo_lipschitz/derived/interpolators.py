"""Read SciPy's interpolators."""

from __future__ import annotations

import copy
import math
from functools import partial
from typing import Any

import numpy as np
from scipy import interpolate

from ..errors import ModelError
from ..rows import Array
from .base import Derived, finite, no_constant
from .polynomials import PiecewisePolynomial
from .tensor_splines import TensorSpline


def from_interpolator(given: Any) -> Derived:
    for kind, read in (
        (interpolate.RegularGridInterpolator, _table),
        (interpolate.interp1d, _line),
        (interpolate.PPoly, _polynomial),
        (interpolate.BSpline, _spline),
        (interpolate.RectBivariateSpline, _surface),
    ):
        if isinstance(given, kind):
            owner = next(base for base in type(given).__mro__ if "__call__" in vars(base))
            if not owner.__module__.startswith("scipy."):
                raise no_constant(f"{owner.__name__} computes its values in a way of its own")
            return read(copy.deepcopy(given))
    raise no_constant(
        f"{type(given).__name__} is not a RegularGridInterpolator, interp1d, PPoly, BSpline or "
        "RectBivariateSpline"
    )


def _single(given: Any, numbers: Any, axes: int) -> Array:
    numbers = finite(f"the {type(given).__name__}", numbers)
    if numbers.ndim != axes:
        raise ModelError(
            f"The {type(given).__name__} has several values at each point. Make one for each."
        )
    return numbers


def _at_columns(table: Any, points: Array) -> Array:
    return table(points.T)


def _at_coordinates(surface: Any, points: Array) -> Array:
    return surface.ev(*points)


def _linear(axes: Any, values: Array, extrapolates: bool) -> Derived:
    grid = [finite("the table's grid", axis) for axis in axes]
    if any(len(axis) < 2 or not (np.diff(axis) > 0).all() for axis in grid):
        raise no_constant("an axis of the table has a repeated point, or only one")
    table = interpolate.RegularGridInterpolator(grid, values, bounds_error=False, fill_value=None)
    knots = [np.pad(axis, 1, mode="edge") for axis in grid]
    found = TensorSpline(partial(_at_columns, table), knots, [1] * len(grid), values, extrapolates)
    # An axis in single precision misses the numbers that it was made from by their rounding.
    is_single = [(axis == axis.astype(np.float32)).all() for axis in grid]
    rounding = np.finfo(np.float32).eps * np.abs(found.domain) * [[-1], [1]]
    found.domain = found.domain + np.where(is_single, rounding, 0.0)
    return found


def _table(given: Any) -> Derived:
    if given.method not in ("linear", "slinear"):
        raise no_constant(f"the table has method='{given.method}', not 'linear'")
    extrapolates = not given.bounds_error and given.fill_value is None
    return _linear(given.grid, _single(given, given.values, len(given.grid)), extrapolates)


def _line(given: Any) -> Derived:
    if given._kind != "linear":
        raise no_constant("the interp1d is not linear (for a spline, use make_interp_spline)")
    extrapolates = isinstance(given.fill_value, str) and given.fill_value == "extrapolate"
    return _linear([given.x], _single(given, given.y, 1), extrapolates)


def _polynomial(given: Any) -> Derived:
    breaks, coefficients = finite("the PPoly", given.x), _single(given, given.c, 2)[::-1]
    pieces = np.flatnonzero(np.diff(breaks))
    pieces = pieces[np.argsort(breaks[pieces])]
    return _pieces(given, breaks, breaks[pieces], coefficients[:, pieces])


def _pieces(given: Any, breaks: Array, anchors: Array, coefficients: Array) -> Derived:
    """SciPy extrapolates with the end pieces, also with those that have no width."""
    is_cut_off = breaks[0] == breaks[1] or breaks[-2] == breaks[-1]
    extrapolate = given.extrapolate if given.extrapolate == "periodic" or not is_cut_off else False
    return PiecewisePolynomial(given, np.unique(breaks), anchors, coefficients, extrapolate)


def _spline(given: Any) -> Derived:
    _single(given, given.c, 1)
    knots = finite("the BSpline", given.t)[given.k : len(given.t) - given.k]
    breaks = np.unique(knots)
    middles = (breaks[:-1] + breaks[1:]) / 2
    taylor = np.array([given(middles, k) / math.factorial(k) for k in range(given.k + 1)])
    return _pieces(given, knots, middles, taylor)


def _surface(given: Any) -> Derived:
    knots, degrees = given.get_knots(), given.degrees
    shape = [len(t) - k - 1 for t, k in zip(knots, degrees)]
    coefficients = finite("the RectBivariateSpline", given.get_coeffs()).reshape(shape)
    return TensorSpline(partial(_at_coordinates, given), knots, degrees, coefficients)
