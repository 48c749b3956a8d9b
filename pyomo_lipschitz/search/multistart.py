"""Many calls of cheap functions in equations, as in a dynamic model: descents on differences.

A surrogate's step would be a large MILP that mends no equation. Sequential LP mends them all.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..rows import Array
from ..run.node.node import Node
from ..run.run import Run
from .local.descent import Descent

NAME = "descents"
MANY_CALLS = 16
# They end after so many starts in a row without a gain.
FRUITLESS_STARTS = 3
# A descent goes on from where it stopped while it gains this share of the allowed gap.
LEAST_GAIN = 0.02


def suits_descents(run: Run, root: Node) -> bool:
    """Differences need exact values."""
    implicits = run.given.implicits
    is_exact = not any(i.function.may_fail or i.knowledge.error for i in implicits)
    is_plain = all(len({*i.arguments.tolist()}) == len(i.arguments) for i in implicits)
    is_smooth = not (run.given.integer & (root.lower < root.upper)).any()
    calls = len({(run.accounts[n].source, i.arguments.tobytes()) for n, i in enumerate(implicits)})
    return calls >= MANY_CALLS and is_exact and is_plain and is_smooth


def descents(run: Run, root: Node) -> Iterator[Array]:
    """From the model's values, with the middle for those that it lacks, and then from anywhere."""
    descent, random, fruitless = Descent(run), np.random.default_rng(run.settings.seed), 0
    # One control moves all later states, whose moves together would outweigh its gain.
    descent.steps.move_share = 1 / max(len(descent.steps.arguments), 1)
    origin = np.clip(0.0, root.lower, root.upper)
    lower, upper = (np.where(np.isfinite(end), end, origin) for end in (root.lower, root.upper))
    for number in count():
        before = run.cutoff
        start = random.uniform(lower, upper)
        if number == 0:
            start = np.where(np.isnan(run.given.start), (lower + upper) / 2, run.given.start)
        value, point = np.inf, descent.repair(root, start)
        point, span = start if point is None else point, None
        while (point := descent.descend(root, point, span)) is not None:
            yield point
            span = np.zeros(len(point))
            gain, value = value - run.given.objective(point), run.given.objective(point)
            if gain < LEAST_GAIN * run.allowed_gap(value):
                break
        fruitless = 0 if run.objective < before else fruitless + 1
        if fruitless >= FRUITLESS_STARTS:
            return
