"""What the results say about each black box."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..functions.implicit import Implicit
from ..outcome import ConstraintReport, Patch, Region
from ..rows import Array
from ..run.node.node import Node
from ..run.run import Run

# The live and the excluded patches of a black box, by its name.
Patches = Callable[[str], tuple[list[Patch], list[Patch]]]


def constraint_reports(run: Run, patches: Patches | None) -> dict[str, ConstraintReport]:
    """`patches` is None if the run ended in presolve."""
    members = {
        box.name: (box.family, box.member)
        for box in run.black_boxes
        if not box.family.members[box.member].implicit.held
    }
    reports = {}
    for number, implicit in enumerate(run.given.implicits):
        account, incumbent = run.accounts[number], run.incumbent
        residual = max(float(incumbent.violations[number]), 0.0) if incumbent else math.nan
        report = ConstraintReport(
            None if math.isnan(residual) else residual, account.evaluations, account.failures
        )
        if patches is not None:
            columns = _axes(run, implicit)
            lower, upper = run.problem.lower[columns], run.problem.upper[columns]
            found: tuple[list[Patch], list[Patch]] = [Patch.of_box(lower, upper)], []
            if implicit.name in members:
                family, member = members[implicit.name]
                columns, found = family.columns[:, member], patches(implicit.name)
                lower, upper = family.lower[:, member], family.upper[:, member]
            names = tuple(run.given.names[column] for column in columns.tolist())
            abandoned = (piece for piece in run.abandoned if piece.box.name == implicit.name)
            unproven = tuple(
                dict(zip(names, zip(p.lower.tolist(), p.upper.tolist()))) for p in abandoned
            )
            region = Region(
                names, lower, upper, *found, incumbent.point[columns] if incumbent else None
            )
            report = replace(report, unproven=unproven, region=region)
        reports[implicit.name] = report
    return reports


def _axes(run: Run, implicit: Implicit) -> Array:
    """The free arguments, and the result."""
    lower, upper, arguments = run.problem.lower, run.problem.upper, implicit.arguments.tolist()
    free = [*dict.fromkeys(c for c in arguments if lower[c] < upper[c])] or arguments[:1]
    return np.array(free if implicit.result is None else [*free, implicit.result])


def root_patches(root: Node) -> Patches:
    """What the root holds. Its children only ever hold less."""
    live = {box.name: [piece.as_patch() for piece in own] for box, own in root.pieces.items()}
    return lambda name: (live[name], [])
