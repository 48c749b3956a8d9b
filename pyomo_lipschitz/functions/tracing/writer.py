"""Write nodes as a graph of few steps: all operations of one kind and depth become one."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...rows import Array
from ..graph.graph import DEEP, Graph, GraphBuilder, narrow_places
from .tape import TAPE, Entry

_LINEAR = "constant", "sum", "multiple", "unknown"
# A sum is folded into its user if that leaves so many terms at most.
MOST_TERMS = 24
# In entries. A longer iteration of a loop may be taken for several.
LONGEST_ITERATION = 80


@dataclass
class _Sum:
    """By node its factor. None stands for the number 1."""

    terms: dict[Entry | None, float]
    roundings: int


def write_graph(inputs: int, outputs: Sequence[Entry | None]) -> Graph:
    void = Entry("void", (), None, False, False)
    return _Writer(inputs, [own or void for own in outputs]).graph


def write_inner_graph(
    unknowns: Sequence[Entry], outputs: Sequence[Entry], is_given: Callable[[Entry], bool]
) -> tuple[Graph, list[Entry]]:
    """Its inputs are the unknowns, and then the given entries that it uses, which are returned."""
    inputs = {own: k for k, own in enumerate(unknowns)}
    copies: dict[Entry, Entry] = {}

    def is_input(node: Entry) -> bool:
        return node in inputs or (node.kind not in ("constant", "void", "call") and is_given(node))

    for node in _in_order(outputs, lambda node: () if is_input(node) else node.operands):
        if is_input(node):
            copies[node] = Entry("input", (), inputs.setdefault(node, len(inputs)), False, False)
        else:
            copies[node] = replace(node, operands=tuple(copies[own] for own in node.operands))
    return write_graph(len(inputs), [copies[own] for own in outputs]), [*inputs][len(unknowns) :]


def _in_order(
    outputs: Sequence[Entry], operands_of: Callable[[Entry], Sequence[Entry]]
) -> list[Entry]:
    """Each node comes after its operands."""
    found, stack = dict[Entry, None](), [(node, False) for node in outputs]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            found[node] = None
        elif node not in found:
            stack += [(node, True), *((operand, False) for operand in operands_of(node))]
    return [*found]


def _stages(outputs: Sequence[Entry]) -> dict[Entry, int]:
    """For a long chain: by entry, the iteration of the code's loop that it belongs to.

    An iteration ends where few numbers are still in use. Keeping them apart keeps that waist.
    """
    if max(node.chain for node in outputs) < DEEP:
        return {}
    nodes = [n for n in _in_order(outputs, lambda node: node.operands) if n.kind != "constant"]
    nodes.sort(key=lambda node: node.serial)
    place = {node: k for k, node in enumerate(nodes)}
    last_use = np.zeros(len(nodes), int)
    for k, node in enumerate(nodes):
        last_use[[place[own] for own in node.operands if own in place]] = k
    last_use[[place[own] for own in outputs if own in place]] = len(nodes)
    is_inner = np.array([node.kind != "input" for node in nodes])
    widths = np.cumsum(is_inner - np.bincount(last_use, is_inner, len(nodes) + 1)[:-1])
    ends = narrow_places(widths.astype(int).tolist(), LONGEST_ITERATION // 2)
    stages = dict(zip(nodes, np.searchsorted(ends, np.arange(len(nodes))).tolist()))
    # A loop's state is older than the result that it stands for, and so are the joins of paths.
    for node in _in_order(outputs, lambda node: node.operands):
        stages[node] = max([stages.get(node, 0), *(stages[own] for own in node.operands)])
    return stages


class _Writer:
    def __init__(self, inputs: int, outputs: list[Entry]) -> None:
        self._builder, self._sums = GraphBuilder(inputs), dict[Entry, _Sum]()
        operands: dict[Entry, list[Entry]] = {}
        stages = _stages(outputs)
        for node in _in_order(outputs, lambda node: node.operands):
            if node.kind == "unknown" and not node.operands:
                TAPE.refuse("it uses a solver's error estimate, or a number from inside a solve")
            if node.kind in _LINEAR:
                self._sums[node] = self._folded(node, stages)
            operands[node] = (
                [own for own in self._sums[node].terms if own]
                if node in self._sums
                else [*node.operands]
            )
        depth, steps = dict[Entry, int](), dict[tuple[int, int, Hashable], list[Entry]]()
        for node in _in_order(outputs, operands.__getitem__):
            # Sums have odd depths and the rest even ones, so that more of them share a step.
            stage = 0 if node.kind == "input" else stages.get(node, 0)
            near = (own for own in operands[node] if stages.get(own, 0) == stage)
            level = max((depth[own] for own in near), default=0) + 1
            depth[node] = 0 if node.kind == "input" else level + (level + (node in self._sums)) % 2
            steps.setdefault((stage, depth[node], self._family(node)), []).append(node)
        self._signals: dict[Entry, Array] = {}
        for key in sorted(steps, key=lambda key: key[:2]):
            self._signals.update(zip(steps[key], self._step(steps[key])))
        self.graph = self._builder.finish(np.array([self._signals[node] for node in outputs]))

    def _folded(self, node: Entry, stages: dict[Entry, int]) -> _Sum:
        """Terms that cancel are not folded, since the rounding of the real code would be lost."""
        if node.kind == "constant":
            return _Sum({None: node.detail}, 0)
        parts = [
            self._sums[own]
            if own in self._sums and (own.kind == "constant" or stages.get(own) == stages.get(node))
            else _Sum({own: 1.0}, 0)
            for own in node.operands
        ]
        if node.kind == "unknown":
            return parts[0]
        if node.kind == "multiple":
            return _Sum(
                {key: node.detail[0] * factor for key, factor in parts[0].terms.items()},
                parts[0].roundings + 2,
            )
        left, right = (part.terms for part in parts)
        cancels = any(factor * right.get(key, 0.0) < 0 for key, factor in left.items())
        if cancels or len(left) + len(right) > MOST_TERMS:
            parts = [
                part if own.kind == "constant" else _Sum({own: 1.0}, 0)
                for own, part in zip(node.operands, parts)
            ]
            left, right = (part.terms for part in parts)
        terms = {key: left.get(key, 0.0) + right.get(key, 0.0) for key in left | right}
        return _Sum(terms, max(part.roundings for part in parts) + 1)

    def _family(self, node: Entry) -> Hashable:
        if node.kind == "operation":
            return node.detail.kind
        if node.kind == "call":
            return node
        return "sum" if node in self._sums else node.kind

    def _step(self, nodes: list[Entry]) -> Sequence[Array] | Array:
        builder, first = self._builder, nodes[0]
        if first in self._sums:
            return self._affine([self._sums[node] for node in nodes])
        if first.kind == "output":
            return [self._signals[node.operands[0]][node.detail] for node in nodes]
        operands = np.array([[self._signals[own] for own in node.operands] for node in nodes]).T
        match first.kind:
            case "input":
                return [builder.inputs[node.detail] for node in nodes]
            case "void":
                return builder.curve("log", builder.constant(-np.ones(len(nodes))))
            case "call":
                return [builder.include(first.detail, operands[:, 0])]
        return builder.apply(first.detail.stacked([node.detail for node in nodes]), *operands)

    def _affine(self, sums: list[_Sum]) -> Array:
        entries = [
            (k, int(self._signals[key]), factor)
            for k, own in enumerate(sums)
            for key, factor in own.terms.items()
            if key
        ]
        used = {signal: k for k, signal in enumerate({signal for _, signal, _ in entries} or {0})}
        matrix = np.zeros((len(sums), len(used)))
        for row, signal, factor in entries:
            matrix[row, used[signal]] += factor
        bias = [own.terms.get(None, 0.0) for own in sums]
        return self._builder.affine(
            np.array([*used]), matrix, bias, max(own.roundings for own in sums)
        )
