"""Size a beam whose sag comes from another program, on two workers and with a store.

Run it twice in one folder: the second run finds its evaluations in beam.db.
"""

import subprocess
import sys

import pyomo.environ as pyo

from pyomo_lipschitz import ImplicitLipschitzConstraint

# Stands in for a simulator: it reads the width and height in dm, and prints the sag in mm.
SIMULATOR = [
    sys.executable,
    "-S",
    "-c",
    "w, h = map(float, input().split()); print(f'{90 / (w * h**3):.6f}')",
]
ALLOWED_SAG = 4.0


def excess_sag(width, height):
    run = subprocess.run(
        SIMULATOR, input=f"{width!r} {height!r}", capture_output=True, text=True, check=True
    )
    return float(run.stdout) - ALLOWED_SAG


m = pyo.ConcreteModel()
m.width = pyo.Var(bounds=(1, 2))
m.height = pyo.Var(bounds=(2, 3))
m.sag = ImplicitLipschitzConstraint(
    variables=[m.width, m.height],
    function=excess_sag,
    sense="<=",
    monotone=[-1, -1],
    curvature=[22.5, 33.75],
    error=5e-7,  # It prints six decimals.
)
m.cost = pyo.Objective(expr=2 * m.width + 3 * m.height)

if __name__ == "__main__":
    results = pyo.SolverFactory("lipschitz_decomp").solve(m, workers=2, store="beam.db")
    print(results)
    print(f"width {m.width.value:.3f} dm, height {m.height.value:.3f} dm")
