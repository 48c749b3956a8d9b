"""Pictures of a run, from its results. Each function returns a matplotlib figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import LipschitzError, ModelError
from ..outcome import Patch, Region
from ..rows import Array

EXCLUDED, LIVE, CUT = "0.88", "#a6cee3", "#1f78b4"
# A search's first values can dwarf the rest. Beyond this ratio, they get a logarithmic axis.
WIDE_RANGE = 100


def _new_axes(rows: int = 1) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise LipschitzError(
            "Plots need matplotlib. Install this package's [plot] extra."
        ) from error
    return Figure(figsize=(7, 1.5 + 2.8 * rows), layout="constrained").subplots(rows, sharex=True)


def plot_progress(results: Any, ax: Any = None, against: str | None = None) -> Any:
    """The best value, and the bound if there is one, `against` "seconds" or "evaluations".

    The default is evaluations for a run that proved no bound, and else seconds.
    """
    outcome, records = results._outcome, results.records()
    bound_key, best_key = ("lower_bound", "upper_bound")[:: outcome.sign]
    bounds, best = (np.array([r[key] for r in records], float) for key in (bound_key, best_key))
    has_bound = np.isfinite(bounds).any()
    against = against or ("seconds" if has_bound else "evaluations")
    if against not in ("seconds", "evaluations"):
        raise ModelError(f"against={against!r} is unknown. Use 'seconds' or 'evaluations'.")
    ax, spent = ax or _new_axes(), [record[against] for record in records]
    curves = {"bound": (spent, bounds), "incumbent": (spent, best)}
    if against == "evaluations" and outcome.improvements:
        steps = [*outcome.improvements, (outcome.evaluations, outcome.objective)]
        curves["incumbent"] = tuple(np.transpose(steps))
    for label in ("bound", "incumbent")[:: outcome.sign] if has_bound else ("incumbent",):
        ax.step(*curves[label], where="post", marker=".", label=label)
    estimates = np.array([record["estimated_bound"] for record in records], float)
    if np.isfinite(estimates).any():
        ax.step(spent, estimates, where="post", linestyle="--", label="estimated bound")
    ax.set(xlabel=against, ylabel="objective")
    if not has_bound and 0 < WIDE_RANGE * ax.dataLim.ymin < ax.dataLim.ymax:
        ax.set_yscale("log")
    ax.legend()
    return ax.figure


def plot_masters(results: Any, axes: Sequence[Any] | None = None) -> Any:
    """Each master's binaries and time. Takes one run's results, or a dict of them by label."""
    runs: Mapping[str, Any] = {"": results} if hasattr(type(results), "records") else results
    size, time = _new_axes(2) if axes is None else axes
    for label, run in runs.items():
        numbers = [record.iteration for record in run.history]
        size.plot(numbers, [record.binaries for record in run.history], marker=".", label=label)
        time.semilogy(numbers, [record.master_seconds for record in run.history], marker=".")
    size.set(ylabel="binary variables")
    time.set(xlabel="iteration", ylabel="seconds of the master")
    time.xaxis.get_major_locator().set_params(integer=True)
    if any(runs):
        size.legend()
    return size.figure


def plot_region(
    results: Any, constraint: Any, arguments: Sequence[Any] | None = None, ax: Any = None
) -> Any:
    """What is excluded and what is still live for one constraint, in two of its variables.

    `constraint` and `arguments` are components or their names. With more variables, the picture
    is the slice through the solution, or else through the middle. The hull strategy also excludes
    what cannot beat the incumbent. A search without a proof excludes nothing: its picture shows the
    evaluated points, projected onto the two variables.
    """
    region = _region_of(results, str(constraint))
    pair = _axes_of(region, arguments)
    ax = ax or _new_axes()
    anchor = (region.lower + region.upper) / 2 if region.solution is None else region.solution
    domain = _rectangle(region.lower[pair], region.upper[pair])
    if region.evaluated is None:
        ax.fill(*domain.T, color=EXCLUDED, label="excluded")
        _draw_patches(ax, region, pair, anchor)
    else:
        ax.plot(*region.evaluated[pair], ".", color=CUT, markersize=4, label="evaluated")
    if region.solution is not None:
        star = {"color": "crimson", "markersize": 12, "zorder": 5}
        ax.plot(*region.solution[pair], "*", label="best point", **star)
    _label_once(ax)
    ax.set(xlim=domain[[0, 2], 0], ylim=domain[[0, 2], 1])
    ax.set_xlabel(region.variables[pair[0]], parse_math=False)
    ax.set_ylabel(region.variables[pair[1]], parse_math=False)
    ax.legend()
    return ax.figure


def _draw_patches(ax: Any, region: Region, pair: list[int], anchor: Array) -> None:
    for patch in region.live:
        if _crosses(patch, pair, anchor):
            box = _rectangle(patch.lower[pair], patch.upper[pair])
            outline = _outline(patch, pair, anchor)
            ax.fill(
                *box.T, fill=False, edgecolor="0.45", linewidth=0.6, linestyle="--", label="piece"
            )
            edge = CUT if len(patch.offsets) else "none"
            ax.fill(
                *outline.T,
                facecolor=LIVE,
                edgecolor=edge,
                label="live, within cuts" if len(patch.offsets) else "live",
            )
    for patch in region.excluded:
        if _crosses(patch, pair, anchor):
            box = _rectangle(patch.lower[pair], patch.upper[pair])
            ax.fill(*box.T, facecolor=EXCLUDED, edgecolor="0.45", linewidth=0.6)


def _label_once(ax: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    for place, handle in enumerate(handles):
        if labels[place] in labels[:place]:
            handle.set_label("_repeated")


def _region_of(results: Any, name: str) -> Region:
    if name not in results.constraints:
        known = ", ".join(list(results.constraints)[:8]) or "none"
        raise ModelError(f"The results have no black box '{name}'. They have: {known}.")
    region: Region | None = results.constraints[name].region
    if region is None:
        raise ModelError(
            f"The run ended before it worked on '{name}', so there is nothing to draw."
        )
    return region


def _axes_of(region: Region, arguments: Sequence[Any] | None) -> list[int]:
    names = list(region.variables[:2] if arguments is None else map(str, arguments))
    if len(set(names)) != 2 or len(names) != 2 or not set(names) <= set(region.variables):
        raise ModelError(
            f"Choose two of the constraint's free variables: {', '.join(region.variables)}."
        )
    return [region.variables.index(name) for name in names]


def _rectangle(lower: Array, upper: Array) -> Array:
    return np.array([lower, [upper[0], lower[1]], upper, [lower[0], upper[1]]])


def _crosses(patch: Patch, pair: list[int], anchor: Array) -> bool:
    margin = 1e-9 * np.abs(anchor)
    inside = (patch.lower - margin <= anchor) & (anchor <= patch.upper + margin)
    return bool(np.delete(inside, pair).all())


def _outline(patch: Patch, pair: list[int], anchor: Array) -> Array:
    """The patch's slice: its rectangle, clipped by one cut after another."""
    corners = _rectangle(patch.lower[pair], patch.upper[pair])
    limits = patch.offsets - np.delete(patch.normals * anchor, pair, axis=1).sum(axis=1)
    for normal, limit in zip(patch.normals[:, pair], limits):
        excess, kept = corners @ normal - limit, []
        for k in range(len(corners)):
            if excess[k - 1] * excess[k] < 0:
                share = excess[k - 1] / (excess[k - 1] - excess[k])
                kept.append(corners[k - 1] + share * (corners[k] - corners[k - 1]))
            if excess[k] <= 0:
                kept.append(corners[k])
        corners = np.array(kept).reshape(-1, 2)
    return corners
