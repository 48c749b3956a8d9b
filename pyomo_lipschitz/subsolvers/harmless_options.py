"""Tell the subsolver options that leave its bound valid from those that may not.

Solvers have hundreds of options, and a few void the bound: a cutoff, a loose tolerance, a switch
that solves only the LP. So an option counts as harmless only if its name says that it is.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

_HARMLESS = re.compile(
    "time|^sec|tmlim|thread|parallel|seed|log|output|verb|display|print|mem|nodes|nodelimit|heur"
    "|focus|emphasis|licen|token|server|wls|password|cloud"
)
_ABOUT_THE_OBJECTIVE = re.compile("obj|cutoff")


def harmless(options: Mapping[str, Any], trusts_gaps: bool) -> dict[str, Any]:
    """`trusts_gaps` says that the solver still reports its dual bound when it stops at a gap."""
    names = {name: re.sub("[^a-z]", "", str(name).lower()) for name in options}
    return {
        name: options[name]
        for name, plain in names.items()
        if _HARMLESS.search(plain) or (trusts_gaps and "gap" in plain)
        if not _ABOUT_THE_OBJECTIVE.search(plain)
    }
