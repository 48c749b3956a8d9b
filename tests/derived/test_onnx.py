"""ONNX models are held against ONNX Runtime, and bad files are refused."""

import numpy as np
import onnx
import onnxruntime
import pytest
import skl2onnx
from onnx import TensorProto, helper, numpy_helper
from sklearn import ensemble

from pyomo_lipschitz import LipschitzFunction, ModelError
from pyomo_lipschitz.functions.readers import onnx_models

from ..conftest import solve, status
from .test_solving import X, Y, minimum_of

RANDOM = np.random.default_rng(0)
WEIGHTS = {
    **{
        name: RANDOM.normal(size=shape)
        for name, shape in {"w": (3, 2), "square": (3, 3), "b": (3,)}.items()
    },
    "positive": RANDOM.uniform(0.5, 2, 3),
    "half": np.array(0.5),
}
WHOLE = {"flat": [-1], "column": [0, 3, 1], "one": [1], "three": [3], "pair": [2, 0]}


def model(*nodes, opset=21):
    """Two inputs go through a Gemm to `h`. The nodes lead from there to `y`."""
    constants = [
        numpy_helper.from_array(np.float32(array), name) for name, array in WEIGHTS.items()
    ]
    constants += [numpy_helper.from_array(np.int64(array), name) for name, array in WHOLE.items()]
    graph = helper.make_graph(
        [helper.make_node("Gemm", ["x", "w", "b"], ["h"], transB=1, alpha=0.7), *nodes],
        "network",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["batch", 2])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, None)],
        constants,
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=10)


def node(kind, inputs="h", output="y", **attributes):
    return helper.make_node(kind, inputs.split(), output.split(), **attributes)


ACTIVATIONS = (
    *("Relu", "Tanh", "Sigmoid", "Softplus", "LeakyRelu", "Elu", "Selu", "Celu", "HardSigmoid"),
    *(
        "HardSwish",
        "Softsign",
        "Gelu",
        "Mish",
        "Erf",
        "Exp",
        "Abs",
        "Neg",
        "Softmax",
        "Dropout",
        "Flatten",
    ),
)
NETWORKS = {
    **{name: [node(name)] for name in ACTIVATIONS},
    "tanh gelu": [node("Gelu", approximate="tanh")],
    "prelu": [node("PRelu", "h b")],
    "clip": [helper.make_node("Clip", ["h", "", "half"], ["y"])],
    "batch norm": [node("BatchNormalization", "h b positive b positive")],
    "layer norm": [node("LayerNormalization", "h positive b")],
    "residual": [
        node("MatMul", "h square", "m"),
        node("Sigmoid", "m", "s"),
        node("Mul", "s m", "t"),
        node("Add", "t h"),
    ],
    "scaling": [node("Sub", "h b", "s"), node("Div", "s positive")],
    "reshapes": [
        node("Reshape", "h column", "c"),
        node("Transpose", "c", "t", perm=[0, 2, 1]),
        node("Squeeze", "t one"),
    ],
    "parts": [
        node("Slice", "h one three one", "s"),
        node("Gather", "h pair", "g", axis=1),
        node("Concat", "s g", axis=1),
    ],
    "own shape": [
        node("Shape", "h", "s"),
        node("Reshape", "h s", "r"),
        node("ReduceMean", "r one"),
    ],
    "extremes": [node("Max", "h b", "m"), node("Min", "m positive")],
}


@pytest.mark.parametrize("name", NETWORKS)
def test_operators(name):
    given, points = model(*NETWORKS[name]), np.float32(RANDOM.normal(0, 2, (50, 2)))
    expected = onnxruntime.InferenceSession(given.SerializeToString()).run(None, {"x": points})[0]
    found = np.array(onnx_models.from_onnx(given)(*points.T)).T
    assert found.ravel() == pytest.approx(expected.ravel(), rel=1e-4, abs=1e-5)


def test_a_forest_is_proven():
    fitted = ensemble.RandomForestRegressor(5, max_depth=4, random_state=0).fit(X, Y)
    function = LipschitzFunction.from_onnx(skl2onnx.to_onnx(fitted, np.float32(X[:1])))
    results = solve(minimum_of(function, (0, 4), (0, 4)))
    assert status(results) == "optimal"
    assert (
        results.objective
        <= fitted.predict(np.mgrid[0:4:301j, 0:4:301j].reshape(2, -1).T).min() + 1e-3
    )


@pytest.mark.parametrize(
    ("mode", "at_the_threshold"), [("LEQ", 1), ("LT", 2), ("GTE", 1), ("GT", 2)]
)
def test_each_kind_of_split(mode, at_the_threshold):
    assert onnx_models.from_onnx(stump(f"BRANCH_{mode}"))(0.5) == at_the_threshold


def stump(mode="BRANCH_LEQ", yes=1):
    nodes = {
        "treeids": [0] * 3,
        "nodeids": [0, 1, 2],
        "featureids": [0] * 3,
        "values": [0.5, 0.0, 0.0],
    }
    nodes |= {
        "modes": [mode, "LEAF", "LEAF"],
        "truenodeids": [yes, 0, 0],
        "falsenodeids": [2, 0, 0],
    }
    targets = {"treeids": [0, 0], "nodeids": [1, 2], "ids": [0, 0], "weights": [1.0, 2.0]}
    attributes = {f"nodes_{k}": v for k, v in nodes.items()} | {
        f"target_{k}": v for k, v in targets.items()
    }
    tree = helper.make_node(
        "TreeEnsembleRegressor", ["x"], ["y"], domain="ai.onnx.ml", n_targets=1, **attributes
    )
    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, 1]) for name in "xy")
    opsets = [helper.make_opsetid("ai.onnx.ml", 3), helper.make_opsetid("", 17)]
    return helper.make_model(
        helper.make_graph([tree], "stump", [x], [y]), opset_imports=opsets, ir_version=10
    )


def test_weights_in_a_file_beside_it(tmp_path):
    expected = onnx_models.from_onnx(given := model(node("Tanh")))(0.3, 0.4)
    onnx.save(given, tmp_path / "net.onnx", save_as_external_data=True, size_threshold=0)
    assert onnx_models.from_onnx(tmp_path / "net.onnx")(0.3, 0.4) == expected


def test_weights_outside_the_folder_are_not_read(tmp_path):
    onnx.save(
        model(node("Tanh")),
        tmp_path / "net.onnx",
        save_as_external_data=True,
        size_threshold=0,
        location="data",
    )
    given = onnx.load(tmp_path / "net.onnx", load_external_data=False)
    for tensor in given.graph.initializer:
        tensor.external_data[0].value = "../data"
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "net.onnx").write_bytes(given.SerializeToString())
    with pytest.raises(ModelError, match="cannot be read"):
        LipschitzFunction.from_onnx(tmp_path / "inner" / "net.onnx")


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (model(node("LSTM")), "operator LSTM"),
        (model(node("Add", "h missing")), "cannot be read"),
        (model(node("MatMul", "h w", "m"), node("MatMul", "m square")), "cannot be read"),
        (stump(yes=0), "do not form trees"),
        (stump("BRANCH_EQ"), "BRANCH_EQ"),
        ("no such file.onnx", "no file"),
        (7, "path or a ModelProto"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_refusals(given, reason):
    with pytest.raises(ModelError, match=reason):
        LipschitzFunction.from_onnx(given)


def test_damaged_files(tmp_path):
    whole, refused = model(*NETWORKS["residual"]).SerializeToString(), 0
    for length in range(0, len(whole), 7):
        (tmp_path / "cut.onnx").write_bytes(whole[:length])
        with pytest.raises(ModelError):
            LipschitzFunction.from_onnx(tmp_path / "cut.onnx")
    for place in range(0, len(whole), 5):
        (tmp_path / "bent.onnx").write_bytes(
            whole[:place] + bytes([whole[place] ^ 0x15]) + whole[place + 1 :]
        )
        try:
            LipschitzFunction.from_onnx(tmp_path / "bent.onnx")
        except ModelError:
            refused += 1
    assert refused > 20


def test_oversized_models(tmp_path, monkeypatch):
    given = model(node("Tanh"))
    given.graph.initializer[0].dims[0] = 10**12
    with pytest.raises(ModelError, match="more than 4,000,000 entries"):
        LipschitzFunction.from_onnx(given)
    onnx.save(given, tmp_path / "net.onnx")
    monkeypatch.setattr(onnx_models, "MOST_BYTES", 100)
    with pytest.raises(ModelError, match="the limit is"):
        LipschitzFunction.from_onnx(tmp_path / "net.onnx")
