"""A graph of sums, ReLUs and trees as a MILP, on one box.

A ReLU that can be on or off gets a binary, with the big-M of its operand's range. A forest gets a
binary for each threshold and a weight for each leaf: Misic, "Optimization of tree ensembles",
Operations Research 68 (2020).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags, vstack

from ...rows import Array
from ..operations.forests import Forest
from .affine_forms import AffineForms
from .graph import LARGEST_BATCH, Graph

# The ranges of the signals come from up to so many parts of the box.
MOST_PARTS = 256


@dataclass(frozen=True)
class Encoding:
    """matrix @ u <= 0, and == 0 in the `equations`, for u in [0, 1]. The first column is 1.

    The next ones are the free inputs and then the outputs, each from `low` across `width`.
    """

    matrix: Any
    equations: Array
    # The rows that keep an operand on its side of a threshold.
    sides: Array
    is_binary: Array
    low: Array
    width: Array
    # For each threshold on a single free input: that input, what defines the test, and its binary.
    tests: list[tuple[int, Hashable, int]]


def has_trees(graph: Graph) -> bool:
    return any(isinstance(step.operation, Forest) for step in graph.needed_steps)


def can_encode(graph: Graph) -> bool:
    """Each kind of operation has its own room."""
    shares: dict[type, float] = defaultdict(float)
    for step in graph.needed_steps:
        shares[type(step.operation)] += step.operation.encoded_share
    return max(shares.values(), default=0.0) <= 1


def encode(graph: Graph, lower: Array, upper: Array, free: list[int]) -> Encoding:
    """The inputs that are not `free` have equal bounds."""
    return _MilpWriter(graph, lower, upper, free).result()


def _ranges(graph: Graph, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Of every signal."""
    low, high, axes = lower[:, None], upper[:, None], np.flatnonzero(lower < upper).tolist()
    most = (
        1 if has_trees(graph) else min(MOST_PARTS, LARGEST_BATCH // graph.size // (len(axes) + 1))
    )
    for axis in (axes * 8)[: max(most, 1).bit_length() - 1]:
        middle, count = (low[axis] + high[axis]) / 2, low.shape[1]
        low, high = np.tile(low, 2), np.tile(high, 2)
        high[axis, :count] = low[axis, count:] = middle
    found = AffineForms(graph, low, high)
    return found.least.min(axis=1), found.most.max(axis=1)


class _MilpWriter:
    """A signal is a row of a sparse matrix: its coefficients on the columns."""

    def __init__(self, graph: Graph, lower: Array, upper: Array, free: list[int]) -> None:
        self._least, self._most = least, most = _ranges(graph, lower, upper)
        self._is_binary, self._rows = [False], list[tuple[Any, bool, bool]]()
        self._room = (
            1
            + 2 * graph.size
            + sum(
                len(s.operation.tree) * s.operands.shape[1]
                for s in graph.needed_steps
                if isinstance(s.operation, Forest)
            )
            + len(graph.outputs)
        )
        self._tests, self._free = list[tuple[int, Hashable, int]](), len(free)
        own = np.r_[free, graph.outputs].astype(int)
        self._low, self._width = least[own], (most - least)[own]
        ends = self._constant(self._low) + diags(self._width) @ self._new(len(own))
        line = len(free) + np.arange(graph.inputs)
        line[free] = np.arange(len(free))
        self._forms = vstack([ends[: len(free)], self._constant(lower)]).tocsr()[line]
        for step in graph.needed_steps:
            skipped = csr_matrix((step.results.start - self._forms.shape[0], self._room))
            found = step.operation.encode(self, step.operands)
            self._forms = vstack([self._forms, skipped, found]).tocsr()
        self._add(ends[len(free) :] - self._forms[graph.outputs], is_equation=True)

    def result(self) -> Encoding:
        parts, equations, sides = zip(*self._rows)
        counts, matrix = [part.shape[0] for part in parts], vstack(parts).tocsr()
        matrix = matrix[:, : len(self._is_binary)]
        largest = abs(matrix[:, 1:]).max(axis=1).toarray()[:, 0]
        matrix = diags(1 / np.where(largest > 0, largest, np.inf)) @ matrix
        kinds = np.repeat(equations, counts), np.repeat(sides, counts)
        return Encoding(
            matrix.tocsr(), *kinds, np.array(self._is_binary), self._low, self._width, self._tests
        )

    def _new(self, count: int, is_binary: bool = False) -> Any:
        columns = len(self._is_binary) + np.arange(count)
        self._is_binary += [is_binary] * count
        return csr_matrix((np.ones(count), (np.arange(count), columns)), (count, self._room))

    def _constant(self, numbers: Array) -> Any:
        lines = np.arange(len(numbers))
        return csr_matrix((numbers, (lines, 0 * lines)), (len(numbers), self._room))

    def _add(self, rows: Any, is_equation: bool = False, is_side: bool = False) -> None:
        self._rows.append((rows, is_equation, is_side))

    def linear(self, matrix: Any, operands: Array, bias: Array) -> Any:
        return matrix @ self._forms[operands] + self._constant(bias)

    def forest(self, forest: Forest, operands: Array) -> Any:
        return vstack([self._forest(forest, own) for own in operands.T])

    def relu(self, operands: Array) -> Any:
        forms, low, high = self._forms[operands], self._least[operands], self._most[operands]
        found = diags(1.0 * (low >= 0)) @ forms
        if len(open_ := np.flatnonzero((low < 0) & (high > 0))):
            forms, low, high = forms[open_], low[open_], high[open_]
            share, is_on = self._new(len(open_)), self._new(len(open_), is_binary=True)
            value = diags(high) @ share
            self._add(forms - value)
            self._add(share - is_on)
            self._add(value - forms + self._constant(low) - diags(low) @ is_on)
            found = found + _selection(open_, len(operands)).T @ value
        return found

    def _forest(self, forest: Forest, operands: Array) -> Any:
        low, high = self._least[operands], self._most[operands]
        nodes = forest.reached(low[:, None], high[:, None])[1]
        leaves, inner = nodes[forest.feature[nodes] < 0], nodes[forest.feature[nodes] >= 0]
        weights = self._new(len(leaves))
        trees = _selection(forest.tree[leaves], len(forest.roots)).T
        self._add(trees @ weights - self._constant(np.ones(len(forest.roots))), is_equation=True)
        feature, threshold = forest.feature[inner], forest.threshold[inner]
        splits = inner[(low[feature] <= threshold) & (threshold < high[feature])]
        if len(splits):
            cuts, cut = np.unique(
                np.c_[forest.feature[splits], forest.threshold[splits]], axis=0, return_inverse=True
            )
            is_above = self._thresholds(operands, cuts[:, 0].astype(int), cuts[:, 1])[cut.ravel()]
            below = _leaves_below(forest, leaves) @ weights
            self._add(below[forest.left[splits]] + is_above - self._constant(np.ones(len(splits))))
            self._add(below[forest.right[splits]] - is_above)
        return csr_matrix(forest.value[leaves]) @ weights

    def _thresholds(self, operands: Array, feature: Array, place: Array) -> Any:
        """A binary for each, which is 1 if the operand is above it. They come sorted."""
        is_above, low, high = (
            self._new(len(place), True),
            self._least[operands],
            self._most[operands],
        )
        is_same = feature[1:] == feature[:-1]
        self._add((is_above[1:] - is_above[:-1])[np.flatnonzero(is_same)])
        before = np.where(np.r_[False, is_same], np.roll(place, 1), low[feature])
        after = np.where(np.r_[is_same, False], np.roll(place, -1), high[feature])
        used, first, line = np.unique(feature, return_index=True, return_inverse=True)
        sums, forms = _selection(line, len(used)).T, self._forms[operands[used]]
        least = self._constant(low[used]) + sums @ diags(place - before) @ is_above
        most = self._constant(place[first]) + sums @ diags(after - place) @ is_above
        self._add(vstack([least - forms, forms - most]), is_side=True)
        for form, own in zip(forms, np.split(np.arange(len(place)), first[1:])):
            columns = form.indices[(form.indices > 0) & (form.data != 0)]
            if len(columns) == 1 and columns[0] <= self._free:
                scaling, pairs = (
                    (form[0, 0], form[0, columns[0]]),
                    zip(place[own], is_above.indices[own]),
                )
                self._tests += [(int(columns[0]) - 1, (*scaling, at), int(y)) for at, y in pairs]
        return is_above


def _selection(chosen: Array, count: int) -> Any:
    lines = np.arange(len(chosen))
    return csr_matrix((np.ones(len(chosen)), (lines, chosen)), (len(chosen), count))


def _leaves_below(forest: Forest, leaves: Array) -> Any:
    """By node and leaf."""
    parent, inner = np.full(len(forest.tree), -1), np.flatnonzero(forest.feature >= 0)
    parent[forest.left[inner]] = parent[forest.right[inner]] = inner
    node, leaf, pairs = leaves, np.arange(len(leaves)), []
    while len(node):
        pairs.append((node, leaf))
        node, leaf = parent[node][parent[node] >= 0], leaf[parent[node] >= 0]
    nodes, owners = map(np.concatenate, zip(*pairs))
    return csr_matrix((np.ones(len(nodes)), (nodes, owners)), (len(parent), len(leaves)))
