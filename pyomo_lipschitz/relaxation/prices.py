"""What the violations at a relaxation's solution would add to its objective, to first order."""

from __future__ import annotations

import numpy as np

from ..node.roles import Visit
from ..node.run import Run
from ..rows import Array
from ..terms.base import Terms

# Violations are minor if together they cost less than this share of the allowed gap.
MINOR_SHARE = 0.1
# With slopes alone, accuracy is so dear that the first point is sought with this share.
FIRST_ORDER_SHARE = 0.45


def column_prices(visit: Visit) -> Array:
    """What a change of each column is worth to the objective and the rows that it is in."""
    rows, certificate, count = visit.milp.rows, visit.certificate, len(visit.point)
    if certificate is None or len(certificate.duals) != len(rows):
        return np.zeros(count)
    worth = np.abs(rows.value * certificate.duals[rows.row])
    total = np.bincount(rows.column, worth, len(visit.milp.cost)) + np.abs(visit.milp.cost)
    # The gains balance the losses, so the total has each twice.
    return total[:count] / 2


def resolutions(run: Run, visit: Visit) -> dict[Terms, Array]:
    """By group and member, the violation up to which it is minor; 0 if its price says nothing.

    After a stall, prices are not trusted.
    """
    violations = visit.term_violations
    count = sum(map(np.count_nonzero, violations.values()))
    objective = run.problem.objective(visit.point)
    each = run.allowed_gap(objective) / max(count, 1) / 4 ** min(visit.stalls, 50)
    prices, found = column_prices(visit), {}
    for group in violations:
        own = group.prices(prices)
        # Where a degenerate LP prices a term at 0, the others' prices stand in.
        usual = own[own > 0].mean() if own.any() else np.inf
        share = FIRST_ORDER_SHARE if group.is_first_order and not run.incumbent else MINOR_SHARE
        found[group] = share * each / np.where(own > 0, own, usual)
    return found


def cost_of_violations(visit: Visit) -> float:
    prices, pairs = column_prices(visit), visit.term_violations.items()
    return sum(float(g.prices(prices) @ np.nan_to_num(own, posinf=0.0)) for g, own in pairs)
