"""Write a convex or concave quadratic form as a sum of squares.

Squares need only tangents, where the products that they replace would need branching.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

# Coefficients by pair of columns; a square is a pair of the same.
Form = dict[tuple[int, int], float]

# Factorising is cubic, and its squares are dense.
MOST_COLUMNS = 400
# What is left of a singular form after its last pivot, relative to its diagonal, is rounding.
SINGULAR = 1e-13


def blocks(form: Mapping[tuple[int, int], float]) -> Iterator[Form]:
    """The parts of the form that share no column."""
    columns, pairs = np.unique(np.array(list(form)), return_inverse=True)
    first, second = pairs.reshape(-1, 2).T
    graph = coo_matrix((np.ones(len(form)), (first, second)), (len(columns),) * 2)
    found: dict[int, Form] = {}
    for label, (pair, value) in zip(
        connected_components(graph, directed=False)[1][first].tolist(), form.items()
    ):
        found.setdefault(label, {})[pair] = value
    return iter(found.values())


def as_squares(form: Form, sign: int) -> list[tuple[float, dict[int, float]]] | None:
    """Weights and linear terms whose squares add up to the form, if sign * form is convex."""
    columns = sorted({column for pair in form for column in pair})
    if len(columns) > MOST_COLUMNS or not all(sign * form.get((c, c), 0.0) > 0 for c in columns):
        return None
    place, matrix = {c: k for k, c in enumerate(columns)}, np.zeros((len(columns),) * 2)
    for (i, j), value in form.items():
        matrix[place[i], place[j]] += sign * value / 2
        matrix[place[j], place[i]] += sign * value / 2
    diagonal, squares = matrix.diagonal().copy(), []
    noise = SINGULAR * np.sqrt(np.outer(diagonal, diagonal))
    while (np.abs(matrix) > noise).any():
        k = int((matrix.diagonal() / diagonal).argmax())
        pivot = matrix[k, k]
        if pivot <= noise[k, k]:
            return None
        line = np.where(np.abs(matrix[k]) > noise[k], matrix[k] / pivot, 0.0)
        matrix -= pivot * np.outer(line, line)
        matrix[k], matrix[:, k] = 0.0, 0.0
        squares.append(
            (sign * float(pivot), {columns[j]: float(line[j]) for j in line.nonzero()[0]})
        )
    return squares
