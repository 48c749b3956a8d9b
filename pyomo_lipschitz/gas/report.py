"""What `lipschitz-gas` prints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from .state import read_state


def record(model: Any, results: Any, unit: str, notes: Sequence[str]) -> dict[str, Any]:
    """The object of `--json`."""
    bound = results.problem.lower_bound
    return {
        "status": str(results.solver.termination_condition),
        "message": results.solver.message,
        "objective": results.objective,
        "bound": bound if math.isfinite(bound) else None,
        "unit": unit,
        "seconds": results.solver.wallclock_time,
        "evaluations": results.evaluations,
        "notes": list(notes),
        **({} if results.objective is None else read_state(model)),
    }


def text(found: dict[str, Any], norm_density: float) -> str:
    lines = [f"status     {found['status']}. {found['message']}"]
    lines += [
        f"{key:10} {found[key]:.6g} {found['unit']}"
        for key in ("objective", "bound")
        if found[key] is not None
    ]
    lines += [f"note       {note}" for note in found["notes"]]
    if found["objective"] is None:
        return "\n".join(lines)
    titles = {
        "mode": "mode",
        "configuration": "configuration",
        "inlet_bar": "inlet (bar)",
        "outlet_bar": "outlet (bar)",
        "flow_kg_per_s": "flow (kg/s)",
        "power_kw": "model power (kW)",
        "adiabatic_power_kw": "adiabatic power (kW)",
    }
    stations = found["stations"]
    keys = [key for key in titles if any(s.get(key) is not None for s in stations.values())]
    flows = [
        (arc, flow, flow / norm_density * 3.6) for arc, flow in found["flows_kg_per_s"].items()
    ]
    lines += _table(
        ["station", *(titles[key] for key in keys)],
        [[name, *(s[key] for key in keys)] for name, s in stations.items()],
    )
    lines += _table(["valve", "mode"], list(found["valves"].items()))
    lines += _table(["node", "pressure (bar)"], list(found["pressures_bar"].items()))
    lines += _table(["arc", "flow (kg/s)", "flow (1000 m3/h)"], flows)
    return "\n".join(lines)


def _table(titles: list[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    if not rows:
        return []
    cells = [titles] + [
        [f"{c:.3f}" if isinstance(c, float) else c or "-" for c in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [""] + [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    ]
