"""The loops of a network."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from scipy.cluster.hierarchy import DisjointSet

from .network import Arc


def meshes(arcs: Iterable[Arc]) -> list[list[Arc]]:
    """The arcs that lie on loops, in groups whose loops hang together. The rest are bridges."""
    arcs, neighbours = list(arcs), defaultdict(list)
    for arc in arcs:
        neighbours[arc.start].append(arc.end)
        neighbours[arc.end].append(arc.start)
    parent, depth = _spanning_forest(neighbours)
    # Each arc outside the forest closes a loop, which merges the nodes along it.
    merged, highest, in_forest = DisjointSet(neighbours), {n: n for n in neighbours}, set()
    for arc in arcs:
        lower, upper = sorted((arc.start, arc.end), key=depth.__getitem__, reverse=True)
        if parent[lower] == upper and lower not in in_forest:
            in_forest.add(lower)
            continue
        while not merged.connected(arc.start, arc.end):
            node = max(
                (highest[merged[end]] for end in (arc.start, arc.end)), key=depth.__getitem__
            )
            top = highest[merged[parent[node]]]
            merged.merge(node, parent[node])
            highest[merged[node]] = top
    groups = defaultdict(list)
    for arc in arcs:
        if merged.connected(arc.start, arc.end):
            groups[merged[arc.start]].append(arc)
    return list(groups.values())


def _spanning_forest(neighbours: dict[str, list[str]]) -> tuple[dict[str, str], dict[str, int]]:
    """Each node's parent and depth. A root is its own parent."""
    parent: dict[str, str] = {}
    depth: dict[str, int] = {}
    for root in neighbours:
        if root in parent:
            continue
        parent[root], depth[root], queue = root, 0, [root]
        for node in queue:
            for other in neighbours[node]:
                if other not in parent:
                    parent[other], depth[other] = node, depth[node] + 1
                    queue.append(other)
    return parent, depth
