"""The paper's case study with both strategies: a table like its Table 1, and its Figure 3.

The networks are GasLib-4 and GasLib-4-Tree (GasLib, CC BY 3.0), in the model that the paper's
authors published in 2021. The paper's own nominations and compressor data are not public.
The boxes strategy takes minutes on GasLib-4; --seconds cuts it short.
"""

import argparse

import pyomo.environ as pyo

from pyomo_lipschitz import plot_masters
from pyomo_lipschitz.gas import Gas, Network, Node, Nomination, Pipe, Station, build_model

GAS = Gas(norm_density=0.7433)


def pipe(start, end, kilometres):
    return Pipe(
        f"{start}-{end}", start, end, length=1e3 * kilometres, diameter=0.6096, roughness=0.08
    )


def network(name, most_at_entry, arcs):
    return Network(
        [Node("1", 50, most_at_entry), *(Node(n, 50, 60) for n in "234")], arcs, GAS, name
    )


TREE = network(
    "GasLib-4-Tree", 60, [pipe("1", "2", 16.355), Station("cs", "2", "3"), pipe("3", "4", 21.565)]
)
LOOP = network(
    "GasLib-4", 50, [Station("cs", "1", "3"), *(pipe(*ends, 26.355) for ends in ("32", "34", "24"))]
)
# Each network, its nomination in 1000 m3/h, and the tolerance in bar^2 that boxes can reach.
CASES = ((LOOP, 200, 6), (TREE, 130, 1))

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--seconds", type=float, default=120, help="time limit of each run")
seconds = parser.parse_args().seconds


def residuals(m):
    """The pipes' largest residual: in bar^2, and relative to the squared outlet pressure."""
    pipes = [arc for arc in m.network.arcs if isinstance(arc, Pipe)]
    absolute = [m.arc[arc.id].law.residual() for arc in pipes]
    relative = [error / m.pressure[arc.end].value ** 2 for error, arc in zip(absolute, pipes)]
    return f"{max(absolute):.1e}", f"{max(relative):.1e}"


LINE = "{:14} {:>5} {:>8} {:>4} {:>7} {:>7} {:>10} {:>11} {:>8}  {}"
TITLES = "", "q_nom", "strategy", "k", "t (s)", "bound", "obj. (bar)", "abs. (bar2)", "rel."
print(LINE.format(*TITLES, "status"))
runs, solver = {}, pyo.SolverFactory("lipschitz_decomp", time_limit=seconds)
for net, volume, box_tolerance in CASES:
    flow = volume * GAS.norm_density / 3.6
    for strategy, tolerance in (("boxes", box_tolerance), ("hull", 0.01)):
        m = build_model(net, Nomination({"1": (flow, flow), "4": (-flow, -flow)}), preset="study")
        results = solver.solve(m, strategy=strategy, tolerance=tolerance)
        runs[f"{net.name}, {strategy}"] = results
        effort = len(results.history), f"{results.solver.wallclock_time:.2f}"
        found = "---" if results.objective is None else (f"{results.objective:.4f}", *residuals(m))
        bound, status = f"{results.problem.lower_bound:.4f}", results.solver.termination_condition
        print(LINE.format(net.name, volume, strategy, *effort, bound, *found, status))

plot_masters(runs).savefig("gas_case_study.png", dpi=130)
print("The masters' sizes and times are drawn in gas_case_study.png.")
