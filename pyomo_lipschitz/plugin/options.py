"""From what users pass, in any of Pyomo's ways, to checked settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue

from ..modeling.declaration import suggestion
from ..settings import Settings

_FIELDS = {field.name: field for field in fields(Settings)}
_ALIASES = {"timelimit": "time_limit", "load_solution": "load_solutions"}
_CONTAINERS = ("options", "solver_options", "options_string")
# Pyomo's tools pass these to every solver. They are about files and duals, of no use here.
_WITHOUT_EFFECT = frozenset(
    [
        "keepfiles",
        "symbolic_solver_labels",
        "file_determinism",
        "report_timing",
        "solver_io",
        "suffixes",
        "warmstart",
        "working_dir",
        "timer",
    ]
)


def known_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options under their own names, with those in `options={...}` spelt out."""
    options: dict[str, Any] = {}
    for name in _CONTAINERS:
        if given.get(name):
            options.update(known_options(parse(given[name])))
    for name, value in given.items():
        if name in _WITHOUT_EFFECT or name in _CONTAINERS:
            continue
        if name in _ALIASES and value is None:
            continue
        if _ALIASES.get(name, name) not in _FIELDS:
            raise ValueError(
                f"lipschitz_decomp has no option '{name}'. {suggestion(name, _FIELDS)} The "
                "subsolver's own options go in subsolver_options."
            )
        options[_ALIASES.get(name, name)] = value
    return options


def parse(options: Any) -> dict[str, Any]:
    """A mapping, or the command line's "name=value name=value"."""
    if not isinstance(options, str):
        return dict(options.items())
    pairs = [word.partition("=") for word in options.strip("\"'").split()]
    return {name: value for name, _, value in pairs}


def settings_from(options: Mapping[str, Any]) -> Settings:
    checked = {}
    for name, value in options.items():
        domain = _FIELDS[name].metadata["domain"]
        if value is not None:
            try:
                checked[name] = domain(value) if domain else value
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"The option '{name}' of lipschitz_decomp is invalid: {error}."
                ) from None
    return Settings(**checked)


class Config(ConfigDict):
    """The same options as Pyomo's current solver interface holds them."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        for name, field in _FIELDS.items():
            self.declare(
                name, ConfigValue(field.default, description=field.metadata["description"])
            )
        self.declare(
            "raise_exception_on_nonoptimal_result",
            ConfigValue(True, bool, "Raise unless the result is optimal."),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            self[name] = value

    def __setitem__(self, name: str, value: Any) -> None:
        if name in self:
            super().__setitem__(name, value)
        else:
            for own_name, own_value in known_options({name: value}).items():
                super().__setitem__(own_name, own_value)
