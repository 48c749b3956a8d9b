"""A linear expression in columns, while a model is being read."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Linear:
    """constant + sum(coefficient * column)."""

    terms: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0
    # How often its terms have been copied from one expression into the next.
    copies: int = field(default=0, compare=False)

    def add(self, other: Linear, factor: float = 1.0) -> Linear:
        terms = self.terms
        for column, coefficient in other.terms.items():
            terms[column] = terms.get(column, 0.0) + factor * coefficient
        self.constant += factor * other.constant
        self.copies = max(self.copies, other.copies + 1)
        return self

    def times(self, factor: float) -> Linear:
        return Linear().add(self, factor)

    def over(self, divisor: float) -> Linear:
        return Linear({c: v / divisor for c, v in self.terms.items()}, self.constant / divisor)

    def pruned(self) -> Linear:
        if not all(self.terms.values()):
            self.terms = {column: value for column, value in self.terms.items() if value}
        return self
