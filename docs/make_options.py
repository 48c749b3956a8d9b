"""Write options.md from the declarations in pyomo_lipschitz/settings.py."""

from dataclasses import fields
from pathlib import Path

from pyomo_lipschitz.settings import Settings

INTRODUCTION = """\
# Options

<!-- Written by make_options.py from pyomo_lipschitz/settings.py. -->

An option may be given in four ways. Later ones in this list win.

```python
import pyomo.environ as pyo

import pyomo_lipschitz

solver = pyo.SolverFactory("lipschitz_decomp", rel_gap=1e-2)
solver.options["time_limit"] = 60
results = solver.solve(pyo.ConcreteModel(), options={"tolerance": 1e-3}, threads=1)
```

A misspelt or invalid option raises `ValueError` at `solve`. The factory of `pyomo.contrib.solver`
keeps the same options in `solver.config`, and adds its own `raise_exception_on_nonoptimal_result`.
Keywords that Pyomo's tools pass to every solver, such as `keepfiles`, are accepted and do nothing.

| Option | Default | Meaning |
| --- | --- | --- |
"""


def page() -> str:
    return INTRODUCTION + "".join(
        f"| `{field.name}` | `{field.default!r}` | {field.metadata['description']} |\n"
        for field in fields(Settings)
    )


if __name__ == "__main__":
    Path(__file__).with_name("options.md").write_text(page(), encoding="utf-8")
