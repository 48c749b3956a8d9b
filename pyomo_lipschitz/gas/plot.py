"""Draw a solved network."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import LipschitzError
from .network import Network
from .state import read_state

MOST_LABELLED_NODES = 45
_MODE_COLOURS = {"active": "crimson", "bypass": "white", "closed": "black"}


def new_figure() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise LipschitzError(
            "Plots need matplotlib. Install this package's [plot] extra."
        ) from error
    return Figure(figsize=(11, 8), layout="constrained")


def plot_network(model: Any, ax: Any = None) -> Any:
    """The figure of a solved model: nodes by pressure, arcs by flow, and stations by mode."""
    state, network = read_state(model), model.network
    ax = ax or new_figure().subplots()
    places, flows, pressures = _places(network), state["flows_kg_per_s"], state["pressures_bar"]
    most, labelled = (
        max(map(abs, flows.values()), default=0.0) or 1.0,
        len(places) <= MOST_LABELLED_NODES,
    )
    words = {"fontsize": 7, "textcoords": "offset points", "ha": "center", "parse_math": False}
    middles = {}
    for arc in network.arcs:
        start, end = (
            places[node] for node in (arc.start, arc.end)[:: 1 if flows[arc.id] >= 0 else -1]
        )
        share, middles[arc.id] = abs(flows[arc.id]) / most, (start + end) / 2
        ax.plot(
            *np.transpose([start, end]),
            color="0.65",
            linewidth=0.6 + 5 * share,
            linestyle="-" if share > 1e-6 else ":",
            zorder=1,
        )
        if share > 1e-6:
            arrow = {
                "arrowstyle": "-|>",
                "color": "0.35",
                "shrinkA": 0,
                "shrinkB": 0,
                "linewidth": 0,
            }
            ax.annotate(
                "", start + 0.72 * (end - start), start + 0.7 * (end - start), arrowprops=arrow
            )
        if labelled:
            ax.annotate(
                f"{abs(flows[arc.id]):.1f}", middles[arc.id], (0, -13), color="0.3", **words
            )
    for mode, colour in _MODE_COLOURS.items():
        found = [
            middles[name] for name, station in state["stations"].items() if station["mode"] == mode
        ]
        if found:
            ax.scatter(
                *np.transpose(found),
                s=70,
                marker="D",
                color=colour,
                edgecolor="black",
                zorder=4,
                label=f"station: {mode}",
            )
    dots = ax.scatter(
        *np.transpose(list(places.values())),
        c=[pressures[n] for n in places],
        s=70 if labelled else 25,
        zorder=3,
    )
    for node, place in places.items() if labelled else ():
        ax.annotate(f"{node}\n{pressures[node]:.1f}", place, (0, 7), **words)
    ax.figure.colorbar(dots, ax=ax, label="pressure (bar)", shrink=0.7)
    ax.set_title(f"{network.name}: flows in kg/s, the widest line {most:.1f}", parse_math=False)
    ax.margins(0.07)
    ax.set_axis_off()
    if state["stations"]:
        ax.legend(loc="best")
    return ax.figure


def _places(network: Network) -> dict[str, Any]:
    places = np.array([(node.x, node.y) for node in network.nodes], dtype=float)
    if not np.ptp(places, axis=0).any():
        angles = np.linspace(0, 2 * np.pi, len(places), endpoint=False)
        places = np.column_stack([np.cos(angles), np.sin(angles)])
    return {node.id: place for node, place in zip(network.nodes, places)}
