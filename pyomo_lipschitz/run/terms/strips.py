"""Enclose a function of one argument by its values at knots and its slopes between them.

If the slope between knots a and b lies from `low` to `high`, the graph stays above both
f(a) + low (x - a) and f(b) - high (b - x), and below the two lines with the slopes exchanged. This
is the saw-tooth bound of Piyavskii (1972) and Shubert (1972), for signed slopes. It is piecewise
linear, so a line is below it if it is below its vertices.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...rows import Array
from ...tolerances import FORMULA_ROUNDING

# Exchanges towards the best slope of a line. Any slope gives a valid line.
EXCHANGES = 5


@dataclass(frozen=True)
class Strips:
    """One entry a strip. Those of one `group` follow each other, and cover `left` to `right`."""

    group: Array
    start: Array
    end: Array
    start_value: Array
    end_value: Array
    low: Array
    high: Array
    # How far the values may be off.
    noise: Array
    # The part of the strip that is in question.
    left: Array
    right: Array

    def signed(self, sign: Array) -> Strips:
        """The strips of sign * f, with one sign a group."""
        sign = sign[self.group]
        low, high = sign * self.low, sign * self.high
        values = sign * self.start_value, sign * self.end_value
        slopes = np.minimum(low, high), np.maximum(low, high)
        ends = self.left, self.right
        return Strips(self.group, self.start, self.end, *values, *slopes, self.noise, *ends)

    def firsts(self) -> Array:
        return np.searchsorted(self.group, np.arange(self.group[-1] + 1))

    def floor_at(self, x: Array) -> Array:
        falling = self.start_value + self.low * (x - self.start)
        return np.maximum(falling, self.end_value - self.high * (self.end - x)) - self.noise

    def ceiling_at(self, x: Array) -> Array:
        rising = self.start_value + self.high * (x - self.start)
        return np.minimum(rising, self.end_value - self.low * (self.end - x)) + self.noise

    def chord_at(self, x: Array) -> Array:
        share = (x - self.start) / (self.end - self.start + 1e-300)
        return self.start_value + share * (self.end_value - self.start_value)

    def floor_vertices(self) -> tuple[Array, Array]:
        """The floor's two ends and its kink, as places and heights: by strip and vertex."""
        width, low, high = self.end - self.start, self.low, self.high
        rise = self.end_value - self.start_value
        step = np.minimum(np.fmax((high * width - rise) / (high - low), 0.0), width)
        # The gentler line gives the height without magnifying the rounding of the place.
        height = np.where(
            np.abs(low) <= np.abs(high),
            self.start_value + low * step,
            self.end_value - high * (width - step),
        )
        kink, at_left = self.start + step, self.floor_at(self.left)
        # Beside a steep line, a kink that rounding has put just outside is still the lowest point.
        nearest = np.minimum(np.maximum(kink, self.left), self.right)
        is_inside = np.abs(kink - nearest) <= FORMULA_ROUNDING * self._farthest()
        places = self.left, np.where(is_inside, nearest, self.left), self.right
        heights = (
            at_left,
            np.where(is_inside, height - self.noise, at_left),
            self.floor_at(self.right),
        )
        return np.array(places).T, np.array(heights).T

    def lines_below(self, at: Array) -> tuple[Array, Array]:
        """For each group, the slope and offset of the line under the floor that is highest `at`."""
        places, heights = self.floor_vertices()
        slope = supporting_slopes(self.group, places, heights, at)
        return slope, np.minimum.reduceat(self.offsets(slope, places, heights), self.firsts())

    def offsets(self, slope: Array, places: Array, heights: Array) -> Array:
        """By strip, the highest offset that keeps its group's line below these points."""
        slope = slope[self.group, None]
        size = np.abs(heights) + 2 * np.abs(slope) * self._farthest()[:, None]
        return (heights - slope * places - FORMULA_ROUNDING * size).min(axis=1)

    def _farthest(self) -> Array:
        return np.maximum(np.abs(self.start), np.abs(self.end))


def supporting_slopes(group: Array, places: Array, heights: Array, at: Array) -> Array:
    """For each group of points, the slope of their lower hull at this place."""
    group = np.repeat(group, places.shape[1])
    distance, heights = places.ravel() - at[group], heights.ravel()
    firsts = np.searchsorted(group, np.arange(len(at)))
    # Complex numbers compare by their real part first, so a minimum brings its point along.
    sides = [np.where(is_other, np.inf, heights) for is_other in (distance > 0, distance <= 0)]
    scores, slope = np.empty(len(group), complex), np.zeros(len(at))
    scores.imag = distance
    for _ in range(EXCHANGES):
        lift, lowest = slope[group] * distance, []
        for side in sides:
            scores.real = side - lift
            lowest.append(np.minimum.reduceat(scores, firsts))
        between = lowest[1] - lowest[0]
        turn = between.real / between.imag
        slope = slope + np.where(np.isfinite(turn), turn, 0.0)
    return slope
