"""Small linear systems by Cramer's rule, whose only pole is that of the solution itself."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from .arrays import as_array, is_traced, result
from .numbers import is_number, node_of
from .tape import TAPE

MOST_UNKNOWNS = 6


def solve(a: Any, b: Any) -> Any:
    matrix, sides = as_array(a, float)._items, as_array(b, float)._items
    if matrix.ndim != 2 or sides.ndim > 2:
        TAPE.refuse("it solves a stack of linear systems")
    TAPE.genuinely(np.linalg.solve, np.eye(*matrix.shape), np.zeros(sides.shape))
    if not is_traced(matrix.tolist()):
        return result(np.dot(TAPE.genuinely(np.linalg.inv, matrix.astype(float)), sides))
    if len(matrix) > MOST_UNKNOWNS:
        TAPE.refuse(f"it solves a linear system of more than {MOST_UNKNOWNS} unknowns")
    whole = _determinant(matrix)
    if TAPE.is_within(node_of(whole), 0.0, 0.0, is_implied=True):
        TAPE.genuinely(np.linalg.inv, np.zeros((1, 1)))
    found = np.empty(sides.shape, object)
    for index in np.ndindex(sides.shape):
        replaced = matrix.copy()
        replaced[:, index[0]] = sides[(slice(None), *index[1:])]
        found[index] = _determinant(replaced) / whole
    return result(found)


def _determinant(matrix: Any) -> Any:
    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        row, total = matrix[len(matrix) - len(columns)], np.float64(0)
        for place, column in enumerate(columns):
            if is_number(row[column]) or row[column]:
                rest = columns[:place] + columns[place + 1 :]
                term = row[column] * minor(rest) if rest else row[column]
                total = total - term if place % 2 else total + term
        return total

    return minor(tuple(range(len(matrix))))
