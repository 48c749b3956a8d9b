"""Integrate many initial value problems at once, each with its own steps. Nothing here is proven.

This is the pair of Dormand and Prince (1980), with SciPy's coefficients.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import RK45

from ...rows import Array
from ..graph.graph import Graph

MOST_STEPS = 1500


def integrated(
    graph: Graph, start: Array, given: Array, stops: Array, accuracy: float
) -> tuple[Array, Array]:
    """The times by step and problem, and the states by step, state and problem.

    The graph takes the time, the states and what is `given`. Time runs from 0 to 1, and each of the
    `stops` is met. A problem that fails stays short of 1.
    """
    count, problems = start.shape
    points, rates = np.vstack([np.zeros(problems), start, given]), np.empty((7, count, problems))

    def rate(time: Array, state: Array) -> Array:
        points[0], points[1 : count + 1] = time, state
        return graph.signals(points)[graph.outputs]

    time, state, step = np.zeros(problems), start, np.full(problems, accuracy**0.25)
    rates[0], size, times, states = rate(time, state), np.abs(start), [time], [state]
    for _ in range(MOST_STEPS):
        stop = stops[np.minimum(np.searchsorted(stops, time, "right"), len(stops) - 1)]
        length = np.minimum(step, stop - time)
        if not ((length > 0) & (step > 1e-13)).any():
            break
        for k in range(1, 6):
            rise = np.tensordot(RK45.A[k, :k], rates[:k], 1)
            rates[k] = rate(time + RK45.C[k] * length, state + length * rise)
        new = state + length * np.tensordot(RK45.B, rates[:6], 1)
        rates[6] = rate(time + length, new)
        allowed = accuracy * np.maximum(0.01 * size, np.abs(new)) + 1e-300
        error = (np.abs(length * np.tensordot(RK45.E, rates, 1)) / allowed).max(axis=0)
        is_good = (error <= 1) & (step > 1e-13)
        time = np.where(is_good, np.where(length < step, stop, time + length), time)
        state, rates[0] = np.where(is_good, new, state), np.where(is_good, rates[6], rates[0])
        size = np.maximum(size, np.abs(state))
        factor = np.fmin(np.fmax(0.9 * (error + 1e-300) ** -0.2, 0.2), 5.0)
        step = np.where(is_good & (length < step), step, np.minimum(length * factor, 1.0))
        times.append(time)
        states.append(state)
    return np.array(times), np.array(states)
