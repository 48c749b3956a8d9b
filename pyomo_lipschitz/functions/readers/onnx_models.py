"""Read an ONNX model. It is only data: its operators are looked up in a fixed table."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import external_data_helper, helper, numpy_helper

from ...errors import ModelError
from ...rows import Array
from ..graph.encoding import has_trees
from ..graph.graph import GraphBuilder
from .base import Derived, compare, refusal
from .onnx_operators import OPERATORS, Operators, Signals, checked_size
from .probes import probe_points

MOST_BYTES, MOST_NODES, MOST_INPUTS, MOST_SIGNALS = 100 * 2**20, 5000, 1000, 200_000
# The points at which the graph is compared with a runtime, and how closely.
COMPARED, SHARE = 128, 1e-4
# What a malformed model makes NumPy or onnx raise.
_DAMAGE = (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError)


def from_onnx(given: Any) -> Derived:
    try:
        model = _load(given)
        inputs = _inputs(model)
        builder = GraphBuilder(sum(math.prod(_of_one_point(shape)) for shape, _ in inputs.values()))
        graph = builder.finish(_add_model(builder, model, inputs))
    except ModelError:
        raise
    except (*_DAMAGE, DecodeError, onnx.checker.ValidationError) as error:
        raise ModelError(
            f"The ONNX model cannot be read ({error}). Check the path, or export it again."
        ) from error
    points = probe_points(graph)
    points = points[:, :: points.shape[1] // COMPARED].astype(np.float32).astype(float)
    kinds = [
        kind for shape, kind in inputs.values() for _ in range(math.prod(_of_one_point(shape)))
    ]
    points = np.where([[kind.kind == "i"] for kind in kinds], np.rint(points), points)
    compare(
        "ONNX model",
        graph,
        points,
        _predictor(model, inputs),
        SHARE,
        float(np.finfo(np.float32).eps),
    )
    return Derived(graph, fills_gaps=graph.may_have_holes and has_trees(graph))


def _load(given: Any) -> Any:
    if isinstance(given, onnx.ModelProto):
        _check_bytes(given.ByteSize())
        model, folder = given, None
    elif isinstance(given, str | os.PathLike):
        if not Path(given).is_file():
            raise ModelError(f"There is no file '{given}'. Give the path of an ONNX model.")
        _check_bytes(Path(given).stat().st_size)
        model, folder = onnx.load_model_from_string(Path(given).read_bytes()), Path(given).parent
    else:
        raise ModelError(
            f"from_onnx takes a path or a ModelProto, and got a {type(given).__name__}."
        )
    if not 0 < len(model.graph.node) <= MOST_NODES or not model.graph.output:
        raise ModelError(
            f"The ONNX model has {len(model.graph.node):,} nodes and {len(model.graph.output)} "
            f"outputs. Export one with an output and from 1 to {MOST_NODES:,} nodes."
        )
    for node in model.graph.node:
        if node.op_type not in OPERATORS or node.domain not in ("", "ai.onnx", "ai.onnx.ml"):
            name = f"{node.domain}.{node.op_type}".lstrip(".")
            raise refusal(
                f"the ONNX operator {name} is not supported",
                "Export a dense network or a tree ensemble.",
            )
    outside = [t for t in model.graph.initializer if external_data_helper.uses_external_data(t)]
    if outside and folder is None:
        raise ModelError("The ONNX model keeps its weights in another file. Give its path instead.")
    if folder is not None:
        files = (folder / external_data_helper.ExternalDataInfo(t).location for t in outside)
        _check_bytes(sum(file.stat().st_size for file in set(files)))
        for tensor in outside:
            # This refuses a location outside the folder.
            external_data_helper.load_external_data_for_tensor(tensor, str(folder))
            tensor.data_location = onnx.TensorProto.DEFAULT
            del tensor.external_data[:]
    return model


def _check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise ModelError(
            f"The ONNX model has {count / 2**20:,.0f} MB, and the limit is "
            f"{MOST_BYTES // 2**20} MB. Train a smaller one."
        )


def _inputs(model: Any) -> dict[str, tuple[tuple[int, ...], Any]]:
    """By name, the shape and the type. A batch of any length has the length 1."""
    weights, found = {tensor.name for tensor in model.graph.initializer}, {}
    for given in (own for own in model.graph.input if own.name not in weights):
        tensor = given.type.tensor_type
        shape = [axis.dim_value for axis in tensor.shape.dim]
        kind = helper.tensor_dtype_to_np_dtype(tensor.elem_type)
        if min(shape[1:], default=1) < 1 or kind.kind not in "fi":
            raise refusal(
                f"the ONNX input '{given.name}' is not an array of numbers of a fixed shape",
                "Export it with only the batch left open.",
            )
        checked_size(max(length, 1) for length in shape)
        found[given.name] = tuple(max(length, 1) for length in shape), kind
    count = sum(math.prod(_of_one_point(shape)) for shape, _ in found.values())
    if not 0 < count <= MOST_INPUTS:
        raise refusal(
            f"the ONNX model has {count:,} inputs, and it needs from 1 to {MOST_INPUTS:,}"
        )
    return found


def _of_one_point(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (1, *shape[1:]) if len(shape) > 1 else shape


def _split(numbers: Array, inputs: dict[str, Any]) -> dict[str, Array]:
    shapes = [_of_one_point(shape) for shape, _ in inputs.values()]
    parts = np.split(numbers, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return {name: part.reshape(shape) for name, part, shape in zip(inputs, parts, shapes)}


def _add_model(builder: GraphBuilder, model: Any, inputs: dict[str, Any]) -> Array:
    values: dict[str, Any] = {tensor.name: _array(tensor) for tensor in model.graph.initializer}
    values |= {name: Signals(own) for name, own in _split(builder.inputs, inputs).items()}
    is_single = all(kind != np.float64 for _, kind in inputs.values())
    operators, values[""] = Operators(builder, is_single), None
    for node in model.graph.node:
        attributes = {own.name: _attribute(own) for own in node.attribute}
        found = operators.apply(node, [values[name] for name in node.input], attributes)
        values.update(pair for pair in zip(node.output, found) if pair[0])
        if builder.size > MOST_SIGNALS:
            raise refusal(f"the ONNX model computes more than {MOST_SIGNALS:,} numbers a point")
    return np.concatenate(
        [operators.signals(values[own.name]).ravel() for own in model.graph.output]
    )


def _array(tensor: Any) -> Array:
    checked_size(tensor.dims)
    if external_data_helper.uses_external_data(tensor):
        raise ValueError(f"the constant '{tensor.name}' lies in another file")
    found = numpy_helper.to_array(tensor)
    return found if found.dtype.kind in "iub" else found.astype(float)


def _attribute(given: Any) -> Any:
    found = helper.get_attribute_value(given)
    if isinstance(found, onnx.TensorProto):
        return _array(found)
    return found.decode() if isinstance(found, bytes) else found


def _predictor(model: Any, inputs: dict[str, Any]) -> Callable[[Array], Array]:
    """ONNX Runtime. It lags behind the format, so onnx's own interpreter stands in for it."""
    session = None
    with suppress(Exception):
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 4, 1
        session = onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"]
        )
    batch = max(shape[0] if len(shape) > 1 else 1 for shape, _ in inputs.values())

    def predict(rows: Array) -> Array:
        from onnx.reference import ReferenceEvaluator

        try:
            runner, found = session or ReferenceEvaluator(model), []
            for row in rows:
                feeds = {
                    name: np.broadcast_to(part, inputs[name][0]).astype(inputs[name][1])
                    for name, part in _split(row, inputs).items()
                }
                found.append(
                    np.hstack([np.reshape(y, (batch, -1))[0] for y in runner.run(None, feeds)])
                )
        except Exception as error:
            raise ModelError(f"The ONNX model does not run ({error}). Export it again.") from error
        # Single precision overflows early.
        return np.where(np.isinf(found), np.nan, found)

    return predict
