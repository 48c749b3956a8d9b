"""Price the violations at a relaxation's solution with the LP's Lagrange multipliers.

To first order, mending a violation v of a term whose result has the price y adds y v to the
objective.
"""

from __future__ import annotations

import numpy as np

from ...rows import Array
from ...run.roles import RelaxationSolution
from ...run.run import Run
from ...run.terms.group import Terms

# Violations are minor if together they cost less than this share of the allowed gap.
MINOR_SHARE = 0.1
# With slopes alone, accuracy is so dear that the first point is sought with this share.
FIRST_ORDER_SHARE = 0.45


def column_prices(relaxed: RelaxationSolution) -> Array:
    """What a change of each column is worth to the objective and the rows that it is in."""
    rows, certificate, count = relaxed.milp.rows, relaxed.certificate, len(relaxed.point)
    if certificate is None or len(certificate.duals) != len(rows):
        return np.zeros(count)
    worth = np.abs(rows.value * certificate.duals[rows.row])
    total = np.bincount(rows.column, worth, len(relaxed.milp.cost)) + np.abs(relaxed.milp.cost)
    # The gains balance the losses, so the total has each twice.
    return total[:count] / 2


def resolutions(run: Run, relaxed: RelaxationSolution) -> dict[Terms, Array]:
    """By group and member, the violation up to which it is minor; 0 if its price says nothing.

    After a stall, prices are not trusted.
    """
    violations = relaxed.term_violations
    count = sum(map(np.count_nonzero, violations.values()))
    objective = run.problem.objective(relaxed.point)
    each = run.allowed_gap(objective) / max(count, 1) / 4 ** min(relaxed.stalls, 50)
    prices, found = column_prices(relaxed), {}
    for group in violations:
        own = group.prices(prices)
        # Where a degenerate LP prices a term at 0, the others' prices stand in.
        usual = own[own > 0].mean() if own.any() else np.inf
        share = FIRST_ORDER_SHARE if group.is_first_order and not run.incumbent else MINOR_SHARE
        found[group] = share * each / np.where(own > 0, own, usual)
    return found


def cost_of_violations(relaxed: RelaxationSolution) -> float:
    prices, pairs = column_prices(relaxed), relaxed.term_violations.items()
    return sum(float(g.prices(prices) @ np.nan_to_num(own, posinf=0.0)) for g, own in pairs)
