"""Lists of different lengths, as flat arrays."""

from __future__ import annotations

import numpy as np

from ...rows import Array


def spread(counts: Array) -> tuple[Array, Array]:
    """For each item of lists that are this long: its list, and its place within that."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def gather(starts: Array, lists: Array) -> tuple[Array, Array]:
    """For each item of these lists: its place in `lists`, and in the flat array of all items."""
    which, place = spread(starts[lists + 1] - starts[lists])
    return which, starts[lists][which] + place


def distinct(lines: Array) -> tuple[Array, Array]:
    """Of equal columns, the first of each kind. And for every column, the number of its kind."""
    order = np.lexsort(lines[::-1])
    ordered, is_new = lines[:, order], np.ones(len(order), bool)
    is_new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    kind = np.empty(len(order), int)
    kind[order] = np.cumsum(is_new) - 1
    return order[is_new], kind
