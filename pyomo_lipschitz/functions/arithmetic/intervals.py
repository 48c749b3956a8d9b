"""Interval arithmetic on arrays of lower and upper ends, rounded outward. Ends may be infinite."""

from __future__ import annotations

import math

import numpy as np

from ...rows import Array
from ...tolerances import FORMULA_ROUNDING

Range = tuple[float, float]


def widened(least: Array, most: Array, share: float = FORMULA_ROUNDING) -> tuple[Array, Array]:
    return least * (1 - share * np.sign(least)), most * (1 + share * np.sign(most))


def multiplied(x_low: Array, x_high: Array, y_low: Array, y_high: Array) -> tuple[Array, Array]:
    ends = np.array([x_low * y_low, x_low * y_high, x_high * y_low, x_high * y_high])
    # An infinite end is never attained, so its product with 0 is 0.
    ends[np.isnan(ends)] = 0.0
    return widened(ends.min(axis=0), ends.max(axis=0))


def divided(
    z_low: Array, z_high: Array, y_low: Array, y_high: Array, may_be_zero: bool = True
) -> tuple[Array, Array]:
    """The x for which x y = z. If y may not be zero, then 0 / 0 does not stand for anything."""
    flip = y_low < 0
    near, far = np.where(flip, -y_high, y_low) + 0.0, np.where(flip, -y_low, y_high) + 0.0
    z_low, z_high = np.where(flip, -z_high, z_low), np.where(flip, -z_low, z_high)
    smaller, larger = (np.minimum, np.maximum) if may_be_zero else (np.fmin, np.fmax)
    least, most = smaller(z_low / near, z_low / far), larger(z_high / near, z_high / far)
    # A divisor on both sides of 0 leaves anything possible.
    is_signed = near >= 0
    least = np.where(is_signed & (least == least), least, -np.inf)
    most = np.where(is_signed & (most == most), most, np.inf)
    return widened(least if may_be_zero else np.where((far == 0) & is_signed, np.inf, least), most)


def product_range(first: Range, second: Range) -> Range:
    """`multiplied` for one pair, without NumPy's overhead, and not yet widened."""
    ends = [a * b if a and b else 0.0 for a in first for b in second]
    return min(ends), max(ends)


def widened_range(span: Range, share: float) -> Range:
    """`widened` for one range."""
    low, high = span
    return low * (1 - math.copysign(share, low)), high * (1 + math.copysign(share, high))
