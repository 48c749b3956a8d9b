"""Bounds on the arcs' flows that follow from the nomination and the network's loops."""

from __future__ import annotations

import math
from collections.abc import Callable

from .network import Arc, ControlValve, Network, Nomination, Station, Valve
from .topology import meshes

Range = tuple[float, float]


def flow_bounds(
    network: Network, nomination: Nomination, factor: float, capacity: Callable[[Arc], float]
) -> dict[str, Range]:
    """By arc. `factor` scales its own bounds, and `capacity` is what its pressures can drive.

    Gas flows downhill in pressure, so no arc carries more than enters the whole network, besides
    what goes round a loop. A station drives gas round a loop that no valve can shut, and so does
    an arc that has a least flow.
    """
    total = sum(max(high, 0) for _, high in nomination.supply.values())
    most = dict.fromkeys((arc.id for arc in network.arcs), total)
    for mesh in meshes(network.arcs):
        forced = factor * sum(max(arc.flow_min, -arc.flow_max, 0) for arc in mesh)
        most |= dict.fromkeys((arc.id for arc in mesh), total + forced)
    for mesh in meshes(a for a in network.arcs if not isinstance(a, Valve | ControlValve)):
        driven = sum(factor * max(arc.flow_max, 0) for arc in mesh if isinstance(arc, Station))
        # What a station has compressed must lose that pressure again on its way round.
        carried = sum(filter(math.isfinite, map(capacity, mesh))) if driven else 0.0
        for arc in mesh:
            most[arc.id] += min(driven, carried)
    bounds = {}
    for arc in network.arcs:
        low, high = factor * arc.flow_min, factor * arc.flow_max
        bounds[arc.id] = min(max(low, -most[arc.id]), high), max(min(high, most[arc.id]), low)
    return bounds
