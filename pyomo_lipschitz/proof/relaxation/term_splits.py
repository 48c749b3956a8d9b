"""Split the terms that a master's point violates although it lies in their convex hull."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...functions.arithmetic.ragged import spread
from ...rows import Array, Rows
from ...run.node.node import Node
from ...run.node.partitions import Partition
from ...run.node.reductions import Reduction, Repartition
from ...run.roles import RelaxationSolution, Separator
from ...run.terms.group import Terms
from ...run.terms.perspective import Perspective
from ...search.local.descent import Descent
from ...tolerances import EMPTY_MARGIN, FINEST_SPLIT
from .prices import resolutions

# A term is left alone if it is off by less than this share of the worst, each by its resolution.
MINOR = 0.1
# A split stays this share of the range from its ends.
EDGE = 0.2
# A term of one argument is first cut into so many equal parts, since the point would only move.
FIRST_PARTS = 6
# In a network each part makes the master harder. There it gets fewer, and a round splits only the
# terms that explain this share of the cost, at most so many.
NETWORK_PARTS, EXPLAINED, MOST_SPLITS = 4, 0.95, 8
# A term without a price counts this share of the dearest, so that the splits never stop.
UNPRICED = 1e-9


class TermSplits(Separator):
    """Each term whose violation matters to the objective, by the LP's multipliers."""

    name = "term splits"

    def is_due(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return relaxed.is_integral and not relaxed.is_follow_up

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        minor, sizes = resolutions(self.run, relaxed), {}
        for group, members in _splittable(node, relaxed).items():
            violations, resolution = relaxed.term_violations[group][members], minor[group][members]
            scale = np.where(resolution > 0, resolution, violations.max(initial=1.0))
            sizes[group] = members, violations / scale
        worst = max((size[size < np.inf].max(initial=0.0) for _, size in sizes.values()), default=0)
        for group, (members, size) in sizes.items():
            if len(members := members[size >= MINOR * worst]):
                splitting = _Splitting(node, relaxed, group, minor[group], FIRST_PARTS)
                yield from splitting.refine(members)


class NetworkSplits(TermSplits):
    @cached_property
    def _descent(self) -> Descent:
        return Descent(self.run)

    def reduce(self, node: Node, relaxed: RelaxationSolution) -> Iterator[Reduction]:
        descent = self._descent
        descent.descend(node, relaxed.point)
        assert descent.last is not None
        yield from split_costliest(node, relaxed, descent.steps.prices(descent.last))


def split_costliest(node: Node, relaxed: RelaxationSolution, prices: Array) -> Iterator[Reduction]:
    """Split the few terms whose violations explain why a descent from the point fared worse.

    `prices` are the multipliers where that descent ended. The LP's own are of no use in a network:
    its bound is far too low, and most of its terms are slack.
    """
    prices = prices + UNPRICED * (prices.max() or 1.0) / (node.upper - node.lower + 1.0)
    candidates = _splittable(node, relaxed)
    costs = {
        group: np.nan_to_num(relaxed.term_violations[group] * group.prices(prices))[members]
        for group, members in candidates.items()
    }
    ranked = np.sort(np.concatenate([np.zeros(1), *costs.values()]))[::-1]
    last = np.searchsorted(np.cumsum(ranked), EXPLAINED * ranked.sum())
    least = ranked[min(int(last), MOST_SPLITS - 1, len(ranked) - 1)]
    for group, members in candidates.items():
        if len(members := members[costs[group] >= least]):
            exactly = np.zeros(group.columns.shape[1])
            yield from _Splitting(node, relaxed, group, exactly, NETWORK_PARTS).refine(members)


def _splittable(node: Node, relaxed: RelaxationSolution) -> dict[Terms, Array]:
    """By group, the bounded members whose violation no cut has got rid of."""
    is_bounded = np.isfinite(node.upper - node.lower)
    return {
        group: members[is_bounded[group.columns[:, members]].all(axis=0)]
        for group, members in relaxed.uncut.items()
    }


class _Splitting:
    """It works on the terms in their own state, where they hold without a weight."""

    def __init__(
        self,
        node: Node,
        relaxed: RelaxationSolution,
        group: Terms,
        resolution: Array,
        first_parts: int,
    ) -> None:
        self._first_parts = first_parts
        self._node, self._group, self._resolution = node, group, resolution
        shape = group.columns.shape
        if isinstance(group, Perspective):
            self._plain, self._point = group.inner, group.own_point(relaxed.point)[0].reshape(shape)
            self._box = [end.reshape(shape) for end in group.own_bounds(node.lower, node.upper)]
        else:
            self._plain, self._point = group, relaxed.point[group.columns]
            self._box = [node.lower[group.columns], node.upper[group.columns]]
        self._violations = relaxed.term_violations[group]
        self._is_whole = relaxed.milp.integer[group.columns]

    def refine(self, members: Array) -> Iterator[Reduction]:
        low, high = self._box
        old = self._node.partitions.get(self._group) or Partition.of_boxes(
            members[:0], low[:, :0], high[:, :0]
        )
        fresh = np.setdiff1d(members, old.member)
        every = old.joined(Partition.of_boxes(fresh, low[:, fresh], high[:, fresh]))
        # The nearest part of each member holds its point.
        order = np.lexsort([every.distances(self._point), every.member])
        holders = order[np.searchsorted(every.member[order], members)]
        held, depth = self._with_cuts(self._clipped(every.take(holders)))
        is_split = np.isin(members, fresh) | ~(depth > self._violations[members] / 2)
        others = every.take(np.setdiff1d(np.arange(len(every.member)), holders))
        parents = held.take(np.flatnonzero(is_split))
        children = self._children(parents, fresh, others.member)
        found = others.joined(held.take(np.flatnonzero(~is_split))).joined(children)
        splits = len(children.member) - int(is_split.sum())
        # Where children are empty, there may be no more parts than before.
        inputs = slice(self._plain.inputs)
        is_same = all(
            np.array_equal(new[inputs], old[inputs])
            for new, old in ((children.lower, parents.lower), (children.upper, parents.upper))
        )
        if not is_same or not is_split.all():
            yield Repartition(self._group, found, max(splits, 0))

    def _clipped(self, parts: Partition) -> Partition:
        box = [end[:, parts.member] for end in self._box]
        return replace(parts, lower=np.clip(parts.lower, *box), upper=np.clip(parts.upper, *box))

    def _with_cuts(self, parts: Partition) -> tuple[Partition, Array]:
        """With a cut for the nearest point of each. Also returns how deep these are."""
        terms, every = self._plain.apart(parts.member), np.arange(len(parts.member))
        point, inputs = self._point[:, parts.member], slice(self._plain.inputs)
        point[inputs] = np.clip(point, parts.lower, parts.upper)[inputs]
        depth, members = np.zeros(len(every)), np.flatnonzero(terms.violations(point.ravel()))
        if len(members):
            box = parts.lower.ravel(), parts.upper.ravel()
            rows = terms.cuts(*box, point.ravel(), members, self._resolution[parts.member[members]])
            depth[members] = rows.excess(point.ravel()) if len(rows) else 0.0
            parts = _with_rows(parts, rows)
        return parts, depth

    def _children(self, parents: Partition, fresh: Array, with_others: Array) -> Partition:
        """The members `with_others` have further parts, so they need not keep a child."""
        inputs, member = self._plain.inputs, parents.member
        if not len(member):
            return parents
        width, every = (parents.upper - parents.lower)[:inputs], np.arange(len(member))
        point = np.clip(self._point[:, member], parents.lower, parents.upper)[:inputs]
        inner = np.minimum(point - parents.lower[:inputs], parents.upper[:inputs] - point) / (
            width + 1e-300
        )
        share = width / (self._box[1] - self._box[0] + 1e-300)[:inputs, member]
        axis = (share * (inner + EDGE / 10)).argmax(axis=0)
        low, size = parents.lower[axis, every], width[axis, every]
        counts = np.where(np.isin(member, fresh) & (inputs == 1), self._first_parts, 2)
        counts[size <= FINEST_SPLIT * (np.abs(low) + 1e-3)] = 1
        parent, place = spread(counts)
        at = np.clip((point[axis, every] - low) / (size + 1e-300), EDGE, 1 - EDGE)[parent]
        children, axis, every = parents.take(parent), axis[parent], np.arange(len(parent))
        is_whole, count = self._is_whole[axis, member[parent]], counts[parent]
        for ends, k in ((children.lower, place), (children.upper, place + 1)):
            border = low[parent] + size[parent] * np.where(count == 2, at, k / count)
            border = np.where(is_whole, np.floor(border) + (ends is children.lower), border)
            ends[axis, every] = np.where((k == 0) | (k == count), ends[axis, every], border)
        is_box = (children.lower <= children.upper).all(axis=0)
        return self._fitted(children.take(np.flatnonzero(is_box)), with_others)

    def _fitted(self, parts: Partition, with_others: Array) -> Partition:
        """With the ranges and the envelope of their own boxes, and a cut where the point is."""
        parts, terms = self._with_cuts(parts)[0], self._plain.apart(parts.member)
        low: Array = parts.lower.flatten()
        high: Array = parts.upper.flatten()
        terms.refine(low, high)
        parts = _with_rows(parts, terms.envelope(low, high))
        columns, least, most = terms.implied_bounds(low, high)
        np.fmax.at(low, columns, least)
        np.fmin.at(high, columns, most)
        low, high = low.reshape(parts.lower.shape), high.reshape(parts.lower.shape)
        margin = EMPTY_MARGIN * (np.abs(parts.lower) + np.abs(parts.upper) + 1e-3)
        is_empty = ~(low <= high + margin).all(axis=0)
        # A member keeps a part, since one without any is not restricted at all.
        is_kept = ~is_empty | ~np.isin(parts.member, np.r_[parts.member[~is_empty], with_others])
        low, high = (
            np.where(is_empty, own, found)
            for own, found in (
                (parts.lower, np.minimum(low, high)),
                (parts.upper, np.maximum(low, high)),
            )
        )
        return replace(parts, lower=low, upper=high).take(np.flatnonzero(is_kept))


def _with_rows(parts: Partition, rows: Rows) -> Partition:
    """The rows are on the columns of `Terms.apart`."""
    (line, own), part = np.divmod(rows.column, len(parts.member)), np.full(len(rows), -1)
    normal = np.zeros((len(parts.lower), len(rows)))
    normal[line, rows.row], part[rows.row] = rows.value, own
    for sign, side in ((1, rows.upper), (-1, rows.lower)):
        keep = (part >= 0) & np.isfinite(side)
        parts = parts.with_cuts(part[keep], sign * normal[:, keep], sign * side[keep])
    return parts
