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


def _linear(grid: list[Array], values: Array, extrapolates: bool) -> Derived:
    if any(len(axis) < 2 or not (np.diff(axis) > 0).all() for axis in grid):
        raise no_constant("an axis of the table has a repeated point, or only one")
    table = interpolate.RegularGridInterpolator(grid, values, bounds_error=False, fill_value=None)
    knots = [np.pad(axis, 1, mode="edge") for axis in grid]
    return TensorSpline(partial(_at_columns, table), knots, [1] * len(grid), values, extrapolates)


def _table(given: Any) -> Derived:
    if given.method not in ("linear", "slinear"):
        raise no_constant(f"the table has method='{given.method}', not 'linear'")
    grid = [finite("the table's grid", axis) for axis in given.grid]
    extrapolates = not given.bounds_error and given.fill_value is None
    return _linear(grid, _single(given, given.values, len(grid)), extrapolates)


def _line(given: Any) -> Derived:
    if given._kind != "linear":
        raise no_constant("the interp1d is not linear (for a spline, use make_interp_spline)")
    extrapolates = isinstance(given.fill_value, str) and given.fill_value == "extrapolate"
    return _linear([finite("the interp1d", given.x)], _single(given, given.y, 1), extrapolates)


def _polynomial(given: Any) -> Derived:
    breaks, coefficients = finite("the PPoly", given.x), _single(given, given.c, 2)[::-1]
    pieces = np.flatnonzero(np.diff(breaks))
    pieces = pieces[np.argsort(breaks[pieces])]
    return PiecewisePolynomial(
        given, np.unique(breaks), breaks[pieces], coefficients[:, pieces], given.extrapolate
    )


def _spline(given: Any) -> Derived:
    _single(given, given.c, 1)
    breaks = np.unique(finite("the BSpline", given.t)[given.k : len(given.t) - given.k])
    middles = (breaks[:-1] + breaks[1:]) / 2
    taylor = np.array([given(middles, k) / math.factorial(k) for k in range(given.k + 1)])
    return PiecewisePolynomial(given, breaks, middles, taylor, given.extrapolate)


def _surface(given: Any) -> Derived:
    knots, degrees = given.get_knots(), given.degrees
    shape = [len(t) - k - 1 for t, k in zip(knots, degrees)]
    coefficients = finite("the RectBivariateSpline", given.get_coeffs()).reshape(shape)
    return TensorSpline(partial(_at_coordinates, given), knots, degrees, coefficients)
