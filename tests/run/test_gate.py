"""The gate names the technique that removes a solution."""

import math
from typing import get_args

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lipschitz import ImplicitLipschitzConstraint, LostSolutionError, ModelError
from pyomo_lipschitz.functions.operations.elementary import power
from pyomo_lipschitz.problem import Term
from pyomo_lipschitz.proof.tree import policies
from pyomo_lipschitz.rows import Rows
from pyomo_lipschitz.run import gate
from pyomo_lipschitz.run.node import reductions as kinds
from pyomo_lipschitz.run.node.partitions import Partition
from pyomo_lipschitz.run.node.reductions import Bounds, DualBound, Empty, Trim
from pyomo_lipschitz.run.roles import Propagator, Separator
from pyomo_lipschitz.run.terms.curves import Curves

from ..conftest import CIRCLE_OPTIMUM, assert_optimal, circle, plane, solve, status
from ..roots import root_of

ROOT_2 = math.sqrt(2)


def sabotage(monkeypatch, reduction):
    class Saboteur(Propagator):
        name = "saboteur"

        def propagate(self, node):
            yield reduction(node)

    monkeypatch.setattr(policies.GENERAL, "propagators", [Saboteur, *policies.GENERAL.propagators])


@pytest.mark.parametrize(
    "reduction",
    [
        lambda node: Bounds(node.lower.clip(min=0), node.upper),
        lambda _: Empty(),
        lambda _: DualBound(-1),
    ],
)
def test_a_lost_debug_solution_is_reported(monkeypatch, reduction):
    sabotage(monkeypatch, reduction)
    m = circle()
    with pytest.raises(LostSolutionError, match=r"'saboteur', working on 'law'"):
        solve(m, debug_solution={"x": -ROOT_2, "y": -ROOT_2})
    assert m.x.value is None


def test_verified_points_are_watched_without_the_option(monkeypatch):
    class Saboteur(Separator):
        name = "saboteur"

        def reduce(self, node, relaxed):
            for pieces in node.pieces.values():
                yield Trim(pieces[0], -(node.lower != 9).astype(float), -5.0, by_function=True)

    monkeypatch.setattr(policies.GENERAL, "separators", [Saboteur])
    with pytest.raises(LostSolutionError, match=r"'saboteur'.* a verified solution"):
        solve(circle(sense="<="), rel_gap=1e-9, iteration_limit=5)


@pytest.mark.parametrize("point", [(-ROOT_2, -ROOT_2), (2, 0)])
def test_a_sound_run_keeps_it_or_cuts_it_off(point):
    m = circle()
    m.x.value, m.y.value = point
    assert_optimal(solve(m, debug_solution=True), CIRCLE_OPTIMUM)


def test_it_tells_why_a_model_is_called_infeasible():
    """The constant ignores a needle that holds the only solutions."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.needle = ImplicitLipschitzConstraint(
        variables=[m.x], function=lambda x: min(1e9 * abs(x - math.e), 1), lipschitz=1, sense="<="
    )
    assert status(solve(m)) == "infeasible"
    with pytest.raises(LostSolutionError, match="'needle'"):
        solve(m, debug_solution=pyo.ComponentMap([(m.x, math.e)]))


@pytest.mark.parametrize(
    ("point", "culprit"), [((0, 0), "'law'"), ((4, 0), "x = 4 is outside"), ((2, 0), "'row'")]
)
def test_an_infeasible_debug_solution_says_where(point, culprit):
    m = circle()
    m.row = pyo.Constraint(expr=m.x <= 1)
    with pytest.raises(ModelError, match=f"not feasible.*{culprit}"):
        solve(m, debug_solution=dict(zip("xy", point)))


def _piece(node):
    ((piece,),) = node.pieces.values()
    return piece


def _right_half(node):
    return Rows.from_table(np.arange(2), np.array([[1.0, 0.0]]), 0.0, np.inf)


FALSE_REDUCTIONS = {
    Bounds: lambda node: Bounds(np.zeros(2), node.upper),
    DualBound: lambda _: DualBound(0.0),
    Empty: lambda _: Empty(),
    kinds.Envelope: lambda node: kinds.Envelope(_right_half(node)),
    kinds.Cuts: lambda node: kinds.Cuts(_right_half(node)),
    Trim: lambda node: Trim(_piece(node), -np.ones(2), 0.0, True),
    kinds.Shrink: lambda node: kinds.Shrink(
        [_piece(node)], np.zeros((2, 1)), np.ones((2, 1)), True
    ),
    kinds.Discard: lambda node: kinds.Discard(_piece(node), True),
    kinds.Exclude: lambda node: kinds.Exclude(_piece(node).box, -np.ones(2), 1.0),
    kinds.Repartition: lambda _: kinds.Repartition(
        Curves([Term("square", power(2), (0,), 1)], np.zeros(2, bool)),
        Partition.of_boxes(np.zeros(1, int), np.zeros((2, 1)), np.ones((2, 1))),
        1,
    ),
    kinds.Split: lambda node: kinds.Split(_piece(node), 0, 0.0),
}


@pytest.mark.parametrize("kind", [k for k in get_args(kinds.Reduction) if k is not kinds.Abandon])
def test_each_kind_of_reduction_is_checked(monkeypatch, kind):
    """`Abandon` claims nothing. A split can only go wrong through the gate's own halves."""
    if kind is kinds.Split:
        monkeypatch.setattr(gate, "_split_ends", lambda whole, *_: (whole.lower, whole.upper))
    sabotage(monkeypatch, FALSE_REDUCTIONS[kind])
    with pytest.raises(LostSolutionError, match="'saboteur'"):
        solve(circle(), debug_solution={"x": -ROOT_2, "y": -ROOT_2})


def test_branching_is_checked(monkeypatch):
    monkeypatch.setattr(gate, "_split_ends", lambda whole, *_: (whole.lower, whole.upper))
    m = plane()
    with root_of(m) as root:
        root.run.gate.known.watch_debug_solution(root.run.verifier.verify(np.full(2, 0.1)))
        with pytest.raises(LostSolutionError, match="branched"):
            root.run.gate.branch(root.node, 0, 0.0)
