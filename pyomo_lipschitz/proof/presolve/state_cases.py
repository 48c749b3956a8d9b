"""The cases of a call in the states of its switch, and which calls can share their work."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import fields

import numpy as np

from ...functions.enclosure.case import Case
from ...rows import Array
from .switches import Switches


class FunctionKeys:
    """Equal for calls of the same function with the same declarations."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, Hashable]] = {}

    def __call__(self, case: Case) -> Hashable:
        knowledge = case.implicit.knowledge
        if id(knowledge) not in self._known:
            parts = (getattr(knowledge, field.name) for field in fields(knowledge))
            key = tuple(
                id(p) if callable(p) else p.tobytes() if hasattr(p, "tobytes") else repr(p)
                for p in parts
            )
            self._known[id(knowledge)] = knowledge, key
        return case.account.source, case.implicit.function.output, self._known[id(knowledge)][1]


def by_state(calls: Sequence[Case], switches: Switches) -> tuple[list[list[Case]], list[list[int]]]:
    """For each call: a case for every state in which it counts, and the states in which it is off.

    A call without a switch is its own only case.
    """
    switch = [switches.switch_of(c.layout[0], c.implicit.when) for c in calls]
    switched = [k for k, column in enumerate(switch) if column in switches.choice_of]
    cases, idle = [[call] for call in calls], [list[int]() for _ in calls]
    if not switched:
        return cases, idle
    which, states = switches.states_of(np.array([switches.choice_of[switch[k]] for k in switched]))
    owners = [switched[k] for k in which.tolist()]
    arguments = [calls[k].implicit.arguments for k in owners]
    counts = [*map(len, arguments)]
    lower, upper = switches.found.ranges(np.repeat(states, counts), np.concatenate(arguments))
    is_on = (switches.found.ranges(states, np.array(switch)[owners])[1] > 0.5).tolist()
    is_empty, end = switches.found.is_empty[states].tolist(), 0
    for k in switched:
        cases[k] = []
    for k, state, count, on, empty in zip(owners, states.tolist(), counts, is_on, is_empty):
        call, own, end = calls[k], slice(end, end + count), end + count
        if call.implicit.when is not None and not on:
            idle[k].append(state)
        elif not empty:
            cases[k].append(Case(call.implicit, call.account, lower[own], upper[own], state))
    return cases, idle


def hull_of(cases: Sequence[Case]) -> tuple[Array, Array]:
    """The box around these cases of one call."""
    if len(cases) == 1:
        return cases[0].lower, cases[0].upper
    return np.min([c.lower for c in cases], axis=0), np.max([c.upper for c in cases], axis=0)
