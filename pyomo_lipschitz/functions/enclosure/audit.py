"""Compare evaluations with what was declared. A false declaration would give a false proof."""

from __future__ import annotations

import math

import numpy as np

from ...errors import ContradictionError
from ...rows import Array
from ...tolerances import DECLARATION_LEEWAY, FORMULA_ROUNDING
from ..evaluation.calling import show
from .cell_enclosure import BLOCK
from .family import Family

# A user's function of the box is slow, so fewer pairs are put to it.
MOST_LOCAL_PAIRS = 256
# The points that the last audit sorts into lines, times the square of the inputs. It runs after
# the time limit.
LINE_WORK = 2_000_000


def checked_values(family: Family, owner: Array, points: Array) -> Array:
    """F at these points, each compared with the one before it, which is usually a neighbour."""
    values = family.evaluate(owner, points)
    if len(owner) > 1:
        family.backlog.append((owner, points.copy(), values.copy()))
        waiting = sum(len(part[0]) for part in family.backlog)
        if waiting >= family.policy.audit_backlog:
            _check_backlog(family)
    return values


def _check_backlog(family: Family) -> None:
    parts, family.backlog = family.backlog, []
    if parts:
        owner, points, values = (np.concatenate(part, axis=-1) for part in zip(*parts))
        rise = np.where(owner[1:] == owner[:-1], values[1:] - values[:-1], np.nan)
        check_pairs(family, owner[1:], points[:, :-1], points[:, 1:], rise)


def check_pairs(family: Family, owner: Array, start: Array, end: Array, rise: Array) -> None:
    """Raise if F cannot change by `rise` from `start` to `end`. A NaN is passed over."""
    if family.is_local:
        chosen = np.flatnonzero(~np.isnan(rise))
        chosen = chosen[:: max(len(chosen) // MOST_LOCAL_PAIRS, 1)]
        owner, start, end, rise = owner[chosen], start[:, chosen], end[:, chosen], rise[chosen]
    slack = (2 * family.noise)[owner]
    if family.has_result:
        rise = rise + (end[-1] - start[-1])
        slack = slack + FORMULA_ROUNDING * (np.abs(end[-1]) + np.abs(start[-1]))
    allowed = _allowed_change(family, owner, start, end, rise)
    excess = np.abs(rise) - slack - allowed * (1 + DECLARATION_LEEWAY)
    faulty = (excess > 0).nonzero()[0]
    if len(faulty):
        k = faulty[np.argmax(excess[faulty] / (allowed + slack + 1e-300)[faulty])]
        _contradict(family, owner[k], start[:, k], end[:, k], rise[k], allowed[k])


def _allowed_change(family: Family, owner: Array, start: Array, end: Array, rise: Array) -> Array:
    inputs = family.inputs
    step = end[:inputs] - start[:inputs]
    if family.is_symmetric and not family.has_max_norm:
        step *= family.slope_high[:inputs].take(owner, axis=1)
        return np.abs(step, out=step).sum(axis=0)
    low, high, max_norm = family.slopes(owner, np.minimum(start, end), np.maximum(start, end))
    uphill = step * np.sign(rise)
    allowed = np.maximum(low[:inputs] * uphill, high[:inputs] * uphill).sum(axis=0)
    if family.has_max_norm:
        allowed = np.minimum(allowed, max_norm * np.abs(step).max(axis=0))
    return allowed


def check_all_kept(family: Family) -> None:
    """Compare the kept evaluations across batches: all pairs of a sample, and the latest lines."""
    _check_backlog(family)
    owner, points, values = family.cached()
    usable = np.flatnonzero(~np.isnan(values))
    for axis in range(family.inputs if family.curvature is not None else 0):
        latest = usable[-max(LINE_WORK // family.inputs**2, 1) :]
        _check_lines(family, owner[latest], points[:, latest], values[latest], axis)
    usable = usable[np.argsort(owner[usable], kind="stable")]
    counts = np.bincount(owner[usable])
    counts = counts[counts > 0, None]
    pairs = family.policy.audit_pairs
    size = min(max(math.isqrt(pairs // len(family.members)), 8), counts.max(initial=0))
    # By member and number. One with few points repeats some.
    chosen = usable[counts.cumsum(axis=0) - counts + np.arange(size) * counts // max(size, 1)]
    first, second = (chosen[:, ends].ravel() for ends in np.tri(size, k=-1, dtype=bool).T.nonzero())
    for block in range(0, len(first), BLOCK):
        a, b = first[block : block + BLOCK], second[block : block + BLOCK]
        start, end = points.take(a, axis=1), points.take(b, axis=1)
        check_pairs(family, owner[a], start, end, values[b] - values[a])


def _check_lines(family: Family, owner: Array, points: Array, values: Array, axis: int) -> None:
    """Check the curvature on every three neighbours that differ along this axis alone."""
    assert family.curvature is not None
    if family.has_result:
        values = values + points[-1]
    line = np.vstack([np.delete(points[: family.inputs], axis, axis=0), owner])
    order = np.lexsort([points[axis], *line])
    repeated = (np.diff(line[:, order]) == 0).all(axis=0) & (np.diff(points[axis, order]) == 0)
    order = order[np.concatenate([[True], ~repeated])[: len(order)]]
    joined = (np.diff(line[:, order]) == 0).all(axis=0)
    middle = np.flatnonzero(joined[:-1] & joined[1:]) + 1
    triples = order[np.array([middle - 1, middle, middle + 1])]
    (before, after) = np.diff(points[axis, triples], axis=0)
    f = values[triples]
    who = owner[triples[0]]
    sag = np.abs((f[0] * after + f[2] * before) / (before + after) - f[1])
    slack = (
        2 * family.noise[who]
        + FORMULA_ROUNDING * np.abs(points[-1, triples]).sum(axis=0) * family.has_result
    )
    faulty = np.flatnonzero(
        sag - slack > family.curvature[axis, who] * before * after / 2 * (1 + DECLARATION_LEEWAY)
    )
    if not len(faulty):
        return
    implied = 2 * (sag - slack)[faulty] / (before * after)[faulty]
    k = faulty[implied.argmax()]
    box = family.members[who[k]]
    three = [tuple(point) for point in box.arguments(points[:, triples[:, k]]).T.tolist()]
    raise ContradictionError(
        f"The curvature of '{box.name}' is too small: its values at {show(three[0])}, "
        f"{show(three[1])} and {show(three[2])} need at least {implied.max():.6g}, not "
        f"{family.curvature[axis, who[k]]:.6g}. "
        "Raise it, or declare error= if the function is noisy.",
        three,
        float(implied.max()),
    )


def _contradict(
    family: Family, member: int, start: Array, end: Array, rise: float, allowed: float
) -> None:
    box = family.members[member]
    knowledge = box.knowledge
    both = box.arguments(np.stack([start, end], axis=1))
    pair, step = [tuple(point) for point in both.T.tolist()], both[:, 1] - both[:, 0]
    change = abs(rise) - 2 * knowledge.error
    seen = f"its value changes by {rise:.6g} from {show(pair[0])} to {show(pair[1])}"
    moved = np.flatnonzero(step)
    monotone = np.zeros(len(step)) if knowledge.monotone is None else knowledge.monotone
    if not len(moved):
        raise ContradictionError(
            f"The function of '{box.name}' is not repeatable: {seen}. Declare error=.", pair
        )
    if np.all(monotone[moved] * step[moved] * rise < 0):
        raise ContradictionError(
            f"The function of '{box.name}' is not monotone as declared: {seen}. Correct "
            "monotone=, or declare error= if the function is noisy.",
            pair,
        )
    implied = change / np.abs(step).max()
    need = f"which needs a constant of at least {implied:.6g}"
    if knowledge.constants is not None and len(moved) == 1:
        need += f" for argument {moved[0]}, not {knowledge.constants[moved[0]]:.6g}"
    elif knowledge.max_norm is not None:
        need += f", not {knowledge.max_norm:.6g}"
    else:
        need += f" in the max-norm; the declared constants allow a change of {allowed:.6g}"
    raise ContradictionError(
        f"The Lipschitz constant of '{box.name}' is too small: {seen}, {need}. Raise "
        "lipschitz=, or declare error= if the function is noisy.",
        pair,
        float(implied),
    )
