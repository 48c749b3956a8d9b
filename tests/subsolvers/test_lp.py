import numpy as np
import pytest

from pyomo_lipschitz.outcome import Clock
from pyomo_lipschitz.rows import Rows
from pyomo_lipschitz.subsolvers import lp as module
from pyomo_lipschitz.subsolvers.lp import DUAL_SIMPLEX, PRIMAL_SIMPLEX, Lp
from pyomo_lipschitz.subsolvers.milp import Milp


def loaded():
    """x + 2 y >= 2 and 2 x + y >= 2 in the square from 0 to 1.5."""
    rows = Rows.from_table(np.arange(2), np.array([[1.0, 2.0], [2.0, 1.0]]), 2.0, np.inf)
    lp = Lp(Clock(None))
    lp.load(Milp(np.ones(2), np.zeros(2), np.full(2, 1.5), np.zeros(2, bool), rows, np.ones(2)))
    return lp


def test_the_primal_method_only_starts_from_a_solution():
    lp = loaded()

    def lowest(column):
        bound = lp.lowest(column, 1.0, -np.inf).bound
        return bound, lp._highs.getOptionValue("simplex_strategy")[1]

    assert lowest(0) == (pytest.approx(0.25), DUAL_SIMPLEX)
    assert lowest(1) == (pytest.approx(0.25), PRIMAL_SIMPLEX)
    lp.set_bounds(1, 0.0, 0.5)
    assert lowest(0) == (pytest.approx(1.0), DUAL_SIMPLEX)


def test_an_lp_that_hangs_is_given_up_without_a_claim(monkeypatch):
    lp = loaded()
    with monkeypatch.context() as patch:
        patch.setattr(module, "HANG_SECONDS", 0.0)
        patch.setattr(module, "HANG_SECONDS_PER_SQUARE", 0.0)
        assert lp.solve().bound == -np.inf
    assert lp.solve().bound == pytest.approx(4 / 3)
