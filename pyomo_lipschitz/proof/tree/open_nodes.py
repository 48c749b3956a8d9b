"""The open nodes, and which to take next."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from itertools import count

from ...run.node.node import Node
from ...run.run import Run

# Beyond this, the tree goes depth first, which adds one open node a level at most.
MOST_BYTES = 200 * 2**20
# A dive goes on while its bound is within this share of the gap from the best one.
DIVE_SHARE = 0.25
# Without an incumbent, a dive goes on for so many levels.
BLIND_DIVE = 200


class OpenNodes:
    """Best bound first, with dives into children."""

    def __init__(self, run: Run, root: Node) -> None:
        self._run = run
        self._heap: list[tuple[float, int, Node, int]] = []
        # What comes before the heap: the next node of a dive, and the nodes beyond the memory cap.
        self._stack = [root]
        self._order, self._bytes, self._dive = count(), 0, 0
        self._current: Node | None = None
        self._closed_bound = math.inf
        self.nodes = 0

    def bound(self) -> float:
        others = [node.bound for node in (*self._stack, self._current) if node is not None]
        return min(self._closed_bound, self._best_open(), *others)

    def next(self) -> Node | None:
        """A node that is left without `branch` or `drop` counts as closed at its bound."""
        if self._current is not None:
            self._closed_bound = min(self._closed_bound, self._current.bound)
        if self._stack:
            self._current = self._stack.pop()
        elif self._heap:
            _, _, self._current, size = heapq.heappop(self._heap)
            self._bytes, self._dive = self._bytes - size, 0
        else:
            self._current = None
        self.nodes += self._current is not None
        return self._current

    def drop(self) -> None:
        """Forget the current node. The run keeps its bound."""
        self._current = None

    def branch(self, children: Sequence[Node]) -> None:
        """Replace the current node by these. The first is the more promising."""
        first, second = children
        self._current, self._dive = None, self._dive + 1
        if self._bytes > MOST_BYTES:
            self._stack += [second, first]
            return
        best = min(self._best_open(), first.bound)
        if self._run.incumbent is None:
            dives = self._dive < BLIND_DIVE
        else:
            dives = first.bound - best <= DIVE_SHARE * (self._run.cutoff - best)
        self._push(second)
        if dives:
            self._stack.append(first)
        else:
            self._push(first)

    def _best_open(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def _push(self, node: Node) -> None:
        size = node.size_in_bytes()
        self._bytes += size
        heapq.heappush(self._heap, (node.bound, next(self._order), node, size))
