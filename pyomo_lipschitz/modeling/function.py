"""A black box that may stand in any expression.

>>> import pyomo.environ as pyo
>>> m = pyo.ConcreteModel()
>>> m.x = pyo.Var(bounds=(0, 2), initialize=1)
>>> m.f = LipschitzFunction(lambda x: x * x, lipschitz=10)
>>> pyo.value(m.f(2 * m.x + 1) - m.x)
8.0
"""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.core.base.component import Component, ModelComponentFactory
from pyomo.core.base.external import PythonCallbackFunction

from ..derived.base import Derived
from ..errors import ModelError
from .call import Call, flatten_arguments
from .declaration import FUNCTION_KEYWORDS, Declaration


@ModelComponentFactory.register("A black-box function of bounded slope.")
class LipschitzFunction(Component):
    """Calling it on variables, parameters and expressions gives a Pyomo expression.

    It takes `lipschitz`, `curvature`, `monotone`, `separable`, `error`, `vectorized`, `packed` and
    `may_fail` as `ImplicitLipschitzConstraint` does. They must hold wherever the arguments' bounds
    reach. `units` are those of its value, for Pyomo's units check.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        name: str | None = None,
        doc: str | None = None,
        **knowledge: Any,
    ) -> None:
        super().__init__(ctype=LipschitzFunction, name=name or "LipschitzFunction", doc=doc)
        self._keywords = {"function": function, **knowledge}
        self.declaration: Declaration | None = None

    @classmethod
    def from_interpolator(cls, interpolator: Any, **keywords: Any) -> LipschitzFunction:
        """One of SciPy's interpolators, with bounds that are derived from its coefficients.

        It may be a linear `RegularGridInterpolator` or `interp1d`, a `PPoly` or `BSpline` of one
        variable, or a `RectBivariateSpline`. Call the result with one argument for each axis.
        The keywords are `name`, `doc` and `units`.
        """
        from ..derived.interpolators import from_interpolator

        return cls._from_derived(from_interpolator(interpolator), keywords)

    @classmethod
    def from_sklearn(
        cls, model: Any, *, output: int | None = None, **keywords: Any
    ) -> LipschitzFunction:
        """A fitted scikit-learn regressor, with bounds that are derived from its coefficients.

        It may be an `MLPRegressor`, a `GaussianProcessRegressor` or `SVR` with RBF kernels, or a
        linear model, alone or in a `Pipeline` after affine scalers. Call the result with one
        argument for each feature. `output` picks one of several targets. The keywords are as for
        `from_interpolator`.
        """
        if find_spec("sklearn") is None:
            raise ModelError("from_sklearn needs scikit-learn. Install the [sklearn] extra.")
        from ..derived.estimators import from_sklearn

        return cls._from_derived(from_sklearn(model).output(output, type(model).__name__), keywords)

    @classmethod
    def _from_derived(cls, function: Derived, keywords: dict[str, Any]) -> LipschitzFunction:
        if unknown := sorted(set(keywords) - {"name", "doc", "units"}):
            raise ModelError(f"A derived function takes no {unknown[0]}=. Leave it out.")
        return cls(function, lipschitz=function, vectorized=True, **keywords)

    @property
    def active(self) -> bool:
        """It restricts nothing. Pyomo's tools refuse an active component of a type new to them."""
        return False

    def construct(self, data: Any = None) -> None:
        if self.declaration is None:
            self.declaration = Declaration.of(self.name, self._keywords, FUNCTION_KEYWORDS)
            self._keywords = {}
        self._constructed = True

    def __call__(self, *arguments: Any) -> Any:
        self.construct()
        flat = flatten_arguments(self.name, arguments)
        if not flat:
            raise ModelError(f"'{self.name}' was called without arguments. Pass at least one.")
        return Call(flat, self.declaration, self.name)

    def _pprint(self) -> Any:
        given = vars(self.declaration) if self.declaration else self._keywords
        shown = [(key, getattr(item, "__name__", item)) for key, item in given.items()]
        return (
            [pair for pair in shown if pair[1] is not None and pair[1] is not False],
            None,
            None,
            None,
        )


class _ValueOnly:
    """The value of a callback that returns a value, a gradient and a Hessian."""

    def __init__(self, fgh: Callable[..., Any]) -> None:
        self._fgh = fgh

    def __call__(self, *arguments: float) -> Any:
        return self._fgh(list(arguments), 0, None)[0]


def declare_lipschitz(external: Any, **knowledge: Any) -> None:
    """Give an `ExternalFunction` with a Python callback the keywords of a `LipschitzFunction`."""
    if not isinstance(external, PythonCallbackFunction):
        raise ModelError(
            f"'{getattr(external, 'name', external)}' is not an ExternalFunction with a Python "
            "callback. Wrap a Python function in a LipschitzFunction instead."
        )
    keywords = {"function": external._fcn or _ValueOnly(external._fgh), **knowledge}
    external._lipschitz_declaration = Declaration.of(external.name, keywords, FUNCTION_KEYWORDS)


def declaration_of(external: Any, user: str) -> Declaration:
    if not isinstance(external, PythonCallbackFunction):
        raise ModelError(
            f"'{user}' calls the compiled ExternalFunction '{external.name}', which is not "
            "supported. Call it from a Python function, and wrap that in a LipschitzFunction."
        )
    if hasattr(external, "_lipschitz_declaration"):
        declaration: Declaration = external._lipschitz_declaration
        return declaration
    if external not in _UNDECLARED:
        _UNDECLARED[external] = Declaration(external._fcn or _ValueOnly(external._fgh))
    return _UNDECLARED[external]


# Kept apart from the model, which a solve must not change.
_UNDECLARED: WeakKeyDictionary[Any, Declaration] = WeakKeyDictionary()
