"""The paper's relaxation: each evaluation excludes an open box, by formulation (8)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from ...functions.enclosure.audit import checked_values
from ...outcome import Patch
from ...rows import Array, Rows
from ...run.node.node import Node
from ...run.node.pieces import PieceOwner
from ...run.node.reductions import Exclude, Reduction
from ...subsolvers.milp import Milp
from ...tolerances import FORMULA_ROUNDING, UNKNOWN_SLOPE

# Without a global constant, a radius is sought among so many halvings of the domain.
MOST_HALVINGS = 40


def iteration_bound(constraints: Iterable[tuple[Sequence[float], float]], tolerance: float) -> int:
    """The most iterations that `strategy="boxes"` can take, by the paper's Theorem 3.4.

    Each constraint is a pair: the widths of its arguments' ranges, and its max-norm constant.

    >>> iteration_bound([([6, 6], 12)], tolerance=1)
    5329
    """
    if not 0 < tolerance < math.inf:
        raise ValueError(f"tolerance must be finite and above 0, not {tolerance!r}.")
    total = 0
    for widths, lipschitz in constraints:
        if not all(0 <= number < math.inf for number in (*widths, lipschitz)):
            raise ValueError(
                f"Widths and constants must be finite and >= 0, not {widths!r}, {lipschitz!r}."
            )
        # Decimal fractions, so that 1 / 0.1 is 10 and the ceiling does not jump.
        steps = Fraction(str(float(lipschitz))) / Fraction(str(float(tolerance)))
        total += math.prod(math.ceil(Fraction(str(float(width))) * steps + 1) for width in widths)
    return total


class Exclusions:
    """The boxes that one black box's evaluations exclude from a node."""

    def __init__(self, box: PieceOwner, node: Node) -> None:
        self.box, self.family, self.member, self.columns = box, box.family, box.member, box.columns
        self._node = node
        self.lower, self.upper = node.lower[self.columns], node.upper[self.columns]
        # Where it is called. That is less than the node's box if it can be switched off.
        whole = box.whole(node.lower, node.upper)
        self._range = whole.lower[:, None], whole.upper[:, None]

    @property
    def centres(self) -> list[Array]:
        return [centre for centre, _ in self._node.excluded.get(self.box, ())]

    @property
    def radii(self) -> list[float]:
        return [radius for _, radius in self._node.excluded.get(self.box, ())]

    def exclude(self, point: Array, value: float) -> Iterator[Reduction]:
        """The box (4) around a violating point, unless the master has not heeded an earlier one."""
        radius = self._radius(point, value)
        # The box's sides are rounded, and must not move outward.
        radius -= FORMULA_ROUNDING * (radius + np.abs(point).max())
        if radius > 0 and not self._is_excluded(point, depth=0.5):
            yield Exclude(self.box, point, radius)

    def sample(self, most: int) -> Iterator[Reduction]:
        """Remark 3.5: exclude around an even grid, largest first, skipping excluded points."""
        moving = self.lower < self.upper
        count = int(most ** (1 / max(moving.sum(), 1)) + 1e-9)
        if count < 1:
            return
        unit = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
        lines = [
            low + unit * (high - low) if high > low else [low]
            for low, high in zip(self.lower, self.upper)
        ]
        points = np.array(np.meshgrid(*lines)).reshape(len(lines), -1)
        owner = np.full(points.shape[1], self.member)
        points = self.family.snap(owner, points, *self._range)
        values = checked_values(self.family, owner, points)
        violations = self.family.violation(owner, values)
        for k in np.argsort(-violations, kind="stable"):
            if violations[k] > self.family.tolerance[self.member] and not self._is_excluded(
                points[:, k], depth=0.0
            ):
                yield from self.exclude(points[:, k], values[k])

    def patches(self) -> list[Patch]:
        no_cuts = np.empty((0, len(self.columns))), np.empty(0)
        return [Patch(c - r, c + r, *no_cuts) for c, r in zip(self.centres, self.radii)]

    def add_to(self, milp: Milp) -> Milp:
        if not self.radii:
            return milp
        centres, radii = np.array(self.centres), np.array(self.radii)[:, None]
        box_lower, box_upper = centres - radii, centres + radii
        # The boxes are open: a side past the domain offers no way out, so its binary is 0.
        way_out = np.stack([box_upper <= self.upper, box_lower >= self.lower])
        box_lower, box_upper = np.maximum(box_lower, self.lower), np.minimum(box_upper, self.upper)
        above, below = len(milp.cost) + np.arange(way_out.size).reshape(way_out.shape)

        def rows(z: Array, factor: Array, lower: Array | float, upper: Array | float) -> Rows:
            columns = np.stack(np.broadcast_arrays(self.columns, z), axis=-1).reshape(-1, 2)
            values = np.column_stack([np.ones(z.size), factor.ravel()])
            low, high = (np.broadcast_to(side, z.shape).ravel() for side in (lower, upper))
            return Rows.from_table(columns, values, low, high)

        sides = np.hstack([above, below])
        when = self.family.when[self.member]
        if when < 0:
            one_side = Rows.from_table(sides, np.ones(sides.shape), 1.0, np.inf)
        else:
            columns = np.column_stack([sides, np.full(len(sides), when)])
            one_side = Rows.from_table(columns, np.where(columns == when, -1.0, 1.0), 0.0, np.inf)
        parts = [
            rows(above, box_upper - self.upper, -np.inf, box_upper),  # (8b)
            rows(above, self.lower - box_upper, self.lower, np.inf),  # (8c)
            rows(below, self.upper - box_lower, -np.inf, self.upper),  # (8d)
            rows(below, box_lower - self.lower, box_lower, np.inf),  # (8e)
            one_side,  # (8f)
        ]
        return milp.with_columns(way_out.ravel() * 1.0, True).with_rows(*parts)

    def _is_excluded(self, point: Array, depth: float) -> bool:
        """Whether the point lies inside a box, by more than this share of its radius."""
        if not self.radii:
            return False
        distances = np.abs(np.array(self.centres) - point).max(axis=1)
        return bool(np.any(distances < (1 - depth) * np.array(self.radii)))

    def _radius(self, point: Array, value: float) -> float:
        family, member = self.family, self.member
        everything = 2 * float((self.upper - self.lower).max()) + 1.0
        slopes = np.maximum(-family.slope_low, family.slope_high)[:, member] * (
            self.lower < self.upper
        )
        inputs = family.inputs
        constant = min(slopes[:inputs].sum(), family.max_norm[member]) + slopes[inputs:].sum()
        if constant < UNKNOWN_SLOPE:
            return min(float(abs(value) - family.noise[member]) / (constant + 1e-200), everything)
        # Without a global constant, take the largest box that the other knowledge clears.
        owner = np.array([member])
        for radius in everything * 0.5 ** np.arange(MOST_HALVINGS):
            corners = (point + side * radius for side in (-1, 1))
            box = [np.clip(corner[:, None], *self._range) for corner in corners]
            whole = family.integer[:, owner]
            box = [
                np.where(whole, np.ceil(box[0]), box[0]),
                np.where(whole, np.floor(box[1]), box[1]),
            ]
            least, most = self.box.enclosure.value_range(owner, *box)
            if (least[0] > 0) if value > 0 else (most[0] < 0):
                return float(radius)
        return 0.0
