"""Put labels on a plot so that none covers another, or a symbol."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

# In points: how far a label may be from what it names, and the room that a symbol needs.
DISTANCES, SYMBOL_RADIUS = (9, 24, 45), 5
MOST_LABELS = 150
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def place_labels(
    ax: Any, labels: Sequence[tuple[str, Any, str]], symbols: Sequence[Any], lines: Any
) -> None:
    """Each label is a text, its place and its colour. Earlier ones choose first.

    `lines` holds pairs of ends. They are kept clear where a place as near allows.
    """
    ax.figure.draw_without_rendering()
    pixels, frame = ax.figure.dpi / 72, ax.get_window_extent().get_points()
    centres = ax.transData.transform(symbols)
    taken = np.stack([centres - SYMBOL_RADIUS * pixels, centres + SYMBOL_RADIUS * pixels], axis=1)
    on_lines = ax.transData.transform(np.linspace(lines[:, 0], lines[:, 1], 25).reshape(-1, 2))
    for text, place, colour in labels[:MOST_LABELS]:
        style = {
            "fontsize": 7,
            "color": colour,
            "ha": "center",
            "va": "center",
            "parse_math": False,
        }
        trial = ax.text(*place, text, **style)
        half = trial.get_window_extent().size / 2 + pixels
        trial.remove()
        offsets = np.concatenate([_DIRECTIONS * (half + far * pixels) for far in DISTANCES])
        middles = ax.transData.transform(place) + offsets
        low, high = middles - half, middles + half
        collides = ((low[:, None] < taken[:, 1]) & (high[:, None] > taken[:, 0])).all(axis=2)
        is_free = ~collides.any(axis=1) & ((low >= frame[0]) & (high <= frame[1])).all(axis=1)
        if is_free.any():
            crosses = (
                ((low[:, None] < on_lines) & (high[:, None] > on_lines)).all(axis=2).any(axis=1)
            )
            remoteness = np.arange(len(offsets)) // len(_DIRECTIONS) + 0.5 * crosses
            k = int(np.where(is_free, remoteness, np.inf).argmin())
            leader = {"arrowstyle": "-", "color": "0.3", "linewidth": 0.4, "shrinkB": 3}
            ax.annotate(
                text,
                place,
                offsets[k] / pixels,
                textcoords="offset points",
                arrowprops=leader if k >= len(_DIRECTIONS) else None,
                zorder=6,
                **style,
            ).set_in_layout(False)
            taken = np.concatenate([taken, [[low[k], high[k]]]])
