"""Follow every path of a function or a callback, and join them into one expression."""

from __future__ import annotations

from collections.abc import Callable

from ..operations.jumps import Where
from .tape import EVERYTHING, TAPE, Decision, Entry

# One node an output, or None where there is no value.
Values = tuple[Entry | None, ...]
Path = tuple[list[Decision], Values]


def all_paths(
    follow: Callable[[list[bool]], Path],
    refuse: Callable[[str], None],
    first: Path,
    script: tuple[bool, ...] = (),
) -> Values:
    """All paths that start with the script, given the first of them."""
    decisions, values = first
    for depth in reversed(range(len(script), len(decisions))):
        other = [decision.holds for decision in decisions[:depth]] + [not decisions[depth].holds]
        turned = follow(other)
        if [d.test for d in turned[0][: depth + 1]] != [d.test for d in decisions[: depth + 1]]:
            refuse("it keeps a state, so it is not repeatable")
        sides = all_paths(follow, refuse, turned, tuple(other)), values
        inside, outside = sides if other[-1] else sides[::-1]
        values = tuple(map(_joined, [decisions[depth]] * len(values), inside, outside))
    return values


def _joined(decision: Decision, inside: Entry | None, outside: Entry | None) -> Entry | None:
    if inside is outside or (inside is None and decision.is_implied):
        return outside
    sides = (side or TAPE.node("void", (), None, EVERYTHING) for side in (inside, outside))
    subject, low, high = decision.test
    return TAPE.apply(Where(low, high), subject, *sides, span=EVERYTHING)
