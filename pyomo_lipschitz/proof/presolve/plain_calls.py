"""The calls of a problem that gets no proof, as a descent sees them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from ...functions.implicit import forbidden_sides
from ...run.call_arrays import CallArrays, PlainFunction
from ...run.node.node import Node
from ...run.run import Run
from ...run.terms.state_weights import Weights


def call_numbers(run: Run) -> list[list[int]]:
    """The black boxes of each of `plain_calls`."""
    groups: dict[Hashable, list[int]] = {}
    for number, implicit in enumerate(run.given.implicits):
        groups.setdefault((run.accounts[number].batch, implicit.result is None), []).append(number)
    return list(groups.values())


def plain_calls(run: Run, root: Node) -> Iterator[CallArrays]:
    for numbers in call_numbers(run):
        own, account = [run.given.implicits[n] for n in numbers], run.accounts[numbers[0]]
        inputs = np.array([implicit.arguments for implicit in own]).T
        results = [implicit.result for implicit in own if implicit.result is not None]
        above, below = forbidden_sides([implicit.sense for implicit in own])
        yield CallArrays(
            PlainFunction(run.evaluator, account),
            np.zeros(len(own), int),
            np.vstack([inputs, results]) if results else inputs,
            root.lower[inputs],
            root.upper[inputs],
            Weights.of_binaries(np.array([-1 if i.when is None else i.when for i in own])),
            above,
            below,
            np.full(len(own), np.inf if results else run.verifier.tolerance(own[0], account)),
        )
