"""Loops: which arcs lie on one, and that heights do not pump."""

from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from pyomo_lipschitz import gas
from pyomo_lipschitz.gas.topology import meshes

from ..conftest import solve, status


@pytest.mark.parametrize("seed", range(10))
def test_meshes_leave_out_exactly_the_bridges(seed):
    ends = np.random.default_rng(seed).permutation([*combinations(range(8), 2)] * 2)[:9]
    arcs = [
        gas.Pipe(str(k), str(a), str(b), length=1e3, diameter=0.5) for k, (a, b) in enumerate(ends)
    ]

    def parts(pairs):
        return connected_components(
            coo_matrix((np.ones(len(pairs)), pairs.T), (8, 8)), directed=False
        )[0]

    on_loops = {str(k) for k in range(9) if parts(np.delete(ends, k, axis=0)) == parts(ends)}
    assert {arc.id for mesh in meshes(arcs) for arc in mesh} == on_loops


def test_gas_at_rest_with_a_short_pipe_that_climbs():
    heights = {"a": 0, "b": 400, "c": 380}
    nodes = [gas.Node(name, 60 if name == "a" else 30, 60, height=h) for name, h in heights.items()]
    arcs = [gas.Pipe(a + b, a, b, length=2e4, diameter=0.8) for a, b in ("ab", "ac")]
    m = gas.build_model(
        gas.Network(nodes, [*arcs, gas.ShortPipe("bc", "b", "c")]), gas.Nomination({})
    )
    assert status(solve(m, tolerance=0.01)) == "optimal"
    # The barometric formula with a gas of about 47 kg/m3.
    assert m.pressure["b"].value == pytest.approx(60 - 47 * 9.81 * 400 / 1e5, abs=0.4)


def test_a_pipe_that_climbs_more_than_its_length():
    nodes = [gas.Node("low", 60, 60), gas.Node("high", 1, 80, height=500)]
    with pytest.raises(gas.GasDataError, match="shaft"):
        network = gas.Network(nodes, [gas.Pipe("shaft", "low", "high", length=100, diameter=0.5)])
        gas.build_model(network, gas.Nomination({}))
