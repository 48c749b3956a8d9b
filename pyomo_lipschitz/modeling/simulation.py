"""One expensive function with several outputs."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from pyomo.core.pyomoobject import PyomoObject

from ..errors import ModelError
from ..functions.evaluation.records import labelled


class Simulation:
    """Lets several constraints share a function that returns a tuple or a dict.

    Pass `simulation[key]` wherever a function is expected. It runs once a point.

    Examples
    --------
    >>> reactor = Simulation(lambda t: {"yield": t / (1 + t), "heat": 2 * t})
    >>> reactor["heat"](3)
    6
    """

    # The keys of its outputs, if a `LipschitzFunction` has listed them.
    _listed: tuple[Hashable, ...] = ()

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise ModelError(f"Simulation needs a function, not {function!r}.")
        self.function = function

    def __getitem__(self, key: int | str) -> Output:
        if not isinstance(key, str) and not (isinstance(key, int) and key >= 0):
            raise ModelError(f"Name a simulation's output by its position or name, not {key!r}.")
        return Output(self, key)

    # Without this, Python would iterate through __getitem__ for ever.
    __iter__ = None


@dataclass(frozen=True)
class Output:
    simulation: Simulation
    key: Hashable

    def __call__(self, *arguments: Any) -> Any:
        if any(map(_is_symbolic, arguments)):
            raise ModelError(
                f"The output {self.key!r} of a Simulation was called with Pyomo components. Wrap "
                f"it first, as in model.f = LipschitzFunction(simulation[{self.key!r}])."
            )
        found = self.simulation.function(*arguments)
        by_label = labelled(found) or {}
        return by_label[self.key] if self.key in by_label else found[self.key]

    @property
    def listed(self) -> tuple[Hashable, ...]:
        return self.simulation._listed

    def siblings(self, name: str) -> tuple[str, ...]:
        """What the other outputs are called, if this one is called `name`."""
        stem = name.removesuffix(f"[{self.key}]")
        return tuple(f"{stem}[{key}]" for key in self.listed)


def _is_symbolic(argument: Any) -> bool:
    if isinstance(argument, list | tuple) or getattr(argument, "dtype", None) == "O":
        return any(map(_is_symbolic, argument))
    return isinstance(argument, PyomoObject)
