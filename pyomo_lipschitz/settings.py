"""Every option, declared once. Pyomo's config and the reference page are generated from this."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


def _non_negative(value: Any) -> float:
    number = float(value)
    if not number >= 0:
        raise ValueError(f"expected a number of at least 0, not {value!r}")
    return number


def _positive(value: Any) -> float:
    number = float(value)
    if not 0 < number < math.inf:
        raise ValueError(f"expected a finite number above 0, not {value!r}")
    return number


class _DefaultTolerance(float):
    """Its class tells it from the same number that a user has set."""


def _tolerance(value: Any) -> float:
    return value if isinstance(value, _DefaultTolerance) else _positive(value)


def _whole(least: int) -> Callable[[Any], int]:
    def whole_number(value: Any) -> int:
        number = float(value)
        if not (number >= least and number.is_integer()):
            raise ValueError(f"expected a whole number of at least {least}, not {value!r}")
        return int(number)

    return whole_number


def _flag(value: Any) -> bool:
    words = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
    if str(value).lower() not in words:
        raise ValueError(f"expected True or False, not {value!r}")
    return words[str(value).lower()]


def _one_of(*words: str) -> Callable[[Any], str]:
    def word(value: Any) -> str:
        if value not in words:
            raise ValueError(f"expected {' or '.join(map(repr, words))}, not {value!r}")
        return str(value)

    return word


def _having(method: str, expected: str) -> Callable[[Any], Any]:
    def suitable_object(value: Any) -> Any:
        if not callable(getattr(value, method, None)):
            raise ValueError(f"expected {expected}, not {value!r}")
        return value

    return suitable_object


def _subsolver(value: Any) -> Any:
    return value if isinstance(value, str) else _having("solve", "a name or a solver")(value)


def _point(value: Any) -> Any:
    if hasattr(value, "items"):
        return value
    try:
        return _flag(value) or None
    except ValueError:
        raise ValueError(f"expected True or a mapping to values, not {value!r}") from None


def _option(default: Any, domain: Callable[[Any], Any] | None, description: str) -> Any:
    return field(default=default, metadata={"domain": domain, "description": description})


@dataclass(frozen=True)
class Settings:
    subsolver: Any = _option(
        "highs", _subsolver, "The MILP solver for the masters: a Pyomo name or a solver object."
    )
    subsolver_options: Mapping[str, Any] | None = _option(
        None, dict, "Options for the subsolver, under its own names."
    )
    strategy: str = _option(
        "hull", _one_of("hull", "boxes"), '"hull", or "boxes" for the paper\'s Algorithm 1.'
    )
    tolerance: float = _option(
        _DefaultTolerance(1e-4),
        _tolerance,
        "The largest accepted residual of a black-box or nonlinear constraint. Unless you set it, "
        "it shrinks in proportion for a constraint whose numbers are below 1.",
    )
    rel_tolerance: float = _option(
        0.0, _non_negative, "Also accept a residual up to this share of the constraint's `scale`."
    )
    rel_gap: float = _option(
        1e-3, _non_negative, "Stop when the bound is within this share of the best objective."
    )
    abs_gap: float | None = _option(
        None,
        _non_negative,
        "Also stop when the bound is within this distance. By default it is a millionth of the "
        "objective's range over the bounds, and at most 1e-4.",
    )
    time_limit: float | None = _option(
        None, _non_negative, "Wall-clock seconds. Pyomo's `timelimit` means the same."
    )
    iteration_limit: int | None = _option(
        None, _whole(0), "The most iterations, or lines of the log."
    )
    max_evaluations: int | None = _option(
        None, _whole(0), "The most points at which black boxes are evaluated, all together."
    )
    max_cells: int = _option(
        200_000, _whole(16), "The most cells alive at a time. Beyond it, proofs stay coarser."
    )
    threads: int | None = _option(None, _whole(0), "Threads of the subsolver. 0 lets it choose.")
    workers: int = _option(1, _whole(1), "Processes that evaluate black boxes side by side.")
    executor: Any = _option(
        None,
        _having("submit", "a concurrent.futures executor"),
        "A `concurrent.futures` executor that evaluates black boxes. It is left running.",
    )
    asynchronous: bool = _option(
        False,
        _flag,
        "In a search without a constant, give each worker a new point as soon as it is free. Such "
        "a run does not repeat exactly.",
    )
    store: str | None = _option(
        None, os.fspath, "An SQLite file that keeps evaluations from one run to the next."
    )
    tighten: bool = _option(
        True, _flag, "Boxes strategy: tighten the arguments' bounds before the first master."
    )
    initial_samples: int = _option(
        20, _whole(0), "Boxes strategy: the most grid points a constraint, sampled beforehand."
    )
    diagnose: bool = _option(
        False, _flag, "If infeasible, name a small set of constraints that is responsible."
    )
    debug_solution: Any = _option(
        None,
        _point,
        "A point that you believe feasible: True for the model's values, or a mapping from "
        "variables or their names to values. The first step that removes it raises an error.",
    )
    seed: int = _option(0, _whole(0), "Varies the random choices of the search.")
    route: str = _option(
        "auto",
        _one_of("auto", "estimates", "surrogates"),
        'For functions of which nothing is declared: "estimates" if they are quick, "surrogates" '
        'if they are costly, or "auto" to go by the model and the other options.',
    )
    callback: Callable[[Any], Any] | None = _option(
        None,
        _having("__call__", "a function"),
        "Called with each iteration's record. Returning a true value stops the run.",
    )
    write_masters: str | None = _option(
        None, os.fspath, "A folder that receives each master as an LP file."
    )
    tee: Any = _option(False, None, "Print a live table: True, a stream, or a logger.")
    logfile: str | None = _option(None, os.fspath, "A file that receives the same table.")
    load_solutions: bool = _option(True, _flag, "Write the best verified point into the model.")

    @property
    def has_default_tolerance(self) -> bool:
        return isinstance(self.tolerance, _DefaultTolerance)
