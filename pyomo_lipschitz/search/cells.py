"""Branch and bound on the cells of the reduced space, beside the tree.

A cell takes microseconds and a node milliseconds, but a node's LP sees more. Both bound the whole
problem. They take turns, and the one whose bound is ahead gets most of the work.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..enclosure.graph_surface import GraphSurface, Slice
from ..enclosure.minimum import MinimumSearch
from ..heuristics.local_search import LocalSearch
from ..node.backoff import Backoff
from ..node.gate import Pruned
from ..node.node import Node
from ..node.reductions import DualBound
from ..node.run import Run
from ..reduced.sampling import evolved, ranked
from ..reduced.space import ReducedSpace, reduced_space
from ..rows import Array
from ..terms.surfaces import Surfaces

NAME, POINTS = "cells", "sampled points"
# A turn, in batches of cells: when they are ahead, and when not.
LONG_TURN, SHORT_TURN = 40, 0.5
# A master's simplex iterations that take as long as one batch.
ITERATIONS_PER_BATCH = 2000
# With so few inputs, cells are tried before the first LP.
FEW_INPUTS = 4
# A round costs at least this share of a batch.
LEAST_ROUND = 0.2


class CellSearch:
    def __init__(self, run: Run, root: Node, space: ReducedSpace) -> None:
        self._run, self._space, self._node = run, space, root.copy()
        axes = range(len(space.lower))
        surface = GraphSurface(
            [Slice(space.graph, tuple(axes), (0.0,) * len(axes), tuple(space.integer.tolist()))]
        )
        box, limits = (space.lower, space.upper), (space.least, space.most)
        self._search = MinimumSearch(surface, box, limits, run.clock, run.settings.max_cells)
        self._batch, self._descents, self._backoff = surface.batch, LocalSearch(run), Backoff(31)

    @staticmethod
    def of(run: Run, root: Node) -> CellSearch | None:
        count = len(run.given.cost)
        if run.has_many_blocks:
            return None
        with run.statistics.measure(NAME):
            space = reduced_space(run.given, root.lower[:count], root.upper[:count])
        return CellSearch(run, root, space) if space else None

    @property
    def bound(self) -> float:
        return self._node.bound

    def start(self) -> bool:
        """Where cuts are weak, on functions of many inputs, cells go first. Returns if they did."""
        surfaces = [terms for terms in self._run.terms if isinstance(terms, Surfaces)]
        is_wide = any(not own.finder.has_grid and not own.surface.has_trees for own in surfaces)
        goes_first = is_wide or len(self._space.lower) <= FEW_INPUTS
        if goes_first or any(s.unfolds for s in surfaces):
            self._run.try_points(POINTS, self._near(evolved(self._space, self._run.clock)))
        if goes_first:
            self._work(LONG_TURN)
        return goes_first

    def take_turn(self, tree_bound: float, master_iterations: int) -> None:
        masters = master_iterations / ITERATIONS_PER_BATCH
        self._work(LONG_TURN + 4 * masters if self.bound > tree_bound else SHORT_TURN + masters / 4)

    def _work(self, batches: float) -> None:
        run, search = self._run, self._search
        with suppress(Pruned):
            while batches > 0 and not search.is_done and not run.closes(self.bound):
                before = search.cells
                with run.statistics.measure(NAME):
                    search.advance(run.cutoff)
                batches -= max((search.cells - before) / self._batch, LEAST_ROUND)
                run.try_points(POINTS, self._from_cells())
                run.gate.apply(NAME, self._node, [DualBound(search.bound())])

    def _from_cells(self) -> Iterator[Array]:
        run, promising = self._run, self._search.promising
        if promising.shape[1]:
            points, objectives = ranked(self._space, promising)
            if objectives[0] < (before := run.cutoff):
                yield from self._near(points[:, 0])
            elif len(self._space.least) > 1 and self._backoff.is_due():
                # Along a limit, the best cells hold few solutions, so a descent has to find them.
                yield from self._near(promising[:, 0])
                self._backoff.report(run.objective < before)

    def _near(self, inputs: Array) -> Iterator[Array]:
        point = self._space.point(np.where(self._space.integer, np.rint(inputs), inputs))
        yield point
        yield from self._descents.polish(self._node, np.nan_to_num(point))
