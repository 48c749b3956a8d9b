"""Name nodes and arcs in one line."""

from collections.abc import Sequence

MOST_SHOWN = 12


def some_of(ids: Sequence[str]) -> str:
    rest = len(ids) - MOST_SHOWN
    return ", ".join(ids[:MOST_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
