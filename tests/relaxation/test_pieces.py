"""Samples and proofs on one piece, held against dense grids and closed forms."""

from contextlib import contextmanager
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import ImplicitLipschitzConstraint
from pyomo_lipschitz.functions.enclosure.cells import Cells
from pyomo_lipschitz.functions.enclosure.lattice import Lattice
from pyomo_lipschitz.functions.enclosure.neighbours import ASKED, Neighbours
from pyomo_lipschitz.modeling.reader import read_model
from pyomo_lipschitz.outcome import Clock
from pyomo_lipschitz.plugin.session import resources_for
from pyomo_lipschitz.proof.presolve.preparation import Presolve
from pyomo_lipschitz.proof.relaxation.piece_samples import sample
from pyomo_lipschitz.proof.relaxation.support_bounds import Goals, prove
from pyomo_lipschitz.run.node.pieces import Batch
from pyomo_lipschitz.run.run import Run
from pyomo_lipschitz.run.statistics import Statistics
from pyomo_lipschitz.settings import Settings


@contextmanager
def whole_piece(function, origin=0.0, **declaration):
    """The batch of function(x, y) <= 0 on a square of side 2, and its evaluator."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(origin - 1, origin + 1))
    m.cost = pyo.Objective(expr=m.x[0])
    m.law = ImplicitLipschitzConstraint(
        variables=[m.x[0], m.x[1]], function=function, sense="<=", **declaration
    )
    clock = Clock(None)
    with (
        np.errstate(all="ignore"),
        resources_for(Settings(), clock, Statistics(clock)) as (resources, _),
    ):
        presolve = Presolve(Run(read_model(m, clock).problem, resources))
        ((piece,),) = presolve.finish().root.pieces.values()
        yield Batch(piece.box.enclosure, [piece]), resources.evaluator


def goal(direction, floor, ceiling, budget=1e5):
    sign, multiplier, tight, loose = 1.0, 0.5, 0.05, 0.05
    numbers = sign, multiplier, floor, ceiling, tight, loose, budget
    return Goals(np.zeros(1, int), direction[:, None], *np.array(numbers)[:, None])


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_a_proof_is_valid_at_any_budget_and_tight_with_enough(seed, vectorized):
    random = np.random.default_rng(seed)
    (a, b, c), direction = random.uniform(1, 3, 3), random.normal(size=2)
    origin, constants = 1e5 * (seed % 2), [a + 0.3 * c + 4, b + 0.3 * c + 4]

    def wave(x, y):
        x, y = x - origin, y - origin
        return np.sin(a * x) + np.cos(b * y) + 0.3 * np.sin(c * x * y) + 2 * (x * x + y * y) - 1.5

    dense = origin + np.mgrid[-1:1:400j, -1:1:400j].reshape(2, -1)
    highest, span = (direction @ dense[:, wave(*dense) <= 0]).max(), np.abs(direction).sum()
    lipschitz = sum(constants) if seed % 4 > 1 else constants
    with whole_piece(wave, origin, lipschitz=lipschitz, vectorized=vectorized) as (batch, _):
        bounds = [
            prove(batch, goal(direction, highest, highest + span, budget), 10**6).bound[0]
            for budget in (3, 50, 1e5)
        ]
    assert min(bounds) >= highest
    assert bounds[-1] <= highest + 0.06 * span


def test_a_repeated_proof_is_paid_for_already():
    with whole_piece(lambda x, y: x * x + y * y - 0.5, lipschitz=[2, 2]) as (batch, evaluator):
        costs = []
        for turn in (0.0, 0.01):
            before = evaluator.total
            bound = prove(batch, goal(np.array([1 + turn, 1 - turn]), 1.0, 1.2), 10**6).bound[0]
            assert 1 <= bound <= 1.011
            costs.append(evaluator.total - before)
    assert costs[1] < costs[0] / 2


def test_a_lattice_tiles_its_piece():
    with whole_piece(lambda x, y: x + y, 1e3 / 3, lipschitz=[1, 7], vectorized=True) as (batch, _):
        ones = np.ones(1)
        whole = Cells(batch.owner, batch.lower, batch.upper, np.ones((2, 1)), ones, ones, ones)
        lattice = Lattice(batch.family, whole)
        for times in (3, 2, 4):
            tops = lattice.halve(times)
    lower, upper = lattice.corners(slice(None))
    assert np.prod(upper - lower, axis=0).sum() == pytest.approx(4)
    assert tops == pytest.approx(upper.sum(axis=0), rel=1e-14)
    # Rounding would open any gap at a cell's edge.
    edges = np.hstack([lower, upper, batch.lower, batch.upper])
    for side in (-np.inf, np.inf):
        points = np.clip(np.nextafter(edges, side), batch.lower, batch.upper)[..., None]
        assert ((lower[:, None] <= points) & (points <= upper[:, None])).all(0).any(1).all()


def test_the_newest_points_are_among_the_neighbours():
    random = np.random.default_rng(0)
    with whole_piece(lambda x, y: x - y, lipschitz=[1, 1]) as (batch, _):
        family, neighbours = batch.family, Neighbours(batch.family)
        for count in (12_000, 3, 1200, 1, 40):
            points = random.uniform(-1, 1, (2, count))
            family.evaluate(np.zeros(count, int), points)
            asked = points[:, :1] + 1e-4
            found = [*neighbours.nearest(np.zeros(1, int), asked)]
            distances = np.sort(np.abs(family.cached()[1] - asked).sum(axis=0))[:ASKED]
            assert [np.abs(point - asked).sum() for point, _ in found] == pytest.approx(distances)
            assert all(value == point[0] - point[1] for point, value in found)


@pytest.mark.parametrize(
    ("function", "is_guided"),
    [
        (lambda x, y: x * x + x * y + y - 0.3, True),
        # On a grid of three levels, this one looks like a plane.
        (lambda x, y: x**3 + y - 0.3, False),
    ],
)
def test_a_surrogate_stands_in_only_for_what_it_fits(function, is_guided):
    with whole_piece(function, lipschitz=[3, 2]) as (batch, evaluator):
        sample(batch)
        (piece,), before = batch.pieces, evaluator.total
        piece = replace(piece, upper=np.array([0.7, 0.9]))
        found = sample(Batch(batch.enclosure, [piece]))
    roots = found.points[found.values == 0]
    assert len(roots) and np.abs(function(*roots.T)).max() < 0.02
    assert (evaluator.total == before) == is_guided


@pytest.mark.parametrize(
    "fault", [{"sign": -1.0}, {"sign": 0.0}, {"multiplier": -0.5}, {"direction": np.nan}]
)
def test_a_proof_checks_what_it_is_asked(fault):
    """Only F > 0 is forbidden, so a proof for -F <= 0 would remove solutions."""
    goals = goal(np.array([1.0, 0.0]), 0.0, 1.0)
    ((name, value),) = fault.items()
    getattr(goals, name)[...] = value
    with (
        whole_piece(lambda x, y: x + y, lipschitz=[1, 1]) as (batch, _),
        pytest.raises(AssertionError, match="A proof needs"),
    ):
        prove(batch, goals, 1000)


def test_techniques_cannot_write_to_a_piece():
    with whole_piece(lambda x, y: x + y, lipschitz=[1, 1]) as (batch, _):
        (piece,) = batch.pieces
    with pytest.raises(FrozenInstanceError):
        piece.upper = np.zeros(2)
    with pytest.raises(ValueError, match="read-only"):
        piece.upper[0] = 0.0
