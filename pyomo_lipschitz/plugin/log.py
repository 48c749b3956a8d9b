"""The live table, and the summary that ends it."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TextIO

from ..errors import ModelError
from ..outcome import Iteration, Outcome
from ..problem import Problem
from ..settings import Settings
from ..version import VERSION

logger = logging.getLogger("pyomo_lipschitz")

_COLUMNS = (
    ("iteration", 9),
    ("nodes", 7),
    ("lower bound", 14),
    ("upper bound", 14),
    ("gap", 9),
    ("residual", 10),
    ("binaries", 9),
    ("evaluations", 13),
    ("seconds", 9),
)


_SEARCH_COLUMNS = (("step", 9), ("best objective", 16), ("violation", 10), *_COLUMNS[-2:])
_ESTIMATE_COLUMNS = (*_SEARCH_COLUMNS[:2], ("estimated bound", 16), *_SEARCH_COLUMNS[2:])
# A search without a proof prints a line for each better point, and else after so many steps.
STEPS_PER_LINE = 50


def _line(columns: Sequence[tuple[str, int]], *cells: str) -> str:
    cells = cells or tuple(title for title, _ in columns)
    return " ".join(cell.rjust(width) for cell, (_, width) in zip(cells, columns))


def _number(value: float | None, form: str = ".7g") -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def _gap(lower: float, upper: float, sign: int) -> str:
    """As `rel_gap` has it: a share of the best objective."""
    objective = abs(upper if sign > 0 else lower)
    return _number(
        (upper - lower) / objective if objective else None if upper > lower else 0.0, ".2%"
    )


class _LoggerStream:
    def __init__(self, target: logging.Logger) -> None:
        self._logger = target

    def write(self, text: str) -> None:
        for line in filter(None, text.splitlines()):
            self._logger.info(line)

    def flush(self) -> None:
        return None


def _stream(target: Any) -> Any:
    if isinstance(target, logging.Logger):
        return _LoggerStream(target)
    return target if hasattr(target, "write") else sys.stdout


def summary(outcome: Outcome) -> str:
    # Results that earlier releases pickled have only the constraints' own.
    residuals = [outcome.residual, *(c.residual for c in outcome.constraints.values())]
    lines = {
        "status": f"{outcome.condition}. {outcome.message}",
        "objective": _number(outcome.objective),
        "bounds": f"[{outcome.lower_bound:.7g}, {outcome.upper_bound:.7g}]",
        "residual": _number(max((r for r in residuals if r is not None), default=None), ".2g"),
        "effort": f"{len(outcome.history)} iterations, {outcome.evaluations:,} evaluations, "
        f"{outcome.seconds:.2f} s",
    }
    if outcome.estimated_bound is not None:
        lines["bounds"] += f", estimated bound {outcome.estimated_bound:.7g}"
    if outcome.conflict is not None:
        lines["conflict"] = ", ".join(outcome.conflict) or "the linear part alone"
    return "\n".join(f"{label:10} {text}" for label, text in lines.items())


def statistics_table(statistics: Sequence[Mapping[str, Any]]) -> str:
    def cells(tally: Mapping[str, Any]) -> list[str]:
        return [
            f"{n:.3f}" if isinstance(n, float) else f"{n:,}" if n else "-"
            for n in [*tally.values()][1:]
        ]

    rows = [[*statistics[0]], *([tally["technique"], *cells(tally)] for tally in statistics)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


class Log:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._settings = settings
        self._warned: set[str] = set()
        self._columns: Sequence[tuple[str, int]] = _COLUMNS
        self._sign, self._shown = 1, [""]
        targets = settings.tee if isinstance(settings.tee, list | tuple) else [settings.tee]
        self._streams: list[TextIO] = [_stream(target) for target in targets if target]
        if settings.logfile:
            try:
                file = open(settings.logfile, "w", encoding="utf-8")  # noqa: SIM115
            except OSError as error:
                raise ModelError(
                    f"The logfile cannot be written: {error}. Name another."
                ) from error
            self._streams.append(stack.enter_context(file))

    def opening(self, problem: Problem) -> None:
        settings, subsolver, self._sign = self._settings, self._settings.subsolver, problem.sign
        method = f"{settings.strategy} strategy, masters by {getattr(subsolver, 'name', subsolver)}"
        if settings.strategy == "hull" and any(i.knowledge.estimated for i in problem.implicits):
            self._columns = _SEARCH_COLUMNS
            method = "search without a proof"
        self._write(
            f"lipschitz_decomp {VERSION}: {method}\n"
            f"variables {len(problem.cost)} ({problem.integer.sum()} integer), linear rows "
            f"{len(problem.rows)}, black boxes {len(problem.implicits)}, "
            f"nonlinear terms {len(problem.terms)}"
        )
        if self._columns is _COLUMNS:
            self._write(f"\n{_line(self._columns)}")

    def route(self, reason: str, has_estimates: bool) -> None:
        self._columns = _ESTIMATE_COLUMNS if has_estimates else _SEARCH_COLUMNS
        self._write(f"route: {reason}\n\n{_line(self._columns)}")

    def iteration(self, record: Iteration) -> None:
        residual = _number(record.residual, ".2g")
        if self._columns is not _COLUMNS:
            cells = [
                _number(record.upper_bound if self._sign > 0 else record.lower_bound),
                *[_number(record.estimated_bound)] * (self._columns is _ESTIMATE_COLUMNS),
                residual,
            ]
            if cells == self._shown and record.iteration % STEPS_PER_LINE:
                return
            self._shown = cells
        else:
            bounds = record.lower_bound, record.upper_bound
            cells = [
                f"{record.nodes:,}",
                *map(_number, bounds),
                _gap(*bounds, self._sign),
                residual,
            ]
            cells.append(str(record.binaries))
        totals = f"{record.evaluations:,}", f"{record.seconds:.2f}"
        self._write(_line(self._columns, str(record.iteration), *cells, *totals))

    def warning(self, message: str) -> None:
        """Each is shown once: by the logger, or in a table that is printed anyway."""
        if message not in self._warned:
            self._warned.add(message)
            self._write(f"warning: {message}")
            if not {sys.stdout, sys.stderr} & set(self._streams):
                logger.warning(message)

    def closing(self, outcome: Outcome) -> None:
        self._write(f"\n{summary(outcome)}\n\n{statistics_table(outcome.statistics)}")

    def _write(self, text: str) -> None:
        for stream in self._streams:
            print(text, file=stream, flush=True)
