"""One use of a black box: how to call it, what is known of it, and what it must satisfy."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..rows import Array

# The signs of F that each sense forbids. A term that is only kept for its domain is "free".
FORBIDDEN_SIGNS = {"==": (1, -1), "<=": (1,), ">=": (-1,), "free": ()}


def forbidden_sides(senses: Sequence[str]) -> tuple[Array, Array]:
    """For each sense, whether it forbids a positive F, and whether a negative one."""
    signs = [FORBIDDEN_SIGNS[sense] for sense in senses]
    return np.array([1 in own for own in signs]), np.array([-1 in own for own in signs])


def limits_of(sense: str) -> tuple[float, float]:
    """The least and the greatest F that a sense allows."""
    signs = FORBIDDEN_SIGNS[sense]
    return 0.0 if -1 in signs else -np.inf, 0.0 if 1 in signs else np.inf


@runtime_checkable
class HasGraph(Protocol):
    """A function that is known as a graph of operations."""

    graph: Any
    # The least and the greatest value of each argument at which it can have a value.
    domain: Array
    # Whether the object that it was read from has values where the graph has none.
    fills_gaps: bool


@dataclass(frozen=True)
class Knowledge:
    """What is known of a function, with one entry an argument in each array."""

    constants: Array | None = None
    max_norm: float | None = None
    local: Callable[[Array, Array], Any] | None = None
    derived: HasGraph | None = None
    # Presolve derives its graph from its code.
    is_traced: bool = False
    monotone: Array | None = None
    curvature: Array | None = None
    # The function is a sum of functions of these groups of arguments.
    separable: Sequence[Sequence[int]] | None = None
    error: float = 0.0
    # Nothing bounds the slope, so nothing can be proven.
    estimated: bool = False
    # In a run on estimates: how many times its sampled curvature a cell is allowed on top.
    safety: float = 1.0


@dataclass(frozen=True)
class Function:
    """How to call a function. `output` picks one result of a simulation that has several."""

    call: Callable[..., Any]
    name: str
    vectorized: bool = False
    may_fail: bool = False
    output: Hashable | None = None
    # It takes one array of all arguments.
    # With "rows", that array has one row a point, and so has what it returns.
    packed: bool | str = False
    # Arguments that are not numbers, each with its position.
    literals: tuple[tuple[int, Any], ...] = ()
    # It may answer True or False, which count as 1 and 0.
    may_be_boolean: bool = False
    # The names of its simulation's other outputs. A store may hold it under any of them.
    siblings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Implicit:
    """A black box: function(arguments) - x[result] compared with 0, if the binary `when` is 1.

    With a `result`, it only defines that auxiliary column, and has no tolerance of its own. Its
    sense is then the side on which a relaxation would gain by cheating. While it is switched off,
    nothing depends on its result, which is then 0.
    """

    name: str
    function: Function
    knowledge: Knowledge
    arguments: Array
    sense: str = "=="
    result: int | None = None
    when: int | None = None
    tolerance: float | None = None
    scale: float | Callable[..., Any] | None = None
    # For one part of a separable function: the other arguments, each held at this value.
    held: Mapping[int, float] = field(default_factory=dict)
    # The arguments as they were written, for messages.
    written: Sequence[object] = field(default=(), compare=False, repr=False)
