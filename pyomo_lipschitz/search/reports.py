"""What the results say about each black box."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..node.node import Node
from ..node.run import Run
from ..outcome import ConstraintReport, Patch, Region
from ..rows import Array
from ..terms.tables import Tables

# The live and the excluded patches of a black box, by its name.
Patches = Callable[[str], tuple[list[Patch], list[Patch]]]


def constraint_reports(run: Run, patches: Patches | None) -> dict[str, ConstraintReport]:
    """`patches` is None if the search had not begun."""
    members = {
        m.name: (f, k) for f in run.families for k, m in enumerate(f.members) if not m.implicit.held
    }
    reports = {}
    for number, implicit in enumerate(run.given.implicits):
        account, incumbent = run.accounts[number], run.incumbent
        residual = max(float(incumbent.violations[number]), 0.0) if incumbent else math.nan
        report = ConstraintReport(
            None if math.isnan(residual) else residual, account.evaluations, account.failures
        )
        if patches is not None:
            columns = np.array([*dict.fromkeys(implicit.arguments.tolist())])
            lower, upper = run.problem.lower[columns], run.problem.upper[columns]
            found: tuple[list[Patch], list[Patch]] = [plain_patch(lower, upper)], []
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


def root_patches(run: Run, root: Node) -> Patches:
    """What the root holds. Its children only ever hold less."""
    live = {box.name: [piece.as_patch() for piece in own] for box, own in root.pieces.items()}
    for table in (group for group in run.terms if isinstance(group, Tables)):
        for member in table.family.members:
            live[member.name] = [
                plain_patch(root.lower[member.columns], root.upper[member.columns])
            ]
    return lambda name: (live[name], [])


def plain_patch(lower: Array, upper: Array) -> Patch:
    return Patch(lower, upper, np.empty((0, len(lower))), np.empty(0))
