"""The lift of each arc: how the weight of the gas changes its pressure.

At rest, p^2 falls by the factor exp(-lift) along an arc, with lift = 2 g climb / (R_s z T). If each
pipe had the z of its own pressure, the lifts around a loop would not add up to 0, and the loop
would pump. So each node on a loop gets a potential, and an arc's lift is the difference between
those of its ends. The potentials fit the arcs' own lifts by least squares.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import coo_matrix, diags
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from .network import Arc


def balanced_lifts(mesh: Sequence[Arc], own: Mapping[str, float]) -> dict[str, float]:
    """By arc, the lift nearest to its own that fits a potential. Level arcs stay level."""
    place = {node: k for k, node in enumerate({e: None for a in mesh for e in (a.start, a.end)})}
    ends = np.array([(place[arc.start], place[arc.end]) for arc in mesh]).T
    lifts = np.array([own[arc.id] for arc in mesh])
    level = coo_matrix((np.ones((lifts == 0).sum()), ends[:, lifts == 0]), (len(place),) * 2)
    count, plateau = connected_components(level, directed=False)
    potential = np.zeros(count)
    if count > 1:
        entries = np.tile(np.arange(len(mesh)), 2), plateau[ends].ravel()
        signs = np.repeat([-1.0, 1.0], len(mesh))
        incidence = coo_matrix((signs, entries), (len(mesh), count)).tocsc()[:, 1:]
        # An error in z is a share of the lift, so steep arcs take most of the correction.
        weighted = incidence.T @ diags(1 / np.where(lifts == 0, 1.0, np.abs(lifts)))
        potential[1:] = spsolve((weighted @ incidence).tocsc(), weighted @ lifts)
    start, end = potential[plateau[ends]]
    return dict(zip((arc.id for arc in mesh), (end - start).tolist()))
