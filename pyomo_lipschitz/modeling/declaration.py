"""What a user declares about a black box, and the checks on it."""

from __future__ import annotations

import copy
import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import NumericValue, value

from ..errors import ModelError
from ..functions.implicit import Function, HasGraph, Knowledge
from ..functions.readers.base import Derived
from ..rows import Array
from .simulation import Output


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(str(word), known, n=1, cutoff=0.5)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."


class Keywords(dict[str, Any]):
    """A user's keywords. Clones share those that cannot be copied, such as live simulators."""

    def __deepcopy__(self, memo: dict[Any, Any]) -> Keywords:
        return Keywords({key: _copy_or_share(item, memo) for key, item in self.items()})


def _copy_or_share(item: Any, memo: dict[Any, Any]) -> Any:
    known = len(memo)
    try:
        return copy.deepcopy(item, memo)
    except Exception:
        # Half-made copies must not be found again.
        while len(memo) > known:
            memo.popitem()
        return item


@dataclass(eq=False)
class Declaration:
    """Numbers may be Pyomo parameters, so they are kept as given and read at each solve."""

    function: Any = None
    lipschitz: Any = None
    curvature: Any = None
    monotone: Any = None
    error: Any = 0.0
    vectorized: bool = False
    may_fail: bool = False
    # Constraints alone have these.
    tolerance: Any = None
    scale: Any = None
    separable: Any = None
    packed: bool | str = False
    # Functions alone have this.
    units: Any = None

    def __deepcopy__(self, memo: dict[Any, Any]) -> Declaration:
        return Declaration(**copy.deepcopy(Keywords(vars(self)), memo))

    @staticmethod
    def of(name: str, keywords: Mapping[str, Any], allowed: Iterable[str]) -> Declaration:
        allowed = list(allowed)
        for keyword in keywords:
            if keyword not in allowed:
                raise ModelError(
                    f"'{name}' got the unknown keyword '{keyword}'. {suggestion(keyword, allowed)}"
                )
        own = {field.name for field in fields(Declaration)}
        declaration = Declaration(**{key: item for key, item in keywords.items() if key in own})
        if not callable(declaration.function) or isinstance(declaration.function, NumericValue):
            raise ModelError(
                f"'{name}' needs a Python function as function=, not {declaration.function!r}."
            )
        if isinstance(declaration.packed, str) and declaration.packed != "rows":
            raise ModelError(f"'{name}' has packed={declaration.packed!r}. Give True, or 'rows'.")
        return declaration

    @property
    def is_estimated(self) -> bool:
        is_silent = self.lipschitz is None and self.curvature is None and self.monotone is None
        return is_silent or (isinstance(self.lipschitz, str) and not self.is_traced)

    @property
    def is_traced(self) -> bool:
        return isinstance(self.lipschitz, str) and self.lipschitz == "derive"

    def as_function(self, name: str, literals: tuple[tuple[int, Any], ...] = ()) -> Function:
        call, output, siblings = self.function, None, tuple[str, ...]()
        if isinstance(self.function, Output):
            siblings = self.function.siblings(name)
            call, output = self.function.simulation.function, self.function.key
        # A path of traced code that raises is no part of the domain, and nor is a table's hole.
        has_holes = isinstance(self.lipschitz, Derived) and self.lipschitz.graph.may_have_holes
        flags = (
            bool(self.vectorized) or self.packed == "rows",
            bool(self.may_fail) or self.is_traced or has_holes,
            output,
            "rows" if self.packed == "rows" else bool(self.packed),
        )
        may_be_boolean = self.is_estimated or self.is_traced or output is not None
        return Function(call, name, *flags, literals, may_be_boolean, siblings)

    def knowledge(
        self, name: str, count: int, literals: tuple[tuple[int, Any], ...] = ()
    ) -> Knowledge:
        """What is known of the function with `count` numeric arguments, at today's parameters."""
        if literals:
            return self._without({place for place, _ in literals}, count).knowledge(name, count)
        given = self.lipschitz
        found: dict[str, Any] = {"estimated": self.is_estimated}
        if self.is_traced:
            return Knowledge(is_traced=True)
        if isinstance(given, str):
            if given != "estimate":
                raise ModelError(
                    f"'{name}' has lipschitz={given!r}. Give numbers, 'derive' or 'estimate'."
                )
        elif isinstance(given, HasGraph):
            if given.domain.shape[1] != count:
                raise ModelError(
                    f"'{name}' takes {given.domain.shape[1]} arguments, and got {count}. "
                    "Pass one for each input."
                )
            # Its rounding is part of its enclosure.
            return Knowledge(derived=given)
        elif _is_function(given):
            found["local"] = given
        elif given is not None:
            found |= self._constants(name, count)
        curvature = monotone = None
        if self.curvature is not None:
            curvature = _each(name, "curvature", self.curvature, count)
        if self.monotone is not None:
            monotone = _numbers(name, "monotone", self.monotone, count)
            if not np.isin(monotone, (-1, 0, 1)).all():
                raise ModelError(f"'{name}' has monotone={self.monotone!r}. Use only +1, -1 and 0.")
            if given is None and curvature is None and not monotone.any():
                raise no_slopes(name)
        error, groups = non_negative(name, "error", self.error or 0.0), self._groups(name, count)
        return Knowledge(
            curvature=curvature, monotone=monotone, separable=groups, error=error, **found
        )

    def _without(self, places: set[int], count: int) -> Declaration:
        """Lists may have entries for arguments that are strings. Positions always count them."""
        kept = [k for k in range(count + len(places)) if k not in places]
        changes = {
            keyword: [list(given)[k] for k in kept]
            for keyword in ("lipschitz", "curvature", "monotone")
            if _is_sequence(given := getattr(self, keyword)) and len(given) == count + len(places)
        }
        if _is_sequence(self.separable) and all(map(_is_sequence, self.separable)):
            groups = (
                [kept.index(k) if k in kept else -1 for k in group if k not in places]
                for group in self.separable
            )
            changes["separable"] = [group for group in groups if group]
        return replace(self, **changes)  # type: ignore[arg-type]

    def _groups(self, name: str, count: int) -> list[list[int]] | None:
        given = self.separable
        if given is None or isinstance(given, bool | np.bool_):
            return [[k] for k in range(count)] if given else None
        is_nested = _is_sequence(given) and all(
            _is_sequence(group) and len(group) for group in given
        )
        places = [k for group in given for k in group] if is_nested else []
        if (
            len(places) != count
            or not all(isinstance(k, Integral) for k in places)
            or set(places) != set(range(count))
        ):
            raise ModelError(
                f"'{name}' has separable={given!r}. Give True, or lists of positions with each "
                f"of 0 to {count - 1} once, such as [[0, 1], [2]]."
            )
        return [[int(k) for k in group] for group in given]

    def _constants(self, name: str, count: int) -> dict[str, Any]:
        if _is_sequence(self.lipschitz):
            return {"constants": _each(name, "lipschitz", self.lipschitz, count)}
        constant = non_negative(name, "lipschitz", self.lipschitz)
        if count == 1 or constant == 0:
            return {"constants": np.full(count, constant)}
        return {"max_norm": constant}

    def own_tolerance(self, name: str) -> float | None:
        if self.tolerance is None:
            return None
        if (tolerance := non_negative(name, "tolerance", self.tolerance)) == 0:
            raise ModelError(f"'{name}' has tolerance=0, which no computation reaches. Raise it.")
        return tolerance

    def own_scale(self, name: str) -> Any:
        if self.scale is None or _is_function(self.scale):
            return self.scale
        return non_negative(name, "scale", self.scale)


def no_slopes(name: str) -> ModelError:
    return ModelError(
        f"'{name}' says too little about its function's slope. Give lipschitz= or curvature=. If "
        'you know neither, lipschitz="estimate" finds good points, but proves nothing.'
    )


def _is_function(item: Any) -> bool:
    return callable(item) and not isinstance(item, NumericValue)


def _is_sequence(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim > 0
    return isinstance(item, list | tuple | range) or hasattr(item, "to_numpy")


def _number(name: str, keyword: str, item: Any) -> float:
    try:
        return float(value(item) if isinstance(item, NumericValue) else item)
    except (TypeError, ValueError) as error:
        raise ModelError(f"'{name}' has {item!r} in {keyword}=. Give a number.") from error


def non_negative(name: str, keyword: str, item: Any) -> float:
    number = _number(name, keyword, item)
    if not 0 <= number < math.inf:
        raise ModelError(
            f"'{name}' has {number} in {keyword}=. Give a finite number of at least 0."
        )
    return number


def _numbers(name: str, keyword: str, items: Any, count: int) -> Array:
    items = list(items) if _is_sequence(items) else [items] * count
    if len(items) != count:
        raise ModelError(
            f"'{name}' has {len(items)} entries in {keyword}= for {count} arguments. Give one an "
            "argument."
        )
    return np.array([_number(name, keyword, item) for item in items])


def _each(name: str, keyword: str, items: Any, count: int) -> Array:
    return np.array([non_negative(name, keyword, n) for n in _numbers(name, keyword, items, count)])


_KEYWORDS = (
    *("function", "lipschitz", "curvature", "monotone", "separable", "error"),
    *("vectorized", "packed", "may_fail"),
)
FUNCTION_KEYWORDS = (*_KEYWORDS, "units")
CONSTRAINT_KEYWORDS = (*_KEYWORDS, "variables", "sense", "when", "tolerance", "scale")
