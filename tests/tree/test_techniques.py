"""Each technique alone, on a root whose answer has a closed form."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from sklearn.tree import DecisionTreeRegressor

from pyomo_lipschitz import ImplicitLipschitzConstraint, LipschitzFunction
from pyomo_lipschitz.proof.tree import policies as t
from pyomo_lipschitz.run.gate import Pruned
from pyomo_lipschitz.run.node.reductions import Bounds, DualBound, Split

from ..conftest import CIRCLE_OPTIMUM, circle, plane
from ..differential import as_if_large
from ..roots import root_of
from .test_networks import pipeline

ROOT_2 = math.sqrt(2)
POLICIES = t.GENERAL, t.SCHEDULE, t.NETWORK
LISTS = [own for policy in POLICIES for own in vars(policy).values() if isinstance(own, list)]


def test_every_technique_is_tested_here():
    text = Path(__file__).read_text(encoding="utf-8")
    names = [kind.__name__ for kinds in LISTS for kind in kinds]
    assert [name for name in names if not re.search(rf"\(t\.{name}\b", text)] == []


def diamond():
    """The rows allow |x| <= 1, which no single one of them shows."""
    m = plane()
    m.rows = pyo.Constraint([1, -1], [1, -1], rule=lambda m, a, b: a * m.x + b * m.y <= 1)
    m.cost.set_value(m.x * m.y)
    return m


def units(bend, demand=10.5, rise=0.25, count=8):
    """Unit k is off or makes 1 to 2, at a cost of 1 + bend (p - 1)^2 + (1 + rise k) p."""
    m = pyo.ConcreteModel()
    m.on, m.p = pyo.Var(range(count), domain=pyo.Binary), pyo.Var(range(count), bounds=(0, 2))
    m.least = pyo.Constraint(range(count), rule=lambda m, k: m.p[k] >= m.on[k])
    m.most = pyo.Constraint(range(count), rule=lambda m, k: m.p[k] <= 2 * m.on[k])
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == demand)
    m.f = LipschitzFunction(lambda p: 1 + bend * (p - 1) ** 2 + p, curvature=2 * abs(bend))
    m.cost = pyo.Objective(
        expr=sum(m.on[k] * m.f(m.p[k]) + rise * k * m.p[k] for k in range(count))
    )
    return m


# The first six concave units run: four at 2, one at 1.5 and one at 1.
CONCAVE_OPTIMUM = 6 + 10.5 - 0.4 * (4 + 0.25) + 0.25 * (2 * 6 + 4 * 1.5 + 5)


def at_master(root):
    """A first LP, and then a master."""
    root.relax()
    assert root.relax().is_integral
    return root.relaxed


def test_fbbt():
    m = plane()
    m.law = pyo.Constraint(expr=m.x**2 + m.y <= 1)
    with root_of(m) as root:
        lower = root.node.lower.copy()
        lower[root.column(m.y)] = 0.0
        root.apply(Bounds(lower, root.node.upper))
        assert root.bounds(m.x) == pytest.approx((-2, 2))
        root.propagate(t.Propagation)
        assert root.bounds(m.x) == pytest.approx((-1, 1))


def test_piece_fitting_hulls_and_clipping():
    m = circle(sense="<=", lipschitz=[6, 6], vectorized=True)
    with root_of(m) as root:
        ((piece,),) = root.node.pieces.values()
        root.propagate(t.PieceFitting)
        assert (piece.upper >= 2).all() and (piece.upper < 2.4).all()
        assert root.bounds(m.x) == (-3, 3)
        root.propagate(t.PieceHulls)
        assert root.bounds(m.x) == (piece.lower[0], piece.upper[0])
        root.apply(Bounds(root.node.lower, np.ones(2)))
        root.propagate(t.PieceClipping)
        assert piece.upper.tolist() == [1, 1]


def test_reduced_cost_fixing():
    m = plane()
    m.law = pyo.Constraint(expr=m.x * m.y >= -8)
    with root_of(m) as root:
        root.offer((m.x, -3), (m.y, -2))
        root.relax()
        root.reduce(t.ReducedCosts)
        assert root.bounds(m.x) == pytest.approx((-3, -2), abs=0.01)


def test_obbt():
    with root_of(m := diamond()) as root:
        root.relax()
        assert root.bounds(m.x) == pytest.approx((-3, 3))
        root.reduce(t.Obbt)
        assert root.bounds(m.x) == pytest.approx((-1, 1))


def test_obbt_in_blocks_and_networks():
    for reduce in (lambda r: r.reduce(t.BlockObbt), lambda r: r.reduce(t.NetworkObbt)):
        with root_of(m := diamond()) as root:
            root.relax()
            reduce(root)
            assert root.bounds(m.x)[0] == pytest.approx(-1)


def test_probing():
    """Either value of the switch gives x <= 1, by another row."""
    m = plane()
    m.on = pyo.Var(domain=pyo.Binary)
    m.first = pyo.Constraint(expr=m.x <= 1 + 2 * m.on)
    m.second = pyo.Constraint(expr=m.x <= 3 - 2 * m.on)
    with root_of(m) as root:
        root.relax()
        assert root.bounds(m.x)[1] == pytest.approx(3)
        root.reduce(t.Probing)
        assert root.bounds(m.x)[1] == pytest.approx(1)


def test_obbt_on_pieces():
    m = circle()
    m.rows = pyo.Constraint([1, -1], rule=lambda m, sign: m.x + sign * m.y >= -2.5)
    with root_of(m) as root:
        ((piece,),) = root.node.pieces.values()
        piece.notes.effort = 100.0
        root.relax()
        root.reduce(t.PieceObbt)
        assert piece.lower[0] == pytest.approx(-2.5)
    with root_of(m) as root:
        (pieces,) = root.node.pieces.values()
        root.apply(Split(pieces[0], 1, 2.0))
        for piece in pieces:
            piece.notes.effort = 100.0
        root.relax().piece_violations = dict.fromkeys(pieces)
        root.reduce(t.PieceObbt)
        assert [piece.lower[0] for piece in pieces] == pytest.approx([-2.5, -0.5])


def test_term_cuts():
    m = plane()
    m.cost.set_value(pyo.exp(m.x) - 2 * m.x)
    with root_of(m) as root:
        for _ in range(12):
            root.relax()
            root.reduce(t.TermCuts)
        assert 2 - 2 * math.log(2) - 1e-4 < root.node.bound <= 2 - 2 * math.log(2)


def test_block_cuts():
    """Eight convex units share the demand equally."""
    optimum = 8 + 10.25 + 8 * 40 * (10.25 / 8 - 1) ** 2
    with root_of(units(40, 10.25, 0)) as root:
        assert root.policy is t.SCHEDULE
        root.relax()
        assert root.node.bound < 0.995 * optimum
        for _ in range(12):
            root.reduce(t.BlockCuts)
            root.relax()
        assert 0.998 * optimum < root.node.bound <= optimum


def test_piece_cuts():
    with root_of(circle(sense="<=", vectorized=True)) as root:
        for _ in range(8):
            root.relax()
            root.reduce(t.PieceCuts)
        assert CIRCLE_OPTIMUM - 0.01 < root.node.bound <= CIRCLE_OPTIMUM


def test_term_splits():
    """The chords of the concave units give a bound that is 0.1 too low."""
    with root_of(units(-0.4)) as root:
        at_master(root)
        assert root.node.bound <= CONCAVE_OPTIMUM - 0.099
        for _ in range(3):
            root.reduce(t.BlockCuts)
            root.reduce(t.TermSplits)
            root.relax()
        assert CONCAVE_OPTIMUM - 0.02 < root.node.bound <= CONCAVE_OPTIMUM + 1e-9


def test_network_splits():
    m, optimum = pipeline(0)
    with as_if_large(), root_of(m) as root:
        at_master(root)
        before = root.node.bound
        root.propose(t.LocalDescent, root.relaxed)
        with suppress(Pruned):
            for _ in range(6):
                root.reduce(t.TermCuts)
                root.reduce(t.NetworkSplits)
                root.relax()
        assert root.node.partitions
        assert before < root.node.bound <= optimum


def test_starting_point():
    m = circle()
    m.x.value, m.y.value = -1.2, -1.6
    with root_of(m) as root:
        assert root.propose(t.StartingPoint) == pytest.approx(CIRCLE_OPTIMUM, rel=1e-3)


def test_heuristics_for_a_tight_budget():
    with root_of(circle(), max_evaluations=400) as root:
        assert root.propose(t.Surrogates) == pytest.approx(CIRCLE_OPTIMUM, rel=1e-3)
    with root_of(circle(), max_evaluations=400) as root:
        assert root.propose(t.EarlyDescent) == pytest.approx(CIRCLE_OPTIMUM, rel=1e-3)


def test_relaxed_point():
    m = plane()
    m.law = pyo.Constraint(expr=m.x * m.y >= 1)
    with root_of(m) as root:
        assert root.propose(t.RelaxedPoint, root.relax()) == pytest.approx(-6)


def test_local_descent():
    with root_of(circle()) as root:
        assert root.propose(t.LocalDescent, root.relax()) == pytest.approx(CIRCLE_OPTIMUM, rel=1e-3)


def test_repair_and_rins():
    with root_of(units(-0.4)) as root:
        assert root.propose(t.Repair, at_master(root)) == pytest.approx(CONCAVE_OPTIMUM)
    with root_of(units(-0.4)) as root:
        assert not root.relax().is_integral
        assert root.propose(t.Rins, root.relaxed) == pytest.approx(CONCAVE_OPTIMUM)


def test_graph_neighbourhoods():
    """On this line, a descent alone keeps the first master's wrong pipes."""
    m, optimum = pipeline(5)
    with as_if_large(), root_of(m) as root:
        assert root.propose(t.LocalDescent, at_master(root)) > 1.002 * optimum
    with as_if_large(), root_of(m) as root:
        assert root.propose(t.GraphNeighbourhood, at_master(root)) == pytest.approx(optimum)


def test_other_integers():
    """The master picks n = 0, where no x reaches 5. The least that does is n = 2, at x = 1."""
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.enough = ImplicitLipschitzConstraint(
        variables=[m.x, m.n], function=lambda x, n: x + 2 * n - 5, lipschitz=[50, 50], sense=">="
    )
    m.cost = pyo.Objective(expr=m.n + 0.1 * m.x)
    with root_of(m) as root:
        assert root.propose(t.LocalDescent, at_master(root)) == math.inf
    with root_of(m) as root:
        relaxed = replace(at_master(root), is_from_master=True)
        assert root.propose(t.OtherIntegers, relaxed) == pytest.approx(2.1, rel=1e-3)


def test_network_propagation():
    m = plane()
    m.cost.set_value(m.x + m.y)
    m.row = pyo.Constraint(expr=m.x * m.y <= 20)
    with root_of(m) as root:
        root.apply(DualBound(5.0))
        root.propagate(t.NetworkPropagation)
        assert root.bounds(m.x) == pytest.approx((2, 3))


def test_threshold_points():
    """The stump is 0 above 1.5, and the cost pulls x onto that threshold."""
    m = plane()
    m.f = LipschitzFunction.from_sklearn(DecisionTreeRegressor().fit([[1], [2]], [10, 0]))
    m.cost.set_value(m.f(m.x) + m.x)
    with root_of(m) as root:
        relaxed = root.relax()
        assert root.propose(t.ThresholdPoints, relaxed) == pytest.approx(1.5, abs=1e-4)


def test_segment_points():
    """The master takes the discount at 2, where the function gives it only above."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(2, 5))
    m.price = LipschitzFunction(lambda x: x if x > 2 else 3 * x, lipschitz="derive")
    m.cost = pyo.Objective(expr=m.price(m.x))
    with root_of(m) as root:
        relaxed = replace(root.relax(), point=root.node.lower.copy(), is_integral=True)
        assert root.propose(t.SegmentPoints, relaxed) == pytest.approx(2)
