"""Imports point one way, as docs/architecture.md says."""

import ast
import re
from collections import Counter
from importlib.util import resolve_name

import pytest

import pyomo_lipschitz

from .conftest import ROOT

LAYERS = [
    "plugin",
    "modeling",
    "report",
    "driver",
    "search",
    "tree",
    "presolve",
    "heuristics",
    "tightening",
    "relaxation",
    "local",
    "surrogate",
    "run",
    "verification",
    "node",
    "terms",
    "enclosure",
    "subsolvers",
    "tracing",
    "evaluation",
    "derived",
    "reduced",
    "graph",
    "arithmetic",
]


def imports(folder):
    for path in (ROOT / "pyomo_lipschitz" / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name(
                    "." * node.level + (node.module or ""), f"pyomo_lipschitz.{folder}"
                )
                yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = {"gas", *LAYERS[: LAYERS.index(layer)]}
    assert not [
        name for name in imports(layer) if name[0] == "pyomo_lipschitz" and name[1] in above
    ]


@pytest.mark.parametrize("layer", [layer for layer in LAYERS[3:] if layer != "subsolvers"])
def test_the_core_imports_no_pyomo(layer):
    assert not [name for name in imports(layer) if name[0] == "pyomo"]


def test_gas_uses_only_the_public_interface():
    used = {name[1] for name in imports("gas") if name[0] == "pyomo_lipschitz"}
    assert used <= {"gas", "__version__", *pyomo_lipschitz.__all__}


SOURCES = sorted((ROOT / "pyomo_lipschitz").rglob("*.py"))


def test_no_two_files_share_a_name_or_differ_by_a_plural():
    names = Counter(path.stem.removesuffix("s") for path in SOURCES if path.stem != "__init__")
    assert [name for name, count in names.items() if count > 1] == []


def test_only_presolve_changes_the_problem():
    parts = "problem|terms|formulas|calls|families|black_boxes|lifted|switched_columns"
    change = re.compile(rf"run\.({parts})( \+?= |\.append)|run\.(adopt|add_terms|learn)\(")
    changing = {path.parent.name for path in SOURCES if change.search(path.read_text("utf-8"))}
    assert changing == {"presolve"}


def test_the_list_of_places_that_can_cause_a_wrong_claim_is_complete():
    """Each file is on that list, or among those that are said to be harmless."""
    text = (ROOT / "docs/soundness.md").read_text("utf-8")
    named = set(re.findall(r"`([\w/]+(?:\.py|/))`", text))
    known = {f"{path.parent.name}/" for path in SOURCES} | {path.name for path in SOURCES}
    assert {name.split("/")[-1] or name for name in named} <= known
    names = {name.split("/")[-1] for name in named}
    missing = [
        path.name
        for path in SOURCES
        if path.stem != "__init__"
        and path.name not in names
        and f"{path.parent.name}/" not in named
    ]
    assert missing == []
