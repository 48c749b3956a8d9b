"""Global optimization of Pyomo models with black-box constraints.

Importing this package registers the solver `lipschitz_decomp` and the transformation
`lipschitz.relax`.

>>> import pyomo.environ as pyo
>>> m = pyo.ConcreteModel()
>>> m.x = pyo.Var(bounds=(-3, 3))
>>> m.y = pyo.Var(bounds=(-3, 3))
>>> m.cost = pyo.Objective(expr=m.x + m.y)
>>> m.law = ImplicitLipschitzConstraint(
...     variables=[m.x, m.y], function=lambda x, y: x * x + y * y - 4, lipschitz=12)
>>> results = pyo.SolverFactory("lipschitz_decomp").solve(m)
>>> print(results.solver.termination_condition, round(m.cost(), 2))
optimal -2.83
"""

from .errors import (
    ContradictionError,
    EvaluationError,
    LipschitzError,
    LostSolutionError,
    ModelError,
    StoreError,
    SubsolverError,
)
from .former_names import register_former_names
from .functions.enclosure.estimation import estimate_lipschitz
from .modeling.constraint import ImplicitLipschitzConstraint
from .modeling.function import LipschitzFunction, declare_lipschitz
from .modeling.simulation import Simulation
from .plugin import relax, solver  # noqa: F401  (importing them registers them)
from .plugin.plots import plot_masters, plot_progress, plot_region
from .proof.relaxation.boxes import iteration_bound
from .version import VERSION

__version__ = VERSION
register_former_names()

__all__ = [
    "ContradictionError",
    "EvaluationError",
    "ImplicitLipschitzConstraint",
    "LipschitzError",
    "LipschitzFunction",
    "LostSolutionError",
    "ModelError",
    "Simulation",
    "StoreError",
    "SubsolverError",
    "declare_lipschitz",
    "estimate_lipschitz",
    "iteration_bound",
    "plot_masters",
    "plot_progress",
    "plot_region",
]
