"""A constraint on a function that can only be evaluated.

>>> import pyomo.environ as pyo
>>> m = pyo.ConcreteModel()
>>> m.x = pyo.Var(bounds=(0, 2), initialize=1)
>>> m.root = ImplicitLipschitzConstraint(variables=[m.x], function=lambda x: x * x - 2, lipschitz=4)
>>> m.root.residual()
1.0
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.constraint import (
    Constraint,
    ConstraintData,
    IndexedConstraint,
    ScalarConstraint,
)
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.core.base.initializer import ConstantInitializer
from pyomo.core.expr.numeric_expr import ProductExpression
from pyomo.core.expr.numvalue import value

from ..errors import ModelError
from .call import Call, flatten_arguments, is_switch, literals_apart
from .declaration import CONSTRAINT_KEYWORDS, Declaration, Keywords


class ImplicitLipschitzConstraintData(ConstraintData):
    __slots__ = ()

    def set_value(self, expr: Any) -> None:
        """Take a dict of keywords. Expressions pass too, because transformations rewrite them."""
        if isinstance(expr, Mapping):
            expr = _relation(self.name, {**self.parent_component()._shared, **expr})
        elif self._expr is None and expr is not Constraint.Skip:
            raise ModelError(
                f"The rule of '{self.name}' returned {expr!s}. Return a dict of keywords, or Skip."
            )
        super().set_value(expr)

    def residual(self) -> float:
        """How far the function's value is from allowed, at the variables' current values."""
        excess = -self.slack()
        return float(excess if not excess <= 0 else 0.0)

    def slack(self) -> float:
        # Pyomo's own would evaluate an equality twice.
        is_off = isinstance(self.body, ProductExpression) and value(self.body.args[0]) == 0
        body = 0.0 if is_off else value(self.body)
        above = [self.ub - body] if self.has_ub() else []
        return min(above + ([body - self.lb] if self.has_lb() else []))


@ModelComponentFactory.register("A constraint on a black-box function of bounded slope.")
class ImplicitLipschitzConstraint(Constraint):
    """`function(*variables)` compared with 0. Only the solver `lipschitz_decomp` accepts it.

    Parameters
    ----------
    variables
        The function's arguments in order: variables, parameters, expressions or strings.
    function
        A Python callable. It is only called within the bounds, with whole values for integers.
    lipschitz
        One max-norm constant; one constant an argument; a function of a box's two corners that
        returns either; or "estimate", which is also what no declaration at all means.
    sense
        "==" (the default), "<=" or ">=".
    curvature, monotone, error
        Bounds on the pure second derivatives; +1, -1 or 0 an argument; a bound on the
        evaluation error.
    separable
        True if the function is a sum of functions of one argument each; or the groups of argument
        positions whose functions it is the sum of, such as `[[0, 1], [2]]`.
    vectorized, packed, may_fail
        Whether the function takes one array an argument; whether it takes all arguments as one
        array; whether it may raise or return NaN.
    when
        A binary variable. The constraint holds only if it is 1.
    tolerance, scale
        Replaces the solver's `tolerance`; the number or function that `rel_tolerance` refers to.
    rule
        Returns a dict of the keywords above, or `Skip`. Keywords given beside it are defaults.
    """

    _ComponentDataClass = ImplicitLipschitzConstraintData

    def __new__(cls, *indexes: Any, **_: Any) -> Any:
        if cls is ImplicitLipschitzConstraint:
            is_scalar = not indexes or (len(indexes) == 1 and indexes[0] is UnindexedComponent_set)
            cls = (
                ScalarImplicitLipschitzConstraint
                if is_scalar
                else IndexedImplicitLipschitzConstraint
            )
        return super().__new__(cls)

    def __init__(
        self,
        *indexes: Any,
        rule: Any = None,
        name: str | None = None,
        doc: str | None = None,
        **keywords: Any,
    ) -> None:
        self._shared = Keywords(keywords)
        if rule is None and not indexes:
            rule = ConstantInitializer({})
        if rule is None and "variables" in keywords:
            raise ModelError(
                "An indexed ImplicitLipschitzConstraint takes its variables from rule=."
            )
        own = {key: item for key, item in (("name", name), ("doc", doc)) if item is not None}
        Constraint.__init__(self, *indexes, rule=rule, **own)

    def _pprint(self) -> Any:
        header, items, columns, line = super()._pprint()
        return (
            header,
            items,
            (*columns, "Lipschitz"),
            lambda k, data: [*line(k, data), _slope_text(data)],
        )


class ScalarImplicitLipschitzConstraint(
    ImplicitLipschitzConstraintData, ScalarConstraint, ImplicitLipschitzConstraint
):
    def __init__(self, *indexes: Any, **keywords: Any) -> None:
        ConstraintData.__init__(self, component=self)
        ImplicitLipschitzConstraint.__init__(self, *indexes, **keywords)
        self._index = None


class IndexedImplicitLipschitzConstraint(ImplicitLipschitzConstraint, IndexedConstraint):
    pass


def _relation(name: str, keywords: Mapping[str, Any]) -> Any:
    declaration = Declaration.of(name, keywords, CONSTRAINT_KEYWORDS)
    arguments = flatten_arguments(name, keywords.get("variables", []))
    numeric, literals = literals_apart(arguments)
    if not numeric:
        raise ModelError(f"'{name}' has no arguments. List them in variables=.")
    declaration.knowledge(name, len(numeric), literals)
    declaration.own_tolerance(name)
    declaration.own_scale(name)
    sense = keywords.get("sense", "==")
    if not isinstance(sense, str) or sense not in ("==", "<=", ">="):
        raise ModelError(f"'{name}' has sense={sense!r}. Use '==', '<=' or '>='.")
    body: Any = Call(arguments, declaration, name)
    if keywords.get("when") is not None:
        # As a product the condition survives every transformation that copies the expression.
        body = _binary(name, keywords["when"]) * body
    return body == 0 if sense == "==" else body <= 0 if sense == "<=" else body >= 0


def _binary(name: str, when: Any) -> Any:
    variable = when.get_associated_binary() if hasattr(when, "get_associated_binary") else when
    if not is_switch(variable):
        raise ModelError(f"'{name}' has when={when!s}. Give one binary variable.")
    return variable


def _slope_text(data: ConstraintData) -> str:
    body = data.body
    call = body if isinstance(body, Call) else body.args[-1]
    if not isinstance(call, Call):
        return "-"
    given = call.declaration.lipschitz
    if given is None:
        return "-"
    if isinstance(given, list | tuple):
        return "[" + ", ".join(map(str, given)) + "]"
    return str(getattr(given, "__name__", given))
