"""A function with several outputs: one declaration for each, and the result of calling it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from ..errors import ModelError
from ..functions.evaluation.records import labelled
from ..functions.readers.base import Derived
from .call import Call
from .declaration import Declaration
from .simulation import Output, Simulation

# These keywords may be given by output.
_BY_OUTPUT = ("lipschitz", "curvature", "monotone", "separable", "error", "units")


class Outputs:
    """The outputs at some arguments. Index it by name or position, or unpack it."""

    def __init__(
        self, name: str, declarations: Mapping[Hashable, Declaration], arguments: Sequence[Any]
    ) -> None:
        self._name = name
        self._calls = {
            key: Call(arguments, own, f"{name}[{key}]") for key, own in declarations.items()
        }

    def __getitem__(self, key: Hashable) -> Any:
        if key not in self._calls:
            raise ModelError(f"'{self._name}' has no output {key!r}. Choose from {[*self._calls]}.")
        return self._calls[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._calls.values())

    def __len__(self) -> int:
        return len(self._calls)

    def _refuse(self, *_: Any) -> Any:
        first = next(iter(self._calls))
        raise ModelError(
            f"'{self._name}' has {len(self)} outputs. Pick one, as in {self._name}(x)[{first!r}]."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __le__ = __ge__ = __eq__ = _refuse
    # Pyomo asks this of whatever it is given as an expression.
    is_expression_type = is_numeric_type = _refuse


class _Named:
    """Gives names to the entries of a tuple. Entries that have these names are taken by name."""

    def __init__(
        self, function: Callable[..., Any], names: Sequence[Hashable], by_rows: bool
    ) -> None:
        self.__wrapped__, self._names, self._by_rows = function, names, by_rows

    def __call__(self, *arguments: Any) -> Any:
        found = self.__wrapped__(*arguments)
        if not isinstance(found, Mapping) and (by_label := labelled(found)):
            # Other labels leave the order to decide, unless that would swap a name that is there.
            is_in_order = all(a == b or a not in self._names for a, b in zip(by_label, self._names))
            if not is_in_order or by_label.keys() >= {*self._names}:
                return {name: by_label[name] for name in self._names if name in by_label}
            found = tuple(by_label.values())
        if self._by_rows and getattr(found, "ndim", 0) == 2:
            return dict(zip(self._names, found.T))
        if found is None or isinstance(found, Mapping) or not hasattr(found, "__len__"):
            return found
        return dict(zip(self._names, found)) if len(found) == len(self._names) else found


def declare_outputs(
    name: str, whole: Declaration, given: Any
) -> dict[Hashable, Declaration] | None:
    if given is None:
        return None
    is_list = hasattr(given, "__len__") and not isinstance(given, str | set | Mapping)
    keys = [int(key) if isinstance(key, Integral) else key for key in given] if is_list else []
    is_named = all(isinstance(key, str) for key in keys)
    if (
        not keys
        or not (is_named or all(isinstance(k, int) and k >= 0 for k in keys))
        or len({*keys}) < len(keys)
    ):
        raise ModelError(
            f"'{name}' has outputs={given!r}. Give a list of different names, or of positions."
        )
    simulation, found = (
        Simulation(
            _Named(whole.function, keys, whole.packed == "rows") if is_named else whole.function
        ),
        {},
    )
    simulation._listed = tuple(keys)
    for key in keys:
        own: dict[str, Any] = {k: _entry(name, k, getattr(whole, k), keys, key) for k in _BY_OUTPUT}
        if isinstance(whole.lipschitz, Derived):
            own["function"] = own["lipschitz"] = whole.lipschitz.output(key, name)
        found[key] = replace(whole, **{"function": Output(simulation, key), **own})
    return found


def _entry(name: str, keyword: str, given: Any, keys: list[Hashable], key: Hashable) -> Any:
    if not isinstance(given, Mapping):
        return given
    if unknown := [other for other in given if other not in keys]:
        raise ModelError(f"'{name}' has {unknown[0]!r} in {keyword}=. Use the outputs {keys}.")
    return given.get(key)
