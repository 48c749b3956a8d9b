"""Read the outputs of a function by their labels, whichever kind of record holds them."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any


def labelled(returned: Any) -> Mapping[Hashable, Any] | None:
    """A dict, named tuple, dataclass, NumPy record, Series or DataFrame by label; else None."""
    if isinstance(returned, Mapping):
        return returned
    if isinstance(returned, tuple):
        return returned._asdict() if hasattr(returned, "_asdict") else None
    if dataclasses.is_dataclass(returned):
        return {field.name: getattr(returned, field.name) for field in dataclasses.fields(returned)}
    # By the class, since asking a tracing number for an attribute can end its trace.
    kind = type(returned)
    if hasattr(kind, "dtype") and getattr(returned.dtype, "names", None):
        return {name: returned[name] for name in returned.dtype.names}
    if not hasattr(kind, "iloc"):
        return None
    if returned.ndim == 2 and returned.shape[1] == 1 and isinstance(returned.index[0], str):
        # One column, with an output in each row.
        returned = returned.iloc[:, 0]
    return {k: own.to_numpy() if returned.ndim == 2 else own for k, own in returned.items()}
