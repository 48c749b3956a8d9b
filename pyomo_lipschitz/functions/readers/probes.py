"""Points at which a trained model does something, for comparing it with its graph."""

from __future__ import annotations

import numpy as np

from ...rows import Array
from ..graph.graph import Graph
from ..operations.affine import Affine
from ..operations.forests import Forest
from ..operations.kernels import KernelSum

COUNT = 64


def probe_points(graph: Graph) -> Array:
    """A model does not say where its data lay, so some signals are given their likely values.

    Those are normal numbers behind the scalers, a kernel's centres, and a tree's thresholds.
    """
    random = np.random.default_rng(0)
    normal = random.normal(size=(graph.inputs, COUNT))
    found = [normal, np.abs(normal) * 10 ** random.uniform(-1, 3, normal.shape)]
    # By signal that is a scaled input: which one, and the factor and the shift.
    scaled = {signal: (signal, 1.0, 0.0) for signal in range(graph.inputs)}

    def back(signals: Array, values: Array) -> None:
        found.append(np.abs(normal))
        for signal, line in zip(signals.tolist(), values):
            if signal in scaled:
                axis, factor, shift = scaled[signal]
                found[-1][axis] = (line - shift) / factor

    for step in graph.needed_steps:
        operation, operands = step.operation, step.operands.ravel()
        if isinstance(operation, Affine) and operation.terms == 1:
            entries = operation.sparse.tocoo()
            for row, signal, weight in zip(
                entries.row, operands[entries.col].tolist(), entries.data
            ):
                if signal in scaled:
                    axis, factor, shift = scaled[signal]
                    own = axis, weight * factor, weight * shift + operation.bias[row, 0]
                    scaled[step.results.start + int(row)] = own
        elif scaled.keys().isdisjoint(operands.tolist()) or len(found) > 12:
            continue
        elif isinstance(operation, Forest):
            cuts = (operation.threshold[operation.feature == k] for k in range(len(operands)))
            cuts = (np.append(own[np.abs(own) < 1e30], 0.0) for own in cuts)
            on = np.array([random.choice(own, COUNT) for own in cuts])
            back(operands, on * (1 + 1e-3 * random.normal(size=on.shape)))
            if (operands < graph.inputs).all():
                for places in (on, np.nextafter(on, np.inf), np.floor(on), np.floor(on) + 1):
                    back(operands, places)
        elif isinstance(operation, KernelSum):
            back(operands, random.choice(operation.centres, COUNT).T + 0.1)
        else:
            back(operands, random.uniform(-1, 1, (len(operands), COUNT)))
    return np.hstack(found)
