"""Small nonconvex problems as plain Pyomo models, with their names and optima in MINLPLib."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

# By name: a function that builds the model, and the published optimum.
PUBLISHED: dict[str, tuple[Callable[[], Any], float]] = {}
# These take too long for the tests.
SLOW = ("ex3_1_1",)
BINARY = (0, 1, pyo.Binary)


def problem(optimum: float, *domains: tuple[Any, ...]) -> Callable[[Any], None]:
    """Registers a function of the variables that yields the objective, then the constraints."""

    def register(statements: Any) -> None:
        def build() -> Any:
            m = pyo.ConcreteModel(statements.__name__)
            m.x = pyo.Var(
                range(len(domains)),
                bounds=lambda _, j: domains[j][:2],
                domain=lambda _, j: (*domains[j], pyo.Reals)[2],
            )
            objective, *constraints = statements(*m.x.values())
            m.cost = pyo.Objective(expr=objective)
            m.rows = pyo.Constraint(range(len(constraints)), rule=lambda _, i: constraints[i])
            return m

        PUBLISHED[statements.__name__] = build, optimum

    return register


@problem(-17.0, *[(0, 1)] * 5)
def ex2_1_1(*x: Any) -> Any:
    yield sum(c * v - 50 * v**2 for c, v in zip((42, 44, 45, 47, 47.5), x))
    yield sum(a * v for a, v in zip((20, 12, 11, 7, 4), x)) <= 40


@problem(7049.248, (100, 1e4), *[(1e3, 1e4)] * 2, *[(10, 1e3)] * 5)
def ex3_1_1(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Any:
    yield a + b + c
    yield 0.0025 * (d + f) <= 1
    yield 0.0025 * (e + g - d) <= 1
    yield 0.01 * (h - e) <= 1
    yield 100 * a - a * f + 833.33252 * d <= 83333.333
    yield b * d - b * g - 1250 * d + 1250 * e <= 0
    yield c * e - c * h - 2500 * e <= -1250000


@problem(-30665.5387, (78, 102), (33, 45), *[(27, 45)] * 3)
def ex3_1_2(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    yield 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    yield 0, 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e, 92
    yield 90, 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2, 110
    yield 20, 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d, 25


@problem(-310.0, (0, None), (0, None), (1, 5), (0, 6), (1, 5), (0, 10))
def ex3_1_3(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
    yield -25 * (a - 2) ** 2 - sum(
        (v - s) ** 2 for v, s in ((b, 2), (c, 1), (d, 4), (e, 1), (f, 4))
    )
    yield (c - 3) ** 2 + d >= 4
    yield (e - 3) ** 2 + f >= 4
    yield a - 3 * b <= 2
    yield b - a <= 2
    yield 2, a + b, 6


@problem(-4.0, (0, 2), (0, None), (0, 3))
def ex3_1_4(x: Any, y: Any, z: Any) -> Any:
    yield -2 * x + y - z
    yield x + y + z <= 4
    yield 3 * y + z <= 6
    yield x * (4 * x - 4 * y + 4 * z - 20) + y * (2 * y - 2 * z + 9) + z * (2 * z - 13) >= -24


@problem(-7.48731, (-2, 11))
def ex4_1_1(x: Any) -> Any:
    yield x**6 - 2.08 * x**5 + 0.4875 * x**4 + 7.1 * x**3 - 3.95 * x**2 - x + 0.1


@problem(-16.73889, (0, 2), (0, 3))
def ex4_1_8(x: Any, y: Any) -> Any:
    yield y**2 - 12 * x - 7 * y
    yield 2 * x**4 + y == 2


@problem(-5.50801, (0, 3), (0, 4))
def ex4_1_9(x: Any, y: Any) -> Any:
    yield -x - y
    yield y <= 2 * x**4 - 8 * x**3 + 8 * x**2 + 2
    yield y <= 4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36


@problem(-400.0, (0, 100), (0, 200), *[(0, 500)] * 7)
def ex5_2_2_case1(
    x: Any, y: Any, a: Any, b: Any, px: Any, py: Any, cx: Any, cy: Any, s: Any
) -> Any:
    yield 6 * a + 16 * b + 10 * (cx + cy) - 9 * x - 15 * y
    yield px + py == a + b
    yield x == px + cx
    yield y == py + cy
    yield s * px + 2 * cx <= 2.5 * x
    yield s * py + 2 * cy <= 1.5 * y
    yield s * px + s * py == 3 * a + b


@problem(-0.388811, *[(0, 1)] * 4, *[(1e-5, 16)] * 2)
def ex7_2_2(a: Any, b: Any, c: Any, d: Any, v: Any, w: Any) -> Any:
    yield -d
    yield a + 0.09755988 * a * v == 1
    yield b - a + 0.0965842812 * b * w == 0
    yield c + a + 0.0391908 * c * v == 1
    yield d - c + b - a + 0.03527172 * d * w == 0
    yield pyo.sqrt(v) + pyo.sqrt(w) <= 4


@problem(-2.02181, (-1, 2), (-1, 1))
def ex8_1_1(x: Any, y: Any) -> Any:
    yield pyo.cos(x) * pyo.sin(y) - x / (y**2 + 1)


@problem(-1.031628, (-3, 3), (-2, 2))
def ex8_1_5(x: Any, y: Any) -> Any:
    yield 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4


@problem(7.66718, (0, 10), (0, 10), BINARY, BINARY, BINARY)
def ex1221(x: Any, y: Any, a: Any, b: Any, c: Any) -> Any:
    yield 2 * x + 3 * y + 1.5 * a + 2 * b - 0.5 * c
    yield x**2 + a == 1.25
    yield y**1.5 + 1.5 * b == 3
    yield x + a <= 1.6
    yield 1.333 * y + b <= 3
    yield c <= a + b


@problem(1.07654, (0.2, 1), (-2.22554, -1), BINARY)
def ex1222(x: Any, y: Any, a: Any) -> Any:
    yield 5 * (x - 0.5) ** 2 - 0.7 * a + 0.8
    yield -pyo.exp(x - 0.2) - y <= 0
    yield y + 1.1 * a <= -1
    yield x - 1.2 * a <= 0.2


@problem(31.0, (1, 5, pyo.Integers), (1, 5, pyo.Integers))
def ex1225(x: Any, y: Any) -> Any:
    yield 7 * x + 10 * y
    yield x**1.2 * y**1.7 - 7 * x - 9 * y <= -24
    yield x + 2 * y >= 5
    yield y - 3 * x <= 1
    yield 4 * x - 3 * y <= 11
