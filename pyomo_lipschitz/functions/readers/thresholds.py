"""Give trees the thresholds that they have in front of their scalers.

A scaler's result is rounded, and a tree compares that with a threshold which may be a scaled data
point. So the same scaling in another order or precision can take the other branch. Instead, each
threshold is replaced by the last unscaled number that the library's own arithmetic sends left.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...rows import Array
from ..graph.graph import GraphBuilder
from ..operations.forests import Forest, Tree

# A monotone function of one array, exactly as the library computes it.
Map = Callable[[Array], Array]
# Thresholds are sought up to this size, which single precision still holds.
LARGEST = 1e38

# For each builder, by signal: the signal that it is a scaled copy of, and the steps from there.
_SCALINGS: WeakKeyDictionary[GraphBuilder, dict[int, tuple[int, tuple[Map, ...]]]]
_SCALINGS = WeakKeyDictionary()


def source_of(builder: GraphBuilder, signal: int) -> tuple[int, tuple[Map, ...]]:
    return _SCALINGS.get(builder, {}).get(signal, (signal, ()))


def note_scaling(
    builder: GraphBuilder, before: Array, after: Array, formula: Callable[..., Array], *data: Any
) -> None:
    """The library computes each signal `after` as formula(before, *data), entry by entry."""
    entries = zip(*(part.ravel() for part in np.broadcast_arrays(before, after, *data)))
    for old, new, *own in entries:
        source, steps = source_of(builder, int(old))
        step: Map = lambda x, own=own: formula(x, *own)  # type: ignore[misc] # noqa: E731
        _SCALINGS.setdefault(builder, {})[int(new)] = source, (*steps, step)


def add_forest(
    builder: GraphBuilder, signals: Array, trees: Sequence[Tree], is_single: bool
) -> Array:
    """`is_single` says that the trees compare their features in single precision."""
    forest, sources = Forest(trees), []
    for feature, signal in enumerate(signals.tolist()):
        source, steps = source_of(builder, signal)
        steps += (lambda x: x.astype(np.float32),) * is_single
        sources.append(source)
        if steps and len(nodes := np.flatnonzero(forest.feature == feature)):
            forest.threshold[nodes], rises = _unscaled(forest.threshold[nodes], steps)
            if not rises:
                forest.left[nodes], forest.right[nodes] = forest.right[nodes], forest.left[nodes]
    return builder.apply(forest, *np.array(sources))


def _unscaled(thresholds: Array, steps: Sequence[Map]) -> tuple[Array, bool]:
    """The last numbers on the thresholds' lower side, by bisection; and whether the steps rise."""

    def scaled(x: Array) -> Array:
        with np.errstate(all="ignore"):
            for step in steps:
                x = step(x)
        return x.astype(float)

    thresholds, place = np.unique(thresholds, return_inverse=True)
    ends = scaled(np.array([-LARGEST, LARGEST]))
    rises, top = bool(ends[0] <= ends[1]), np.float64(LARGEST).view(np.int64)
    low, high = np.full(len(thresholds), -top), np.full(len(thresholds), top)
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        is_before = (scaled(_numbered(middle)) <= thresholds) == rises
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return _numbered(low)[place], rises


def _numbered(number: Array) -> Array:
    """The floats that have these places in the order of all floats."""
    return np.copysign(np.abs(number).view(np.float64), number)
