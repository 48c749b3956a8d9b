"""Ask each of a policy's techniques that is due, and pass on what it proposes."""

from __future__ import annotations

from collections.abc import Sequence

from ...run.node.node import Node
from ...run.roles import Reducer, RelaxationSolution
from ...run.run import Run
from .policies import Policy

# The propagators take turns at most this often before an LP.
MOST_ROUNDS = 4


class Techniques:
    """Points go to the verifier, and reductions to the gate."""

    def __init__(self, run: Run, policy: Policy) -> None:
        self._run, self._policy = run, policy
        self._heuristics = [kind(run) for kind in policy.heuristics]
        self._propagators = [kind(run) for kind in policy.propagators]
        self._tighteners = [kind(run) for kind in policy.tighteners]
        self.cheap_separators = [kind(run) for kind in policy.cheap_separators]
        self._separators = [kind(run) for kind in policy.separators]

    def look_for_points(self, node: Node, relaxed: RelaxationSolution | None) -> None:
        for heuristic in self._heuristics:
            if heuristic.is_due(node, relaxed):
                self._run.try_points(heuristic.name, heuristic.propose(node, relaxed))

    def propagate(self, node: Node) -> None:
        for _ in range(MOST_ROUNDS):
            is_settled = True
            for propagator in self._propagators:
                if propagator.is_due(node):
                    has_changed = self._run.gate.apply(
                        propagator.name, node, propagator.propagate(node)
                    )
                    is_settled &= not (has_changed and propagator.invites_another_round)
            if is_settled:
                return

    def separate(self, node: Node, relaxed: RelaxationSolution) -> bool:
        """The cheap separators have already seen an LP's point, but not a master's."""
        is_due = relaxed.is_from_master or self._policy.cuts_before_splits
        return self._reduce([*self.cheap_separators * is_due, *self._separators], node, relaxed)

    def tighten(self, node: Node, relaxed: RelaxationSolution) -> bool:
        return self._reduce(self._tighteners, node, relaxed)

    def _reduce(
        self, techniques: Sequence[Reducer], node: Node, relaxed: RelaxationSolution
    ) -> bool:
        has_changed = False
        for technique in techniques:
            if technique.is_due(node, relaxed):
                has_changed |= self._run.gate.apply(
                    technique.name, node, technique.reduce(node, relaxed)
                )
        return has_changed
