"""Read SciPy's interpolators and NumPy's polynomials."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial._polybase import ABCPolyBase
from scipy import interpolate

from ...rows import Array
from ..graph.graph import GraphBuilder
from ..operations.forests import Forest, Tree
from ..operations.jumps import Where
from ..operations.kernels import KernelSum
from ..operations.triangles import Triangles
from .base import Derived, check_not_overridden, compare, finite, refusal
from .splines import EVERYWHERE, add_polynomials, add_splines, limits_of, linear_axis, spline_axis

# The graph is compared with the object at so many scattered points, and at so many knots an axis.
COMPARED, MOST_KNOTS = 400, 10_000
# A line may have so many points between two gaps.
MOST_LONE_POINTS = 200
_DEGREES = {"linear": 1, "slinear": 1, "cubic": 3, "quintic": 5}
# By SciPy's name: our kernel, its shape, its sign, and the factor on distances.
_RADIAL = {
    "linear": ("power", 0.5, -1, 1.0),
    "cubic": ("power", 1.5, 1, 1.0),
    "quintic": ("power", 2.5, -1, 1.0),
    "thin_plate_spline": ("thin plate", 0.0, 1, 1.0),
    "multiquadric": ("shifted power", 0.5, -1, 1.0),
    "inverse_multiquadric": ("shifted power", -0.5, 1, 1.0),
    "inverse_quadratic": ("shifted power", -1.0, 1, 1.0),
    "gaussian": ("gaussian", 0.0, 1, math.sqrt(2)),
}


@dataclass
class Interpolation:
    """The results of an interpolator, and what is needed to compare them with its own."""

    results: Array
    # By axis: the places that it is built on, and whether it has values beyond them.
    grid: list[Array]
    extrapolates: bool
    # It takes one point a row.
    predict: Callable[[Array], Any]
    is_periodic: bool = False


def from_interpolator(given: Any) -> Derived:
    builder = GraphBuilder(dimension(given))
    reading = add_interpolator(builder, builder.inputs, given)
    graph = builder.finish(reading.results)
    compare(type(given).__name__, graph, _compared_points(reading), reading.predict)
    limits = [EVERYWHERE if reading.extrapolates else limits_of(places) for places in reading.grid]
    ends = [EVERYWHERE if reading.extrapolates else (min(own), max(own)) for own in reading.grid]
    return Derived(graph, np.array(limits).T, np.array(ends).T)


def _compared_points(reading: Interpolation) -> Array:
    """Scattered points; and along each axis its knots, their neighbours and their repetitions."""
    random, beyond = np.random.default_rng(0), 0.2 * reading.extrapolates

    def scattered(places: Array, count: int) -> Array:
        line = places.min() + random.uniform(-beyond, 1 + beyond, count) * np.ptp(places)
        return np.where(random.random(count) < 0.3, random.choice(places, count), line)

    parts = [np.array([scattered(places, COMPARED) for places in reading.grid])]
    for axis, places in enumerate(reading.grid):
        knots, most = np.unique(places), MOST_KNOTS if len(reading.grid) == 1 else COMPARED // 4
        knots = np.union1d(knots[:: len(knots) // most + 1], knots[-1])
        own = np.r_[knots, np.nextafter(knots[1:], -np.inf), np.nextafter(knots[:-1], np.inf)]
        if reading.is_periodic:
            own = np.r_[own, knots - np.ptp(knots), knots + np.ptp(knots)]
        parts.append(np.array([scattered(other, len(own)) for other in reading.grid]))
        parts[-1][axis] = own
    return np.hstack(parts)


def is_interpolator(given: Any) -> bool:
    return isinstance(given, tuple(_READERS))


def dimension(given: Any) -> int:
    if isinstance(given, interpolate.RegularGridInterpolator):
        return len(given.grid)
    if isinstance(given, interpolate.LinearNDInterpolator):
        return int(given.points.shape[1])
    if isinstance(given, interpolate.RBFInterpolator):
        return int(given.y.shape[1])
    return 2 if isinstance(given, interpolate.BivariateSpline) else 1


def add_interpolator(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    for kind, read in _READERS.items():
        if isinstance(given, kind):
            for method in ("__call__", "_evaluate", "_evaluate_linear", "ev"):
                check_not_overridden(given, method, "scipy", "numpy")
            return read(builder, signals, given)
    raise refusal(
        f"{type(given).__name__} is not among the interpolators that can be read",
        "Use a RegularGridInterpolator, interp1d, a spline, a polynomial, a LinearNDInterpolator "
        "or an RBFInterpolator.",
    )


def _with_holes(what: str, numbers: Any) -> Array:
    numbers = np.ma.filled(np.ma.masked_invalid(numbers) + 0.0, np.nan)
    if np.iscomplexobj(numbers) or np.isnan(numbers).all():
        raise refusal(f"{what} holds values that are all missing, or complex")
    return np.array(numbers, dtype=float)


def _on_grid(
    builder: GraphBuilder, signals: Array, grid: list[Array], values: Array, extrapolates: bool
) -> Array:
    if any((np.diff(axis) <= 0).any() for axis in grid):
        raise refusal("an axis of the table has a repeated point", "Remove it.")
    axes = [linear_axis(axis, EVERYWHERE if extrapolates else limits_of(axis)) for axis in grid]
    return add_splines(builder, signals, axes, values)


def _table(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    degree = _DEGREES.get(given.method.removesuffix("_legacy"))
    if degree is None:
        raise refusal(
            f"the table has method='{given.method}'", "Use 'linear', 'cubic' or 'quintic'."
        )
    grid = [finite("the table's grid", axis) for axis in given.grid]
    extrapolates = not given.bounds_error and given.fill_value is None
    if degree == 1:
        values = _with_holes("the table", given.values)
        return Interpolation(
            _on_grid(builder, signals, grid, values, extrapolates), grid, extrapolates, given
        )
    # SciPy's own spline comes from an iterative solver, so it is read where it is kept.
    if (spline := getattr(given, "_spline", None)) is not None:
        knots = [np.asarray(t)[: n + degree + 1] for t, n in zip(spline.t, spline.c.shape)]
        coefficients = finite("the table", spline.c)
    else:
        knots, coefficients = [], finite("the table", given.values)
        for number, axis in enumerate(grid):
            along = interpolate.make_interp_spline(axis, coefficients, degree, axis=number)
            knots.append(along.t)
            coefficients = np.moveaxis(along.c, 0, number)
    axes = [
        spline_axis(t, degree, EVERYWHERE if extrapolates else limits_of(axis))
        for t, axis in zip(knots, grid)
    ]
    return Interpolation(
        add_splines(builder, signals, axes, coefficients), grid, extrapolates, given
    )


def _line(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    extrapolates = isinstance(given.fill_value, str) and given.fill_value == "extrapolate"
    grid = [finite("the interp1d", given.x)]
    if given._kind == "linear":
        values = _with_holes("the interp1d", np.moveaxis(given.y, given.axis, 0))
        results = _on_grid(builder, signals, grid, values, extrapolates)
        if values.ndim == 1:
            results = _with_lone_points(builder, signals, results, given, values)
    elif given._kind == "spline":
        finite("the interp1d", given.y)
        results = _add_spline(builder, signals, given._spline, extrapolates)
    else:
        extrapolates &= given._kind.startswith("nearest")
        results = _steps(builder, signals, given)
    return Interpolation(results, grid, extrapolates, _along_a_line(given, given.axis))


def _with_lone_points(
    builder: GraphBuilder, signals: Array, results: Array, given: Any, values: Array
) -> Array:
    """`np.interp`, which a plain line calls, has a point's value there also between two gaps."""
    is_gap = np.isnan(np.pad(values, 1, constant_values=np.nan))
    lone = np.flatnonzero(is_gap[:-2] & ~is_gap[1:-1] & is_gap[2:])
    lone = lone[~np.isnan(given(given.x[lone]))]
    if len(lone) > MOST_LONE_POINTS:
        raise refusal(f"the interp1d has over {MOST_LONE_POINTS} points between gaps", "Fill them.")
    for k in lone.tolist():
        place = np.array([given.x[k]], dtype=float)
        results = builder.apply(Where(place, place), signals, builder.constant(values[k]), results)
    return results


def _steps(builder: GraphBuilder, signals: Array, given: Any) -> Array:
    """The kinds that pick a point of the table, each as a balanced tree."""
    x, kind = np.array(given.x, dtype=float), given._kind
    borders = {"previous": x[1:], "next": x[:-1]}.get(kind, x[1:] / 2 + x[:-1] / 2)
    if kind in ("previous", "nearest-up"):
        borders = np.nextafter(borders, -np.inf)
    values = finite("the interp1d", np.moveaxis(given.y, given.axis, 0))
    spans, lines = [(0, len(x) - 1)], []
    for first, last in spans:
        middle, is_leaf = (first + last) // 2, first == last
        lines.append(
            (-1 * is_leaf, 0.0 if is_leaf else borders[middle], len(spans), len(spans) + 1, first)
        )
        spans += [] if is_leaf else [(first, middle), (middle + 1, last)]
    feature, threshold, left, right, point = map(np.array, zip(*lines))
    left, right = (np.where(feature < 0, 0, child) for child in (left, right))
    results = [
        builder.apply(
            Forest([Tree(feature, threshold, left, right, line[point] * (feature < 0))]), signals[0]
        )
        for line in values.reshape(len(x), -1).T
    ]
    return np.reshape(results, values.shape[1:])


def _along_a_line(given: Any, axis: int = 0) -> Callable[[Array], Any]:
    return lambda points: np.moveaxis(given(points[:, 0]), axis, 0)


def _pieces(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    plain = (
        given
        if isinstance(given, interpolate.PPoly)
        else interpolate.PPoly.from_bernstein_basis(given)
    )
    breaks, taylor = finite("the polynomial", plain.x), finite("the polynomial", plain.c)[::-1]
    anchors = breaks[:-1]
    if descends := bool(breaks[0] > breaks[-1]):
        breaks, anchors, taylor = breaks[::-1], anchors[::-1], taylor[:, ::-1]
    extrapolate, predict = given.extrapolate, _along_a_line(given, given.axis)
    results = add_polynomials(builder, signals, breaks, anchors, taylor, extrapolate, descends)
    return Interpolation(results, [breaks], bool(extrapolate), predict, extrapolate == "periodic")


def _add_spline(
    builder: GraphBuilder, signals: Array, spline: Any, extrapolate: bool | str
) -> Array:
    """SciPy uses the end pieces even if they have no width: the last one also at the last knot."""
    finite("the spline", spline.c)
    knots = finite("the spline", spline.t)[spline.k : len(spline.t) - spline.k]
    breaks = np.unique(knots)
    anchors = (breaks[:-1] + breaks[1:]) / 2
    if extrapolate is True and knots[0] == knots[1]:
        breaks, anchors = np.r_[breaks[0], breaks], np.r_[2 * breaks[0] - anchors[0], anchors]
    if knots[-2] == knots[-1]:
        breaks, anchors = np.r_[breaks, breaks[-1]], np.r_[anchors, 2 * breaks[-1] - anchors[-1]]
    plain = interpolate.BSpline.construct_fast(spline.t, spline.c, spline.k)
    taylor = np.array([plain(anchors, k) / math.factorial(k) for k in range(spline.k + 1)])
    return add_polynomials(builder, signals, breaks, anchors, taylor, extrapolate)


def _spline(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    extrapolate = given.extrapolate if given.extrapolate == "periodic" else bool(given.extrapolate)
    grid = [np.array(given.t[given.k : len(given.t) - given.k])]
    results = _add_spline(builder, signals, given, extrapolate)
    predict = _along_a_line(given, given.axis)
    return Interpolation(results, grid, bool(extrapolate), predict, extrapolate == "periodic")


def _smoothing_spline(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    """Outside its data, `ext` makes it extrapolate, give 0, raise, or hold its end values."""
    grid, extrapolates = [finite("the spline", given.get_knots())], given.ext in (0, 3)
    if given.ext == 3:
        signals = builder.at_most(builder.at_least(signals, grid[0][0]), grid[0][-1])
    results = _add_spline(builder, signals, interpolate.BSpline(*given._eval_args), extrapolates)
    return Interpolation(results, grid, extrapolates, _along_a_line(given))


def _polynomial(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    series = Polynomial(given.coeffs[::-1]) if isinstance(given, np.poly1d) else given
    shift, factor = series.mapparms()
    # In its own window, a series keeps its digits as a sum of powers.
    taylor = finite("the polynomial", Polynomial.cast(type(series)(series.coef)).coef)[:, None]
    inside = builder.combine((factor, signals), shift=shift)
    results = add_polynomials(builder, inside, np.array([0.0, 1.0]), np.zeros(1), taylor, True)
    return Interpolation(
        results, [np.array(series.domain, dtype=float)], True, _along_a_line(given)
    )


def _surface(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    knots, degrees = [np.array(t) for t in given.get_knots()], given.degrees
    shape = [len(t) - k - 1 for t, k in zip(knots, degrees)]
    coefficients = finite("the spline", given.get_coeffs()).reshape(shape)
    axes = [spline_axis(t, k, limits_of(t)) for t, k in zip(knots, degrees)]
    results = add_splines(builder, signals, axes, coefficients)
    return Interpolation(results, knots, False, lambda points: given.ev(*points.T))


def _triangles(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    if not np.isnan(given.fill_value):
        raise refusal(
            f"the LinearNDInterpolator jumps to {given.fill_value} outside its points",
            "Leave out fill_value, and the solver keeps within them.",
        )
    points, mesh = np.array(given.points), copy.deepcopy(given.tri)
    if given.scale is not None:
        signals = builder.combine((1 / given.scale, signals), shift=-given.offset / given.scale)
        points = points * given.scale + given.offset
    values = _with_holes("the LinearNDInterpolator", given.values).reshape(len(points), -1)
    results = np.array([builder.apply(Triangles(mesh, line), *signals) for line in values.T])
    return Interpolation(results, list(points.T), False, given)


def _radial(builder: GraphBuilder, signals: Array, given: Any) -> Interpolation:
    if given.neighbors is not None:
        raise refusal("an RBFInterpolator with neighbors= jumps", "Leave that keyword out.")
    kind, shape, sign, factor = _RADIAL[given.kernel]
    centres, coefficients = (
        finite("the RBFInterpolator", given.y),
        finite("the RBFInterpolator", given._coeffs),
    )
    factor, count = factor * given.epsilon, len(centres)
    scaled = builder.combine((factor, signals))
    sums = [
        builder.apply(KernelSum(kind, factor * centres, sign * weights, shape), *scaled)
        for weights in coefficients[:count].T
    ]
    unit = builder.combine((1 / given._scale, signals), shift=-given._shift / given._scale)
    terms = np.concatenate([sums, builder.monomials(unit, np.asarray(given.powers))])
    results = builder.affine(terms, np.hstack([np.eye(len(sums)), coefficients[count:].T]))
    return Interpolation(results, list(centres.T), True, given)


_READERS: dict[Any, Callable[[GraphBuilder, Array, Any], Interpolation]] = {
    interpolate.RegularGridInterpolator: _table,
    interpolate.interp1d: _line,
    interpolate.PPoly: _pieces,
    interpolate.BPoly: _pieces,
    interpolate.BSpline: _spline,
    interpolate.UnivariateSpline: _smoothing_spline,
    interpolate.BivariateSpline: _surface,
    interpolate.LinearNDInterpolator: _triangles,
    interpolate.RBFInterpolator: _radial,
    ABCPolyBase: _polynomial,
    np.poly1d: _polynomial,
}


def _at_columns(*_: Any) -> None:
    """Pickles of earlier releases name this. It held a table in a `functools.partial`."""


def _at_coordinates(*_: Any) -> None:
    """The same for a surface."""
