"""The solution of x' = f(t, x, p) from t = 0 to 1, as an operation on x(0) and p.

A rough integration gives each step of time a guessed box of states, and a `Tube` encloses the
solutions within those. If it lies strictly inside them, no solution can leave them, and it is
proven. Otherwise it gives the next guess.
"""

from __future__ import annotations

import numpy as np

from ...rows import Array
from ...tolerances import FORMULA_ROUNDING
from ..graph.graph import Graph
from .inner_graph import InnerSolve, Planes
from .integration import integrated
from .tubes import Tube, hulls, tube

# The steps of a first pass, and the most parts that each is then divided into.
STEPS, MOST_PARTS = 10, 64
# The error of the steps need not be below this share of a state's size.
FINEST = 2e-6
# A guess is wider than the last enclosure by this share of its width, and of its usual width.
INFLATION, MOST_GUESSES = 0.05, 4
# The first pass only measures slopes, on this share of the box.
SLIVER = 1e-5
ACCURACY, ROUGH_ACCURACY = 1e-8, 1e-3
# Steps times boxes that are held at a time.
MOST_STEPS_AT_ONCE = 12_000


class DifferentialEquation(InnerSolve):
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
        box = np.array([lower + upper, upper - lower]).swapaxes(1, 2) / 2
        times, path, places, has_ended = self._first_path(box[0].T)
        (low, high), width = (
            hulls(path, path),
            SLIVER * (np.abs(path).max(axis=1) + 1e-200)[:, None],
        )
        first = tube(self.graph, times, low - width, high + width, box[0], SLIVER * box[1])
        # Steps that are too long for the first pass leave only the rough path.
        centre = np.where(np.isfinite(first.error), first.forms[:, 0], path)
        spread = np.nan_to_num(np.abs(first.forms[:, 1:]).sum(axis=1)) / SLIVER
        parts = _parts_of_a_step(centre, spread, first.error)
        for count in np.unique(parts[has_ended]).tolist():
            own = np.flatnonzero(has_ended & (parts == count))
            for boxes in np.array_split(
                own, min(len(own) * count * len(times) // MOST_STEPS_AT_ONCE + 1, len(own))
            ):
                ends = (
                    _divided(end[..., boxes], count) for end in (centre - spread, centre + spread)
                )
                grid, guess = _divided(times[None, :, boxes], count)[0], hulls(*ends)
                self._prove(found, boxes, grid, guess, count * places[:, boxes], box[..., boxes])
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
        inner = np.nan_to_num(_interpolated(even, length / length[-1], times)).clip(0, 1)
        grid = np.vstack([np.zeros(boxes), inner, self._stops[:, None].repeat(boxes, axis=1)])
        order = np.argsort(grid, axis=0, kind="stable")
        grid, places = np.take_along_axis(grid, order, 0), np.argsort(order, axis=0)[STEPS:]
        path = [_interpolated(grid, times, own) for own in states.swapaxes(0, 1)]
        return grid, np.array(path), places, has_ended

    def _prove(
        self,
        found: Planes,
        boxes: Array,
        times: Array,
        guess: tuple[Array, Array],
        places: Array,
        box: Array,
    ) -> None:
        """Enter the boxes for which a guess proves itself. `box` holds their middles and radii."""
        least, most = guess
        for attempt in range(MOST_GUESSES):
            tiny = 1e-9 * np.maximum(-least, most).max(axis=1, keepdims=True) + 1e-200
            width = most - least
            margin = INFLATION * (width + width.mean(axis=1, keepdims=True)) * (1 + attempt) + tiny
            least, most = least - margin, most + margin
            own = tube(self.graph, times, least, most, box[0], box[1])
            is_proven = ((least < own.least) & (own.most < most)).all(axis=(0, 1))
            if len(proven := np.flatnonzero(is_proven)):
                found.put(boxes[proven], _at_stops(own, places[:, proven], proven))
            # An enclosure that has grown this much will not settle.
            is_near = (own.most - own.least).max(axis=1) < 4 * (most - least).max(
                axis=1
            ) + 1e3 * tiny[:, 0]
            if not len(left := np.flatnonzero(~is_proven & is_near.all(axis=0))):
                return
            boxes, times, places, box, least, most = (
                part[..., left] for part in (boxes, times, places, box, own.least, own.most)
            )


def _at_stops(found: Tube, places: Array, boxes: Array) -> Planes:
    """With the flag, which is exactly 1."""
    forms = np.zeros((len(boxes), len(places) * len(found.error) + 1, found.forms.shape[1]))
    error = np.zeros(forms.shape[:2])
    forms[:, :-1] = (
        found.forms[:, :, places, boxes].transpose(3, 2, 0, 1).reshape(forms[:, :-1].shape)
    )
    error[:, :-1], forms[:, -1, 0] = found.error[:, places, boxes].T.reshape(len(boxes), -1), 1.0
    centre, gradient = forms[..., 0], forms[..., 1:]
    reach = (np.abs(gradient).sum(axis=2) + error) * (1 + FORMULA_ROUNDING)
    return Planes(
        centre, gradient, error, centre - reach, centre + reach, np.zeros(len(boxes), bool)
    )


def _parts_of_a_step(centre: Array, spread: Array, error: Array) -> Array:
    """By box: so many that the steps' error, which falls with their square, is below the box's."""
    size = np.abs(centre).max(axis=1) + 1e-300
    share = np.maximum(0.25 * (spread.max(axis=1) / size).max(axis=0) ** 2, FINEST)
    needed = np.fmin(np.sqrt((error.max(axis=1) / size).max(axis=0) / share), MOST_PARTS)
    return np.rint(np.sqrt(2) ** np.ceil(2 * np.log2(np.maximum(needed, 1.0)))).astype(int)


def _divided(values: Array, parts: int) -> Array:
    """With each step divided evenly."""
    shares = np.arange(parts)[:, None] / parts
    inner = values[:, :-1, None] + shares * np.diff(values, axis=1)[:, :, None]
    return np.concatenate([inner.reshape(len(values), -1, values.shape[2]), values[:, -1:]], axis=1)


def _interpolated(places: Array, knots: Array, values: Array) -> Array:
    """Each column on its own, with knots from 0 to 1."""
    apart = 2.0 * np.arange(places.shape[1])
    return np.interp(places + apart, (knots + apart).T.ravel(), values.T.ravel())
