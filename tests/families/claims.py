"""The checks that all families make on a minimisation."""

GAP, ABS_GAP, TOLERANCE = 1e-3, 1e-4, 1e-4


def false_bound(results, attained, slack=1e-7):
    """`attained` is the objective at an exact solution, or infinite if none is known."""
    bound = results.problem.lower_bound
    if bound > attained + slack * max(1.0, abs(attained)):
        return f"the bound {bound} cuts off {attained}"
    return None


def false_point(results, value, miss):
    """`value` and `miss` are the true objective and violation at the returned point."""
    if not miss <= 1.001 * TOLERANCE:
        return f"the point misses a constraint by {miss}"
    if not abs(value - results.objective) <= 1e-5 * max(1.0, abs(value)):
        return f"it reports {results.objective} at a point worth {value}"
    gap = results.objective - results.problem.lower_bound
    if results.solver.termination_condition == "optimal" and gap > 1.01 * max(
        GAP * abs(value), ABS_GAP
    ):
        return f"optimal at {value} with the bound {results.problem.lower_bound}"
    return None
