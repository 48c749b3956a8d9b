"""Each operation's enclosure holds on wide, thin and far-off boxes."""

import numpy as np
import pytest
from scipy import interpolate

from pyomo_lipschitz.functions.arithmetic.catalogue import CURVES, power_kind
from pyomo_lipschitz.functions.graph.graph import GraphBuilder
from pyomo_lipschitz.functions.operations.bessel import Bessel
from pyomo_lipschitz.functions.operations.binary import Quotient, VariablePower
from pyomo_lipschitz.functions.operations.elementary import Elementary
from pyomo_lipschitz.functions.operations.jumps import Floor, Periodic, SignBit, Where
from pyomo_lipschitz.functions.operations.kernels import KERNELS, KernelSum
from pyomo_lipschitz.functions.readers.interpolators import from_interpolator

from .enclosures import assert_encloses, assert_slopes, boxes

PLACES = (-3, 3), (-1.001, 1.001), (0, 20), (-40, -30), (1e5, 1e5 + 9)
EXPONENTS = 2.0, 3.0, 4.0, -1.0, -2.0, 0.5, 1.7, -0.4


def check(build, inputs=1):
    builder, random = GraphBuilder(inputs), np.random.default_rng(0)
    graph = builder.finish(build(builder, *builder.inputs[:, None]))
    for low, high in PLACES:
        assert_encloses(graph, *boxes(random, [low] * inputs, [high] * inputs), random)
    assert_slopes(graph, random.uniform(-1.5, 2.5, (inputs, 40)))
    return graph


@pytest.mark.parametrize("kind", sorted(set(CURVES) - set(map(power_kind, EXPONENTS))))
def test_curves(kind):
    graph = check(lambda builder, x: builder.apply(Elementary(kind), x))
    centre = np.array([[1.3 if kind == "acosh" else 0.3]])
    errors = [
        assert_encloses(graph, centre - r, centre + r, np.random.default_rng(0))[0]
        for r in (1e-2, 1e-3)
    ]
    # The error falls with the square of the width.
    assert errors[1] <= errors[0] / 80 + 1e-11


@pytest.mark.parametrize("exponent", EXPONENTS)
def test_powers(exponent):
    check(lambda builder, x: builder.power(x, exponent))


@pytest.mark.parametrize(
    "operation", [Floor(), Bessel(0), Bessel(3), Periodic(0.5, 0.7), Periodic(2.0, -1.5), SignBit()]
)
def test_others_of_one_operand(operation):
    check(lambda builder, x: builder.apply(operation, x))


@pytest.mark.parametrize("operation", [Quotient(), VariablePower()])
def test_others_of_two_operands(operation):
    check(lambda builder, x, y: builder.apply(operation, x, y), 2)


def test_slopes_of_tables():
    x, random = np.linspace(0, 1, 6), np.random.default_rng(0)
    heights, points = random.normal(size=(6, 6)), random.uniform(size=(2, 30))
    for table in (
        interpolate.RegularGridInterpolator((x, x), heights),
        interpolate.RectBivariateSpline(x, x, heights),
        interpolate.LinearNDInterpolator(points.T, heights.ravel()[:30]),
    ):
        assert_slopes(from_interpolator(table).graph, random.uniform(0.3, 0.7, (2, 20)))


def test_products_and_sums_that_cancel():
    check(
        lambda b, x, y: b.combine((1, b.product(x, y)), (-1, b.power(x, 2)), (1e-3, y), shift=1e4),
        2,
    )


@pytest.mark.parametrize("ends", [(0.5, np.inf), (-np.inf, 0.0), (1.0, 1.0)])
def test_a_jump_to_a_side_with_holes(ends):
    where = Where(*np.array(ends)[:, None])
    check(lambda b, x, y: b.apply(where, x, b.curve("log", y), b.product(x, y)), 2)


@pytest.mark.parametrize("kind", KERNELS)
def test_kernel_sums(kind):
    random = np.random.default_rng(1)
    kernels = KernelSum(
        kind, random.normal(size=(12, 2)), random.normal(size=12), 1.5 if "power" in kind else 0.0
    )
    check(lambda builder, x, y: builder.apply(kernels, x, y), 2)
