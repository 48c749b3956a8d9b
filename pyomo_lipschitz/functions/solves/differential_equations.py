"""The solution of x' = f(t, x, p) from t = 0 to 1, as an operation on x(0) and p.

With u from -1 to 1 across the operands' box, x(t) is enclosed by c(t) + G(t) u + [-E(t), E(t)].

1. Each step of time gets a guessed box of states. On it, f is within e of a plane with the slopes A
   in x. All steps of all boxes are enclosed at once.
2. c and G follow the planes by the trapezoidal rule, as parabolas. By how much those miss the
   planes' equation is known exactly. That defect is added to e, so the error of our own
   integration is enclosed too.
3. E' = A E + e, with the sizes of A's entries off its diagonal. The diagonal keeps its sign, so a
   stable state damps its error. This is a differential inequality, as in Scott and Barton, "Bounds
   on the reachable sets of nonlinear control systems", Automatica 49 (2013).
4. If the enclosure lies strictly inside the guessed boxes, no solution can leave them, and it is
   proven. Otherwise it gives the next guess.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...rows import Array
from ...tolerances import FORMULA_ROUNDING
from ..graph.graph import Graph
from .inner_graph import Planes, Solve, inverses, planes
from .integration import integrated

# The steps of a first pass, and the most parts that each is then divided into.
STEPS, MOST_PARTS = 12, 64
# The error of the steps need not be below this share of a state's size.
FINEST = 2e-6
# A guess is wider than the last enclosure by this share of its spread.
INFLATION, MOST_GUESSES = 0.15, 4
# The first pass only measures slopes, on this share of the box.
SLIVER = 1e-5
ACCURACY, ROUGH_ACCURACY = 1e-8, 3e-4
# Steps times boxes that are held at a time.
MOST_STEPS_AT_ONCE = 60_000


@dataclass
class _Tube:
    """The arrays are by step, or by the time at a step's end, and then by box and state."""

    # c, and then the columns of G.
    forms: Array
    error: Array
    # What the states can reach within each step.
    least: Array
    most: Array


class DifferentialEquation(Solve):
    """The graph takes t, x and p. The results are x at each of the `stops`, and then a flag.

    The flag is 1 if the solution exists to the end, and else 0.
    """

    def __init__(self, graph: Graph, stops: Array) -> None:
        super().__init__(graph, stops.tobytes())
        self._stops, self._states = stops, len(graph.outputs)
        self.results = len(stops) * self._states + 1
        self.work = -(-8 * max(graph.size, graph.work) // self.results)

    def solved(self, operands: Array) -> Array:
        times, states = self._integrated(operands, self._stops, ACCURACY)
        has_ended, every = times[-1] >= 1, np.arange(len(operands))
        at = (times[:, None] >= self._stops[:, None]).argmax(axis=0)
        found = states[at, :, every].swapaxes(0, 1).reshape(len(operands), -1)
        return np.column_stack([np.where(has_ended[:, None], found, np.nan), has_ended])

    def _integrated(self, operands: Array, stops: Array, accuracy: float) -> tuple[Array, Array]:
        start, given = np.split(operands.T, [self._states])
        return integrated(self.graph, start, given, stops, accuracy)

    def enclosed(self, lower: Array, upper: Array) -> Planes:
        found = Planes.unknown(len(lower), self.results, lower.shape[1])
        found.centre[:, -1] = found.error[:, -1] = 0.5
        found.least[:, -1], found.most[:, -1] = 0.0, 1.0
        middle, radius = (lower + upper) / 2, (upper - lower) / 2
        times, path, places, has_ended = self._first_path(middle)
        ends = _hulls(path, path)
        width = SLIVER * (np.abs(path).max(axis=0) + 1e-200)
        first = self._tube(times, ends[0] - width, ends[1] + width, middle, SLIVER * radius)
        centre, spread = first.forms[..., 0], np.abs(first.forms[..., 1:]).sum(axis=3) / SLIVER
        parts = _parts_of_a_step(centre, spread, first.error)
        for count in np.unique(parts[has_ended]).tolist():
            own, size = (
                np.flatnonzero(has_ended & (parts == count)),
                MOST_STEPS_AT_ONCE // (count * len(times)) + 1,
            )
            for boxes in (own[k : k + size] for k in range(0, len(own), size)):
                grid, line, reach = (
                    _divided(part[:, boxes], count) for part in (times, centre, spread)
                )
                ends = _hulls(line - reach, line + reach)
                self._prove(
                    found, boxes, grid, ends, count * places[:, boxes], middle[boxes], radius[boxes]
                )
        return found

    def _first_path(self, operands: Array) -> tuple[Array, Array, Array, Array]:
        """Times that divide the path's length evenly, the states there, and the stops' places."""
        times, states = self._integrated(operands, np.ones(1), ROUGH_ACCURACY)
        has_ended, boxes = times[-1] >= 1, len(operands)
        times[-1] = 1.0
        moves = np.abs(np.diff(states, axis=0))
        length = np.diff(times, axis=0) + (moves / (moves.sum(axis=0) + 1e-300)).mean(axis=1)
        length = np.cumsum(np.vstack([np.zeros(boxes), length]), axis=0)
        even = np.linspace(0, 1, STEPS + 1)[1:-1, None].repeat(boxes, axis=1)
        inner = _interpolated(even, length / length[-1], times).clip(0, 1)
        grid = np.vstack([np.zeros(boxes), inner, self._stops[:, None].repeat(boxes, axis=1)])
        order = np.argsort(grid, axis=0, kind="stable")
        grid, places = np.take_along_axis(grid, order, 0), np.argsort(order, axis=0)[STEPS:]
        path = [_interpolated(grid, times, own) for own in states.swapaxes(0, 1)]
        return grid, np.stack(path, axis=2), places, has_ended

    def _prove(
        self,
        found: Planes,
        boxes: Array,
        times: Array,
        guess: tuple[Array, Array],
        places: Array,
        middle: Array,
        radius: Array,
    ) -> None:
        """Enter the boxes for which a guess proves itself."""
        least, most = guess
        tiny = 1e-9 * np.maximum(-least, most).max(axis=0) + 1e-200
        for attempt in range(MOST_GUESSES):
            margin = INFLATION * (most - least) / 2 * (1 + attempt) + tiny
            least, most = least - margin, most + margin
            tube = self._tube(times, least, most, middle, radius)
            is_proven = ((least < tube.least) & (tube.most < most)).all(axis=(0, 2))
            own = np.flatnonzero(is_proven)
            forms = (
                tube.forms[places[:, own], own]
                .swapaxes(0, 1)
                .reshape(len(own), -1 if len(own) else self.results - 1, tube.forms.shape[3])
            )
            error = tube.error[places[:, own], own].swapaxes(0, 1).reshape(forms.shape[:2])
            forms = np.concatenate([forms, np.zeros_like(forms[:, :1])], axis=1)
            forms[:, -1, 0], error = 1.0, np.pad(error, ((0, 0), (0, 1)))
            reach = (np.abs(forms[..., 1:]).sum(axis=2) + error) * (1 + FORMULA_ROUNDING)
            ends = forms[..., 0] - reach, forms[..., 0] + reach
            found.put(boxes[own], Planes(forms[..., 0], forms[..., 1:], error, *ends, own < 0))
            # An enclosure that has grown tenfold will not settle.
            is_near = (
                (tube.most - tube.least).max(axis=0) < 10 * (most - least).max(axis=0) + 1e3 * tiny
            ).all(axis=1)
            if not len(own := np.flatnonzero(~is_proven & is_near)):
                return
            boxes, middle, radius, tiny = boxes[own], middle[own], radius[own], tiny[own]
            times, places, least, most = (
                part[:, own] for part in (times, places, tube.least, tube.most)
            )

    def _tube(self, times: Array, least: Array, most: Array, middle: Array, radius: Array) -> _Tube:
        """It holds the solutions for as long as they stay from `least` to `most`."""
        (steps, boxes, count), identity = least.shape, np.eye(self._states)
        length = np.diff(times, axis=0)[..., None, None]
        corners = [
            np.concatenate(
                [t[..., None], x, np.broadcast_to(p[:, count:], (steps, *p[:, count:].shape))],
                axis=2,
            )
            for t, x, p in (
                (times[:-1], least, middle - radius),
                (times[1:], most, middle + radius),
            )
        ]
        found = planes(self.graph, *(end.reshape(steps * boxes, -1) for end in corners))
        gradient = found.gradient.reshape(steps, boxes, count, -1)
        slopes = gradient[..., 1 : count + 1] / ((most - least) / 2)[:, :, None]
        # The planes' part that does not depend on x, at the middle of each step.
        drive = np.zeros((steps, boxes, count, 1 + middle.shape[1]))
        drive[..., 0] = found.centre.reshape(least.shape) - _times(slopes, (least + most) / 2)
        drive[..., 1 + count :] = gradient[..., count + 1 :]
        implicit = inverses(identity - length / 2 * slopes)
        forms = np.zeros((steps + 1, *drive.shape[1:]))
        forms[0, ..., 0], forms[0, ..., 1 : count + 1] = (
            middle[:, :count],
            identity * radius[:, None, :count],
        )
        _follow(forms, 2 * implicit - identity, implicit @ (length * drive))
        change, mean = np.diff(forms, axis=0), (forms[:-1] + forms[1:]) / 2
        # By how much each parabola's slope turns over its step.
        turn = slopes @ change
        turn[..., 0] += 2 * gradient[..., 0]
        # These have the step's length as a factor.
        residual = np.abs(change - length * (slopes @ mean + drive)).sum(axis=3)
        length, sizes = length[..., 0], np.abs(mean).sum(axis=3) + np.abs(change).sum(axis=3)
        rates = _times(np.abs(slopes), sizes + np.maximum(-least, most)) + np.abs(drive).sum(axis=3)
        defect = np.abs(slopes @ turn).sum(axis=3) * length / 8 + FORMULA_ROUNDING * rates
        defect += found.error.reshape(least.shape)
        added = np.where(length > 0, length * defect, 0.0) + residual + 1e-15 * sizes
        start = FORMULA_ROUNDING * (np.abs(middle) + radius)[:, :count]
        error, largest = _errors(length[..., None] * slopes, added, start)
        reach = np.abs(forms[..., 1:]).sum(axis=3)
        beyond = np.abs(turn).sum(axis=3) * length / 8 + largest + FORMULA_ROUNDING * sizes
        low, high = _hulls(forms[..., 0] - reach, forms[..., 0] + reach)
        return _Tube(forms, error, low - beyond, high + beyond)


def _hulls(low: Array, high: Array) -> tuple[Array, Array]:
    """By step, the box around those at its two ends."""
    return np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:])


def _errors(slopes: Array, added: Array, start: Array) -> tuple[Array, Array]:
    """Bound E' = slopes E + added over steps of length 1: at their ends, and within each.

    With a the diagonal, N the sizes of the rest and g = (exp(a) - 1) / a, the largest E in a step
    has L <= max(1, exp(a)) E + g (N L + added). That bounds L if I - g N has a positive inverse.
    """
    identity = np.eye(slopes.shape[-1])
    diagonal = np.diagonal(slopes, axis1=2, axis2=3)
    growth = np.exp(diagonal) * (1 + FORMULA_ROUNDING)
    gain = np.where(diagonal == 0, 1.0, np.expm1(diagonal) / diagonal) * (1 + FORMULA_ROUNDING)
    coupling, added = gain[..., None] * np.abs(slopes) * (1 - identity), gain * added
    inverse = inverses(identity - coupling)
    # A positive vector that the coupling shrinks shows that the exact inverse is positive.
    sums = inverse.sum(axis=3)
    is_bounded = ((sums > 0) & (_times(coupling, sums) < sums * (1 - 1e-9))).all(
        axis=2, keepdims=True
    )
    inverse, added = np.abs(inverse) * (1 + 1e-6), np.where(is_bounded, added, np.nan)
    by_error, by_added = inverse * np.maximum(growth, 1.0)[:, :, None], _times(inverse, added)
    error = np.zeros((len(slopes) + 1, *start.shape, 1))
    error[0, ..., 0] = start
    inflow = _times(coupling, by_added) + added
    _follow(error, identity * growth[..., None] + coupling @ by_error, inflow[..., None])
    return error[..., 0], _times(by_error, error[:-1, ..., 0]) + by_added


def _follow(states: Array, matrices: Array, inflows: Array) -> None:
    for k, (matrix, inflow) in enumerate(zip(matrices, inflows)):
        states[k + 1] = matrix @ states[k] + inflow


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("sbij,sbj->sbi", matrices, vectors)


def _parts_of_a_step(centre: Array, spread: Array, error: Array) -> Array:
    """By box: so many that the steps' error, which falls with their square, is below the box's."""
    size = np.abs(centre).max(axis=0) + 1e-300
    allowed = size * np.maximum(
        0.1 * (spread.max(axis=0) / size).max(axis=1, keepdims=True) ** 2, FINEST
    )
    needed = np.fmin(np.sqrt((error.max(axis=0) / allowed).max(axis=1)), MOST_PARTS)
    return (2 ** np.ceil(np.log2(np.maximum(needed, 1.0)))).astype(int)


def _divided(values: Array, parts: int) -> Array:
    """With each step of the first axis divided evenly."""
    shares = (np.arange(parts) / parts).reshape(1, -1, *(1,) * (values.ndim - 1))
    inner = values[:-1, None] + shares * np.diff(values, axis=0)[:, None]
    return np.concatenate([inner.reshape(-1, *values.shape[1:]), values[-1:]])


def _interpolated(places: Array, knots: Array, values: Array) -> Array:
    """Each column on its own, with knots from 0 to 1."""
    apart = 2.0 * np.arange(places.shape[1])
    return np.interp(places + apart, (knots + apart).T.ravel(), values.T.ravel())
