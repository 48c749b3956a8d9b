"""Sums of radial kernels: Gaussian processes, support vector machines, radial basis functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ...rows import Array
from ...tolerances import EPSILON
from .operation import AffineBound, Operation, between

# The most numbers in one array of boxes, centres and axes.
LARGEST_BATCH = 2**17

Map = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Kernel:
    """A function of the squared distance t and of a shape, with its first two derivatives in t.

    The second and the third derivative each keep their sign.
    """

    value: Map
    first: Map
    second: Map
    # For a positive definite kernel: a function of norm 1 in its Hilbert space is within
    # factor * distance ** power of its Taylor polynomial of this order.
    remainder: tuple[int, float, float] | None = None


def _power(factor: float, shift: float) -> Kernel:
    """factor * (shift + t) ** shape."""
    return Kernel(
        lambda t, p: factor * (shift + t) ** p,
        lambda t, p: factor * p * (shift + t) ** (p - 1),
        lambda t, p: factor * p * (p - 1) * (shift + t) ** (p - 2),
    )


def _of_distance(
    *maps: Callable[[Array], Array], remainder: tuple[int, float, float] | None = None
) -> Kernel:
    """Each map is a polynomial factor of exp(-s), with s the distance."""

    def damped(factor: Callable[[Array], Array]) -> Map:
        return lambda t, _: factor(s := np.sqrt(t)) * np.exp(-s)

    value, first, second = map(damped, maps)
    return Kernel(value, first, second, remainder)


# The Gaussian's remainder follows from the norm sqrt(15) of a third derivative. A Matern kernel's
# spectrum is below that of the power of the distance with which its expansion turns odd, so that
# power's remainder holds for it too.
KERNELS = {
    "gaussian": Kernel(
        lambda t, _: np.exp(-t / 2),
        lambda t, _: np.exp(-t / 2) / -2,
        lambda t, _: np.exp(-t / 2) / 4,
        (2, math.sqrt(15) / 6, 3.0),
    ),
    "matern 1/2": _of_distance(np.ones_like, lambda s: -0.5 / s, lambda s: (1 + s) / (4 * s**3)),
    "matern 3/2": _of_distance(
        lambda s: 1 + s,
        lambda s: -0.5 + 0 * s,
        lambda s: 0.25 / s,
        remainder=(1, math.sqrt(4 / 3), 1.5),
    ),
    "matern 5/2": _of_distance(
        lambda s: 1 + s + s * s / 3,
        lambda s: -(1 + s) / 6,
        lambda s: 1 / 12 + 0 * s,
        remainder=(2, math.sqrt(4 / 15), 2.5),
    ),
    "thin plate": Kernel(
        lambda t, _: xlogy(t, t) / 2, lambda t, _: (np.log(t) + 1) / 2, lambda t, _: 0.5 / t
    ),
    "power": _power(1.0, 0.0),
    "shifted power": _power(1.0, 1.0),
}


@dataclass
class _TaylorModel:
    """f(c + h) lies from `low` to `high` above gradient.h, with each axis's part in that spread."""

    gradient: Array
    low: Array
    high: Array
    smear: Array


class KernelSum(Operation):
    """f(x) = sum_i w_i k(|x - c_i|^2), enclosed by a Taylor model at the centre of each box.

    Its remainder is bounded in two ways, and the better one is taken. One adds up a bound for each
    kernel, which suits narrow kernels. The other uses the norm sqrt(w'Kw) of f in the kernel's
    Hilbert space, which stays small when large weights cancel.
    """

    # The kernel's name.
    kind: str = ""

    def __init__(self, kind: str, centres: Array, weights: Array, shape: float = 0.0) -> None:
        self.kind, self.centres, self.weights, self.shape = kind, centres, weights, shape
        self.norm, self.work = math.inf, len(weights)
        if KERNELS[kind].remainder:
            rounding = (len(weights) + 20) * EPSILON * np.abs(weights).sum() ** 2
            self.norm = math.sqrt(max(weights @ self.values(centres.T), 0.0) + rounding)

    def values(self, operands: Array) -> Array:
        points, kernel = operands.reshape(len(operands), -1).T, KERNELS[self.kind]
        size = max(LARGEST_BATCH // len(self.weights), 1)
        values = [
            kernel.value(cdist(points[k : k + size], self.centres, "sqeuclidean"), self.shape)
            @ self.weights
            for k in range(0, max(len(points), 1), size)
        ]
        return np.concatenate(values).reshape(operands.shape[1:])

    def slopes(self, operands: Array) -> Array:
        points = operands.reshape(len(operands), -1).T
        squares = np.maximum(cdist(points, self.centres, "sqeuclidean"), 1e-100)
        pulls = 2 * KERNELS[self.kind].first(squares, self.shape) * self.weights
        slopes = np.einsum("pk,pka->ap", pulls, points[:, None] - self.centres)
        return slopes.reshape(operands.shape)

    def relax(self, lower: Array, upper: Array) -> AffineBound:
        axes, shape = len(lower), lower.shape[1:]
        centre, radius = ((upper + sign * lower).reshape(axes, -1).T / 2 for sign in (1, -1))
        radius = radius + EPSILON * np.abs(centre) * (radius > 0)
        size = max(LARGEST_BATCH // self.centres.size, 1)
        parts = (slice(k, k + size) for k in range(0, len(centre), size))
        found = np.vstack([self._enclose(centre[part], radius[part]) for part in parts]).T
        slopes, smear = found[:-4].reshape(2, axes, *shape)
        relaxation = between(slopes, *found[-4:].reshape(4, *shape))
        relaxation.smear = np.nan_to_num(smear, nan=1 / axes)
        return relaxation

    def _enclose(self, centre: Array, radius: Array) -> Array:
        """Inside, arrays are by box, axis and kernel."""
        kernel, shape, weights = KERNELS[self.kind], self.shape, self.weights
        offsets = centre[..., None] - self.centres.T
        distances, r = np.abs(offsets), radius[..., None]
        here, nearest, farthest = (
            np.einsum("bak,bak->bk", part, part)
            for part in (offsets, np.maximum(distances - r, 0.0), distances + r)
        )
        ends = kernel.value(nearest, shape), kernel.value(farthest, shape)
        model = self._kernel_by_kernel(offsets, radius, here, (nearest, farthest), ends)
        if kernel.remainder:
            other = self._by_norm(offsets, radius, here)
            is_better = other.high - other.low < model.high - model.low
            for name in ("gradient", "low", "high", "smear"):
                getattr(model, name)[is_better] = getattr(other, name)[is_better]
        size = (np.abs(ends[0]) + np.abs(ends[1])) * (1 + farthest) @ np.abs(weights)
        rounding, level = (
            (len(weights) + 20) * EPSILON * size,
            (model.gradient * centre).sum(axis=1),
        )
        low, high, swing = (
            model.low - rounding,
            model.high + rounding,
            (np.abs(model.gradient) * radius).sum(axis=1),
        )
        least, most = low - swing, high + swing
        if self.kind != "thin plate":
            # The other kernels are monotone.
            terms = ends[0] * weights, ends[1] * weights
            least = np.fmax(least, np.minimum(*terms).sum(axis=1) - rounding)
            most = np.fmin(most, np.maximum(*terms).sum(axis=1) + rounding)
        smear = model.smear / model.smear.sum(axis=1, keepdims=True)
        return np.column_stack([model.gradient, smear, low - level, high - level, least, most])

    def _by_norm(self, offsets: Array, radius: Array, here: Array) -> _TaylorModel:
        kernel = KERNELS[self.kind]
        assert kernel.remainder is not None
        order, factor, power = kernel.remainder
        value, first = kernel.value(here, self.shape), kernel.first(here, self.shape)
        second = kernel.second(here, self.shape) if order > 1 else None
        rest = self.norm * factor * (radius**2).sum(axis=1) ** (power / 2)
        return self._taylor(offsets, radius, value, first, second, (-rest, rest))

    def _kernel_by_kernel(
        self,
        offsets: Array,
        radius: Array,
        here: Array,
        span: tuple[Array, Array],
        ends: tuple[Array, Array],
    ) -> _TaylorModel:
        """Each kernel is a quadratic in t, and a rest that is extreme at the ends of t's range.

        Near its centre, where it need not be smooth, it is a line in t instead.
        """
        kernel, shape, weights = KERNELS[self.kind], self.shape, self.weights
        is_near = span[0] <= here / 4
        anchor = np.maximum(np.where(is_near, (span[0] + span[1]) / 2, here), 1e-100)
        value, first = kernel.value(anchor, shape), kernel.first(anchor, shape)
        second = np.where(is_near, 0.0, kernel.second(anchor, shape))
        rests = [
            weights * (end - value - (first + second / 2 * (t - anchor)) * (t - anchor))
            for t, end in zip(span, ends)
        ]
        # The square of t - here = 2 u.h + |h|^2 also has terms of third and fourth order in h.
        square, curvatures = (radius**2).sum(axis=1), weights * second
        tilt = np.abs(np.einsum("bak,bk->ba", offsets, curvatures))
        higher = (
            2 * (tilt * radius).sum(axis=1) * square
            + np.abs(curvatures.sum(axis=1)) * square**2 / 2
        )
        low = np.minimum(np.minimum(*rests), 0.0).sum(axis=1) - higher
        high = np.maximum(np.maximum(*rests), 0.0).sum(axis=1) + higher
        return self._taylor(
            offsets, radius, value + first * (here - anchor), first, second, (low, high)
        )

    def _taylor(
        self,
        offsets: Array,
        radius: Array,
        value: Array,
        first: Array,
        second: Array | None,
        rest: tuple[Array, Array],
    ) -> _TaylorModel:
        """The plane, with the quadratic terms moved into its spread."""
        weights, height = self.weights, value @ self.weights
        gradient = 2 * np.einsum("bak,bk->ba", offsets, first * weights)
        low, high, squares = height + rest[0], height + rest[1], radius**2
        smear = (
            (rest[1] - rest[0])[:, None] * squares / (squares.sum(axis=1, keepdims=True) + 1e-300)
        )
        if second is not None:
            half_hessian = 2 * (offsets * (second * weights)[:, None]) @ offsets.transpose(0, 2, 1)
            terms = half_hessian * radius[:, None] * radius[..., None]
            own = np.einsum("baa->ba", terms)
            mixed = np.abs(terms).sum(axis=2) - np.abs(own)
            own = own + (first @ weights)[:, None] * squares
            low = low + (np.minimum(own, 0.0) - mixed).sum(axis=1)
            high = high + (np.maximum(own, 0.0) + mixed).sum(axis=1)
            smear = smear + np.abs(own) + 2 * mixed
        return _TaylorModel(gradient, low, high, smear + 1e-300)
