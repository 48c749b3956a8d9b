"""A trust region."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...rows import Array
from .landscape import Landscape


@dataclass
class TrustRegion:
    centre: Array
    lower: Array
    upper: Array
    # How far it reaches along each column, before the bounds cut it.
    reach: Array
    # How far inside each constraint a step should stay.
    margin: Array

    @staticmethod
    def around(landscape: Landscape, centre: Array, radius: float, margin: Array) -> TrustRegion:
        """It spans at least one step of each integer. Only the functions' arguments are held in."""
        reach = radius * landscape.scale(centre)
        reach = np.where(landscape.integer, np.maximum(np.rint(reach), 1.0), reach)
        centre = np.clip(np.nan_to_num(centre), landscape.lower, landscape.upper)
        is_held = landscape.is_argument | (
            landscape.is_input & ~(landscape.is_coupled & landscape.integer)
        )
        lower = np.where(is_held, np.maximum(centre - reach, landscape.lower), landscape.lower)
        upper = np.where(is_held, np.minimum(centre + reach, landscape.upper), landscape.upper)
        return TrustRegion(centre, lower, upper, reach, margin)
