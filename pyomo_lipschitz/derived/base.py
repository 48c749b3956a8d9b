"""What all of them offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..errors import ModelError
from ..rows import Array


class Derived(ABC):
    """A vectorized function that is its own `DerivedBounds`. One point or box is a column."""

    domain: Array
    # What rounding can add to a computed value, beyond its share of the value's size.
    error = 0.0

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != self.domain.shape[1]:
            raise ModelError(
                f"The function takes {self.domain.shape[1]} arguments, and got {len(arguments)}. "
                "Pass one for each input."
            )
        given = np.array(np.broadcast_arrays(*arguments), dtype=float)
        points = given.reshape(len(given), -1)
        low, high = self.domain[:, :, None]
        inside = np.clip(points, low, high)
        # A derived bound may lie outside by its rounding. Farther out there is no value.
        is_defined = np.isclose(points, inside, rtol=1e-9, atol=1e-9).all(axis=0)
        return np.where(is_defined, self.values(inside), np.nan).reshape(given.shape[1:])[()]

    @abstractmethod
    def values(self, points: Array) -> Array: ...

    @abstractmethod
    def slopes(self, lower: Array, upper: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def curvature(self, lower: Array, upper: Array) -> Array: ...


def everywhere(inputs: int) -> Array:
    return np.repeat([[-np.inf], [np.inf]], inputs, axis=1)


def no_constant(reason: str) -> ModelError:
    return ModelError(
        f"No Lipschitz constant can be derived: {reason}. To search for a good point without a "
        "proof, wrap it in LipschitzFunction(function), which needs no constant."
    )


def finite(what: str, numbers: Any) -> Array:
    """A copy, so that a later change to the user's object cannot void the bounds."""
    numbers = numbers.toarray() if hasattr(numbers, "toarray") else numbers
    if np.iscomplexobj(numbers) or not np.isfinite(copy := np.array(numbers, dtype=float)).all():
        raise no_constant(f"{what} holds values that are missing, infinite or complex")
    return copy
