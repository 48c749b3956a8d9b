"""One solve: take up what it needs, search, and give everything back."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from ..errors import ModelError
from ..modeling.reader import Reading, read_model
from ..oracle.evaluator import Evaluator
from ..outcome import Clock, Outcome, Status
from ..report.log import Log
from ..search.diagnosis import find_conflict
from ..search.driver import solve
from ..search.state import Resources
from ..settings import Settings
from ..subsolvers import create_subsolver
from ..subsolvers.export import write_lp_file


@contextmanager
def resources_for(settings: Settings, clock: Clock) -> Iterator[tuple[Resources, Log]]:
    with ExitStack() as stack:
        subsolver = stack.enter_context(closing(create_subsolver(settings, clock)))
        evaluator = stack.enter_context(closing(Evaluator(settings, clock)))
        log = Log(settings, stack)
        if settings.write_masters:
            try:
                Path(settings.write_masters).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise ModelError(f"write_masters needs a folder: {error}. Name another.") from error
        yield (
            Resources(
                settings, clock, evaluator, subsolver, log.iteration, log.warning, write_lp_file
            ),
            log,
        )


def run(model: Any, settings: Settings) -> tuple[Reading, Outcome]:
    clock = Clock(settings.time_limit)
    reading = read_model(model)
    with resources_for(settings, clock) as (resources, log):
        log.opening(reading.problem)
        outcome = solve(reading.problem, resources)
        if settings.diagnose and outcome.status is Status.INFEASIBLE:
            outcome.conflict = find_conflict(reading.problem, resources)
            outcome.evaluations, outcome.seconds = resources.evaluator.total, clock.elapsed()
        log.closing(outcome)
    return reading, outcome
