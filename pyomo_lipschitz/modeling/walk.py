"""Walk an expression of any depth, visiting each shared part once."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, TypeVar

from ..outcome import Clock

T = TypeVar("T")
# Written like a recursive function, with `yield child` in place of each call.
Visitor = Callable[[Any], Generator[Any, T, T]]


def walk(root: Any, visit: Visitor[T], known: dict[int, tuple[Any, T]], clock: Clock) -> T:
    """`known` holds the results by node, and the nodes themselves so that their ids stay theirs."""
    stack: list[tuple[Any, Generator[Any, T, T]]] = [(root, visit(root))]
    result: Any = None
    while stack:
        node, visitor = stack[-1]
        try:
            child = visitor.send(result)
        except StopIteration as done:
            stack.pop()
            result = done.value
            known[id(node)] = node, result
            continue
        if id(child) in known:
            result = known[id(child)][1]
        else:
            clock.check()
            stack.append((child, visit(child)))
            result = None
    found: T = result
    return found
