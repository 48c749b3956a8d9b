"""Bessel functions of the first kind."""

from __future__ import annotations

import numpy as np
from scipy.special import jv, jvp

from ...rows import Array
from .operation import AffineBound, Operation, by_curvature


class Bessel(Operation):
    """J of a whole order. Neither it nor any of its derivatives is larger than 1."""

    def __init__(self, order: int) -> None:
        self.order = order

    def values(self, operands: Array) -> Array:
        return jv(self.order, operands[0])

    def slopes(self, operands: Array) -> Array:
        return jvp(self.order, operands)

    def relax(self, lower: Array, upper: Array) -> AffineBound:
        found = by_curvature(self, lower, upper, 1.0)
        found.least, found.most = np.fmax(found.least, -1.0), np.fmin(found.most, 1.0)
        return found
