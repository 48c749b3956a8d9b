"""Sums of decision trees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...rows import Array
from ...tolerances import EPSILON
from .operation import AffineBound, Encoder, Operation, without_slopes

# Points times trees, or boxes times nodes, that are followed at a time.
LARGEST_BATCH = 2**21
# In a MILP of more nodes, no subsolver is of use.
MOST_NODES = 60_000


@dataclass(frozen=True)
class Tree:
    """By node, from the root. A point goes left if its feature is at most the threshold.

    A leaf has the feature -1, and only leaves have a value.
    """

    feature: Array
    threshold: Array
    left: Array
    right: Array
    value: Array


class Forest(Operation):
    """All trees in one set of arrays. On a box, each tree is bounded by the leaves it reaches."""

    def __init__(self, trees: Sequence[Tree]) -> None:
        sizes = [len(tree.feature) for tree in trees]
        self.roots = np.cumsum(sizes) - sizes
        self.tree = np.repeat(np.arange(len(trees)), sizes)
        self.feature, self.threshold, left, right, self.value = (
            np.concatenate(part) for part in zip(*(vars(tree).values() for tree in trees))
        )
        self.work = len(self.tree) // 8
        self.left, self.right = left + self.roots[self.tree], right + self.roots[self.tree]

    def leaves(self, points: Array) -> Array:
        """By tree and point."""
        node = np.repeat(self.roots, points.shape[1])
        point, open_ = np.tile(np.arange(points.shape[1]), len(self.roots)), np.arange(len(node))
        while len(open_ := open_[self.feature[node[open_]] >= 0]):
            here = node[open_]
            goes_left = points[self.feature[here], point[open_]] <= self.threshold[here]
            node[open_] = np.where(goes_left, self.left[here], self.right[here])
        return node.reshape(len(self.roots), -1)

    def values(self, operands: Array) -> Array:
        points, size = operands.reshape(len(operands), -1), max(LARGEST_BATCH // len(self.roots), 1)
        parts = (points[:, k : k + size] for k in range(0, max(points.shape[1], 1), size))
        values = np.concatenate([self.value[self.leaves(part)].sum(axis=0) for part in parts])
        return np.where(np.isnan(points).any(axis=0), np.nan, values).reshape(operands.shape[1:])

    def slopes(self, operands: Array) -> Array:
        return np.zeros(operands.shape)

    @property
    def encoded_share(self) -> float:  # type: ignore[override]
        return len(self.tree) / MOST_NODES

    def encode(self, encoder: Encoder, operands: Array) -> Any:
        return encoder.forest(self, operands)

    def reached(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Each pair of a box and a node that it reaches, level by level."""
        box = np.repeat(np.arange(lower.shape[1]), len(self.roots))
        node, found = np.tile(self.roots, lower.shape[1]), []
        while len(node):
            found.append((box, node))
            box, node = box[is_inner := self.feature[node] >= 0], node[is_inner]
            left = lower[self.feature[node], box] <= self.threshold[node]
            right = upper[self.feature[node], box] > self.threshold[node]
            box = np.concatenate([box[left], box[right]])
            node = np.concatenate([self.left[node[left]], self.right[node[right]]])
        boxes, nodes = zip(*found)
        return np.concatenate(boxes), np.concatenate(nodes)

    def relax(self, lower: Array, upper: Array) -> AffineBound:
        axes, shape = len(lower), lower.shape[1:]
        lower, upper = lower.reshape(axes, -1), upper.reshape(axes, -1)
        size, ends = max(LARGEST_BATCH // len(self.tree), 1), []
        for part in (slice(k, k + size) for k in range(0, lower.shape[1], size)):
            box, node = self.reached(lower[:, part], upper[:, part])
            box, node = box[is_leaf := self.feature[node] < 0], node[is_leaf]
            found = np.full((2, lower[0, part].size, len(self.roots)), -np.inf)
            for side, sign in zip(found, (-1, 1)):
                np.maximum.at(side, (box, self.tree[node]), sign * self.value[node])
            ends.append(found.sum(axis=2) + EPSILON * len(self.roots) * np.abs(found).sum(axis=2))
        least, most = np.hstack(ends).reshape(2, *shape)
        return without_slopes(axes, -least, most)
