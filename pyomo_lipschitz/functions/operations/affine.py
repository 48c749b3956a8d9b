"""Sums with constant factors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ...rows import Array
from .operation import Encoder

# A matrix with fewer entries than this share is stored without its zeros, unless it is small.
SPARSE, SMALL = 0.25, 64
# In a MILP of more weights, no subsolver is of use.
MOST_WEIGHTS = 30_000


class Affine:
    """matrix @ operands + bias. It is exact up to rounding, so it needs no relaxation."""

    kinks: Sequence[Array] = ()
    has_holes = is_solve = False
    solver_error = 0.0

    def __init__(self, matrix: Any, bias: Array, roundings: int = 0) -> None:
        """`roundings` are those of the operations that were folded into the numbers."""
        if not isinstance(matrix, np.ndarray) or matrix.size > SMALL:
            matrix = csr_matrix(matrix)
            matrix.eliminate_zeros()
            matrix = matrix.toarray() if matrix.nnz >= SPARSE * np.prod(matrix.shape) else matrix
        is_dense = isinstance(matrix, np.ndarray)
        self.matrix, self.bias = matrix.astype(float), bias[:, None]
        self.terms = int((matrix != 0).sum(axis=1).max()) if matrix.shape[0] else 0
        self.roundings, self.work = self.terms + 2 + roundings, 1 + self.terms // 32
        self.transposed = self.matrix.T if is_dense else self.matrix.T.tocsr()
        self.sizes = abs(self.matrix)
        self.rising, self.falling = (self.matrix + self.sizes) / 2, (self.matrix - self.sizes) / 2

    @cached_property
    def sparse(self) -> Any:
        return csr_matrix(self.matrix)

    @cached_property
    def sparse_by_sign(self) -> tuple[Any, Any]:
        """The positive and the negative entries. `maximum(0)` keeps zeros in older SciPy."""
        return (self.sparse + abs(self.sparse)) / 2, (self.sparse - abs(self.sparse)) / 2

    @property
    def encoded_share(self) -> float:
        return float(self.sparse.nnz / MOST_WEIGHTS)

    def encode(self, encoder: Encoder, operands: Array) -> Any:
        return encoder.linear(self.sparse, operands, self.bias[:, 0])

    def dense(self) -> Array:
        return self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()

    def values(self, operands: Array) -> Array:
        # A zero must not pass on the NaN of an operand that it leaves out.
        matrix = self.matrix if np.isfinite(operands).all() else self.sparse
        return matrix @ operands + self.bias
