"""Black boxes of one argument. All their evaluations form a table, which every node reuses."""

from __future__ import annotations

import numpy as np

from ...functions.enclosure.family import Family
from ...rows import Array, Rows
from ...tolerances import FINEST_SPLIT, FORMULA_ROUNDING
from .group import Ranges, Terms, line_rows
from .knots import Knots
from .strips import Strips, supporting_slopes

# A range is covered by at least so many strips, unless its enclosure is thin already.
LEAST_STRIPS = 4
# An enclosure is thin below this share of the tolerance.
THIN = 1e-2
# Where in its range the envelope touches a function, as shares.
TOUCHES = (0.02, 0.5, 0.98)
# A cut may lose this share of its depth, or stop after so many rounds of halving strips.
CUT_LOSS, MOST_HALVINGS = 0.3, 10
# A cut stops halving when a member has more strips than this in its range.
MOST_STRIPS = 20_000


class Tables(Terms):
    """z = f(x), enclosed by `Strips` between the knots at which f was evaluated."""

    by_member = (*Terms.by_member, "_owner", "_thin")
    has_costly_cuts = True

    def __init__(self, family: Family, tolerance: float) -> None:
        super().__init__(family.columns, [member.implicit.sense for member in family.members])
        self.family, self._owner, self._knots = family, family.everyone, Knots(family)
        self._thin = THIN * tolerance + 3 * family.noise
        self._arrange()

    def _arrange(self) -> None:
        self._everyone = np.arange(len(self._owner))
        side, share, self._line_member = np.nonzero(
            np.repeat([[self.forbids_positive], [self.forbids_negative]], len(TOUCHES), axis=1)
        )
        self._line_sign, self._line_share = 1.0 - 2 * side, np.array(TOUCHES)[share]

    def strips(self, members: Array, lower: Array, upper: Array) -> Strips:
        """Those that cover the members' ranges within the problem's bounds, one group a member."""
        low, high = self._ranges(members, lower, upper)
        return self._strips(members, low, high)

    def implied_bounds(self, lower: Array, upper: Array) -> Ranges:
        strips = self.strips(self._everyone, lower, upper)
        firsts, ones = strips.firsts(), np.ones(self.columns.shape[1])
        mirrored = strips.signed(-ones)
        least, most = (s.floor_vertices()[1].min(axis=1) for s in (strips, mirrored))
        result = self.columns[1, strips.group]
        left, right = _where_below(strips, upper[result], strips.left, strips.right)
        left, right = _where_below(mirrored, -lower[result], left, right)
        is_live = left <= right
        low = np.minimum.reduceat(np.where(is_live, [left, least], np.inf), firsts, axis=1)
        high = np.maximum.reduceat(np.where(is_live, [right, -most], -np.inf), firsts, axis=1)
        return self.columns.ravel(), low.ravel(), high.ravel()

    def refine(self, lower: Array, upper: Array) -> bool:
        everyone = self._everyone
        low, high = self._ranges(everyone, lower, upper)
        strips = self._strips(everyone, low, high)
        middle, width = (strips.left + strips.right) / 2, (high - low)[strips.group]
        is_thick = strips.ceiling_at(middle) - strips.floor_at(middle) > self._thin[strips.group]
        is_coarse = is_thick & ((strips.end - strips.start) * (LEAST_STRIPS - 1) > width)
        coarse = np.flatnonzero(is_coarse)
        owner = strips.group[coarse]
        places = low[owner, None] + width[coarse, None] * (
            np.arange(LEAST_STRIPS + 1) / LEAST_STRIPS
        )
        is_inside = (strips.start[coarse, None] < places) & (places < strips.end[coarse, None])
        return self._insert(owner[np.nonzero(is_inside)[0]], places[is_inside])

    def envelope(self, lower: Array, upper: Array) -> Rows:
        members, sign = self._line_member, self._line_sign
        low, high = self._ranges(members, lower, upper)
        slope, offset = np.full((2, len(members)), np.nan)
        wide = np.flatnonzero(high - low > FINEST_SPLIT * np.abs(low))
        if len(wide):
            strips = self._strips(members[wide], low[wide], high[wide]).signed(sign[wide])
            slope[wide], offset[wide] = strips.lines_below(
                (low + self._line_share * (high - low))[wide]
            )
        return line_rows(self.columns[:, members], sign, slope, offset)

    def violations(self, point: Array) -> Array:
        """As far as the table can tell: the most that each may be."""
        strips, result = self.strips(self._everyone, point, point), point[self.columns[1]]
        above = (strips.ceiling_at(strips.left) - result) * self.forbids_positive
        below = (result - strips.floor_at(strips.left)) * self.forbids_negative
        excess = np.maximum(np.maximum(above, below) - 3 * strips.noise, 0.0)
        return self._one_sided(np.where(above > below, excess, -excess), np.abs(result))

    def cuts(
        self, lower: Array, upper: Array, point: Array, members: Array, resolution: Array
    ) -> Rows:
        """Each cut follows the knots' hull. Strips that would cost it much depth are halved."""
        at, result = self._ranges(members, point, point)[0], point[self.columns[1, members]]
        here = self._strips(members, at, at)
        doubt, excess = here.ceiling_at(at) - here.floor_at(at), here.chord_at(at) - result
        unsure = doubt > np.maximum(CUT_LOSS * np.abs(excess), 3 * here.noise)
        if self._insert(members[unsure], at[unsure]):
            excess = self._strips(members, at, at).chord_at(at) - result
        sign = np.where(excess > 0, 1.0, -1.0)
        low, high = self._ranges(members, lower, upper)
        inner = np.clip(at, low + FINEST_SPLIT * (high - low), high - FINEST_SPLIT * (high - low))
        matters = np.where(
            excess > 0, self.forbids_positive[members], self.forbids_negative[members]
        )
        open_ = np.flatnonzero(matters)
        for _ in range(MOST_HALVINGS):
            if len(open_):
                parts = (
                    part[open_]
                    for part in (members, sign, low, high, inner, sign * result, resolution)
                )
                open_ = open_[self._halve_shallow_strips(*parts)]
        slope, offset = self._strips(members, low, high).signed(sign).lines_below(inner)
        return line_rows(self.columns[:, members], sign, slope, np.where(matters, offset, np.nan))

    def _halve_shallow_strips(
        self,
        members: Array,
        sign: Array,
        low: Array,
        high: Array,
        at: Array,
        result: Array,
        resolution: Array,
    ) -> Array:
        """Returns which members gained knots."""
        strips = self._strips(members, low, high).signed(sign)
        ends, group = np.array([strips.left, strips.right]), strips.group
        knots = ends.T, strips.chord_at(ends).T
        slope = supporting_slopes(group, *knots, at)
        best = np.minimum.reduceat(strips.offsets(slope, *knots), strips.firsts())
        depth = slope * at + best - result
        allowed = np.maximum(CUT_LOSS * np.abs(depth), np.maximum(self._thin[members], resolution))
        is_shallow = strips.offsets(slope, *strips.floor_vertices()) < (best - allowed)[group]
        is_shallow &= ((depth > 0) & (np.bincount(group) < MOST_STRIPS))[group]
        places = ends.mean(axis=0)[is_shallow]
        has_grown = self._insert(members[group[is_shallow]], places)
        return (np.bincount(group, is_shallow) > 0) & has_grown

    def _ranges(self, members: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        family, columns = self.family, self.columns[0, members]
        least, most = family.lower[0, self._owner[members]], family.upper[0, self._owner[members]]
        low = np.minimum(np.maximum(lower[columns], least), most)
        return low, np.maximum(np.minimum(upper[columns], most), low)

    def _strips(self, members: Array, low: Array, high: Array) -> Strips:
        return self._knots.strips(self._owner[members], low, high)

    def _insert(self, members: Array, places: Array) -> bool:
        return self._knots.insert(self._owner[members], places)


def _where_below(strips: Strips, level: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """The part of each stretch in which the floor is at most `level`."""
    for knot, value, slope in (
        (strips.start, strips.start_value, strips.low),
        (strips.end, strips.end_value, strips.high),
    ):
        room = level - value + strips.noise + FORMULA_ROUNDING * np.abs(value)
        step = room / slope
        margin = FORMULA_ROUNDING * (np.abs(knot) + np.abs(step))
        right = np.where(slope > 0, np.fmin(right, knot + step + margin), right)
        left = np.where(slope < 0, np.fmax(left, knot + step - margin), left)
        left = np.where((slope == 0) & (room < 0), np.inf, left)
    return left, right
