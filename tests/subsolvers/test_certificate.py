import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_lipschitz.rows import Rows
from pyomo_lipschitz.subsolvers.certificate import Certifier


def certifier(matrix, sides, lower, upper):
    columns = np.tile(np.arange(matrix.shape[1]), (len(matrix), 1))
    return Certifier(Rows.from_table(columns, matrix, -np.inf, sides), lower, upper)


@pytest.mark.parametrize("seed", range(10))
def test_any_multipliers_give_a_bound_and_the_right_ones_the_optimum(seed):
    random = np.random.default_rng(seed)
    matrix, sides, cost = random.normal(size=(6, 4)), random.uniform(size=6), random.normal(size=4)
    best = linprog(cost, matrix, sides, bounds=(-5, 5))
    judge = certifier(matrix, sides, np.full(4, -5.0), np.full(4, 5.0))
    assert judge.certify(cost, best.ineqlin.marginals).bound == pytest.approx(best.fun, abs=1e-9)
    for noise in (1e-9, 1e-3, 1.0):
        duals = best.ineqlin.marginals + noise * random.normal(size=6)
        assert judge.certify(cost, duals).bound <= best.fun + 1e-14
        assert not judge.is_contradiction(duals)


@pytest.mark.parametrize(("side", "is_infeasible"), [(-0.31, True), (-(0.1 + 0.2), False)])
def test_a_ray_counts_only_beyond_rounding(side, is_infeasible):
    judge = certifier(np.array([[1.0], [-1.0]]), np.array([0.3, side]), np.zeros(1), np.ones(1))
    assert judge.is_contradiction(np.ones(2)) == is_infeasible
