"""Pickles of earlier releases name modules that have moved. Stand-ins lead to their contents."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_READERS = (
    *("base", "estimators", "interpolators", "kernel_models", "onnx_models", "onnx_operators"),
    *("onnx_trees", "probes", "splines", "transformers"),
)
_FORMER_MODELS = "gaussians", "networks", "polynomials", "released", "tensor_splines"
_OPERATIONS = "forests", "kernels", "piecewise_polynomials", "triangles"
# By former module: the modules in `functions` that now hold its names.
_MOVED = {
    "derived": [],
    **{f"derived.{name}": [f"readers.{name}", "readers.former_models"] for name in _READERS},
    **{f"derived.{name}": ["readers.former_models"] for name in _FORMER_MODELS},
    "graph": [],
    "graph.graph": ["graph.graph"],
    "graph.operations": [f"operations.{n}" for n in ("affine", "binary", "elementary", "jumps")],
    **{f"graph.{name}": [f"operations.{name}"] for name in _OPERATIONS},
}
_RENAMED = {"Network": "FormerNetwork", "Scaled": "FormerScaled"}


class _StandIn(ModuleType):
    """It imports nothing until a pickle asks, since some readers need heavy libraries."""

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__"):
            for place in _MOVED[self.__name__.partition(".")[2]]:
                module = import_module(f"{__package__}.functions.{place}")
                if hasattr(module, present := _RENAMED.get(name, name)):
                    return getattr(module, present)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def register_former_names() -> None:
    for name in (f"{__package__}.{name}" for name in _MOVED):
        sys.modules[name] = _StandIn(name)
