"""The mean-value form: what one evaluation, in a cell or not, proves about that cell.

If the slope of G along axis j lies between low_j and high_j, then for any point p

    G(x) >= G(p) + sum_j min(low_j (x_j - p_j), high_j (x_j - p_j)),

and with a max-norm constant L also G(x) >= G(p) - L max_j |x_j - p_j|, which is the paper's
exclusion test. Both make a.x - m G(x) at most a convex function, whose maximum is at a corner.
That maximum is least for the point p of Baumann, "Optimal centered forms", BIT 28 (1988).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...rows import Array
from ...tolerances import FUNCTION_ROUNDING, UNKNOWN_SLOPE
from .cells import Cells, box_support
from .family import Family

# Even an axis that adds nothing to the bound is halved in the end: it may hide an empty half.
IDLE_AXIS_WEIGHT = 0.02


@dataclass
class Expansion:
    """One point for each cell. The methods take G there; NaN if that is unknown."""

    form: MeanValueForm
    activity: Array
    # Remainder bounds from the point to anywhere in the cell: how far G can fall, and how far the
    # Lagrangian a.x - m G can rise.
    remainder: Array
    gain: Array

    def least(self, value: Array) -> Array:
        return _surely(value, self.form.noise) - self.remainder

    def support(self, value: Array) -> Array:
        form, peak = self.form, self.activity + self.gain
        return support_from(
            value, form.noise, form.cells.multiplier, self.remainder, peak, form.top
        )


def support_from(
    value: Array, noise: Array, multiplier: Array, remainder: Array, peak: Array, top: Array
) -> Array:
    """The bound on a cell's solutions. `peak` is the point's activity plus the gain."""
    value = _surely(value, noise)
    return np.where(value > remainder, -np.inf, np.fmin(peak - multiplier * value, top))


def _surely(value: Array, noise: Array) -> Array:
    return value - noise - FUNCTION_ROUNDING * np.abs(value)


class MeanValueForm:
    def __init__(self, family: Family, cells: Cells) -> None:
        self._family, self.cells = family, cells
        self.top = box_support(cells.direction, cells.lower, cells.upper)
        self.noise = family.noise[cells.owner]
        low, high, self._max_norm = family.slopes(cells.owner, cells.lower, cells.upper)
        if family.has_result or not family.is_symmetric:
            low, high = low * cells.sign, high * cells.sign
            low, high = np.minimum(low, high), np.maximum(low, high)
        self._low, self._high = low, high
        # The least and the greatest slope of a.x - m G.
        self._least = cells.direction - cells.multiplier * high
        self._most = cells.direction - cells.multiplier * low

    def placement(self, is_only_monotone: bool) -> tuple[Array, Array]:
        """At which share of its width to evaluate each cell, and what each axis then adds."""
        family, cells, inputs = self._family, self.cells, self._family.inputs
        up, down = np.maximum(self._most, 0.0), np.maximum(-self._least, 0.0)
        share, width = up / (up + down + 1e-300), cells.upper - cells.lower
        looseness = (down * share + IDLE_AXIS_WEIGHT * (self._most - self._least)) * width
        if family.has_max_norm:
            joint = self._max_norm < UNKNOWN_SLOPE
            share[:inputs] = np.where(joint, 0.5, share[:inputs])
            looseness[:inputs] = np.where(joint, width[:inputs], looseness[:inputs])
        if is_only_monotone:
            share = np.where(self._high - self._low >= UNKNOWN_SLOPE, np.round(share), share)
            looseness = width * np.maximum(family.steepness[:, cells.owner], 1e-300)
        return share, looseness

    def centres(self, is_only_monotone: bool) -> tuple[Array, Array]:
        """The same, with the points themselves."""
        cells, (share, looseness) = self.cells, self.placement(is_only_monotone)
        point = np.where(share < 1, cells.lower + share * (cells.upper - cells.lower), cells.upper)
        return self._family.snap(cells.owner, point, cells.lower, cells.upper), looseness

    def at(self, point: Array, is_inside: bool = False) -> Expansion:
        cells = self.cells
        changes = self.changes(cells.lower - point, cells.upper - point, is_inside)
        return Expansion(self, (cells.direction * point).sum(axis=0), *changes)

    def changes(self, below: Array, above: Array, is_inside: bool) -> tuple[Array, Array]:
        """Both remainder bounds, for any step from `below` to `above`."""
        cells, inputs = self.cells, self._family.inputs
        # From inside, each way has only one slope that can be the worst.
        rises = np.minimum(self._low * above, self._high * below)
        gains = np.maximum(self._most * above, self._least * below)
        if not is_inside:
            rises = np.minimum(rises, np.minimum(self._high * above, self._low * below))
            gains = np.maximum(gains, np.maximum(self._least * above, self._most * below))
        remainder, gain = -rises.sum(axis=0), gains.sum(axis=0)
        if self._family.has_max_norm:
            cube = self._max_norm * np.maximum(above, -below)[:inputs].max(axis=0)
            own = box_support(cells.direction[:inputs], below[:inputs], above[:inputs])
            remainder = np.minimum(remainder, cube - rises[inputs:].sum(axis=0))
            gain = np.minimum(gain, own + cells.multiplier * cube + gains[inputs:].sum(axis=0))
        return remainder, gain
