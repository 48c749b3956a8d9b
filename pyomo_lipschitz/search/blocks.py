"""Tell whether a problem's nonlinear parts fall into many small blocks."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..node.run import Run
from ..terms.perspective import Perspective

# From so many blocks on, the master searches their parts faster than the tree would.
MANY_BLOCKS = 8
# And so many for each term of the largest. A few large ones are a network, which needs the tree.
BLOCKS_PER_TERM = 4


def has_many_blocks(run: Run) -> bool:
    """A block is terms that share columns. It counts if it holds a call or has a switch."""
    groups = [
        group for group in run.terms if group.has_costly_cuts or isinstance(group, Perspective)
    ]
    if sum(group.columns.shape[1] for group in groups) < MANY_BLOCKS or run.black_boxes:
        return False
    is_free = run.problem.lower < run.problem.upper
    edges = np.hstack(
        [np.array(np.broadcast_arrays(g.columns, g.columns[0])).reshape(2, -1) for g in run.terms]
    )
    # The parts of a separable call are tied by its row, as the pipes of a network are.
    ties = (
        np.broadcast_arrays(i.arguments, i.arguments[0])
        for i in run.given.implicits
        if i.knowledge.separable
    )
    edges = np.hstack([edges, *ties])
    edges = edges[:, is_free[edges].all(axis=0)]
    graph = coo_matrix((np.ones(edges.shape[1]), edges), (len(is_free),) * 2)
    block = connected_components(graph, directed=False)[1]
    sizes = np.unique(block[np.concatenate([g.columns[0] for g in groups])], return_counts=True)[1]
    return len(sizes) >= max(MANY_BLOCKS, BLOCKS_PER_TERM * int(sizes.max()))
