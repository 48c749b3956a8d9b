"""Ties between the powers of one unbounded variable, so that the highest outweighs the others."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ...functions.operations.elementary import Elementary
from ...problem import Problem
from ...rows import Array, Rows
from ...tolerances import FORMULA_ROUNDING
from .group import Ranges, Terms


class PowerLinks(Terms):
    """Where |x| >= a, and for whole p > q, |x^p| >= a^(p - q) |x^q|. The signs follow from x's."""

    by_member = (*Terms.by_member, "_exponents")

    def __init__(self, pairs: list[tuple[int, int, int, float, float]]) -> None:
        table = np.array(pairs).T
        super().__init__(table[:3].astype(int), ["=="] * len(pairs))
        self._exponents = table[3:]

    @staticmethod
    def of(problem: Problem) -> list[Terms]:
        powers: dict[int, list[tuple[float, int]]] = {}
        for term in problem.terms:
            (x, *_), own = term.arguments, term.operation
            is_open = problem.upper[x] - problem.lower[x] == np.inf
            if isinstance(own, Elementary) and own.kind in ("even power", "odd power") and is_open:
                powers.setdefault(x, []).append((own.exponent, term.result))
        pairs = [
            (x, low, high, q, p)
            for x, own in powers.items()
            for (q, low), (p, high) in combinations(sorted(own), 2)
        ]
        return [PowerLinks(pairs)] if pairs else []

    def implied_bounds(self, lower: Array, upper: Array) -> Ranges:
        return np.empty(0, int), np.empty(0), np.empty(0)

    def violations(self, point: Array) -> Array:
        return np.zeros(self.columns.shape[1])

    def factors(self) -> Array:
        return self.columns[:1]

    def envelope(self, lower: Array, upper: Array) -> Rows:
        x, (q, p) = self.columns[0], self._exponents
        distance = np.maximum(lower[x], -upper[x])
        signs = np.where(lower[x] > 0, 1.0, -1.0) ** self._exponents
        values = np.array([signs[0] * distance ** (p - q) * (1 - FORMULA_ROUNDING), -signs[1]])
        is_valid = (distance > 0) & np.isfinite(values[0])
        return Rows.from_table(self.columns[1:].T, np.where(is_valid, values, 0.0).T, -np.inf, 0.0)
