"""The elementary operations of a graph, and what every nonlinear one offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import jv, jvp

from ..arithmetic.catalogue import CURVES, FARTHEST_PERIOD, REALS, Curve
from ..arithmetic.intervals import multiplied, widened
from ..rows import Array
from ..tolerances import COEFFICIENT_ROUNDING, FORMULA_ROUNDING

# A matrix with fewer entries than this share is stored without its zeros, unless it is small.
SPARSE, SMALL = 0.25, 64


@dataclass
class Relaxation:
    """On a box, a result is within `error` of offset + sum(slopes * operands), and in its range.

    `slopes` is by operand, result and box, and the rest by result and box. The caller allows for
    the rounding of these few terms. NaN says that nothing is known.
    """

    slopes: Array
    offset: Array
    error: Array
    least: Array
    most: Array
    # Whether there may be points without a value, and whether no point has one.
    is_partial: Array | None = None
    is_void: Array | None = None
    # By operand: the share of the error that its width causes, if these are not equal.
    blame: Array | None = None


def between(slopes: Array, low: Array, high: Array, least: Array, most: Array) -> Relaxation:
    """For a result that, less sum(slopes * operands), lies from `low` to `high`."""
    return Relaxation(slopes, (low + high) / 2, (high - low) / 2, least, most)


class Operation(ABC):
    """Its operands come as one array: by operand, result and point."""

    # Whether it may have no value; and whether that may be so within the limits of a table.
    may_be_undefined = has_holes = False
    # Whether it has no value wherever an operand has none.
    is_strict = True
    # By operand, the sorted places at which it is not smooth, if those are known.
    kinks: Sequence[Array] = ()
    # About how many numbers it goes through for one result.
    work = 1

    @abstractmethod
    def values(self, operands: Array) -> Array:
        """NaN where there is none."""

    @abstractmethod
    def relax(self, lower: Array, upper: Array) -> Relaxation: ...

    def with_gaps(
        self, lower: Array, upper: Array, is_partial: Array, is_void: Array
    ) -> Relaxation:
        """For an operation that is not strict: `relax`, where operands may have no value."""
        raise NotImplementedError


class Affine:
    """matrix @ operands + bias. It is exact up to rounding, so it needs no relaxation."""

    kinks: Sequence[Array] = ()
    has_holes = False

    def __init__(self, matrix: Any, bias: Array, roundings: int = 0) -> None:
        """`roundings` are those of the operations that were folded into the numbers."""
        if not isinstance(matrix, np.ndarray) or matrix.size > SMALL:
            matrix = csr_matrix(matrix)
            matrix.eliminate_zeros()
            matrix = matrix.toarray() if matrix.nnz >= SPARSE * np.prod(matrix.shape) else matrix
        is_dense = isinstance(matrix, np.ndarray)
        self.matrix, self.bias = matrix.astype(float), bias[:, None]
        self.terms = int((matrix != 0).sum(axis=1).max()) if matrix.shape[0] else 0
        self.roundings, self.work = self.terms + 2 + roundings, 1 + self.terms // 32
        self.transposed = self.matrix.T if is_dense else self.matrix.T.tocsr()
        self.sizes = abs(self.matrix)
        self.rising, self.falling = (self.matrix + self.sizes) / 2, (self.matrix - self.sizes) / 2

    @cached_property
    def sparse(self) -> Any:
        return csr_matrix(self.matrix)

    def dense(self) -> Array:
        return self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()

    def values(self, operands: Array) -> Array:
        # A zero must not pass on the NaN of an operand that it leaves out.
        matrix = self.matrix if np.isfinite(operands).all() else self.sparse
        return matrix @ operands + self.bias


class Elementary(Operation):
    """A curve of the catalogue. Its relaxation has the slope of the chord.

    The curve less that line is extreme at the ends, or where it is level. If there is no formula
    for that place, the range is split into two parts of one curvature each. On each, the curve lies
    between the part's ends and its middle tangent.
    """

    def __init__(self, kind: str, exponent: Any = 0.0) -> None:
        self.kind, self.exponent = kind, exponent
        self.may_be_undefined = bool(self.curve.poles) or self.curve.domain != REALS

    @property
    def curve(self) -> Curve:
        return CURVES[self.kind]

    @property
    def has_holes(self) -> bool:  # type: ignore[override]
        return self.may_be_undefined

    def values(self, operands: Array) -> Array:
        return self.curve.value(operands[0], self.exponent)

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        curve, exponent, low, high = self.curve, self.exponent, lower[0], upper[0]
        if curve.domain != REALS:
            low, high = np.clip(low, *curve.domain), np.clip(high, *curve.domain)
        first, last = curve.value(low, exponent), curve.value(high, exponent)
        slope = (last - first) / (high - low)
        if (is_point := low == high).any():
            slope = np.where(is_point, 0.0, slope)
        first, last = first - slope * low, last - slope * high
        below, above = np.minimum(first, last), np.maximum(first, last)
        for least, most in self._inner_extremes(low, high, slope):
            below, above = np.minimum(below, least), np.maximum(above, most)
        found = between(slope[None], below, above, *curve.span(low, high, exponent))
        if curve.is_rough:
            found.error += 2 * curve.roughness(np.maximum(-found.least, found.most))
        if self.may_be_undefined:
            has_pole = curve.holds(
                curve.poles, np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
            )
            found.error[has_pole] = np.nan
            found.is_partial = has_pole | (lower[0] < low) | (upper[0] > high)
            found.is_void = (upper[0] < curve.domain[0]) | (lower[0] > curve.domain[1])
        return found

    def _inner_extremes(self, low: Array, high: Array, slope: Array) -> list[tuple[Array, Array]]:
        curve, exponent = self.curve, self.exponent

        def above_line(x: Array) -> Array:
            return curve.value(x, exponent) - slope * x

        if curve.touch is not None:
            touch = curve.touch(slope, exponent)
            is_symmetric = curve.inflections or curve.is_even or curve.poles
            places = (touch, -touch) if is_symmetric else (touch,)
            found = [above_line(np.fmin(np.fmax(x, low), high)) for x in places]
            return [(height, height) for height in found]
        split, count = (low + high) / 2, np.zeros(low.shape)
        for inflection in curve.inflections:
            is_inside = curve.holds([inflection], low, high)
            split = np.where(is_inside, np.clip(curve.next(inflection, low), low, high), split)
            count += is_inside
        is_wild = count > 1
        if curve.period:
            is_wild |= (high - low >= curve.period) | (np.abs(low) > FARTHEST_PERIOD)
        at_split = np.where(is_wild, np.nan, above_line(split))
        extremes = [(at_split, at_split)]
        for end in (low, high):
            middle = (end + split) / 2
            swing = np.abs((curve.slope(middle, exponent) - slope) * (end - split)) / 2
            height, swing = above_line(middle), np.where(end == split, 0.0, swing)
            extremes.append((height - swing, height + swing))
        return extremes


class Product(Operation):
    """x y = a y + b x - a b + (x - a)(y - b), around the centre (a, b) of the box."""

    def values(self, operands: Array) -> Array:
        return operands[0] * operands[1]

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        centre, radius = (lower + upper) / 2, (upper - lower) / 2
        span = multiplied(lower[0], upper[0], lower[1], upper[1])
        return Relaxation(centre[::-1], -centre[0] * centre[1], radius[0] * radius[1], *span)


class Floor(Operation):
    """The whole part. Over several steps it stays within 1 below its operand."""

    def values(self, operands: Array) -> Array:
        return np.floor(operands[0])

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        least, most = np.floor(lower[0]), np.floor(upper[0])
        is_long = most - least > 1
        low, high = np.where(is_long, -1.0, least), np.where(is_long, 0.0, most)
        return between(1.0 * is_long[None], low, high, least, most)


class Periodic(Operation):
    """start + (x - start) % period, rounded as SciPy rounds it for a periodic curve."""

    def __init__(self, start: float, period: float) -> None:
        self.start, self.period = start, period

    def values(self, operands: Array) -> Array:
        return self.start + (operands[0] - self.start) % self.period

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        first, last = ((end[0] - self.start) // self.period for end in (lower, upper))
        ends = sorted([self.start, self.start + self.period])
        is_one_turn = first == last
        least = np.where(is_one_turn, self.values(lower), ends[0])
        most = np.where(is_one_turn, self.values(upper), ends[1])
        rounding = FORMULA_ROUNDING * (np.maximum(-lower, upper)[0] + abs(self.start))
        low, high = (-first * self.period + sign * rounding for sign in (-1, 1))
        low, high = np.where(is_one_turn, low, least), np.where(is_one_turn, high, most)
        return between(1.0 * is_one_turn[None], low, high, least, most)


class SignBit(Operation):
    """1 or -1. A graph does not follow the sign of a zero, so at 0 it may be either."""

    def values(self, operands: Array) -> Array:
        return np.where(np.isnan(operands[0]), np.nan, np.copysign(1.0, operands[0]))

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        return without_slopes(
            1, np.where(lower[0] > 0, 1.0, -1.0), np.where(upper[0] < 0, -1.0, 1.0)
        )


class Bessel(Operation):
    """J of a whole order. Neither it nor any of its derivatives is larger than 1."""

    def __init__(self, order: int) -> None:
        self.order = order

    def values(self, operands: Array) -> Array:
        return jv(self.order, operands[0])

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        centre, radius = (lower[0] + upper[0]) / 2, (upper[0] - lower[0]) / 2
        value, slope = jv(self.order, centre), jvp(self.order, centre)
        error = radius**2 / 2 + COEFFICIENT_ROUNDING
        reach = np.abs(slope) * radius + error
        ends = np.fmax(value - reach, -1.0), np.fmin(value + reach, 1.0)
        return Relaxation(slope[None], value - slope * centre, error, *ends)


class Where(Operation):
    """Its second operand where the first is from `low` to `high`, and else the third.

    It may jump, so a box that meets both sides gets the hull of their ranges.
    """

    may_be_undefined, is_strict = True, False

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low[:, None], high[:, None]

    def values(self, operands: Array) -> Array:
        subject, inside, outside = operands
        found = np.where((self.low <= subject) & (subject <= self.high), inside, outside)
        return np.where(np.isnan(subject), np.nan, found)

    def relax(self, lower: Array, upper: Array) -> Relaxation:
        return self._of_sides(self._sides(lower, upper), lower, upper)

    def with_gaps(
        self, lower: Array, upper: Array, is_partial: Array, is_void: Array
    ) -> Relaxation:
        may_come = self._sides(lower, upper)
        counts = may_come & ~is_void[1:]
        found = self._of_sides(counts, lower, upper)
        found.is_partial = is_partial[0] | (may_come & is_partial[1:]).any(axis=0)
        found.is_void = is_void[0] | ~counts.any(axis=0)
        return found

    def _sides(self, lower: Array, upper: Array) -> Array:
        misses = (upper[0] < self.low) | (lower[0] > self.high)
        return ~np.array([misses, (self.low <= lower[0]) & (upper[0] <= self.high)])

    @staticmethod
    def _of_sides(counts: Array, lower: Array, upper: Array) -> Relaxation:
        is_open, is_any = counts.all(axis=0), counts.any(axis=0)
        least = np.where(is_any, np.where(counts, lower[1:], np.inf).min(axis=0), 0.0)
        most = np.where(is_any, np.where(counts, upper[1:], -np.inf).max(axis=0), 0.0)
        slopes = 1.0 * np.concatenate([np.zeros((1, *is_open.shape), bool), counts & ~is_open])
        found = between(
            slopes, np.where(is_open, least, 0.0), np.where(is_open, most, 0.0), least, most
        )
        found.blame = np.array([0.6, 0.2, 0.2])[:, None, None]
        return found


def without_slopes(operands: int, least: Array, most: Array) -> Relaxation:
    least, most = widened(least, most, FORMULA_ROUNDING)
    return between(np.zeros((operands, *least.shape)), least, most, least, most)
