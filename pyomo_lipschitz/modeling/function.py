"""A black box that may stand in any expression.

>>> import pyomo.environ as pyo
>>> m = pyo.ConcreteModel()
>>> m.x = pyo.Var(bounds=(0, 2), initialize=1)
>>> m.f = LipschitzFunction(lambda x: x * x, lipschitz=10)
>>> pyo.value(m.f(2 * m.x + 1) - m.x)
8.0
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from importlib.util import find_spec
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.core.base.component import Component, ComponentData, ModelComponentFactory
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.initializer import Initializer

from ..errors import ModelError
from ..functions.readers.base import Derived
from .call import Call, flatten_arguments
from .declaration import FUNCTION_KEYWORDS, Declaration, Keywords
from .outputs import Outputs, declare_outputs


class _Callable:
    """What a single function and a member of an indexed one share."""

    name: str
    declaration: Declaration | None
    # By key, for a function with several outputs.
    _outputs: dict[Hashable, Declaration] | None = None

    def _declare(self, keywords: Mapping[str, Any]) -> None:
        self.declaration = Declaration.of(self.name, keywords, (*FUNCTION_KEYWORDS, "outputs"))
        self._outputs = declare_outputs(self.name, self.declaration, keywords.get("outputs"))

    def __call__(self, *arguments: Any) -> Any:
        flat = flatten_arguments(self.name, arguments)
        if not flat:
            raise ModelError(f"'{self.name}' was called without arguments. Pass at least one.")
        if self._outputs is not None:
            return Outputs(self.name, self._outputs, flat)
        return Call(flat, self.declaration, self.name)


@ModelComponentFactory.register("A black-box function of bounded slope.")
class LipschitzFunction(_Callable, Component):
    """Calling it on variables, parameters and expressions gives a Pyomo expression.

    It takes `lipschitz`, `curvature`, `monotone`, `separable`, `error`, `vectorized`, `packed` and
    `may_fail` as `ImplicitLipschitzConstraint` does. They must hold wherever the arguments' bounds
    reach while the call counts. `units` are those of its value, for Pyomo's units check.

    With `outputs`, a list of names or positions, the function returns a dict or a tuple and runs
    once a point. A call is then indexed, as in `m.plant(m.x)["cost"]`, and each of the keywords
    above that describes a value may be a dict by output.

    With index sets in place of the function, `rule` returns each member's keywords as a dict. It
    may also return a `LipschitzFunction`, or `Skip`. Keywords beside the rule are defaults.
    """

    Skip = IndexedComponent.Skip

    def __new__(cls, *indexes: Any, **keywords: Any) -> Any:
        is_indexed = cls is LipschitzFunction and "rule" in keywords and len(indexes) > 0
        return super().__new__(IndexedLipschitzFunction if is_indexed else cls)

    def __init__(
        self,
        function: Callable[..., Any] | None = None,
        *,
        name: str | None = None,
        doc: str | None = None,
        **knowledge: Any,
    ) -> None:
        Component.__init__(self, ctype=LipschitzFunction, name=name or "LipschitzFunction", doc=doc)
        self._keywords = {"function": function, **knowledge}
        self.declaration = None

    @classmethod
    def from_interpolator(cls, interpolator: Any, **keywords: Any) -> LipschitzFunction:
        """One of SciPy's interpolators or NumPy's polynomials, bounded from its coefficients.

        Call the result with one argument for each axis. The keywords are `name`, `doc` and `units`.
        """
        from ..functions.readers.interpolators import from_interpolator

        return cls._from_derived(from_interpolator(interpolator), keywords)

    @classmethod
    def from_sklearn(
        cls, model: Any, *, output: int | None = None, **keywords: Any
    ) -> LipschitzFunction:
        """A fitted scikit-learn regressor or pipeline, bounded from its coefficients.

        Call the result with one argument for each feature. `output` picks one of several targets.
        Without it, a call of such a model is indexed by position. The keywords are as for
        `from_interpolator`.
        """
        if find_spec("sklearn") is None:
            raise ModelError("from_sklearn needs scikit-learn. Install the [sklearn] extra.")
        from ..functions.readers.estimators import from_sklearn

        return cls._from_derived(from_sklearn(model).output(output, type(model).__name__), keywords)

    @classmethod
    def from_onnx(
        cls, model: Any, *, output: int | None = None, **keywords: Any
    ) -> LipschitzFunction:
        """A dense network or a tree ensemble, as the path of an ONNX file or as a `ModelProto`.

        Call the result with the flattened inputs of one point. Its flattened outputs are indexed
        or picked as for `from_sklearn`.
        """
        if find_spec("onnx") is None:
            raise ModelError("from_onnx needs the package onnx. Install the [onnx] extra.")
        from ..functions.readers.onnx_models import from_onnx

        return cls._from_derived(from_onnx(model).output(output, "ONNX model"), keywords)

    @classmethod
    def _from_derived(cls, function: Derived, keywords: dict[str, Any]) -> LipschitzFunction:
        if unknown := sorted(set(keywords) - {"name", "doc", "units"}):
            raise ModelError(f"A derived function takes no {unknown[0]}=. Leave it out.")
        if (count := len(function.graph.outputs)) > 1:
            keywords = {**keywords, "outputs": range(count)}
        return cls(function, lipschitz=function, vectorized=True, **keywords)

    @property
    def active(self) -> bool:
        """It restricts nothing. Pyomo's tools refuse an active component of a type new to them."""
        return False

    def construct(self, data: Any = None) -> None:
        if self.declaration is None:
            keywords = dict(self._keywords)
            if (rule := keywords.pop("rule", None)) is not None:
                keywords |= _keywords_from(self.name, Initializer(rule)(self.parent_block(), None))
            self._declare(keywords)
            self._keywords = {}
        self._constructed = True

    def __call__(self, *arguments: Any) -> Any:
        self.construct()
        return super().__call__(*arguments)

    def _pprint(self) -> Any:
        return (
            _shown(vars(self.declaration) if self.declaration else self._keywords),
            None,
            None,
            None,
        )


class LipschitzFunctionData(_Callable, ComponentData):
    def __init__(self, component: Any) -> None:
        ComponentData.__init__(self, component)
        self.declaration = None


class IndexedLipschitzFunction(LipschitzFunction, IndexedComponent):
    def __init__(
        self,
        *indexes: Any,
        rule: Any,
        name: str | None = None,
        doc: str | None = None,
        **shared: Any,
    ) -> None:
        IndexedComponent.__init__(
            self, *indexes, ctype=LipschitzFunction, name=name or "LipschitzFunction", doc=doc
        )
        self._rule, self._keywords = Initializer(rule), Keywords(shared)

    def construct(self, data: Any = None) -> None:
        if self._constructed:
            return
        self._constructed = True
        for index_set in self._anonymous_sets or ():
            index_set.construct()
        for index in self.index_set():
            given = self._rule(self.parent_block(), index)
            if given is not self.Skip:
                member = self._data[index] = LipschitzFunctionData(self)
                member._index = index
                member._declare(self._keywords | _keywords_from(member.name, given))

    def __call__(self, *arguments: Any) -> Any:
        raise ModelError(
            f"'{self.name}' is indexed. Call one of its members, as in {self.local_name}[k](x)."
        )

    def _pprint(self) -> Any:
        def line(_: Any, member: Any) -> list[str]:
            return [", ".join(f"{key}={item}" for key, item in _shown(vars(member.declaration)))]

        return (
            [("Size", len(self)), ("Index", self._index_set)],
            self.items(),
            ("Declaration",),
            line,
        )


def _keywords_from(name: str, given: Any) -> dict[str, Any]:
    if isinstance(given, LipschitzFunction) and given.declaration is None:
        return dict(given._keywords)
    if not isinstance(given, Mapping):
        raise ModelError(
            f"The rule of '{name}' returned {given!s}. Return a dict of keywords, a new "
            "LipschitzFunction, or Skip."
        )
    return dict(given)


def _shown(keywords: Mapping[str, Any]) -> list[tuple[str, Any]]:
    pairs = ((key, getattr(item, "__name__", item)) for key, item in keywords.items())
    return [pair for pair in pairs if pair[1] is not None and pair[1] is not False]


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
