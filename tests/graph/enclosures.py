"""Hold a graph's enclosure against dense samples of what it stands for."""

import numpy as np

from pyomo_lipschitz.functions.graph.affine_forms import AffineForms


def boxes(random, low, high, count=24):
    """Wide ones and thin ones, down to single points."""
    low, high = np.array([low, high], dtype=float)[..., None]
    shares = 10 ** -random.choice([0, 0.3, 1, 2, 4, 9, 400], (len(low), count))
    lower = low + random.uniform(size=shares.shape) * (high - low) * (1 - shares)
    return lower, np.minimum(lower + shares * (high - low), high)


def assert_encloses(graph, lower, upper, random, truth=None, noise=0.0):
    """`truth` takes one point a column. Returns the width of each box's plane and range."""
    unit = random.uniform(-1.2, 1.2, (*lower.shape, 60)).clip(-1, 1)
    middle, radius = (lower + upper)[..., None] / 2, (upper - lower)[..., None] / 2
    points = np.clip(middle + unit * radius, lower[..., None], upper[..., None])
    unit = np.divide(points - middle, radius, out=0 * unit, where=radius > 0)
    values = np.reshape(
        (truth or graph.values)(points.reshape(len(lower), -1)), (-1, *unit.shape[1:])
    )
    found, outputs = AffineForms(graph, lower, upper), graph.outputs
    assert not (~np.isnan(values) & found.is_void[outputs, :, None]).any()
    assert not (values < found.least[outputs, :, None] - noise).any()
    assert not (values > found.most[outputs, :, None] + noise).any()
    weights = random.normal(size=(len(outputs), lower.shape[1]))
    plane = found.weighted_sum(weights)
    with np.errstate(invalid="ignore"):
        forward = found.centre(outputs)[..., None] + np.einsum(
            "oab,abs->obs", found.gradient(outputs), unit
        )
        assert not (
            np.abs(values - forward)
            > found.error[outputs, :, None] * (1 + 1e-9) + 4e-16 * np.abs(values) + noise
        ).any()
        backward = plane.centre[:, None] + np.einsum("ab,abs->bs", plane.gradient, unit)
        miss = np.abs(np.einsum("ob,obs->bs", weights, values) - backward)
        assert not (
            miss > plane.error[:, None] * (1 + 1e-9) + 1e-15 * np.abs(backward) + 5 * noise
        ).any()
        return found.error[outputs].max(axis=0)


def assert_slopes(graph, points):
    """The derivatives agree with central differences, where the two sides' differences agree."""
    step, values = 1e-6 * (1 + np.abs(points).min()), graph.values(points)[0]
    for axis, slopes in enumerate(graph.slopes(points, 0)):
        move = step * (np.arange(len(points)) == axis)[:, None]
        left, right = ((graph.values(points + s * move)[0] - values) / (s * step) for s in (-1, 1))
        is_smooth = np.abs(left - right) <= 1e-3 * np.abs(left)
        assert is_smooth.any()
        expected = ((left + right) / 2)[is_smooth]
        assert np.allclose(slopes[is_smooth], expected, rtol=1e-3, atol=1e-6)
