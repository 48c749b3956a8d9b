"""Derive bounds, test the declarations, and set each black box up within its arguments' ranges."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..enclosure.audit import check_all_kept
from ..enclosure.base import Enclosure
from ..enclosure.choice import can_enclose, enclosure_for
from ..enclosure.family import Family, kind_of, runs
from ..enclosure.member import Member
from ..enclosure.slope_sampling import audit_by_samples
from ..errors import ModelError
from ..evaluation.evaluator import Account
from ..node.node import Node
from ..node.pieces import BlackBox
from ..node.reductions import Bounds
from ..node.run import Run
from ..problem import Implicit, Shorthand, Term
from ..relaxation.bounding import FEW_INTEGERS, envelopes
from ..relaxation.master import formulate
from ..rows import Array
from ..terms.power_links import PowerLinks
from ..terms.tables import Tables
from ..tightening.lp_bounds import LpBounds
from ..tightening.propagation import Propagation
from ..tolerances import UNKNOWN_SLOPE
from .advice import warn_of_slow_proofs
from .separable import Separation, with_parts

# A relaxation by pieces leaves a result alone if it is off by less than this share of the
# tolerance. The rows that use the result may magnify its error.
RESULT_TOLERANCE = 1e-5


def _separable_groups(implicit: Implicit) -> Sequence[Sequence[int]] | None:
    """A function that may fail is not split, since it could fail at the anchor."""
    return None if implicit.function.may_fail else implicit.knowledge.separable


def unprovable(run: Run, node: Node) -> list[int]:
    """The black boxes of which too little is known for any bound."""
    free = node.lower < node.upper

    def inputs(implicit: Implicit) -> int:
        groups = _separable_groups(implicit) or [range(len(implicit.arguments))]
        return max(int(free[implicit.arguments[list(group)]].sum()) for group in groups)

    return [n for n, i in enumerate(run.given.implicits) if not can_enclose(i.knowledge, inputs(i))]


class Presolve:
    def __init__(self, run: Run) -> None:
        self._run = run
        infinite = np.full(len(run.given.cost), np.inf)
        self.root = Node(-infinite, infinite)
        self._separations: list[Separation] = []

    def derive_bounds(self) -> None:
        """This evaluates no black box."""
        self._run.gate.apply(
            "bounds", self.root, [Bounds(self._run.given.lower, self._run.given.upper)]
        )
        self._propagate()
        self._adopt_bounds()
        self._run.terms += PowerLinks.of(self._run.problem)

    def prepare_search(self) -> None:
        """For a search without a proof. An argument that a function decides needs no bound."""
        run = self._run
        is_dependent = np.zeros(len(run.given.cost), bool)
        given = run.given
        parts: list[Implicit | Term | Shorthand] = [*given.nonlinear_parts, *given.shorthands]
        for part in sorted(parts, key=lambda p: p.result or 0):
            if part.result is not None:
                is_call = isinstance(part, Implicit)
                is_dependent[part.result] = is_call or is_dependent[list(part.arguments)].any()
        self._require_bounds(run.given.implicits, ~is_dependent)
        self._recall(run.accounts)
        self._adopt_bounds()

    def prepare_proof(self) -> None:
        """Results come first, level by level, since they may bound other arguments."""
        run, pending = self._run, dict(enumerate(self._run.given.implicits))
        while pending:
            is_bounded = np.isfinite(self.root.upper - self.root.lower)
            ready = [n for n, implicit in pending.items() if is_bounded[implicit.arguments].all()]
            ready = [n for n in ready if pending[n].result is not None] or ready
            if ready:
                self._recall(ready)
                self._set_up([(pending.pop(number), run.accounts[number]) for number in ready])
                self._propagate()
            else:
                self._require_bounds([*pending.values()], None)
        self._adopt_bounds()
        for family in run.families:
            results = family.columns[family.inputs :]
            family.lower[family.inputs :] = self.root.lower[results]
            family.upper[family.inputs :] = self.root.upper[results]
        self.root.pieces = {
            box: [box.whole(self.root.lower, self.root.upper)] for box in run.black_boxes
        }
        self._complete_debug_solution()
        warn_of_slow_proofs(run, self.root)

    def audit(self, may_evaluate: bool) -> None:
        """The last comparison of evaluations and declarations, before any claim."""
        run = self._run
        with run.statistics.measure("audit"):
            for family in run.families:
                check_all_kept(family)
            if may_evaluate and run.incumbent:
                for separation in self._separations:
                    separation.audit(run.incumbent.point[separation.implicit.arguments, None])

    def _propagate(self) -> None:
        propagation = Propagation(self._run)
        self._run.gate.apply(propagation.name, self.root, propagation.propagate(self.root))

    def _adopt_bounds(self) -> None:
        run, count = self._run, len(self._run.given.cost)
        run.adopt(replace(run.problem, lower=self.root.lower, upper=self.root.upper))
        run.verifier.lower, run.verifier.upper = self.root.lower[:count], self.root.upper[:count]

    def _require_bounds(self, implicits: Sequence[Implicit], among: Array | None) -> None:
        """Bound their arguments by LPs: all those `among`, or else all of one black box."""
        run, node = self._run, self.root

        def missing(implicit: Implicit) -> list[int]:
            columns = implicit.arguments[~np.isfinite(node.upper - node.lower)[implicit.arguments]]
            return [c for c in columns.tolist() if among is None or among[c]]

        while columns := sorted({column for implicit in implicits for column in missing(implicit)}):
            before = np.isinf([node.lower, node.upper]).sum()
            run.gate.apply("envelopes", node, envelopes(run, node))
            bounding = LpBounds(run)
            run.gate.apply(
                bounding.name, node, bounding.tighten(node, formulate(run, node).milp, columns)
            )
            self._propagate()
            if among is None and not all(map(missing, implicits)):
                return
            if np.isinf([node.lower, node.upper]).sum() == before:
                implicit = next(filter(missing, implicits))
                column = missing(implicit)[0]
                raise ModelError(
                    f"'{implicit.name}' needs finite bounds on {run.problem.names[column]}, but no "
                    f"{'lower' if node.lower[column] == -np.inf else 'upper'} bound is given or "
                    "implied by the constraints. Set bounds on it."
                )

    def _recall(self, numbers: Iterable[int]) -> None:
        run, given = self._run, self._run.given
        for number in numbers if run.settings.store else ():
            implicit, columns = given.implicits[number], given.implicits[number].arguments
            is_declared = np.isfinite(given.upper - given.lower)[columns]
            lower = np.where(is_declared, given.lower[columns], self.root.lower[columns])
            upper = np.where(is_declared, given.upper[columns], self.root.upper[columns])
            run.evaluator.recall(run.accounts[number], lower, upper, implicit.knowledge.error)

    def _set_up(self, black_boxes: list[tuple[Implicit, Account]]) -> None:
        run, groups = self._run, dict[tuple[object, ...], list[Member]]()
        for implicit, _ in black_boxes:
            self._check_domain(implicit)
        for implicit, account in self._split(black_boxes):
            run.clock.check()
            member = Member(implicit, account, self.root.lower, self.root.upper)
            groups.setdefault(kind_of(member), []).append(member)
        for members in groups.values():
            family = Family(
                members, self.root.lower, self.root.upper, run.problem.integer, run.evaluator
            )
            own = (run.verifier.tolerance(member.implicit) for member in members)
            family.tolerance[:] = (
                RESULT_TOLERANCE * run.settings.tolerance if family.has_result else [*own]
            )
            with run.statistics.measure("audit"):
                audit_by_samples(family, len(run.accounts))
            run.families.append(family)
            is_table = family.has_result and family.inputs == 1 and not family.may_fail
            if is_table and run.settings.strategy == "hull":
                run.terms.append(Tables(family, run.settings.tolerance))
                continue
            enclosure = enclosure_for(family, int(run.problem.integer.sum()) > FEW_INTEGERS)
            run.black_boxes += [BlackBox(enclosure, member) for member in range(len(members))]
            if family.has_result:
                run.gate.apply("result ranges", self.root, [self._result_ranges(enclosure)])

    def _check_domain(self, implicit: Implicit) -> None:
        derived, columns = implicit.knowledge.derived, implicit.arguments
        if derived is None:
            return
        lower, upper = self.root.lower[columns], self.root.upper[columns]
        # Bounds that presolve derives are rounded outward, and calls are moved into the domain.
        margin = 1e-12 * np.maximum(np.abs(lower), np.abs(upper))
        for k in np.flatnonzero(
            (lower < derived.domain[0] - margin) | (upper > derived.domain[1] + margin)
        )[:1]:
            raise ModelError(
                f"'{implicit.name}' is defined from {derived.domain[0, k]:g} to "
                f"{derived.domain[1, k]:g} in argument {k}, but "
                f"{self._run.problem.names[columns[k]]} "
                f"ranges from {lower[k]:g} to {upper[k]:g}. Narrow its bounds, or make the object "
                "extrapolate."
            )

    def _split(self, black_boxes: list[tuple[Implicit, Account]]) -> list[tuple[Implicit, Account]]:
        """The same, with each separable one replaced by its parts."""
        run, node, whole, separations = self._run, self.root, [], []
        for implicit, account in black_boxes:
            if _separable_groups(implicit) and run.settings.strategy == "hull":
                separation = Separation(run, implicit, account, node.lower, node.upper)
                if len(separation.groups) > 1:
                    separations.append(separation)
                    continue
            whole.append((implicit, account))
        if not separations:
            return whole
        with run.statistics.measure("audit"):
            for separation in separations:
                separation.measure()
                separation.audit(separation.scattered())
        problem, parts = with_parts(
            replace(run.problem, lower=node.lower, upper=node.upper), separations
        )
        self._separations += separations
        self.root = Node(problem.lower, problem.upper)
        run.adopt(problem)
        run.gate.known.widen(len(problem.cost))
        return whole + parts

    def _result_ranges(self, enclosure: Enclosure) -> Bounds:
        family = enclosure.family
        box = family.everyone, family.lower, family.upper
        least, most = enclosure.value_range(*box)
        if np.isnan(least + most).any():
            low, high, _ = family.slopes(*box)
            swing = (np.maximum(-low, high) * (family.upper - family.lower)).sum(
                axis=0
            ) + family.noise
            owner, _, values = family.paid()
            order = np.argsort(owner, kind="stable")
            for number, stretch in runs(owner[order]):
                known = values[order[stretch]]
                if np.isnan(least[number] + most[number]):
                    least[number] = np.fmax.reduce(known) - swing[number]
                    most[number] = np.fmin.reduce(known) + swing[number]
        for number in np.flatnonzero(~(most - least < np.sqrt(UNKNOWN_SLOPE)))[:1]:
            raise ModelError(
                f"The value of '{family.members[number].name}' cannot be bounded, because the "
                "function fails at too many points. Narrow the bounds, and give lipschitz=."
            )
        lower, upper = self.root.lower.copy(), self.root.upper.copy()
        lower[family.columns[-1]], upper[family.columns[-1]] = least, most
        return Bounds(lower, upper)

    def _complete_debug_solution(self) -> None:
        known, count = self._run.gate.known.debug, len(self._run.given.cost)
        for family in self._run.families if known else ():
            assert known is not None
            owner = np.flatnonzero(family.columns[-1] >= count)
            points = np.nan_to_num(family.project(owner, known.point))
            results = family.columns[-1, owner]
            known.point[results] = family.evaluate(owner, points) + points[-1]
            known.slack[results] = family.noise[owner] + (
                family.steepness * known.slack[family.columns]
            )[:-1, owner].sum(axis=0)
